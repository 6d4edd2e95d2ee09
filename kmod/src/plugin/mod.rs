// SPDX-License-Identifier: GPL-2.0

//! The P-FP plugin. Each hook turns an event of Linux into calls on jobs, locks and partitions.

use crate::job::{self, watchdog};
use crate::lock;
use crate::partition::{partition, set_ready};
use crate::protocol::{Parting, Priority};
use crate::shared::ADMISSION;
use crate::sys::plugin::{self, Plugin};
use crate::thread::{events, Handlers, Seat, State, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::{bindings, prelude::*, sync::Arc, task::Task};

pub(crate) struct Pfp;

/// The task's [`Thread`], made now if it has none.
pub(crate) fn thread_of(task: &Task) -> Result<Arc<Thread>> {
    let handlers = Handlers {
        release: job::on_release_timer,
        budget: job::on_budget_timer,
        watchdog: watchdog::on_timer,
    };
    Thread::of(task, handlers)
}

/// Runs `work` if the thread is under the real-time policy.
fn seated(thread: &Thread, work: impl FnOnce(&mut State, Seat)) {
    let mut state = thread.state.lock();
    if let Some(seat) = state.seat {
        work(&mut state, seat);
    }
}

fn stop_running(thread: &Thread, state: &mut State, seat: Seat) {
    lock::cancel(thread, state);
    partition(seat.cpu).running = None;
    job::stop_clock(thread, state);
    events::switch_away(thread, state);
}

impl Plugin for Pfp {
    type Data = Thread;

    fn admit(thread: Arc<Thread>, cpu: usize) -> Result {
        let mut state = thread.state.lock();
        let priority = Priority::base(state.params.priority).ok_or(EINVAL)?;
        if state.params.cpu as usize != cpu {
            return Err(EINVAL);
        }
        // It left the policy in a critical section, and would come back without its protection.
        if state.locks.is_holding() {
            return Err(EBUSY);
        }
        ADMISSION.enter()?;
        let slot = partition(cpu).add(thread.clone(), priority);
        let slot = slot.ok_or(ENOSPC).inspect_err(|_| ADMISSION.leave())?;
        state.seat = Some(Seat { cpu, slot });
        Ok(())
    }

    fn enter(thread: &Thread, runnable: bool, running: bool) {
        seated(thread, |state, seat| {
            job::begin_first(thread, state, runnable);
            set_ready(seat, runnable);
        });
        if running {
            Self::switch_in(thread);
        }
    }

    fn leave(thread: &Thread) {
        seated(thread, |state, seat| {
            if state.jobs.is_running() {
                stop_running(thread, state, seat);
            }
            lock::strand(state);
            job::abandon(thread, state);
            watchdog::on_leave(thread, state);
            set_ready(seat, false);
            state.seat = None;
            ADMISSION.leave();
            partition(seat.cpu).remove(seat.slot);
        });
    }

    fn wake(thread: &Thread) {
        seated(thread, |state, seat| {
            watchdog::on_wake(thread, state);
            job::on_wake(thread, state);
            set_ready(seat, true);
        });
    }

    fn block(thread: &Thread) {
        seated(thread, |state, seat| {
            set_ready(seat, false);
            job::on_block(thread, state);
            watchdog::on_block(thread, state);
        });
    }

    fn yielded(thread: &Thread) {
        overhead::call_entered(|| thread.page.take_call_start());
        thread.page.clear_pending();
        seated(thread, |state, _| {
            watchdog::on_yield(thread, state);
            job::check_budget(thread, state);
        });
        overhead::call_leaving();
    }

    fn tick(thread: &Thread) {
        seated(thread, |state, _| {
            watchdog::on_tick(thread, state);
            job::check_budget(thread, state);
        });
    }

    fn should_preempt(cpu: usize) -> bool {
        let partition = partition(cpu);
        partition.choice() != partition.running
    }

    fn pick<R>(cpu: usize, chosen: impl FnOnce(&Thread) -> R) -> Option<R> {
        let partition = partition(cpu);
        partition.thread(partition.choice()?).map(chosen)
    }

    fn switch_in(thread: &Thread) {
        seated(thread, |state, seat| {
            partition(seat.cpu).running = Some(seat.slot);
            job::start_clock(thread, state);
            events::switch_to(thread, state);
        });
    }

    fn switch_out(thread: &Thread) {
        seated(thread, |state, seat| stop_running(thread, state, seat));
    }

    fn user_return(thread: &Thread) {
        job::end_if_due(thread);
    }

    fn sleep_until(thread: &Thread, wake_time: i64) {
        thread.state.lock().asked_to_wake_at = (wake_time > 0).then_some(wake_time as u64);
    }

    /// The old program is gone, and with it any section that it was in.
    fn exec(thread: &Thread) {
        thread.page.forget();
        lock::give_up(thread, Parting::Died);
    }

    fn exit(thread: &Thread) {
        Self::exec(thread);
        for descriptor in 0..uapi::LITMUS_MAX_DESCRIPTORS {
            // Most are not open.
            let _ = lock::close(thread, descriptor);
        }
    }

    fn interrupt() {
        overhead::count_interrupt();
        plugin::with_current(|thread: &Thread| thread.page.count_interrupt());
    }

    fn probe(point: bindings::sched_probe, task: &Task) {
        overhead::probe(point, task);
    }
}
