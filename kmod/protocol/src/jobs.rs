//! One task's sequence of jobs: when each is released, and how much budget it has.
//!
//! Times are nanoseconds. They wrap, and are compared by the sign of their difference, as in
//! LITMUS^RT.

/// Whether `time` is `now` or earlier.
pub fn is_due(time: u64, now: u64) -> bool {
    now.wrapping_sub(time) as i64 >= 0
}

/// The first release at or after `now` of a task whose releases are `period` apart from `start`.
pub fn first_release(start: u64, period: u64, now: u64) -> u64 {
    if is_due(start, now) {
        let periods = now.wrapping_sub(start).div_ceil(period.max(1));
        start.wrapping_add(periods.wrapping_mul(period))
    } else {
        start
    }
}

/// What a task has declared about its jobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// The execution time of one job.
    pub budget: u64,
    /// The time between releases.
    pub period: u64,
    /// The time from a release to its deadline.
    pub deadline: u64,
    /// Whether a job that has used its budget is ended by force.
    pub enforced: bool,
    /// Whether waking after the deadline begins a new job.
    pub sporadic: bool,
}

/// The state of a task's jobs. The next job is set up as soon as the last one ends, and may then
/// have to wait for its release.
///
/// # Invariants
///
/// While `awaits_release`, `executed` and `carried` are still those of the job before the one that
/// is set up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Jobs {
    timing: Timing,
    number: u32,
    release: u64,
    awaits_release: bool,
    executed: u64,
    running_since: Option<u64>,
    /// What earlier jobs have used of the present budget.
    carried: u64,
    /// From this time on, a job that a wake-up begins gets a new budget.
    replenishment: u64,
}

impl Jobs {
    /// Sets up job 1, which is due at `release`.
    pub fn begin(timing: Timing, release: u64, now: u64) -> Self {
        let mut jobs = Self {
            timing,
            ..Self::default()
        };
        jobs.set_up(release, now);
        jobs
    }

    /// Sets up job 1, which waits for its [date](Self::date).
    pub fn begin_undated(timing: Timing) -> Self {
        let mut jobs = Self {
            timing,
            ..Self::default()
        };
        jobs.end_undated();
        jobs
    }

    /// The number of the job that is set up, from 1.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// The job that the task's running counts towards: the last one that was released.
    pub fn released_number(&self) -> u32 {
        self.number.wrapping_sub(self.awaits_release.into())
    }

    /// When the job that is set up is due.
    pub fn release(&self) -> u64 {
        self.release
    }

    /// The absolute deadline of the job that is set up.
    pub fn deadline(&self) -> u64 {
        self.release.wrapping_add(self.timing.deadline)
    }

    /// Whether the job that is set up has yet to be released.
    pub fn awaits_release(&self) -> bool {
        self.awaits_release
    }

    /// Whether the task is between [`Jobs::start_running`] and [`Jobs::stop_running`].
    pub fn is_running(&self) -> bool {
        self.running_since.is_some()
    }

    /// The task gets its processor.
    pub fn start_running(&mut self, now: u64) {
        self.running_since = Some(now);
    }

    /// The task loses its processor.
    pub fn stop_running(&mut self, now: u64) {
        self.executed = self.executed(now);
        self.running_since = None;
    }

    /// How long the last job that was released has run.
    pub fn executed(&self, now: u64) -> u64 {
        let running = self.running_since.map(|since| now.wrapping_sub(since));
        self.executed + running.unwrap_or(0)
    }

    /// How much longer it may run.
    pub fn budget_left(&self, now: u64) -> u64 {
        (self.timing.budget).saturating_sub(self.carried + self.executed(now))
    }

    /// Whether the job must be ended by force.
    pub fn is_exhausted(&self, now: u64) -> bool {
        self.timing.enforced && !self.awaits_release && self.budget_left(now) == 0
    }

    /// Ends the job, and sets up the next one a period after it. If that is past, the next job is
    /// released at once.
    ///
    /// A task with an enforced budget skips all but the latest of the releases that it has missed.
    /// Otherwise a long stop would let it run for many budgets in a row.
    pub fn end(&mut self, now: u64) {
        let period = self.timing.period;
        let mut next = self.release.wrapping_add(period);
        if self.timing.enforced && is_due(next, now) {
            next = now.wrapping_sub(now.wrapping_sub(next) % period.max(1));
        }
        self.end_until(next, now);
    }

    /// Ends the job, and sets up the next one for `release`.
    pub fn end_until(&mut self, release: u64, now: u64) {
        self.set_up(release, now);
    }

    /// Ends the job, and sets up the next one, which waits for its [date](Self::date).
    pub fn end_undated(&mut self) {
        self.number = self.number.wrapping_add(1);
        self.awaits_release = true;
    }

    /// Says when the job that is set up is due, and releases it if that is past.
    pub fn date(&mut self, release: u64, now: u64) {
        self.release = release;
        self.release_if_due(now);
    }

    /// Releases the awaited job if it is due, and returns whether it did.
    pub fn release_if_due(&mut self, now: u64) -> bool {
        let due = self.awaits_release && is_due(self.release, now);
        if due {
            self.awaits_release = false;
            (self.executed, self.carried) = (0, 0);
            self.replenishment = self.release.wrapping_add(self.timing.period);
            self.running_since = self.running_since.and(Some(now));
        }
        due
    }

    /// Whether waking from a sleep at this time begins a new job.
    pub fn waking_begins_a_job(&self, now: u64) -> bool {
        self.timing.sporadic && !self.awaits_release && is_due(self.deadline(), now)
    }

    /// Releases the job that a wake-up begins. If the task slept until the absolute time `asked`,
    /// and that keeps to its period, the job is dated to that time.
    ///
    /// With a deadline shorter than the period, such jobs can come more often than once a period.
    /// An enforced budget is then shared among them.
    pub fn release_by_waking(&mut self, asked: Option<u64>, now: u64) {
        let earliest = self.release.wrapping_add(self.timing.period);
        let asked = asked.filter(|&time| is_due(earliest, time) && is_due(time, now));
        let (used, replenishment) = (self.carried + self.executed(now), self.replenishment);
        self.set_up(asked.unwrap_or(now), now);
        if self.timing.enforced && !is_due(replenishment, now) {
            (self.carried, self.replenishment) = (used, replenishment);
        }
    }

    fn set_up(&mut self, release: u64, now: u64) {
        self.end_undated();
        self.date(release, now);
    }
}
