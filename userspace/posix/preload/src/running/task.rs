//! Which task a thread is, and when it takes that part.
//!
//! A periodic thread becomes its task at its first sleep under a real-time policy. By then it has set
//! its policy and affinity, in whatever way and order, and has done its start-up work. Before that,
//! and after it has gone back to an ordinary policy, it only borrows the task for each section.

use super::complaints::Complaints;
use super::exclusion::announce_task;
use crate::glibc::{keeping_errno, without_cancellation};
use crate::{loaded, real, thread};
use frap_client::{Task, raw};
use frap_posix::{Config, ForeignLock, SharedMemory, Sleep, is_real_time};
use frap_uapi::system::LoadedSystem;
use frap_uapi::{bindings, clock};
use libc::c_int;
use std::cell::Cell;
use std::fmt;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

/// A periodic thread that has slept this often under an ordinary policy is past its start-up.
const MOST_ORDINARY_SLEEPS: u32 = 100;
/// A real-time thread may sleep this often before another has given it its name.
const MOST_UNLISTED_SLEEPS: u32 = 2;

#[derive(Clone, Copy, PartialEq)]
enum Part {
    None,
    Looping,
    /// With the number of FRAP locks that it holds.
    Borrowing(u32),
    Background,
}

/// What the program had set before the thread took its part.
#[derive(Clone, Copy)]
struct Scheduling {
    policy: c_int,
    param: libc::sched_param,
    affinity: [u64; 16],
}

fn policy_of(tid: c_int) -> c_int {
    // SAFETY: It takes a number.
    unsafe { libc::sched_getscheduler(tid) }
}

pub(super) fn is_under_plugin(tid: c_int) -> bool {
    policy_of(tid) & !libc::SCHED_RESET_ON_FORK == bindings::LITMUS_POLICY as c_int
}

impl Scheduling {
    fn now() -> Self {
        let (mut param, mut affinity) = (libc::sched_param { sched_priority: 0 }, [0; 16]);
        // SAFETY: Each call writes no more than the value that it is given.
        unsafe {
            libc::sched_getparam(0, &mut param);
            libc::sched_getaffinity(0, size_of_val(&affinity), affinity.as_mut_ptr().cast());
        }
        Self {
            policy: policy_of(0),
            param,
            affinity,
        }
    }

    fn restore(&self) {
        // SAFETY: The calls only read their arguments.
        unsafe {
            real::sched_setscheduler(0, self.policy, &self.param);
            real::sched_setaffinity(
                0,
                size_of_val(&self.affinity),
                self.affinity.as_ptr().cast(),
            );
        }
    }
}

/// What is known of the calling thread. It has no destructor, since others may still take locks.
pub(super) struct PosixTask {
    part: Cell<Part>,
    /// The task that it is or last was.
    task: Cell<Option<usize>>,
    handle: Cell<Option<ManuallyDrop<Task>>>,
    former: Cell<Option<Scheduling>>,
    number: Cell<Option<u32>>,
    /// The library is at work in it, so the calls that it sees are its own.
    is_busy: Cell<bool>,
    /// It has had its complaint, and gets no part.
    is_refused: Cell<bool>,
    ordinary_sleeps: Cell<u32>,
    unlisted_sleeps: Cell<u32>,
    /// The kinds of other lock that its jobs or sections have used, and those that frap has been told of.
    foreign_locks: Cell<u8>,
    reported_locks: Cell<u8>,
    /// Whether it is among the shared memory's live tasks.
    pub(super) is_counted: Cell<bool>,
    pub(super) held_as_stranger: Cell<u32>,
}

thread_local! {
    static TASK: PosixTask = const {
        PosixTask {
            part: Cell::new(Part::None),
            task: Cell::new(None),
            handle: Cell::new(None),
            former: Cell::new(None),
            number: Cell::new(None),
            is_busy: Cell::new(false),
            is_refused: Cell::new(false),
            ordinary_sleeps: Cell::new(0),
            unlisted_sleeps: Cell::new(0),
            foreign_locks: Cell::new(0),
            reported_locks: Cell::new(0),
            is_counted: Cell::new(false),
            held_as_stranger: Cell::new(0),
        }
    };
}

