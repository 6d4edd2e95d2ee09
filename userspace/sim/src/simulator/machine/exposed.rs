//! What an adversary may see of the machine, and do to it.

use frap_analysis::{Cpu, Instant, LockId, TaskId};

use super::{Activity, Machine};

impl Machine<'_> {
    /// The lock that the task on `cpu` will ask for as soon as it is let.
    pub fn about_to_request(&self, cpu: Cpu) -> Option<LockId> {
        match self.job_on(cpu)?.1.activity {
            Activity::Wanting(lock, None) => Some(lock),
            _ => None,
        }
    }

    /// Whether the task has a job that still has to get a lock.
    pub fn will_wait(&self, task: TaskId) -> bool {
        let job = self.threads[task].job.as_ref();
        job.is_some_and(|job| job.wanted().is_some() || job.plan.requests_left() > 0)
    }

    /// If the task on `cpu` is the next to get a lock whose holder runs: it, the lock, and when.
    pub fn next_grant(&self, cpu: Cpu) -> Option<(TaskId, LockId, Instant)> {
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
                _ => {}
            }
        }
        Some((task, lock, unlock?))
    }

    /// Makes the job on `cpu` ask for `lock` now, if it can. Returns whether it holds or wants it.
    pub fn hasten(&mut self, cpu: Cpu, lock: LockId) -> bool {
        let Some((task, _)) = self.job_on(cpu) else {
            return false;
        };
        let job = self.job_mut(task);
        match job.activity {
            Activity::Wanting(other, _) | Activity::Holding(other) => other == lock,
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
