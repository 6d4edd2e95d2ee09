//! The task that the calling thread is, and the resources that it holds.

use super::Member;
use crate::error::{Error, Explain, Result};
use crate::real_time::{lock_memory, move_to};
use crate::{ControlPage, calls, uapi};
use frap_protocol::Record;
use frap_protocol::word::{self, Claim};
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::Once;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::Relaxed};

/// The most resources of one group lock that a thread can hold at once, as in a system file.
pub(super) const MOST_NESTED: usize = 16;

/// `struct frap_thread_page`, as both sides use it.
#[repr(C)]
pub(crate) struct ThreadPage {
    /// A token has 32 bits, and reading no more saves each call an instruction.
    pub(super) token: AtomicU32,
    _rest_of_token: AtomicU32,
    pub(super) announcement: AtomicU64,
    interrupted: AtomicU64,
    descheduled: AtomicU64,
    section_is_known: AtomicU64,
}

const _: () = assert!(size_of::<ThreadPage>() == size_of::<uapi::frap_thread_page>());

impl ThreadPage {
    /// Takes an untraced lock if it is free, and the thread is a task that holds no other.
    #[inline(always)]
    pub(super) fn take_if_free(&self, lock_word: &AtomicU64, lock: u32) -> bool {
        let token = self.token.load(Relaxed);
        if token == 0 || word::announced(&self.announcement).is_some() {
            return false;
        }
        let taken = Claim::new(token, 0).take(lock_word, &self.announcement, lock);
        if !taken {
            word::retract(&self.announcement);
        }
        taken
    }
}

/// Stands in for the page of a thread that is no task. No mutex lists such a thread, so nothing
/// writes to it.
static NO_PAGE: ThreadPage = ThreadPage {
    token: AtomicU32::new(0),
    _rest_of_token: AtomicU32::new(0),
    announcement: AtomicU64::new(0),
    interrupted: AtomicU64::new(0),
    descheduled: AtomicU64::new(0),
    section_is_known: AtomicU64::new(0),
};
const NO_TASK: usize = usize::MAX / 2;

/// What a lock call reads. It has no destructor, so reaching it costs no check.
pub(super) struct Local {
    page: Cell<*const ThreadPage>,
    /// The thread's task, [numbered](Member::first_task) across systems.
    pub(super) task: Cell<usize>,
    /// A bit for each of the first 64 locks that its task may take.
    pub(super) first_locks: Cell<u64>,
    cpu: Cell<u8>,
    whole_job: Cell<bool>,
    /// The number of its last section, if it is traced.
    pub(super) section: Cell<u32>,
    /// The resources that it holds, if their lock is a group lock or is traced.
    pub(super) held: [Cell<u32>; MOST_NESTED],
    pub(super) depth: Cell<usize>,
}

/// Ends the thread's task and unmaps its page when the thread ends.
struct Keeper;

thread_local! {
    pub(super) static LOCAL: Local = const {
        Local {
            page: Cell::new(&NO_PAGE),
            task: Cell::new(NO_TASK),
            first_locks: Cell::new(0),
            cpu: Cell::new(0),
            whole_job: Cell::new(false),
            section: Cell::new(0),
            held: [const { Cell::new(0) }; MOST_NESTED],
            depth: Cell::new(0),
        }
    };
    /// This has no destructor, so that another's can still begin a task after that of `KEEPER` has run.
    static PAGE: RefCell<Option<ManuallyDrop<ControlPage>>> = const { RefCell::new(None) };
    /// The system of the thread's task, if that is traced. Like `PAGE`, it has no destructor.
    static TRACED: RefCell<Option<ManuallyDrop<Member>>> = const { RefCell::new(None) };
    static KEEPER: Keeper = const { Keeper };
}

impl Local {
    #[inline(always)]
    pub(super) fn page(&self) -> &ThreadPage {
        // SAFETY: It points to `NO_PAGE`, or into the page that `PAGE` keeps mapped.
        unsafe { &*self.page.get() }
    }

