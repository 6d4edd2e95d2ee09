//! What the kernel costs.

use crate::limits::MAX_TIME;
use crate::{Cause, Duration, ModelError, Place};

/// The longest time that each of the kernel's steps takes. Zero means free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
}

impl Overheads {
    /// Each value under its key in a system file.
    pub fn entries(&self) -> [(&'static str, Duration); 14] {
        let mut copy = *self;
        copy.entries_mut().map(|(key, value)| (key, *value))
    }

    /// Each field under its key in a system file.
    pub fn entries_mut(&mut self) -> [(&'static str, &mut Duration); 14] {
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
        ]
    }

    /// Refuses a table that no system could have.
    pub fn check(&self) -> Result<(), ModelError> {
        let refuse = |key, cause| {
            Err(ModelError {
                place: Place::Overheads,
                subject: "overheads".to_owned(),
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
