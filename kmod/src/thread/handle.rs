// SPDX-License-Identifier: GPL-2.0

//! A thread's timers, and the way to its state.

use super::{control_page::ControlPage, placement::Location, state::State};
use crate::protocol::Slot;
use crate::sys::spinlock::{spinlock, Guard, InterruptsOff, SpinLock};
use crate::sys::{plugin, task, timer::Timer, work::Work};
use core::ops::{Deref, DerefMut};
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc, task::Task, types::ARef};

/// What a thread's timers and its work items do.
pub(crate) struct Handlers {
    pub(crate) release: fn(&Thread),
    pub(crate) budget: fn(&Thread),
    pub(crate) watchdog: fn(&Thread),
    pub(crate) successors: fn(&Thread),
    pub(crate) persistent: fn(&Thread),
    pub(crate) kill: fn(&Thread),
    pub(crate) evict: fn(&Thread),
}

/// # Invariants
///
/// `wake_location` is `NO_LOCATION` unless the thread is real-time, sleeps until its release timer,
/// and uses no spin lock. It is then where the thread is.
#[pin_data]
pub(crate) struct Thread {
    // These come first, so that their handlers are done before the other fields are dropped.
    #[pin]
    pub(crate) release_timer: Timer<Thread>,
    #[pin]
    pub(crate) budget_timer: Timer<Thread>,
    #[pin]
    pub(crate) watchdog_timer: Timer<Thread>,
    #[pin]
    wake_timer: Timer<Thread>,
    /// Wakes the successors of a thread that has left the policy in a job.
    #[pin]
    pub(crate) successors_timer: Timer<Thread>,
    /// Does what MrsP or Hybrid has due: grants it a lock, brings it home or makes it preemptible.
    #[pin]
    pub(crate) persistent_timer: Timer<Thread>,
    /// Kills it for the watchdog. It follows the timer that queues it.
    #[pin]
    pub(crate) kill_work: Work<Thread>,
    #[pin]
    evict_timer: Timer<Thread>,
    /// Takes it out of the policy, if it has been killed. It follows the timer that queues it.
    #[pin]
    evict_work: Work<Thread>,
    pub(crate) task: ARef<Task>,
    pub(crate) page: ControlPage,
    /// While a sleep lasts whose end changes nothing but the ready queue: where the thread is. This
    /// spares a release the state's lock. Only hooks use it, so the run-queue lock orders them.
    wake_location: AtomicU64,
    /// The job for which the thread last fell asleep has been released. It changes under the state's
    /// lock, and spares the thread that lock as it wakes.
    pub(crate) released: AtomicBool,
    state: SpinLock<State>,
}

const NO_LOCATION: u64 = u64::MAX;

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
            // SAFETY: The timer is a field of `this`. Its handler uses an earlier field only while
            // the thread is under the policy, when the scheduler holds a reference.
            release_timer <- unsafe { Timer::new(this, handlers.release) },
            // SAFETY: As above.
            budget_timer <- unsafe { Timer::new(this, handlers.budget) },
            // SAFETY: As above.
            watchdog_timer <- unsafe { Timer::new(this, handlers.watchdog) },
            // SAFETY: As above.
            wake_timer <- unsafe { Timer::new(this, |thread| thread.task.wake_up()) },
            // SAFETY: As above.
            successors_timer <- unsafe { Timer::new(this, handlers.successors) },
            // SAFETY: As above.
            persistent_timer <- unsafe { Timer::new(this, handlers.persistent) },
            // SAFETY: As above.
            kill_work <- unsafe { Work::new(this, handlers.kill) },
            // SAFETY: As above.
            evict_timer <- unsafe { Timer::new(this, |thread| thread.evict_work.queue()) },
            // SAFETY: As above.
            evict_work <- unsafe { Work::new(this, handlers.evict) },
            task: task.into(),
            page: ControlPage::new()?,
            wake_location: AtomicU64::new(NO_LOCATION),
            released: AtomicBool::new(false),
            state: spinlock!("frap_thread", State::default()),
        });
        // If another task attaches one first, that one serves.
        let attached = plugin::attach(Arc::pin_init(thread, GFP_KERNEL_ACCOUNT)?);
        plugin::attached(task).ok_or(attached.err().unwrap_or(ESRCH))
    }

    /// That of each task that has one. The last reference to a `Thread` may sleep as it is dropped.
    pub(crate) fn all() -> impl Iterator<Item = Arc<Self>> {
        task::all().filter_map(|task| plugin::attached(&task))
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> Locked<'_> {
        Locked {
            thread: self,
            state: self.state.lock(),
        }
    }

    #[inline(always)]
    pub(crate) fn lock_nested<'a>(&'a self, off: InterruptsOff<'a>) -> Locked<'a> {
        Locked {
            thread: self,
            state: self.state.lock_nested(off).into(),
        }
    }

    pub(crate) fn set_wake_location(&self, location: Location) {
        let bits = (location.cpu as u64) << 16 | location.slot.index() as u64;
        self.wake_location.store(bits, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn take_wake_location(&self) -> Option<Location> {
        let bits = self.wake_location.load(Relaxed);
        self.wake_location.store(NO_LOCATION, Relaxed);
        (bits != NO_LOCATION).then_some(Location {
            cpu: (bits >> 16) as usize,
            slot: Slot::at(bits as u16),
        })
    }

    /// Wakes the thread from a place where that cannot be done directly: under any spinlock.
    pub(crate) fn wake_soon(&self) {
        self.wake_timer.start(0);
    }

    /// Likewise, has MrsP or Hybrid do what is due for it.
    pub(crate) fn update_soon(&self) {
        self.persistent_timer.start(0);
    }

    /// Likewise, has a worker take it out of the policy if it has been killed.
    pub(crate) fn evict_soon(&self) {
        self.evict_timer.start(0);
    }
}

/// A thread whose state is locked.
pub(crate) struct Locked<'a> {
    pub(crate) thread: &'a Thread,
    state: Guard<'a, State>,
}

impl Locked<'_> {
    #[inline(always)]
    pub(crate) fn off(&self) -> InterruptsOff<'_> {
        self.state.interrupts_off()
    }

    /// Runs `work` with interrupts off to its end, even if it lets go of the state sooner.
    pub(crate) fn keeping_interrupts_off<R>(self, work: impl FnOnce(Locked<'_>) -> R) -> R {
        let thread = self.thread;
        (self.state).keeping_interrupts_off(|state| work(Locked { thread, state }))
    }
}

impl Deref for Locked<'_> {
    type Target = State;

    #[inline(always)]
    fn deref(&self) -> &State {
        &self.state
    }
}

impl DerefMut for Locked<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut State {
        &mut self.state
    }
}