    /// Adds a record to the journal, if there is one.
    #[inline]
    pub(super) fn record(&self, system: &Member, kind: u32, high: u32, low: u32) {
        if let Some(journal) = system.journal() {
            let mut record = Record::default();
            record.time = calls::nanoseconds(calls::now());
            record.argument = u64::from(high) << 32 | u64::from(low);
            record.interrupted = self.page().interrupted.load(Relaxed) as u32;
            let task = self.task.get().wrapping_sub(system.first_task());
            record.task = task.try_into().unwrap_or(uapi::FRAP_RECORD_NO_TASK as u16);
            (record.cpu, record.kind) = (self.cpu.get(), kind as u8);
            journal.write(&record);
        }
    }

    fn reset(&self) {
        self.page.set(&NO_PAGE);
        self.task.set(NO_TASK);
        self.first_locks.set(0);
        self.whole_job.set(false);
        self.depth.set(0);
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        // The rest of the thread's exit is no part of a job, so it must not run at the task's priority.
        let _ = leave();
        LOCAL.with(Local::reset);
        drop(PAGE.take().map(ManuallyDrop::into_inner));
    }
}

/// How far the process is with locking its memory. A mutex could be left held in a forked child.
static MEMORY: AtomicU8 = AtomicU8::new(UNLOCKED);
const UNLOCKED: u8 = 0;
const BEING_LOCKED: u8 = 1;
const LOCKED: u8 = 2;

/// Doing this again would walk all of the process's memory, while its other tasks are running.
fn lock_memory_once() -> Result<()> {
    loop {
        match MEMORY.compare_exchange(UNLOCKED, BEING_LOCKED, Relaxed, Relaxed) {
            Ok(_) => break,
            Err(LOCKED) => return Ok(()),
            Err(_) => std::thread::sleep(std::time::Duration::from_millis(5)),
        }
    }
    let locked = lock_memory();
    MEMORY.store(if locked.is_ok() { LOCKED } else { UNLOCKED }, Relaxed);
    locked
}

/// A forked child has neither the page nor the task of its parent, and its memory is not locked.
extern "C" fn forget_in_child() {
    MEMORY.store(UNLOCKED, Relaxed);
    LOCAL.with(Local::reset);
    PAGE.set(None);
    TRACED.set(None);
}

/// A member calls this before it can have a page.
pub(super) fn follow_forks() {
    static AT_FORK: Once = Once::new();
    // SAFETY: The handler touches only the calling thread's own variables.
    AT_FORK.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(forget_in_child)) });
}

/// Runs `work` on the control page of a thread that has begun a task.
pub(crate) fn with_page<R>(work: impl FnOnce(&ControlPage) -> R) -> Option<R> {
    PAGE.with_borrow(|page| page.as_deref().map(work))
}

pub(super) fn prepare_thread() -> Result<()> {
    if with_page(|_| ()).is_none() {
        PAGE.set(Some(ManuallyDrop::new(ControlPage::map()?)));
        let _registered = KEEPER.try_with(|_| ());
    }
    lock_memory_once()
}

/// Makes the calling thread the task of this name, and returns when its first job runs.
pub(crate) fn begin(system: &Member, name: &str) -> Result<()> {
    let index = system.find_task(name)?;
    let task = &system.manifest().tasks[index];
    let action = format!("begin task {name:?}");
    let already = "this thread is a task already, or still holds a lock";
    if LOCAL.with(|local| local.task.get() != NO_TASK) {
        return Err(Error::new(action, already, libc::EBUSY));
    }
    move_to(task.cpu)?;
    prepare_thread()?;
    let causes = [
        (libc::EBUSY, already),
        (libc::EEXIST, "another thread is that task"),
        (libc::EINVAL, "the thread was moved off the task's CPU"),
    ];
    calls::begin_task(index as u32).explain(&action, &causes)?;
    LOCAL.with(|local| {
        with_page(|page| local.page.set(page.frap_part().cast()));
        local.task.set(system.first_task() + index);
        let bits = task.locks.iter().map(|&lock| 1u64.unbounded_shl(lock));
        local.first_locks.set(bits.fold(0, |all, bit| all | bit));
        local.cpu.set(task.cpu as u8);
        local.whole_job.set(task.non_preemptive);
    });
    TRACED.set(system.journal().map(|_| ManuallyDrop::new(system.clone())));
    keep_whole_job(true);
    Ok(())
}

