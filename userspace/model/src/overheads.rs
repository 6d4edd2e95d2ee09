//! What the kernel costs.

use crate::Duration;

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
}

impl Overheads {
    /// Each value under its key in a system file.
    pub fn entries(&self) -> [(&'static str, Duration); 11] {
        let mut copy = *self;
        copy.entries_mut().map(|(key, value)| (key, *value))
    }

    /// Each field under its key in a system file.
    pub fn entries_mut(&mut self) -> [(&'static str, &mut Duration); 11] {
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
        ]
    }
}

/// The keys of the table of overheads that [`Overheads`] does not hold. Zero means free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExtraOverheads {
    /// Ending a job and setting the next one's timer.
    pub complete: Duration,
    /// Taking and freeing a lock by name when that needs no system call. If this is zero, every
    /// section is charged the calls of [`Overheads`]; if not, only those that can need them.
    pub fast_path: Duration,
    /// Moving a task to another processor, on the processor that does it. Only MrsP pays this. If it
    /// is zero, [`mrsp::MIGRATION`](crate::mrsp::MIGRATION) stands in for it.
    pub migration: Duration,
}

impl ExtraOverheads {
    /// Each value under its key in a system file.
    pub fn entries(&self) -> Vec<(&'static str, Duration)> {
        let mut copy = *self;
        let entries = copy.entries_mut().into_iter();
        entries.map(|(key, value)| (key, *value)).collect()
    }

    /// Each field under its key in a system file.
    pub fn entries_mut(&mut self) -> Vec<(&'static str, &mut Duration)> {
        vec![
            ("complete", &mut self.complete),
            ("fast_path", &mut self.fast_path),
            ("migration", &mut self.migration),
        ]
    }
}
