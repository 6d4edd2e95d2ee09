// SPDX-License-Identifier: GPL-2.0

//! The P-FP plugin. Each hook turns an event of Linux into calls on jobs, locks and partitions.

use crate::job::{
    binding, budget, completion, dying, np_section, pipeline, sequence, supervisor, watchdog,
};
use crate::lock::{self, adoption, persistent};
use crate::partition::{migration, partition, priority_of, urgency_of, PARTITIONS};
use crate::protocol::{is_due, Priority, ReleaseCause};
use crate::shared::{RunState, ADMISSION};
use crate::sys::plugin::{self, Block, Pick, Plugin, Reserve, Rivals};
use crate::sys::{cpu, spinlock::InterruptsOff, task};
use crate::thread::{events, Handlers, Location, Locked, Thread};
use crate::trace::overhead;
use crate::{semaphore, uapi};
use kernel::{bindings, prelude::*, sync::Arc, task::Task};

pub(crate) mod descriptors;

pub(crate) struct Pfp;

/// The task's [`Thread`], made now if it has none.
pub(crate) fn thread_of(task: &Task) -> Result<Arc<Thread>> {
    let handlers = Handlers {
        release: sequence::on_release_timer,
        budget: budget::on_timer,
        watchdog: watchdog::on_timer,
        successors: pipeline::wake_successors,
        persistent: persistent::update,
        kill: watchdog::kill_if_pending,
        evict: dying::evict_if_killed,
    };
    Thread::of(task, handlers)
}

