//! How far a task got in a run.

use frap_model::{Duration, Instant, Task};

use crate::{Event, EventKind};

/// A task's jobs, as far as they show whether it kept working.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    /// The jobs that it finished, without its thread's start-up.
    jobs: u64,
    /// The response time of a last job that had its thread's shutdown in it.
    with_shutdown: Option<Duration>,
    /// Whether its program times its jobs, so that they need not come every period.
    sporadic: bool,
    starting_up: bool,
    last_due: Option<Instant>,
    longest_gap: Duration,
    state: State,
}

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    NotBegun,
    InJob,
    WaitingSince(Instant),
    LeftAt(Instant),
}

impl Progress {
    /// That of a thread which times its own jobs, and last began one at `last_job`.
    pub fn of_thread(jobs: u64, longest_gap: Duration, last_job: Instant) -> Self {
        Self {
            jobs,
            sporadic: true,
            longest_gap,
            state: State::WaitingSince(last_job),
            ..Self::default()
        }
    }

    /// The jobs that finished. A last one counts if it met the deadline even with its thread's shutdown.
    pub(crate) fn jobs(&self, task: &Task) -> u64 {
        let in_time = self
            .with_shutdown
            .is_some_and(|time| task.deadline.is_none_or(|deadline| time <= deadline));
        self.jobs + u64::from(in_time && self.jobs > 0)
    }

    /// Takes the task's next event.
    pub(crate) fn observe(&mut self, event: &Event) {
        let now = Instant::from_ns(event.time_ns);
        match event.kind {
            EventKind::Sporadic => self.sporadic = true,
            EventKind::StartUp => (self.starting_up, self.last_due) = (true, None),
            EventKind::ShutDown if matches!(self.state, State::InJob) => {
                self.with_shutdown = self.last_due.map(|due| now - due);
            }
            EventKind::Release { nominal_ns } => {
                let due = Instant::from_ns(nominal_ns);
                if let Some(last) = self.last_due.replace(due) {
                    self.longest_gap = self.longest_gap.max(due - last);
                }
                (self.state, self.starting_up) = (State::InJob, false);
            }
            EventKind::Completion => {
                self.jobs += u64::from(!self.starting_up);
                self.state = State::WaitingSince(now);
            }
            EventKind::Exit => (self.state, self.last_due) = (State::LeftAt(now), None),
            _ => {}
        }
    }

    /// When the task stopped working, if a job of it is missing at `end`. A release may come
    /// `lateness` after its time.
    pub(crate) fn stopped_at(
        &self,
        task: &Task,
        end: Instant,
        lateness: Duration,
    ) -> Option<Instant> {
        let period = task.activation.period()?;
        let (since, longest_wait) = match self.state {
            State::NotBegun | State::InJob => return None,
            State::LeftAt(time) => (time, period),
            // Its predecessor's jobs end at any time up to their deadlines.
            State::WaitingSince(time) if self.sporadic || task.after.is_some() => {
                let lateness = lateness + task.after.and(task.deadline).unwrap_or_default();
                (time, period.max(self.longest_gap) * 2 + lateness)
            }
            State::WaitingSince(time) => (time, period + lateness),
        };
        (end - since > longest_wait).then_some(since)
    }
}
