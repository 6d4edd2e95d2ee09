//! What an audit of a real run tells the checker not to hold against it.

use frap_model::TaskId;

use super::Checker;
use crate::Outcome;

impl Checker<'_> {
    /// What has been found so far.
    pub(crate) fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// Holds no job to its bound or its deadline, on a clock that can stall.
    pub(crate) fn ignore_times(&mut self) {
        self.judges_times = false;
    }

    /// Until some task next runs there, what does not run on the task's processor is Linux's doing.
    /// Jobs are still held to their bounds.
    pub(crate) fn lend_processor_of(&mut self, id: TaskId) {
        let cpu = self.task(id).cpu;
        self.end_inversion(cpu);
        self.processors[cpu].lent = self.tasks[id].is_ready();
    }

    /// Lets the task leave its queue without being preempted.
    pub(crate) fn excuse_cancellation(&mut self, id: TaskId) {
        self.tasks[id].gives_up = true;
    }

    /// Leaves the task's current job out of the response times.
    pub(crate) fn excuse_job(&mut self, id: TaskId) {
        self.tasks[id]
            .job
            .iter_mut()
            .for_each(|job| job.excused = true);
    }
}
