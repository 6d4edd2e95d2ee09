//! When jobs may come, and the jobs that other jobs release.

use frap_model::{Cpu, Duration, Instant, NonPreemptive, TaskId};
use frap_trace::EventKind;
use rand::Rng;

use super::{Activity, Job, Machine};
use crate::JobSteps;
use crate::plan::Spread;

impl Machine<'_> {
    /// The first time from now at which every task may have a whole burst, with all its jitter.
    pub(crate) fn all_eligible(&self) -> Instant {
        let times = self
            .threads
            .iter()
            .zip(self.system.tasks())
            .map(|(thread, task)| {
                let period = task.activation.period().unwrap_or_default();
                thread
                    .dues
                    .back()
                    .map_or(Instant::ZERO, |&last| last + period)
                    + task.activation.jitter()
            });
        times.fold(self.now.max(self.interrupts.all_eligible()), Instant::max)
    }

    pub(crate) fn has_job(&self, task: TaskId) -> bool {
        self.threads[task].job.is_some()
    }

    /// When a job of a task that no other releases may be due, unless it still has one.
    pub(crate) fn eligible(&self, task: TaskId) -> Option<Instant> {
        let (dues, activation) = (
            &self.threads[task].dues,
            self.system.tasks()[task].activation,
        );
        let burst_ago = dues
            .front()
            .filter(|_| dues.len() as u64 >= activation.burst());
        let next_period = burst_ago.map(|&due| due + activation.period().unwrap_or_default());
        let earliest = next_period.max(dues.back().copied()).unwrap_or_default();
        (!self.has_job(task)).then_some(earliest)
    }

    /// Starts a job that was due at `due`.
    pub fn release(&mut self, task: TaskId, due: Instant, plan: JobSteps) {
        debug_assert!(self.eligible(task).is_some_and(|from| from <= due) && due <= self.now);
        let declared = &self.system.tasks()[task];
        let mut job = Job {
            plan,
            due,
            activity: Activity::Computing,
            left: Duration::ZERO,
            whole_job: declared.non_preemptive == NonPreemptive::WholeJob,
            unstoppable: false,
        };
        job.proceed();
        let thread = &mut self.threads[task];
        thread.job = Some(job);
        thread.jobs += 1;
        thread.dues.push_back(due);
        if thread.dues.len() as u64 > declared.activation.burst() {
            thread.dues.pop_front();
        }
        self.runtime.wake(task);
        let nominal_ns = due.as_ns();
        self.emit(task, self.home(task), EventKind::Release { nominal_ns });
    }

    /// Ends the task's job, which releases one of each successor.
    pub(super) fn complete(&mut self, task: TaskId, cpu: Cpu) {
        let due = self.threads[task].job.take().map(|job| job.due);
        self.runtime.sleep(task);
        self.emit(task, cpu, EventKind::Completion);
        self.release_from_backlog(task);
        for &successor in self.system.successors(task) {
            self.threads[successor].backlog.extend(due);
            self.release_from_backlog(successor);
        }
    }

    fn release_from_backlog(&mut self, task: TaskId) {
        let thread = &mut self.threads[task];
        if thread.job.is_none()
            && let Some(due) = thread.backlog.pop_front()
        {
            let plan = JobSteps::new(&self.system.tasks()[task], self.random.random(), 0);
            let spread = Spread::any(&mut self.random);
            self.release(task, due, plan.spread(spread));
        }
    }
}