impl PosixTask {
    #[inline]
    pub(super) fn with<R>(work: impl FnOnce(&Self) -> R) -> R {
        TASK.with(work)
    }

    pub(super) fn is_looping(&self) -> bool {
        self.part.get() == Part::Looping
    }

    pub(super) fn is_borrowing(&self) -> bool {
        matches!(self.part.get(), Part::Borrowing(_))
    }

    /// Tells the threads of the process apart.
    pub(super) fn number(&self) -> u32 {
        static NUMBERED: AtomicU32 = AtomicU32::new(0);
        let number = self
            .number
            .get()
            .unwrap_or_else(|| NUMBERED.fetch_add(1, Relaxed));
        self.number.set(Some(number));
        number
    }

    /// Runs `work`, unless this call comes from within the library's own work.
    pub(super) fn undisturbed<R>(&self, work: impl FnOnce() -> Option<R>) -> Option<R> {
        if self.is_busy.replace(true) {
            return None;
        }
        without_cancellation(|| {
            let result = work();
            self.is_busy.set(false);
            result
        })
    }

    /// Counts the FRAP locks that a borrower holds, and gives its task back with the last.
    pub(super) fn count_section(&self, change: i32) {
        if let Part::Borrowing(held) = self.part.get() {
            match held.saturating_add_signed(change) {
                0 => self.leave(),
                held => self.part.set(Part::Borrowing(held)),
            }
        }
    }

    /// Gives the task back. The thread gets the policy that the program last set for it.
    pub(super) fn leave(&self) {
        let (Some(handle), Some(mut former)) = (self.handle.take(), self.former.take()) else {
            return;
        };
        if !is_under_plugin(0) {
            former = Scheduling {
                affinity: former.affinity,
                ..Scheduling::now()
            };
        }
        drop(ManuallyDrop::into_inner(handle));
        former.restore();
        self.part.set(Part::None);
    }

    /// The real-time policy that the program gave the thread, if its task has taken the place of that.
    /// A policy that is reset on a fork is not inherited.
    pub(super) fn policy_to_inherit(&self) -> Option<(c_int, libc::sched_param)> {
        let former = self
            .former
            .get()
            .filter(|_| is_under_plugin(0) || self.is_looping())?;
        ([libc::SCHED_FIFO, libc::SCHED_RR].contains(&former.policy))
            .then_some((former.policy, former.param))
    }

    /// The child of a fork is no task.
    pub(super) fn forget_part(&self) {
        if let Some((policy, param)) = self.policy_to_inherit() {
            // SAFETY: The call only reads its arguments.
            unsafe { real::sched_setscheduler(0, policy, &param) };
        }
        self.former.set(None);
        self.handle.set(None);
        self.task.set(None);
        self.part.set(Part::None);
        self.is_refused.set(false);
    }
}

/// The tasks that the threads of this process can be.
pub(super) struct Cast {
    system: &'static LoadedSystem,
    shared: &'static SharedMemory,
    config: &'static Config,
    /// The program's listed threads, by their lineage.
    threads: Vec<(&'static str, Option<usize>)>,
    program: &'static str,
    is_foreign: bool,
    complaints: &'static Complaints,
}

impl Cast {
    pub(super) fn new(
        system: &'static LoadedSystem,
        shared: &'static SharedMemory,
        config: &'static Config,
        measured: Option<&'static str>,
        complaints: &'static Complaints,
    ) -> Self {
        let (program, arguments) = (
            measured.unwrap_or(loaded::program_name()),
            loaded::hash_of_arguments(),
        );
        let threads = config.threads.iter().filter(|(name, _)| {
            name.program == program && name.arguments.is_none_or(|expected| expected == arguments)
        });
        Self {
            system,
            shared,
            config,
            threads: threads
                .map(|(name, task)| (&*name.lineage, *task))
                .collect(),
            program,
            is_foreign: measured.is_none() && !config.builds.is_empty(),
            complaints,
        }
    }

    fn listed<'a>(&'a self, lineage: &'a str) -> impl Iterator<Item = Option<usize>> + 'a {
        self.threads
            .iter()
            .filter(move |(listed, _)| *listed == lineage)
            .map(|&(_, task)| task)
    }

