//! What an adversary may see of the machine, and do to it.

use frap_model::{Cpu, Duration, Instant, LockId, TaskId};

use super::{Activity, Job, Machine};

impl Machine<'_> {
    /// The lock that the task on `cpu` will ask for as soon as it is let.
    pub(crate) fn about_to_request(&self, cpu: Cpu) -> Option<LockId> {
        match self.job_on(cpu)?.1.activity {
            Activity::Wanting(lock, None) => Some(lock),
            Activity::Wanting(_, Some(_))
            | Activity::Computing
            | Activity::Holding(_)
            | Activity::Sleeping(_) => None,
        }
    }

    /// Whether the task has a job that still has to get a lock.
    pub(crate) fn will_wait(&self, task: TaskId) -> bool {
        let job = self.threads[task].job.as_ref();
        job.is_some_and(|job| job.wanted().is_some() || job.plan.requests_left() > 0)
    }

    /// When the task wakes, if it is asleep in a job.
    pub(crate) fn wakes_at(&self, task: TaskId) -> Option<Instant> {
        self.threads[task].job.as_ref()?.wakes_at()
    }

    /// The task whose job has the processor.
    pub fn running_on(&self, cpu: Cpu) -> Option<TaskId> {
        Some(self.job_on(cpu)?.0)
    }

    /// The lock that the task holds or is in the queue for.
    pub(crate) fn requested_lock(&self, task: TaskId) -> Option<LockId> {
        match self.threads[task].job.as_ref()?.activity {
            Activity::Wanting(lock, Some(_)) | Activity::Holding(lock) => Some(lock),
            Activity::Wanting(_, None) | Activity::Computing | Activity::Sleeping(_) => None,
        }
    }

    /// The task that holds the lock.
    pub fn holder(&self, lock: LockId) -> Option<TaskId> {
        let holds = |job: &Job| job.activity == Activity::Holding(lock);
        (self.threads.iter()).position(|thread| thread.job.as_ref().is_some_and(holds))
    }

    /// The processor that the task runs on, or last ran on.
    pub fn site(&self, task: TaskId) -> Cpu {
        self.threads[task].site
    }

    /// When the task's job will end, if it is running and has only computing left.
    pub(crate) fn end_of_job(&self, task: TaskId) -> Option<Instant> {
        let (running, job) = self.executing_on(self.home(task))?;
        let is_last = job.activity == Activity::Computing && job.plan.is_finished();
        (running == task && is_last).then(|| self.now + job.left)
    }

    /// Leaves the task's job, if it is computing, one nanosecond of that and its requests.
    pub(crate) fn skip_computing(&mut self, task: TaskId) {
        let job = self.job_mut(task);
        if job.activity == Activity::Computing {
            job.left = Duration::from_ns(1);
            job.plan.skip_computing();
        }
    }

    /// If the task on `cpu` is the next to get a lock whose holder runs: it, the lock, and when.
    pub(crate) fn next_grant(&self, cpu: Cpu) -> Option<(TaskId, LockId, Instant)> {
        let (task, job) = self.job_on(cpu)?;
        let Activity::Wanting(lock, Some(place)) = job.activity else {
            return None;
        };
        let mut unlock = None;
        for (_, other) in (0..self.running.len()).filter_map(|cpu| self.job_on(cpu)) {
            match other.activity {
                Activity::Wanting(same, Some(ahead)) if same == lock && ahead < place => {
                    return None;
                }
                Activity::Holding(same) if same == lock => unlock = Some(self.now + other.left),
                Activity::Computing
                | Activity::Wanting(..)
                | Activity::Holding(_)
                | Activity::Sleeping(_) => {}
            }
        }
        Some((task, lock, unlock?))
    }

    /// Makes the job on `cpu` ask for `lock` now, if it can. Returns whether it holds or wants it.
    pub(crate) fn hasten(&mut self, cpu: Cpu, lock: LockId) -> bool {
        let Some((task, _)) = self.job_on(cpu) else {
            return false;
        };
        let job = self.job_mut(task);
        match job.activity {
            Activity::Wanting(other, _) | Activity::Holding(other) => other == lock,
            Activity::Sleeping(_) => false,
            Activity::Computing if job.plan.is_in_stretch() => false,
            Activity::Computing => {
                let length = job.plan.hasten(lock, job.left);
                if let Some(length) = length {
                    (job.activity, job.left) = (Activity::Wanting(lock, None), length);
                }
                length.is_some()
            }
        }
    }
}
