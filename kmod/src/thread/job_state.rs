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
    /// It has [said](Boundary::AtNextSleep) that an event releases the next job.
    Event,
}

/// How far a thread is with its own wait for an event.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Boundary {
    #[default]
    None,
    /// The job has released its successors, and ends when the thread sleeps.
    AtNextSleep,
    /// Waking has begun the next job, and the thread has yet to say so.
    Passed,
}

/// By default no job is set up or running, and nothing is pending.
///
/// # Invariants
///
/// - `pending` is about the job that is set up, so setting up another clears it.
/// - `throttled` is also what the thread's partition says of it.
/// - `sync_release` changes only from `None` to `Waiting`, from that to `At`, and back to
///   `None`.
/// - While `followed` is `Some`, a job that awaits its release has no date, and no timer.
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
    boundary: Boundary,
    /// If another task releases the jobs: the number of its last trigger that has had one.
    followed: Option<u64>,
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

    #[inline(always)]
    pub(crate) fn boundary(&self) -> Boundary {
        self.boundary
    }

    pub(crate) fn set_boundary(&mut self, boundary: Boundary) {
        self.boundary = boundary;
    }

    /// The number of the trigger that is to release the next job, if one is.
    #[inline(always)]
    pub(crate) fn next_trigger(&self) -> Option<u64> {
        self.followed.map(|number| number + 1)
    }

    #[inline(always)]
    pub(crate) fn awaits_trigger(&self) -> bool {
        self.followed.is_some() && self.jobs.awaits_release()
    }

    /// Sets up job 1, for the trigger after the one with this number to release.
    pub(crate) fn begin_after(&mut self, timing: Timing, followed: u64) {
        *self = Self {
            jobs: Jobs::begin_undated(timing),
            followed: Some(followed),
            ..Self::default()
        };
    }

    /// The next trigger has come, from a job that was `due` then.
    pub(crate) fn release_by_trigger(&mut self, due: u64, now: u64) {
        self.followed = self.next_trigger();
        self.jobs.date(due.min(now), now);
    }

    /// The job that awaits a trigger is to be due at this later time instead.
    pub(crate) fn stop_following(&mut self, release: u64, now: u64) {
        self.followed = None;
        self.jobs.date(release, now);
    }

    /// Sets up job 1, which is due at `release`.
    pub(crate) fn begin(&mut self, timing: Timing, release: u64, now: u64) {
        *self = Self {
            jobs: Jobs::begin(timing, release, now),
            ..Self::default()
        };
    }

    /// Ends the job, and sets up the next for its trigger, for `release`, or else for a period after it.
    #[inline(always)]
    pub(crate) fn complete(&mut self, release: Option<u64>, now: u64) {
        match release {
            _ if self.followed.is_some() => self.jobs.end_undated(),
            Some(release) => self.jobs.end_until(release, now),
            None => self.jobs.end(now),
        }
        self.ends_by_call |= self.wait.take().is_none();
        (self.pending, self.announced_at_tick) = (None, 0);
        self.boundary = Boundary::None;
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
        (self.followed.is_none() && self.jobs.release_if_due(due)).then_some(due)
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
