//! One periodic task that is given by the kernel's numbers, as LITMUS^RT's rtspin runs it.

use std::fs::File;
use std::time::Duration;

use frap_client::litmus::{Lock, LockType, Params, RealTime};
use frap_uapi::{clock, ioctl, proc};
use frap_vm::Platform;

use crate::Result;
use crate::pacer::{Pacer, Pauses};

/// From a synchronous release until the first jobs.
const RELEASE_DELAY: Duration = Duration::from_millis(100);

/// A task whose jobs use up time, and may take a lock half way.
pub struct Rtspin {
    /// Its parameters.
    pub params: Params,
    /// How long each job runs, with its section.
    pub work: Duration,
    /// The lock's namespace, id and type.
    pub lock: Option<(File, u32, LockType)>,
    /// How long it holds that lock.
    pub section: Duration,
    /// Whether it waits for a synchronous release.
    pub waits: bool,
    /// For how long jobs are released.
    pub duration: Duration,
    /// Whether each job's response time is kept.
    pub lists_jobs: bool,
}

/// What the jobs of an [`Rtspin`] did.
#[derive(Default)]
pub struct RtspinJobs {
    /// How many there were.
    pub count: usize,
    /// How many missed their deadline.
    pub late: usize,
    /// The longest response time.
    pub worst: Duration,
    /// Each response time, if they were to be kept.
    pub responses: Vec<Duration>,
}

impl Rtspin {
    /// Makes the calling thread the task, until its time is up.
    pub fn run(self, platform: Platform) -> Result<RtspinJobs> {
        let mut pacer = Pacer::new(Pauses::on(platform));
        let mut task = RealTime::enter(&self.params)?;
        let lock = self
            .lock
            .map(|(file, id, kind)| Lock::open_as(file, id, kind))
            .transpose()?;
        let section = lock
            .as_ref()
            .map_or(Duration::ZERO, |_| self.section.min(self.work));
        if self.waits {
            task.wait_for_release()?;
        } else {
            // The first job paid for the start-up.
            task.wait_next_period()?;
        }
        let end = task.page().release().saturating_add(self.duration);
        let mut jobs = RtspinJobs::default();
        loop {
            let release = task.page().release();
            pacer.begin_job();
            pacer.run(clock::thread_time, (self.work - section) / 2);
            if let Some(lock) = &lock {
                let _guard = task.lock(lock)?;
                pacer.run(clock::thread_time, section);
            }
            pacer.run(clock::thread_time, (self.work - section) / 2);

            let response = clock::now().saturating_sub(release);
            jobs.count += 1;
            jobs.late += usize::from(response > self.params.deadline);
            jobs.worst = jobs.worst.max(response);
            jobs.responses.extend(self.lists_jobs.then_some(response));
            let next = task.page().release().saturating_add(self.params.period);
            if next.max(clock::now()) >= end {
                return Ok(jobs);
            }
            task.wait_next_period()?;
        }
    }
}

/// Waits until so many tasks wait for a synchronous release, releases them, and says how many there were.
pub fn release_waiting_tasks(tasks: u64) -> Result<u32> {
    while proc::waiting_tasks()? < tasks {
        std::thread::sleep(RELEASE_DELAY);
    }
    Ok(ioctl::release_tasks(clock::now() + RELEASE_DELAY)?)
}
