// SPDX-License-Identifier: GPL-2.0

//! A real-time thread's jobs, and what the kernel has yet to do about them.

use crate::protocol::{Jobs, Timing};

/// How a job ends.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Completion {
    Voluntary,
    /// It has exhausted its budget.
    Forced,
}

/// How far a thread is with a synchronous release.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum SyncRelease {
    #[default]
    None,
    Waiting,
    /// The release has been set for this time, and the thread has yet to notice.
    At(u64),
}

/// A time in which a thread is not runnable, other than the wait for its next job.
#[derive(Clone, Copy)]
pub(crate) struct Suspension {
    pub(crate) since: u64,
    /// Whether waking from it can begin a sporadic job.
    pub(crate) between_jobs: bool,
}

/// Why the journal has a job as completed while the thread only sleeps. LITMUS^RT's own rules end such
/// a job later, when the next one is set up, but its response time ends here.
#[derive(Clone, Copy)]
pub(crate) enum JobWait {
    /// Waking releases the next job, which is due at this time if the thread has said when.
    Sleep(Option<u64>),
    /// The thread waits for a synchronous release.
    SyncRelease,
}

/// By default no job is set up or running, and nothing is pending.
///
/// # Invariants
///
/// - `pending` is about the job that is set up, so setting up another clears it.
/// - `throttled` is also what the thread's partition says of it.
/// - `sync_release` changes only from `None` to `Waiting`, from that to `At`, and back to
///   `None`.
#[derive(Default)]
pub(crate) struct JobState {
    jobs: Jobs,
    /// A completion that waits for the thread to leave a section, or the kernel.
    pending: Option<Completion>,
    /// The job was ended inside the kernel, and the thread has yet to get out.
    throttled: bool,
    sync_release: SyncRelease,
    suspension: Option<Suspension>,
    wait: Option<JobWait>,
    /// A job has ended in another way than by a sleep, so a sleep is taken to be part of a job.
    ends_by_call: bool,
    /// The thread's announcement of a lock, as the job's last tick found it.
    announced_at_tick: u64,
}

impl JobState {
    #[inline(always)]
    pub(crate) fn jobs(&self) -> &Jobs {
        &self.jobs
    }

    #[inline(always)]
    pub(crate) fn pending_completion(&self) -> Option<Completion> {
        self.pending
    }

    #[inline(always)]
    pub(crate) fn is_throttled(&self) -> bool {
        self.throttled
    }

    #[inline(always)]
    pub(crate) fn sync_release(&self) -> SyncRelease {
        self.sync_release
    }

    #[inline(always)]
    pub(crate) fn is_suspended(&self) -> bool {
        self.suspension.is_some()
    }

    #[inline(always)]
    pub(crate) fn wait(&self) -> Option<JobWait> {
        self.wait
    }

    pub(crate) fn set_wait(&mut self, wait: Option<JobWait>) {
        self.wait = wait;
    }

    pub(crate) fn ends_by_call(&self) -> bool {
        self.ends_by_call
    }

    /// Sets up job 1, which is due at `release`.
    pub(crate) fn begin(&mut self, timing: Timing, release: u64, now: u64) {
        *self = Self {
            jobs: Jobs::begin(timing, release, now),
            ..Self::default()
        };
    }

    /// Ends the job, and sets up the next for `release`, or else for a period after it.
    #[inline(always)]
    pub(crate) fn complete(&mut self, release: Option<u64>, now: u64) {
        match release {
            Some(release) => self.jobs.end_until(release, now),
            None => self.jobs.end(now),
        }
        self.ends_by_call |= self.wait.take().is_none();
        (self.pending, self.announced_at_tick) = (None, 0);
    }

    /// A tick has found this announcement. Returns whether the job's last tick did too.
    pub(crate) fn note_tick(&mut self, announcement: u64) -> bool {
        core::mem::replace(&mut self.announced_at_tick, announcement) == announcement
    }

    /// The job is to end as soon as the thread is outside all sections and the kernel.
    pub(crate) fn defer_completion(&mut self, completion: Completion) {
        self.pending = Some(completion);
    }

    /// Releases the job that is set up if it still waits for that, and returns when it was due.
    #[inline(always)]
    pub(crate) fn release(&mut self) -> Option<u64> {
        let due = self.jobs.release();
        self.jobs.release_if_due(due).then_some(due)
    }

    /// See [`Jobs::release_by_waking`].
    pub(crate) fn release_by_waking(&mut self, asked: Option<u64>, now: u64) {
        self.jobs.release_by_waking(asked, now);
        self.pending = None;
    }

    #[inline(always)]
    pub(crate) fn start_running(&mut self, now: u64) {
        self.jobs.start_running(now);
    }

    #[inline(always)]
    pub(crate) fn stop_running(&mut self, now: u64) {
        self.jobs.stop_running(now);
    }

    /// Returns whether that is a change, which the caller must then make in the partition too.
    #[must_use]
    pub(crate) fn set_throttled(&mut self, throttled: bool) -> bool {
        core::mem::replace(&mut self.throttled, throttled) != throttled
    }

    pub(crate) fn suspend(&mut self, suspension: Suspension) {
        (self.suspension, self.announced_at_tick) = (Some(suspension), 0);
    }

    /// Ends any suspension, and returns it.
    pub(crate) fn resume(&mut self) -> Option<Suspension> {
        self.suspension.take()
    }

    pub(crate) fn await_sync_release(&mut self) {
        self.sync_release = SyncRelease::Waiting;
    }

    /// Gives the time of the synchronous release to a thread that waits for it. Returns whether this
    /// one does.
    pub(crate) fn set_sync_release(&mut self, time: u64) -> bool {
        let waits = self.sync_release == SyncRelease::Waiting;
        if waits {
            self.sync_release = SyncRelease::At(time);
        }
        waits
    }

    /// Ends the wait for a synchronous release, and returns its time if one was set.
    pub(crate) fn take_sync_release(&mut self) -> Option<u64> {
        match core::mem::replace(&mut self.sync_release, SyncRelease::None) {
            SyncRelease::At(time) => Some(time),
            SyncRelease::None | SyncRelease::Waiting => None,
        }
    }
}