    /// Counts a thread that is about to be created if it will be a periodic task, and says whether.
    pub(super) fn expect(&self, lineage: &str) -> bool {
        let is_periodic = self
            .listed(lineage)
            .flatten()
            .any(|task| !self.config.background[task]);
        self.shared
            .live_tasks()
            .fetch_add(is_periodic.into(), Relaxed);
        is_periodic
    }

    /// Locking and mapping memory can take many periods, so it is done before the threads work out their times.
    pub(super) fn prepare_for_tasks(&self) {
        if !self.is_foreign {
            // If it fails, so will the first task's beginning, which says why.
            let _ = PosixTask::with(|player| player.undisturbed(|| raw::prepare_thread().ok()));
        }
    }

    pub(super) fn dismiss(&self, player: &PosixTask) {
        if player.is_looping() {
            player.leave();
            self.complaints.list_code();
        }
        // frap looks for such threads from outside too, but could miss one that is soon over.
        let has_bound = (player.task.get()).is_some_and(|task| !self.config.background[task]);
        let is_recorded = self.listed(&thread::lineage()).any(|task| task.is_none());
        let others_live = self.shared.live_tasks().load(Relaxed) > player.is_counted.get().into();
        if others_live && !has_bound && !is_recorded && is_real_time(policy_of(0)) {
            let file = self.complaints.file;
            self.refuse(
                player,
                format_args!("is real-time, but {file} gives it no bound"),
            );
        }
        self.shared
            .live_tasks()
            .fetch_sub(player.is_counted.take().into(), Relaxed);
    }

