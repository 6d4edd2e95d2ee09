//! The task that the calling thread is, and the resources that it holds.

use crate::control_page::ControlPage;
use crate::held_resources::HeldResources;
use crate::thread_page::{NO_PAGE, ThreadPage};
use crate::thread_setup::{forget_memory_lock, is_preloaded, lock_memory_once, move_to};
use frap_protocol::word;
use frap_uapi::journal::Record;
use frap_uapi::system::LoadedSystem;
use frap_uapi::{Error, Explain, Result, bindings, clock, ioctl, sched};
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// It is beyond the tasks of every system, also after a system's first task is subtracted from it.
const NO_TASK: usize = usize::MAX / 2;

/// What a lock call reads. It has no destructor, so reaching it costs no check.
///
/// # Invariants
///
/// - `page` points to `NO_PAGE`, or into the page that `PAGE` keeps mapped.
/// - While `task` is `NO_TASK`, `first_locks` is 0 and `whole_job` is false. `page` and `held` outlast
///   the task, so that a thread that has left it can still unlock.
pub(crate) struct ThreadState {
    page: Cell<*const ThreadPage>,
    /// The thread's task, [numbered](LoadedSystem::first_task) across systems.
    task: Cell<usize>,
    /// A bit for each of the first 64 locks that its task may wait for.
    first_locks: Cell<u64>,
    cpu: Cell<u8>,
    /// Whether each job of its task is one non-preemptive section.
    whole_job: Cell<bool>,
    /// The number of its last critical section, if it is traced.
    section: Cell<u32>,
    /// The resources that it holds, if their lock is a group lock or is traced.
    pub(crate) held: HeldResources,
}

/// Ends the thread's task and unmaps its page when the thread ends.
struct ExitHook;

thread_local! {
    pub(crate) static STATE: ThreadState = const {
        ThreadState {
            page: Cell::new(&NO_PAGE),
            task: Cell::new(NO_TASK),
            first_locks: Cell::new(0),
            cpu: Cell::new(0),
            whole_job: Cell::new(false),
            section: Cell::new(0),
            held: HeldResources::new(),
        }
    };
    /// It has no destructor, because a program's own thread-local destructor may begin a task after
    /// `EXIT_HOOK` has been dropped.
    static PAGE: RefCell<Option<ManuallyDrop<ControlPage>>> = const { RefCell::new(None) };
    /// The system of the thread's task, if that is traced. Like `PAGE`, it has no destructor.
    static TRACED: RefCell<Option<ManuallyDrop<LoadedSystem>>> = const { RefCell::new(None) };
    static EXIT_HOOK: ExitHook = const { ExitHook };
}

impl ThreadState {
    #[inline(always)]
    pub(crate) fn page(&self) -> &ThreadPage {
        // SAFETY: By the first invariant.
        unsafe { &*self.page.get() }
    }

    /// The index of the thread's task in the system with this first task. It is out of range if the
    /// thread is no task of that system.
    #[inline(always)]
    pub(crate) fn task_index(&self, first_task: usize) -> usize {
        self.task.get().wrapping_sub(first_task)
    }

    /// Whether its task may take the lock with this bit, which is one of the first 64.
    #[inline(always)]
    pub(crate) fn may_take(&self, lock_bit: u64) -> bool {
        self.first_locks.get() & lock_bit != 0
    }

    /// The number of its last critical section.
    pub(crate) fn section(&self) -> u32 {
        self.section.get()
    }

    /// Counts a new critical section, and returns its number.
    pub(crate) fn next_section(&self) -> u32 {
        self.section.set(self.section().wrapping_add(1));
        self.section()
    }

    /// Adds a record to the journal, if there is one.
    #[inline]
    pub(crate) fn record(&self, system: &LoadedSystem, kind: u32, high: u32, low: u32) {
        if let Some(journal) = system.journal() {
            let task = self.task_index(system.first_task());
            journal.write(&Record {
                time: clock::nanoseconds(clock::now()),
                argument: u64::from(high) << 32 | u64::from(low),
                interrupted: self.page().interrupted() as u32,
                task: task
                    .try_into()
                    .unwrap_or(bindings::FRAP_RECORD_NO_TASK as u16),
                cpu: self.cpu.get(),
                kind: kind as u8,
            });
        }
    }

