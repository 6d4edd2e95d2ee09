// SPDX-License-Identifier: GPL-2.0

//! The P-FP plugin. Each hook turns an event of Linux into calls on jobs, locks and partitions.

use crate::job::{budget, role, sequence, stretch, waiting, watchdog};
use crate::lock::{self, adoption, persistent};
use crate::partition::{partition, priority_of, travel, urgency_of, PARTITIONS};
use crate::protocol::{Parting, Priority};
use crate::shared::{Presence, ADMISSION};
use crate::sys::plugin::{self, Block, Choice, Plugin, Rivals};
use crate::sys::{cpu, spinlock::InterruptsOff, task};
use crate::thread::{events, Handlers, Locked, Seat, Thread};
use crate::trace::overhead;
use crate::{stock, uapi};
use kernel::{bindings, prelude::*, sync::Arc, task::Task};

pub(crate) mod descriptors;

pub(crate) struct Pfp;

/// The task's [`Thread`], made now if it has none.
pub(crate) fn thread_of(task: &Task) -> Result<Arc<Thread>> {
    let handlers = Handlers {
        release: sequence::on_release_timer,
        budget: budget::on_timer,
        watchdog: watchdog::on_timer,
        attention: persistent::attend,
        sentence: watchdog::carry_out_sentence,
    };
    Thread::of(task, handlers)
}

/// Runs `work` if the thread is under the real-time policy.
#[inline(always)]
fn seated(thread: &Thread, off: InterruptsOff<'_>, work: impl FnOnce(&mut Locked<'_>, Seat)) {
    let mut it = thread.lock_nested(off);
    if let Some(seat) = it.seat() {
        work(&mut it, seat);
    }
}

#[inline(always)]
fn stop_running(it: &mut Locked<'_>, to_stop_class: bool) {
    adoption::adopt(it);
    lock::cancel(it, to_stop_class);
    sequence::stop_clock(it);
    if to_stop_class {
        events::journal(
            it,
            uapi::FRAP_EVENT_INTRUSION,
            uapi::FRAP_INTRUDER_STOP_CLASS.into(),
        );
    }
    events::switch_away(it);
}

/// The end of any sleep but the plain wait for a release.
#[inline(never)]
fn resume(thread: &Thread, off: InterruptsOff<'_>) -> Option<Seat> {
    let mut it = thread.lock_nested(off);
    let seat = it.seat()?;
    if it.is_holding() {
        lock::holder_returns(&it);
        partition(off, seat.cpu).set_ready(seat.slot, true);
        persistent::stall(&mut it);
    }
    watchdog::on_wake(&mut it);
    sequence::on_wake(&mut it);
    Some(seat)
}

#[cold]
fn adopt_at_pick(thread: &Thread, off: InterruptsOff<'_>) {
    seated(thread, off, |it, _| adoption::adopt(it));
}

#[cold]
fn note_slice(off: InterruptsOff<'_>) {
    plugin::with_current(|thread: &Thread| events::slice(&thread.lock_nested(off)));
}

impl Plugin for Pfp {
    type Data = Thread;

    fn admit(thread: Arc<Thread>, off: InterruptsOff<'_>, cpu: usize) -> Result<i32> {
        let mut it = thread.lock_nested(off);
        let priority = Priority::base(it.params().priority).ok_or(EINVAL)?;
        if it.params().cpu as usize != cpu {
            return Err(EINVAL);
        }
        // It left the policy in a critical section, and would come back without its protection.
        adoption::adopt_any(&mut it);
        if it.holds_any_lock() {
            return Err(EBUSY);
        }
        role::on_admit(&mut it)?;
        let lease = it.system().map(|system| &system.lease);
        let slot = ADMISSION.enter(off, cpu, lease).and_then(|()| {
            let slot = partition(off, cpu).add(thread.clone(), priority, it.limits().starvation);
            slot.ok_or(ENOSPC)
                .inspect_err(|_| ADMISSION.leave(off, cpu))
        });
        let slot = slot.inspect_err(|_| role::on_leave(&mut it))?;
        it.enter_policy(Seat { cpu, slot });
        Ok(urgency_of(priority))
    }

    fn enter(thread: &Thread, off: InterruptsOff<'_>, runnable: bool, running: bool) {
        seated(thread, off, |it, seat| {
            role::on_enter(it);
            sequence::begin_first(it, runnable);
            let mut partition = partition(off, seat.cpu);
            partition.set_ready(seat.slot, runnable);
            if running {
                partition.find_running(seat.slot);
            }
        });
        if running {
            Self::switch_in(thread, off);
        }
    }

    fn leave(thread: &Thread, off: InterruptsOff<'_>) {
        seated(thread, off, |it, seat| {
            adoption::adopt_any(it);
            if it.awaited().is_some() {
                lock::withdraw(it);
                thread.wake_soon();
            }
            if it.jobs().is_running() {
                stop_running(it, false);
            }
            lock::holder_goes_away(it);
            stock::unseat(it, seat);
            sequence::abandon(it);
            let seat = travel::abandon(it, seat);
            it.leave_policy();
            thread.take_quiet_seat();
            watchdog::on_leave(it);
            role::on_leave(it);
            partition(off, seat.cpu).remove(seat.slot);
            ADMISSION.leave(off, seat.cpu);
        });
    }