    /// The thread, for a message.
    pub(super) fn describe(&self, player: &PosixTask) -> impl fmt::Display {
        struct Described<'a>(Option<&'a str>, &'a str);
        impl fmt::Display for Described<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    Some(task) => f.write_str(task),
                    None => write!(f, "{} thread {}", self.1, thread::lineage()),
                }
            }
        }
        let tasks = &self.system.manifest().tasks;
        Described(
            player.task.get().map(|task| &*tasks[task].name),
            self.program,
        )
    }

    fn refuse(&self, player: &PosixTask, cause: fmt::Arguments<'_>) {
        if !player.is_refused.replace(true) {
            self.complaints
                .add(format_args!("{} {cause}", self.describe(player)));
        }
    }

    /// What follows a thread's last sleep is its ending, so a job's lock is reported only at the next
    /// sleep. One that is taken `in_section` delays other tasks in any case.
    pub(super) fn note_foreign_lock(
        &self,
        player: &PosixTask,
        kind: ForeignLock,
        in_section: impl Fn() -> bool,
    ) {
        let counts = match player.part.get() {
            Part::None => false,
            Part::Looping => true,
            Part::Borrowing(_) | Part::Background => in_section(),
        };
        if counts {
            player.foreign_locks.update(|kinds| kinds | kind.bit());
            if !player.is_looping() {
                self.report_foreign_locks(player);
            }
        }
    }

    fn report_foreign_locks(&self, player: &PosixTask) {
        let kinds = player.foreign_locks.get();
        let new = kinds & !player.reported_locks.replace(kinds);
        for kind in ForeignLock::ALL
            .into_iter()
            .filter(|kind| new & kind.bit() != 0)
        {
            (self.complaints).add(format_args!("{} {kind}", self.describe(player)));
        }
    }

    /// Offers `take` each task that the thread may be, until it is done. Returns whether the file
    /// lists the thread at all.
    fn offer(&self, mut take: impl FnMut(usize) -> bool) -> bool {
        let (tasks, lineage) = (&self.system.manifest().tasks, thread::lineage());
        let named = thread::own_name().and_then(|name| {
            let name = name.split(|&byte| byte == 0).next()?;
            tasks.iter().position(|task| task.name.as_bytes() == name)
        });
        named
            .into_iter()
            .chain(self.listed(&lineage).flatten())
            .any(&mut take);
        named.is_some() || self.listed(&lineage).next().is_some()
    }

    /// Takes `part` in the first of the thread's tasks that is vacant. A background task is always
    /// taken for good, and only for a section. Returns whether the file lists the thread.
    fn begin(&self, player: &PosixTask, part: Part) -> bool {
        let mut failure = None;
        let is_listed = self.offer(|task| {
            let part = if !self.config.background[task] {
                part
            } else if part == Part::Looping {
                return true;
            } else {
                Part::Background
            };
            failure = self.begin_as(player, task, part).err();
            failure
                .as_ref()
                .is_none_or(|error| error.errno() != libc::EEXIST)
        });
        if let Some(error) = failure {
            self.refuse(player, format_args!("stays with Linux: {error}"));
        }
        is_listed
    }

    fn begin_as(&self, player: &PosixTask, task: usize, part: Part) -> frap_client::Result<()> {
        announce_task();
        if part == Part::Looping {
            self.complaints.list_code();
        }
        let former = Scheduling::now();
        let handle = raw::begin_task(self.system, &self.system.manifest().tasks[task].name);
        player.handle.set(Some(ManuallyDrop::new(
            handle.inspect_err(|_| former.restore())?,
        )));
        player.former.set(Some(former));
        player.part.set(part);
        if player.task.replace(Some(task)).is_none() && self.is_foreign {
            let (program, file) = (self.program, self.complaints.file);
            (self.complaints).add(format_args!(
                "{program} is not the program that {file} was measured from"
            ));
        }
        if part != Part::Background && !player.is_counted.replace(true) {
            self.shared.live_tasks().fetch_add(1, Relaxed);
        }
        Ok(())
    }

    /// Returns whether the thread now has a part in which it can ask for a FRAP lock.
    pub(super) fn take_part_for_section(&self, player: &PosixTask, resource: &str) -> bool {
        if player.part.get() == Part::None && !player.is_refused.get() {
            self.begin(player, Part::Borrowing(0));
        }
        let has_part = player.part.get() != Part::None;
        if !has_part {
            let file = self.complaints.file;
            self.refuse(
                player,
                format_args!("took {resource}, but {file} has no task for that thread"),
            );
        }
        has_part
    }

    /// Returns whether this sleep is the wait for a job.
    fn enter_loop(&self, player: &PosixTask, due: Duration) -> Option<()> {
        if ![Part::None, Part::Looping].contains(&player.part.get()) || player.is_refused.get() {
            return None;
        }
        if player.foreign_locks.get() != player.reported_locks.get() {
            self.report_foreign_locks(player);
        }
        if player.is_looping() && is_under_plugin(0) {
            return Some(());
        }
        let was_looping = player.is_looping();
        player.leave();
        let file = self.complaints.file;
        if !is_real_time(policy_of(0)) {
            let is_waited_for = player.is_counted.get() && player.task.get().is_none();
            player
                .ordinary_sleeps
                .update(|sleeps| sleeps.saturating_add(is_waited_for.into()));
            if player.ordinary_sleeps.get() == MOST_ORDINARY_SLEEPS {
                player.ordinary_sleeps.set(u32::MAX);
                let thread = self.describe(player);
                (self.complaints).add(format_args!(
                    "{thread} is a task of {file}, but the program has not made it real-time"
                ));
            }
        } else if was_looping {
            self.refuse(
                player,
                format_args!("left its task by a system call that set its policy"),
            );
        } else if due <= clock::now() {
            // It is still catching up with the jobs that it missed while it started.
        } else if !self.begin(player, Part::Looping)
            && player
                .unlisted_sleeps
                .replace(player.unlisted_sleeps.get() + 1)
                >= MOST_UNLISTED_SLEEPS
        {
            self.refuse(
                player,
                format_args!("is real-time, but {file} does not list it"),
            );
        }
        if due <= clock::now() {
            player.leave();
        }
        player.is_looping().then_some(())
    }

    pub(super) fn sleep(&self, sleep: Sleep, call: &dyn Fn() -> c_int) -> c_int {
        let due = Duration::from_nanos(sleep.due);
        match keeping_errno(|| {
            PosixTask::with(|player| player.undisturbed(|| self.enter_loop(player, due)))
        }) {
            Some(()) => raw::wait_for_job(self.system, due, call),
            None => call(),
        }
    }
}