    fn reset(&self) {
        self.page.set(&NO_PAGE);
        self.task.set(NO_TASK);
        self.first_locks.set(0);
        self.whole_job.set(false);
        self.held.clear();
    }
}

impl Drop for ExitHook {
    fn drop(&mut self) {
        end_thread();
    }
}

/// Ends the task of a thread that is ending, and unmaps its page.
pub fn end_thread() {
    // The rest of the thread's exit is no part of a job, so it must not run at the task's priority.
    // But as an ordinary thread, a holder would keep its waiters waiting for as long as other tasks
    // kept it from its end. The kernel frees the lock there, once no destructor can write the data.
    if STATE.with(|state| word::announced(&state.page().announcement).is_none()) {
        let _ = leave();
    }
    drop(TRACED.take().map(ManuallyDrop::into_inner));
    STATE.with(ThreadState::reset);
    drop(PAGE.take().map(ManuallyDrop::into_inner));
}

/// A forked child has neither the page nor the task of its parent, and its memory is not locked.
extern "C" fn forget_in_child() {
    forget_memory_lock();
    STATE.with(ThreadState::reset);
    PAGE.set(None);
    TRACED.set(None);
}

/// Makes each forked child forget the task and the page of its parent.
pub(crate) fn register_fork_handler() {
    static AT_FORK: Once = Once::new();
    // SAFETY: The handler touches only the calling thread's own variables.
    AT_FORK.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(forget_in_child)) });
}

/// Runs `work` on the control page of a thread that has begun a task.
pub(crate) fn with_page<R>(work: impl FnOnce(&ControlPage) -> R) -> Option<R> {
    PAGE.with_borrow(|page| page.as_deref().map(work))
}

/// Does the slow part of beginning a task ahead of time: it maps the calling thread's page, and locks
/// the process in memory.
pub fn prepare_thread() -> Result<()> {
    register_fork_handler();
    if with_page(|_| ()).is_none() {
        PAGE.set(Some(ManuallyDrop::new(ControlPage::map()?)));
        if !is_preloaded() {
            let _registered = EXIT_HOOK.try_with(|_| ());
        }
    }
    lock_memory_once()
}

/// Makes the calling thread the task of this name, and returns when its first job runs.
pub(crate) fn begin(system: &LoadedSystem, name: &str) -> Result<()> {
    let index = system.find_task(name)?;
    let task = &system.manifest().tasks[index];
    let action = format!("begin task {name:?}");
    let already = "this thread is a task already, or still holds a lock";
    if STATE.with(|state| state.task.get() != NO_TASK) {
        return Err(Error::new(action, already, libc::EBUSY));
    }
    move_to(task.cpu)?;
    prepare_thread()?;
    let causes = [
        (libc::EBUSY, already),
        (libc::EEXIST, "another thread is that task"),
        (libc::EINVAL, "the thread was moved off the task's CPU"),
    ];
    ioctl::begin_task(index as u32).explain(&action, &causes)?;
    STATE.with(|state| {
        with_page(|page| state.page.set(page.frap_part().cast()));
        state.task.set(system.first_task() + index);
        let locks = task.locks.iter().filter(|lock| !task.tries.contains(lock));
        let bits = locks.map(|&lock| 1u64.unbounded_shl(lock));
        state.first_locks.set(bits.fold(0, |all, bit| all | bit));
        state.cpu.set(task.cpu as u8);
        state.whole_job.set(task.non_preemptive);
    });
    TRACED.set(system.journal().map(|_| ManuallyDrop::new(system.clone())));
    set_in_job(true);
    Ok(())
}

/// Begins or ends the section that a non-preemptive task's job is.
#[inline]
fn set_in_job(inside: bool) {
    STATE.with(|state| {
        if state.whole_job.get() {
            state.page().set_section_is_known(inside);
            with_page(|page| page.set_section_depth(inside.into()));
        }
    });
}

/// Records that the thread's outermost non-preemptive section begins or ends, if it is traced.
fn record_section(kind: u32) {
    TRACED.with_borrow(|system| {
        if let Some(system) = system {
            let begins = kind == bindings::FRAP_EVENT_PREEMPT_DISABLE;
            STATE.with(|state| {
                state.page().set_section_is_known(begins);
                state.record(system, kind, 0, 0);
            });
        }
    });
}

