// SPDX-License-Identifier: GPL-2.0

//! A thread's timers and the state under its spinlock.

use super::{control_page::ControlPage, descriptors::Descriptors, watch::Watch};
use crate::protocol::{Jobs, Slot};
use crate::sys::spinlock::{spinlock, SpinLock};
use crate::sys::{plugin, timer::Timer};
use crate::uapi;
use kernel::{prelude::*, sync::Arc, task::Task, types::ARef};

/// What each of a thread's timers does.
pub(crate) struct Handlers {
    pub(crate) release: fn(&Thread),
    pub(crate) budget: fn(&Thread),
    pub(crate) watchdog: fn(&Thread),
}

#[pin_data]
pub(crate) struct Thread {
    // The timers come first, so that their handlers are done before the other fields are dropped.
    #[pin]
    pub(crate) release_timer: Timer<Thread>,
    #[pin]
    pub(crate) budget_timer: Timer<Thread>,
    #[pin]
    pub(crate) watchdog_timer: Timer<Thread>,
    pub(crate) task: ARef<Task>,
    pub(crate) page: ControlPage,
    pub(crate) state: SpinLock<State>,
}

/// A real-time thread's place in the scheduler.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub(crate) cpu: usize,
    pub(crate) slot: Slot,
}

#[derive(Default)]
pub(crate) struct State {
    /// All zero until they are set.
    pub(crate) params: uapi::litmus_task_params,
    /// Set while the thread is under the real-time policy.
    pub(crate) seat: Option<Seat>,
    pub(crate) jobs: Jobs,
    /// An end of the job that waits for the thread to leave a section, or the kernel.
    pub(crate) due: Option<Ending>,
    pub(crate) start: Start,
    pub(crate) suspended_since: Option<u64>,
    /// The end of the absolute sleep that the thread is in.
    pub(crate) asked_to_wake_at: Option<u64>,
    pub(crate) locks: Descriptors,
    pub(crate) watch: Watch,
}

/// Why a job ends.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Finished,
    Forced,
}

/// A thread's part in a synchronous release.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Start {
    #[default]
    NotAsked,
    Awaited,
    At(u64),
}

// SAFETY: No other type implements it.
unsafe impl plugin::Data for Thread {
    fn task(&self) -> &Task {
        &self.task
    }
}

impl Thread {
    /// The task's `Thread`, made now if it has none.
    pub(crate) fn of(task: &Task, handlers: Handlers) -> Result<Arc<Self>> {
        if let Some(thread) = plugin::attached(task) {
            return Ok(thread);
        }
        let thread = try_pin_init!(&this in Self {
            // SAFETY: The timer is a field of `this`. Its handler uses another timer only while
            // the thread is under the policy, when the scheduler holds a reference.
            release_timer <- unsafe { Timer::new(this, handlers.release) },
            // SAFETY: As above.
            budget_timer <- unsafe { Timer::new(this, handlers.budget) },
            // SAFETY: As above.
            watchdog_timer <- unsafe { Timer::new(this, handlers.watchdog) },
            task: task.into(),
            page: ControlPage::new()?,
            state: spinlock!("frap_thread", State::default()),
        });
        // If another task attaches one first, that one serves.
        let attached = plugin::attach(Arc::pin_init(thread, GFP_KERNEL_ACCOUNT)?);
        plugin::attached(task).ok_or(attached.err().unwrap_or(ESRCH))
    }

    pub(crate) fn set_params(&self, mut params: uapi::litmus_task_params) -> Result {
        if params.relative_deadline == 0 {
            params.relative_deadline = params.period;
        }
        let valid = (1..=params.period.min(params.relative_deadline)).contains(&params.exec_cost)
            && params.task_class <= uapi::LITMUS_CLASS_BEST_EFFORT
            && params.budget_policy <= uapi::LITMUS_BUDGET_PRECISE;
        if !valid {
            return Err(EINVAL);
        }
        let mut state = self.state.lock();
        if state.seat.is_some() {
            return Err(EBUSY);
        }
        state.params = params;
        state.locks.forget_accesses();
        Ok(())
    }
}