    fn wake(thread: &Thread, off: InterruptsOff<'_>, _cpu: i32) -> bool {
        let Some(seat) = thread.take_quiet_seat().or_else(|| resume(thread, off)) else {
            return false;
        };
        let mut partition = partition(off, seat.cpu);
        partition.set_ready(seat.slot, true);
        partition.rules.most_urgent() == Some(seat.slot)
    }

    fn block(thread: &Thread, off: InterruptsOff<'_>, why: Block) {
        seated(thread, off, |it, seat| {
            adoption::adopt(it);
            partition(off, seat.cpu).set_ready(seat.slot, false);
            sequence::on_block(it, why);
            lock::holder_goes_away(it);
            watchdog::on_block(it, why);
            stretch::on_block(it);
            if !it.job().is_suspended() && !it.uses_spin_lock() {
                thread.set_quiet_seat(seat);
            }
        });
    }

    fn yielded(thread: &Thread, off: InterruptsOff<'_>) {
        overhead::call_entered(|| thread.page.take_call_start());
        thread.page.clear_pending();
        seated(thread, off, |it, seat| {
            adoption::adopt(it);
            partition(off, seat.cpu).rules.step_back(seat.slot);
            watchdog::on_yield(it);
            stretch::on_yield(it);
            budget::check(it);
        });
        overhead::call_leaving();
    }

    fn tick(thread: &Thread, off: InterruptsOff<'_>) {
        seated(thread, off, |it, seat| {
            adoption::on_tick(it);
            watchdog::on_tick(it);
            stretch::on_tick(it);
            budget::check(it);
            partition(off, seat.cpu).tick();
        });
    }

    fn inherit(thread: &Thread, off: InterruptsOff<'_>, urgency: i32) {
        seated(thread, off, |_, seat| {
            (partition(off, seat.cpu).rules).inherit(seat.slot, priority_of(urgency));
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
    ) -> Choice<R> {
        plugin::with_current(|thread: &Thread| {
            if thread.page.announced().is_some() {
                adopt_at_pick(thread, off);
            }
        });
        let (choice, begins_slice) = PARTITIONS.pick(off, cpu, rivals, task_of);
        if begins_slice {
            note_slice(off);
        }
        choice
    }

    fn switch_in(thread: &Thread, off: InterruptsOff<'_>) {
        seated(thread, off, |it, _| {
            it.role()
                .inspect(|role| role.set_presence(Presence::Running));
            sequence::start_clock(it);
            persistent::resume(it);
            events::switch_to(it);
        });
    }

    fn switch_out(thread: &Thread, off: InterruptsOff<'_>, to_stop_class: bool) -> Option<usize> {
        let mut it = thread.lock_nested(off);
        if !it.is_real_time() {
            return None;
        }
        stop_running(&mut it, to_stop_class);
        it.role()
            .inspect(|role| role.set_presence(Presence::Resting));
        it.migration_target().or_else(|| persistent::stall(&mut it))
    }

    fn move_to(thread: Arc<Thread>, off: InterruptsOff<'_>, cpu: usize, possible: bool) -> bool {
        let mut it = thread.lock_nested(off);
        match it.migration_target() {
            // This offer was meant for the holder that the thread has just ceased to be. A refusal would
            // leave it waiting behind the tasks where it is, so its own switch must settle the move.
            Some(_) if it.jobs().is_running() => false,
            Some(bound_for) => {
                bound_for == cpu && travel::complete(&mut it, thread.clone(), possible)
            }
            None => possible && persistent::accept_move(&mut it, thread.clone(), cpu),
        }
    }

    fn user_return(thread: &Thread) {
        watchdog::carry_out_sentence(thread);
        waiting::settle(thread);
    }

    fn sleep_until(thread: &Thread, wake_time: i64) {
        thread
            .lock()
            .set_absolute_sleep_end((wake_time > 0).then_some(wake_time as u64));
    }

    /// A child joins its parent's system, and gets the parameters of a parent that is not real-time.
    fn fork(parent: &Thread, child: &Task) {
        let it = parent.lock();
        let system = it.system().cloned();
        let params = Some(*it.params()).filter(|params| params.period != 0 && !it.is_real_time());
        drop(it);
        if system.is_some() || params.is_some() {
            // Without the memory for this, the child is refused later, as any stranger would be.
            if let Ok(child) = thread_of(child) {
                child.lock().inherit(system, params.unwrap_or_default());
            }
        }
    }

    /// Any section that the thread was in is over, and did not end well.
    fn program_ended(thread: &Thread) {
        thread.page.forget();
        // An overwritten word can make the thread the holder of each of its task's locks.
        let most = thread.lock().role().map_or(0, |role| role.uses.len());
        for _ in 0..=most {
            let mut it = thread.lock();
            adoption::adopt_any(&mut it);
            if !it.is_holding() {
                break;
            }
            let sequel = lock::release(&mut it, Parting::Died);
            drop(it);
            travel::go_home(thread);
            if sequel.give_way {
                task::reschedule();
            }
        }
        role::after_section(thread);
    }

    fn exit(thread: &Thread) {
        if let Some(status) = task::process_status() {
            events::process_exits(&thread.lock(), status);
        }
        descriptors::close_all(thread);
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