/// Runs `work` if the thread is under the real-time policy.
#[inline(always)]
fn with_real_time(
    thread: &Thread,
    off: InterruptsOff<'_>,
    work: impl FnOnce(&mut Locked<'_>, Location),
) {
    let mut state = thread.lock_nested(off);
    if let Some(location) = state.location() {
        work(&mut state, location);
    }
}

#[inline(always)]
fn stop_running(state: &mut Locked<'_>, to_stop_class: bool) {
    adoption::adopt(state);
    lock::cancel(state, to_stop_class);
    sequence::stop_clock(state);
    if to_stop_class {
        events::journal(
            state,
            uapi::FRAP_EVENT_INTRUSION,
            uapi::FRAP_INTRUDER_STOP_CLASS.into(),
        );
    }
    events::switch_away(state);
}

/// The end of any sleep but the plain wait for a release.
#[inline(never)]
fn resume(thread: &Thread, off: InterruptsOff<'_>) -> Option<Location> {
    let mut state = thread.lock_nested(off);
    let location = state.location()?;
    if state.is_holding() {
        lock::holder_resumes(&state);
        partition(off, location.cpu).set_ready(location.slot, true);
        persistent::stall(&mut state);
    }
    watchdog::on_wake(&mut state);
    sequence::on_wake(&mut state);
    pipeline::take_trigger(&mut state);
    Some(location)
}

/// Whether the thread's job has been released, and has not ended by its deadline.
#[inline(always)]
fn overruns(state: &Locked<'_>) -> bool {
    !state.jobs().awaits_release() && is_due(state.jobs().deadline(), cpu::now())
}

#[cold]
fn adopt_at_pick(thread: &Thread, off: InterruptsOff<'_>) {
    with_real_time(thread, off, |state, _| adoption::adopt(state));
}

#[cold]
fn note_slice(off: InterruptsOff<'_>) {
    plugin::with_current(|thread: &Thread| events::slice(&thread.lock_nested(off)));
}

impl Plugin for Pfp {
    type Data = Thread;

    fn admit(thread: Arc<Thread>, off: InterruptsOff<'_>, cpu: usize) -> Result<i32> {
        let mut state = thread.lock_nested(off);
        let priority = Priority::base(state.params().priority).ok_or(EINVAL)?;
        if state.params().cpu as usize != cpu {
            return Err(EINVAL);
        }
        // It left the policy in a critical section, and would come back without its protection.
        adoption::adopt_any(&mut state);
        if state.holds_any_lock() {
            return Err(EBUSY);
        }
        binding::on_admit(&mut state)?;
        let lease = state.system().map(|system| &system.lease);
        let urgency = urgency_of(priority, lease);
        let slot = ADMISSION.enter(off, cpu, lease).and_then(|()| {
            let slot = partition(off, cpu).add(thread.clone(), priority, state.limits().starvation);
            slot.ok_or(ENOSPC)
                .inspect_err(|_| ADMISSION.leave(off, cpu))
        });
        let slot = slot.inspect_err(|_| binding::on_leave(&mut state))?;
        state.enter_policy(Location { cpu, slot });
        Ok(urgency)
    }

    fn enter(thread: &Thread, off: InterruptsOff<'_>, runnable: bool, running: bool) {
        with_real_time(thread, off, |state, location| {
            binding::on_enter(state);
            sequence::begin_first(state, runnable);
            let mut partition = partition(off, location.cpu);
            partition.set_ready(location.slot, runnable);
            if running {
                partition.set_running(location.slot);
            }
        });
        if running {
            Self::switch_in(thread, off);
        }
    }

    fn leave(thread: &Thread, off: InterruptsOff<'_>) {
        with_real_time(thread, off, |state, location| {
            adoption::adopt_any(state);
            if state.awaited().is_some() {
                lock::withdraw(state);
                thread.wake_soon();
            }
            if state.jobs().is_running() {
                stop_running(state, false);
            }
            lock::holder_suspends(state);
            semaphore::on_leave(state, location);
            sequence::abandon(state);
            let location = migration::abandon(state, location);
            state.leave_policy();
            thread.take_wake_location();
            watchdog::on_leave(state);
            binding::on_leave(state);
            partition(off, location.cpu).remove(location.slot);
            ADMISSION.leave(off, location.cpu);
        });
    }

    fn wake(thread: &Thread, off: InterruptsOff<'_>, _cpu: i32) -> bool {
        let Some(location) = thread.take_wake_location().or_else(|| resume(thread, off)) else {
            return false;
        };
        let mut partition = partition(off, location.cpu);
        partition.set_ready(location.slot, true);
        partition.processor.most_urgent() == Some(location.slot)
    }

    fn block(thread: &Thread, off: InterruptsOff<'_>, why: Block) {
        with_real_time(thread, off, |state, location| {
            adoption::adopt(state);
            let mut partition = partition(off, location.cpu);
            if overruns(state) {
                partition.note_overrun();
            }
            partition.set_ready(location.slot, false);
            drop(partition);
            sequence::on_block(state, why);
            lock::holder_suspends(state);
            watchdog::on_block(state, why);
            np_section::on_block(state);
            if !state.job().is_suspended()
                && !state.uses_spin_lock()
                && !state.job().awaits_trigger()
            {
                thread.set_wake_location(location);
            }
        });
    }

    fn yielded(thread: &Thread, off: InterruptsOff<'_>) {
        overhead::call_entered(|| thread.page.take_call_start());
        thread.page.clear_pending();
        with_real_time(thread, off, |state, location| {
            adoption::adopt(state);
            partition(off, location.cpu)
                .processor
                .yield_to_equals(location.slot);
            watchdog::on_yield(state);
            np_section::on_yield(state);
            budget::check(state);
        });
        overhead::call_leaving();
    }

    fn tick(thread: &Thread, off: InterruptsOff<'_>) {
        with_real_time(thread, off, |state, location| {
            adoption::on_tick(state);
            watchdog::on_tick(state);
            np_section::on_tick(state);
            budget::check(state);
            let mut partition = partition(off, location.cpu);
            if overruns(state) {
                partition.note_overrun();
            }
            partition.tick();
        });
    }

    fn inherit(thread: &Thread, off: InterruptsOff<'_>, urgency: i32) {
        with_real_time(thread, off, |_, location| {
            (partition(off, location.cpu).processor).inherit(location.slot, priority_of(urgency));
        });
    }

    /// The running thread may hold a lock of which the kernel does not know, and it may be on another
    /// processor. So this and `wake` can say yes in vain; the pick, which is always local, then adopts
    /// the lock.
    fn should_preempt(off: InterruptsOff<'_>, cpu: usize, rivals: Rivals) -> bool {
        partition(off, cpu).should_preempt(rivals)
    }

    #[inline(always)]
    fn pick<R>(
        off: InterruptsOff<'_>,
        cpu: usize,
        rivals: Rivals,
        task_of: impl FnOnce(&Thread) -> R,
    ) -> Pick<R> {
        plugin::with_current(|thread: &Thread| {
            if thread.page.announced().is_some() {
                adopt_at_pick(thread, off);
            }
        });
        let (pick, begins_slice) = PARTITIONS.pick(off, cpu, rivals, task_of);
        if begins_slice {
            note_slice(off);
        }
        pick
    }

    fn switch_in(thread: &Thread, off: InterruptsOff<'_>) {
        with_real_time(thread, off, |state, _| {
            state.publish_run_state(RunState::Running);
            sequence::start_clock(state);
            persistent::resume(state);
            events::switch_to(state);
        });
    }

    fn switch_out(thread: &Thread, off: InterruptsOff<'_>, to_stop_class: bool) -> Option<usize> {
        let mut state = thread.lock_nested(off);
        if !state.is_real_time() {
            return None;
        }
        stop_running(&mut state, to_stop_class);
        state.publish_run_state(RunState::NotRunning);
        state
            .migration_target()
            .or_else(|| persistent::stall(&mut state))
    }

    fn move_to(thread: Arc<Thread>, off: InterruptsOff<'_>, cpu: usize, possible: bool) -> bool {
        let mut state = thread.lock_nested(off);
        match state.migration_target() {
            // This offer was meant for the holder that the thread has just ceased to be. A refusal would
            // leave it waiting behind the tasks where it is, so its own switch must settle the move.
            Some(_) if state.jobs().is_running() => false,
            Some(target) => {
                target == cpu && migration::complete(&mut state, thread.clone(), possible)
            }
            None => possible && persistent::accept_move(&mut state, thread.clone(), cpu),
        }
    }

    /// A background task is real-time only while it has a lock, but it needs its processor then.
    fn needs_cpu(cpu: usize) -> bool {
        ADMISSION.is_leased(cpu)
    }

    fn user_return(thread: &Thread) {
        watchdog::kill_if_pending(thread);
        completion::run_deferred(thread);
    }

    fn sleep_until(thread: &Thread, wake_time: i64) {
        thread
            .lock()
            .set_absolute_sleep_end((wake_time > 0).then_some(wake_time as u64));
    }

    /// A child joins its parent's system, and gets the parameters of a parent that is not real-time.
    fn fork(parent: &Thread, child: &Task) {
        let state = parent.lock();
        let system = state.system().cloned();
        let params =
            Some(*state.params()).filter(|params| params.period != 0 && !state.is_real_time());
        drop(state);
        if system.is_some() || params.is_some() {
            // Without the memory for this, the child is refused later, as any stranger would be.
            if let Ok(child) = thread_of(child) {
                (child.lock()).inherit(system.clone(), params.unwrap_or_default());
                system.inspect(|system| supervisor::on_fork(system, &child.task));
            }
        }
    }

    /// Any section that the thread was in is over, and did not end well.
    fn program_ended(thread: &Thread) {
        thread.page.forget();
        // An overwritten word can make the thread the holder of each of its task's locks.
        let most = thread.lock().listed_locks();
        for _ in 0..=most {
            let mut state = thread.lock();
            adoption::adopt_any(&mut state);
            if !state.is_holding() {
                break;
            }
            let after = lock::release(&mut state, ReleaseCause::Died);
            drop(state);
            migration::return_home(thread);
            if after.must_yield {
                task::reschedule();
            }
        }
        binding::on_program_end(thread);
    }

    fn exit(thread: &Thread) {
        supervisor::on_exit(thread);
        if let Some(status) = task::process_status() {
            events::process_exits(&thread.lock(), status);
        }
        descriptors::close_all(thread);
    }

    fn reserve(thread: &Thread) -> Reserve {
        dying::reserve(&thread.lock())
    }

    #[inline(always)]
    fn interrupt() -> bool {
        overhead::count_interrupt();
        plugin::with_current(|thread: &Thread| thread.page.begin_interrupt(cpu::now)) == Some(true)
    }

    fn interrupt_done() {
        plugin::with_current(|thread: &Thread| thread.page.end_interrupt(cpu::now()));
    }

    fn probe(point: bindings::sched_probe, task: &Task) {
        overhead::probe(point, task);
    }

    fn sleep_timer(due: i64) {
        overhead::sleep_timer(due as u64);
    }
}
