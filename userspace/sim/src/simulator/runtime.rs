//! What the simulated machine asks of a protocol.

use frap_model::{Cpu, Instant, LockId, TaskId};

/// Something that a protocol did to a task.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    Requested,
    Cancelled,
    Acquired,
}

pub(super) type Effects = Vec<(TaskId, Effect)>;

/// A scheduler with its locks.
pub(super) trait Runtime {
    /// The task has a job, and is awake.
    fn wake(&mut self, task: TaskId);

    /// The task has no job, or sleeps.
    fn sleep(&mut self, task: TaskId);

    /// Writes the task that each processor should run into `chosen`.
    fn choose(&mut self, now: Instant, chosen: &mut [Option<TaskId>]);

    /// The running task wants `lock`. This is called again and again until it has it.
    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects);

    /// The task loses its processor while it wants `lock`.
    fn preempt(&mut self, task: TaskId, lock: LockId, effects: &mut Effects);

    /// The task has finished its critical section on `cpu`.
    fn unlock(&mut self, task: TaskId, lock: LockId, cpu: Cpu, effects: &mut Effects);

    /// When the choice may change by itself.
    fn next_timer(&self, _now: Instant) -> Instant {
        Instant::MAX
    }
}