/// Begins or ends the section that a non-preemptive task's job is.
#[inline]
fn keep_whole_job(inside: bool) {
    LOCAL.with(|local| {
        if local.whole_job.get() {
            local.page().section_is_known.store(inside.into(), Relaxed);
            with_page(|page| page.set_section_depth(inside.into()));
        }
    });
}

/// Records that the thread's outermost non-preemptive section begins or ends, if it is traced.
fn record_section(kind: u32) {
    TRACED.with_borrow(|system| {
        if let Some(system) = system {
            let begins = kind == uapi::FRAP_EVENT_PREEMPT_DISABLE;
            LOCAL.with(|local| {
                local.page().section_is_known.store(begins.into(), Relaxed);
                local.record(system, kind, 0, 0);
            });
        }
    });
}

/// Begins a non-preemptive section. `None` if the thread has never begun a task.
pub(crate) fn disable_preemption() -> Option<()> {
    with_page(|page| {
        if page.depth() == 0 {
            record_section(uapi::FRAP_EVENT_PREEMPT_DISABLE);
        }
        page.enter_section();
    })
}

/// Ends the section that [`disable_preemption`] began.
pub(crate) fn enable_preemption() -> Option<()> {
    with_page(|page| match page.depth() {
        // The job's own section is not the program's to end.
        1 if LOCAL.with(|local| local.whole_job.get()) => {}
        1 => {
            record_section(uapi::FRAP_EVENT_PREEMPT_ENABLE);
            page.leave_section();
        }
        _ => page.leave_section(),
    })
}

/// Ends the job, and returns when the next one runs.
#[inline]
pub(crate) fn wait_next_period() -> std::io::Result<()> {
    if !LOCAL.with(|local| local.whole_job.get()) {
        return calls::complete_job();
    }
    calls::complete_non_preemptive_job()?;
    keep_whole_job(true);
    Ok(())
}

/// Runs `sleep` as the wait for a job that is `due` at that time, in a task that times its own jobs.
#[inline]
pub(crate) fn wait_by<R>(
    system: &Member,
    due: std::time::Duration,
    sleep: impl FnOnce() -> R,
) -> R {
    let ends_a_job = LOCAL.with(|local| {
        let task = local.task.get().wrapping_sub(system.first_task());
        // A sleep in a critical section ends no job.
        task < system.manifest().tasks.len()
            && word::announced(&local.page().announcement).is_none()
    });
    if !ends_a_job {
        return sleep();
    }
    let mark = |kind, argument: u64| {
        LOCAL.with(|local| local.record(system, kind, (argument >> 32) as u32, argument as u32));
    };
    mark(uapi::FRAP_EVENT_WAIT, calls::nanoseconds(due));
    let result = sleep();
    mark(uapi::FRAP_EVENT_WAITED, 0);
    // A thread that is late has not slept, so the tasks that its last job kept waiting run now.
    if LOCAL.with(|local| local.whole_job.get()) {
        with_page(|page| {
            page.leave_section();
            page.enter_section();
        });
    }
    result
}

/// Returns the thread to Linux's normal policy. It can still unlock a mutex that it holds.
pub(crate) fn leave() -> std::io::Result<()> {
    keep_whole_job(false);
    calls::set_real_time(0, false)?;
    LOCAL.with(|local| {
        local.whole_job.set(false);
        local.first_locks.set(0);
        if local.task.replace(NO_TASK) != NO_TASK {
            // Only a background task is still in its role by now, or a holder until it unlocks.
            let _ = calls::begin_task(uapi::FRAP_NO_TASK);
        }
    });
    drop(TRACED.take().map(ManuallyDrop::into_inner));
    Ok(())
}

/// The time, less all for which the thread was interrupted or did not run while it was traced.
#[inline]
pub(crate) fn own_time() -> std::time::Duration {
    LOCAL.with(|local| {
        let page = local.page();
        let lost = || page.interrupted.load(Relaxed) + page.descheduled.load(Relaxed);
        loop {
            let (before, now) = (lost(), calls::now());
            if lost() == before {
                return now.saturating_sub(std::time::Duration::from_nanos(before));
            }
        }
    })
}
