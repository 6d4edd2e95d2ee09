//! What the kernel costs.

use crate::limits::MAX_TIME;
use crate::{Cause, Duration, ModelError, Place};

/// The longest time that each of the kernel's steps takes. Zero means free.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overheads {
    /// From the time a job is due until its release interrupt starts.
    pub release_latency: Duration,
    /// The release interrupt's handler.
    pub release: Duration,
    /// One pass through the scheduler.
    pub schedule: Duration,
    /// One context switch.
    pub context_switch: Duration,
    /// From sending a request to reschedule until the other processor acts on it.
    pub ipi: Duration,
    /// Entering and leaving the kernel once.
    pub syscall: Duration,
    /// Taking a lock or joining its queue, spinning apart.
    pub lock: Duration,
    /// Releasing a lock and handing it over.
    pub unlock: Duration,
    /// Taking a preempted waiter out of its queue.
    pub cancel: Duration,
    /// The periodic timer interrupt's handler.
    pub tick: Duration,
    /// The time between two ticks; needed unless `tick` is zero.
    pub tick_period: Duration,
    /// Ending a job and setting the next one's timer.
    pub complete: Duration,
    /// Taking and freeing a lock by name when that needs no system call. If this is zero, every
    /// section is charged the system calls; if not, only those that can need them.
    pub fast_path: Duration,
    /// Moving a task to another processor, on the processor that does it. Only MrsP pays this. If it
    /// is zero, the analysis assumes a cost of its own.
    pub migration: Duration,
    /// How long an emulated processor can stand still while the others take their turns. The other
    /// times leave that out.
    pub turn: Duration,
    /// Whether the kernel's work on one processor holds up all the others, as in a guest that is not
    /// in lockstep.
    pub serial: bool,
    /// The kernel and machine on which frap measured the table. A table that a person wrote has none.
    pub machine: Option<String>,
}

impl Overheads {
    /// Each time under its key in a system file.
    pub fn entries(&self) -> [(&'static str, Duration); 15] {
        let mut copy = self.clone();
        copy.entries_mut().map(|(key, value)| (key, *value))
    }

    /// Likewise, to change them.
    pub fn entries_mut(&mut self) -> [(&'static str, &mut Duration); 15] {
        [
            ("release_latency", &mut self.release_latency),
            ("release", &mut self.release),
            ("schedule", &mut self.schedule),
            ("context_switch", &mut self.context_switch),
            ("ipi", &mut self.ipi),
            ("syscall", &mut self.syscall),
            ("lock", &mut self.lock),
            ("unlock", &mut self.unlock),
            ("cancel", &mut self.cancel),
            ("tick", &mut self.tick),
            ("tick_period", &mut self.tick_period),
            ("complete", &mut self.complete),
            ("fast_path", &mut self.fast_path),
            ("migration", &mut self.migration),
            ("turn", &mut self.turn),
        ]
    }

    /// One pass through the scheduler that ends in a context switch.
    pub fn switch(&self) -> Duration {
        self.schedule + self.context_switch
    }

    /// The longest system call that a job makes to lock, to unlock or to end.
    pub fn longest_call(&self) -> Duration {
        self.syscall + self.lock.max(self.unlock).max(self.complete)
    }

    /// The longest that a release can be held up by what its processor was doing.
    pub fn longest_hold_up(&self) -> Duration {
        (self.release_latency.max(self.longest_call())).max(self.switch() + self.cancel)
    }

    /// Refuses a table that no system could have.
    pub fn check(&self) -> Result<(), ModelError> {
        let refuse = |key, cause| {
            Err(ModelError {
                place: Place::Overheads,
                subject: "overheads".into(),
                key,
                cause,
            })
        };
        if let Some(&(key, _)) = self.entries().iter().find(|&&(_, time)| time > MAX_TIME) {
            return refuse(key, Cause::TooLong);
        }
        if !self.tick.is_zero() && self.tick_period <= self.tick {
            return refuse("tick_period", Cause::TickNeverEnds);
        }
        Ok(())
    }
}