/// Begins a non-preemptive section. `None` if the thread has never begun a task.
pub(crate) fn disable_preemption() -> Option<()> {
    with_page(|page| {
        if page.depth() == 0 {
            record_section(bindings::FRAP_EVENT_PREEMPT_DISABLE);
        }
        page.enter_section();
    })
}

/// Ends the section that [`disable_preemption`] began.
pub(crate) fn enable_preemption() -> Option<()> {
    with_page(|page| match page.depth() {
        // The job's own section is not the program's to end.
        1 if STATE.with(|state| state.whole_job.get()) => {}
        1 => {
            record_section(bindings::FRAP_EVENT_PREEMPT_ENABLE);
            page.leave_section();
        }
        _ => page.leave_section(),
    })
}

/// Ends the job, and returns when the next one runs. `wait` makes the ioctl that it is given.
#[inline(always)]
pub(crate) fn wait_next_period(wait: fn(u32) -> std::io::Result<()>) -> std::io::Result<()> {
    if !STATE.with(|state| state.whole_job.get()) {
        return wait(bindings::LITMUS_COMPLETE_JOB);
    }
    wait(bindings::FRAP_COMPLETE_NON_PREEMPTIVE)?;
    set_in_job(true);
    Ok(())
}

/// Runs `sleep`, by which a sporadic task of `system` waits for a job that is `due` at that time, or
/// else when an event comes. The journal then shows where one job ends and the next begins, even if the
/// thread is late and does not sleep at all.
#[inline]
pub fn wait_for_job<R>(
    system: &LoadedSystem,
    due: Option<Duration>,
    sleep: impl FnOnce() -> R,
) -> R {
    let ends_a_job = STATE.with(|state| {
        let task = state.task_index(system.first_task());
        // A sleep in a critical section ends no job.
        task < system.manifest().tasks.len()
            && word::announced(&state.page().announcement).is_none()
    });
    if !ends_a_job {
        return sleep();
    }
    // Zero means that no sleep is announced. The kernel dates no job later than its wake-up.
    let announced = clock::nanoseconds(due.unwrap_or(Duration::MAX)).max(1);
    STATE.with(|state| state.page().next_release.store(announced, Relaxed));
    let result = sleep();
    STATE.with(|state| {
        // The kernel takes this when the thread falls asleep, and then makes both records itself.
        if state.page().next_release.swap(0, Relaxed) != 0 && system.journal().is_some() {
            let (kind, due) = match due {
                Some(due) => (
                    bindings::FRAP_EVENT_RELEASE,
                    clock::nanoseconds(due.min(clock::now())),
                ),
                None => (bindings::FRAP_EVENT_SPORADIC_RELEASE, 0),
            };
            state.record(system, bindings::FRAP_EVENT_COMPLETION, 0, 0);
            state.record(system, kind, (due >> 32) as u32, due as u32);
        }
    });
    yield_between_jobs();
    result
}

/// Says that the last wait was cut short, so that what runs now is no job.
pub fn disown_job(system: &LoadedSystem) {
    STATE.with(|state| {
        if word::announced(&state.page().announcement).is_none() {
            state.record(system, bindings::FRAP_EVENT_START_UP, 0, 0);
        }
    });
}

/// Begins the job that an event has released.
pub(crate) fn start_job() -> std::io::Result<()> {
    ioctl::start_job().inspect(|()| yield_between_jobs())
}

/// A thread that is late has not slept, so the tasks that its last job kept waiting run now.
#[inline]
fn yield_between_jobs() {
    if STATE.with(|state| state.whole_job.get()) {
        with_page(|page| {
            page.leave_section();
            page.enter_section();
        });
    }
}

/// Returns the thread to Linux's normal policy. It can still unlock a mutex that it holds.
pub(crate) fn leave() -> std::io::Result<()> {
    set_in_job(false);
    sched::set_real_time(0, false)?;
    STATE.with(|state| {
        state.whole_job.set(false);
        state.first_locks.set(0);
        if state.task.replace(NO_TASK) != NO_TASK {
            // Leaving the policy has freed the task for another thread, unless it is a background task.
            // The kernel refuses this while the thread holds a lock, and frees the task at the unlock.
            let _ = ioctl::begin_task(bindings::FRAP_NO_TASK);
        }
    });
    drop(TRACED.take().map(ManuallyDrop::into_inner));
    Ok(())
}
