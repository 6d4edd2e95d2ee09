//! A trace's events, joined into the stretches and marks that a picture shows.

use std::io;
use std::ops::Range;

use frap_model::{LockId, System};
use frap_trace::{Event, EventKind};

use crate::Schedule;
use crate::excerpt::Excerpt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Activity {
    #[default]
    Running,
    Spinning(LockId),
    Holding(LockId),
}

/// A stretch in which a task did one thing on one processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slice {
    pub start: u64,
    pub end: u64,
    pub cpu: u32,
    pub job: u64,
    pub activity: Activity,
}

/// A job, from when it was due until it ended or the trace did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Job {
    pub due: u64,
    pub end: u64,
    pub number: u64,
    pub finished: bool,
}

/// What one task did, each list in order of time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub slices: Vec<Slice>,
    pub jobs: Vec<Job>,
    pub cancellations: Vec<(u64, LockId)>,
    /// In mid-job.
    pub sleeps: Vec<Range<u64>>,
}

pub(crate) struct Timeline {
    /// One for each task.
    pub rows: Vec<Row>,
    /// The earliest and the latest time of the trace.
    pub start: u64,
    pub end: u64,
    pub excerpt: Excerpt,
}

/// What a task is in the middle of.
#[derive(Clone, Default)]
struct Open {
    activity: Activity,
    slice: Option<Slice>,
    job: Option<Job>,
    asleep_since: Option<u64>,
}

impl Timeline {
    /// Keeps about `limit` events' worth at most.
    pub fn new(system: &System, run: &Schedule, limit: usize) -> io::Result<Self> {
        let mut timeline = Self {
            rows: vec![Row::default(); system.tasks().len()],
            start: u64::MAX,
            end: 0,
            excerpt: Excerpt::choose(run, limit)?,
        };
        let (mut open, mut first) = (vec![Open::default(); system.tasks().len()], None);
        run.events.replay(&mut |event| {
            if !event.kind.is_of_schedule() {
                return;
            }
            first.get_or_insert(event.time_ns);
            timeline.start = timeline.start.min(event.time_ns);
            if let EventKind::Release { nominal_ns } = event.kind {
                timeline.start = timeline.start.min(nominal_ns);
            }
            let task = event.task as usize;
            // The checker has reported any event that names what the system does not have.
            let known =
                (event.kind.lock()).is_none_or(|lock| (lock as usize) < system.locks().len());
            if let Some(open) = open.get_mut(task).filter(|_| known) {
                timeline.follow(task, open, event);
            }
        })?;
        timeline.start = first.map_or(0, |_| timeline.start);
        timeline.end = first.unwrap_or(0).saturating_add(run.judgement.duration_ns);
        for (task, open) in open.into_iter().enumerate() {
            timeline.close_slice(task, open.slice, timeline.end);
            timeline.close_job(task, open.job, timeline.end, false);
        }
        Ok(timeline)
    }

    fn follow(&mut self, task: usize, open: &mut Open, event: &Event) {
        let now = event.time_ns;
        let mut cpu = open.slice.map(|slice| slice.cpu);
        match event.kind {
            EventKind::Release { nominal_ns } => {
                open.job = Some(Job {
                    due: nominal_ns,
                    end: now,
                    number: event.job,
                    finished: false,
                });
            }
            EventKind::Completion => self.close_job(task, open.job.take(), now, true),
            EventKind::Exit => {
                self.close_job(task, open.job.take(), now, false);
                cpu = None;
            }
            EventKind::SwitchTo => cpu = Some(event.cpu),
            EventKind::SwitchAway => cpu = None,
            EventKind::Request { lock } => open.activity = Activity::Spinning(lock as LockId),
            EventKind::Acquire { lock } => open.activity = Activity::Holding(lock as LockId),
            EventKind::Unlock { .. } => open.activity = Activity::Running,
            EventKind::Cancel { lock } => {
                open.activity = Activity::Running;
                if self.excerpt.touches(now, now) {
                    self.rows[task].cancellations.push((now, lock as LockId));
                }
            }
            EventKind::Block => return open.asleep_since = Some(now),
            EventKind::Resume => {
                let since = open
                    .asleep_since
                    .take()
                    .filter(|&since| since < now && self.excerpt.touches(since, now));
                return self.rows[task].sleeps.extend(since.map(|since| since..now));
            }
            // The rest are no part of the schedule.
            _ => return,
        }
        let next = cpu.map(|cpu| Slice {
            start: now,
            end: now,
            cpu,
            job: event.job,
            activity: open.activity,
        });
        self.close_slice(task, std::mem::replace(&mut open.slice, next), now);
    }

    fn close_slice(&mut self, task: usize, slice: Option<Slice>, end: u64) {
        let kept =
            slice.filter(|slice| slice.start < end && self.excerpt.touches(slice.start, end));
        self.rows[task]
            .slices
            .extend(kept.map(|slice| Slice { end, ..slice }));
    }

    fn close_job(&mut self, task: usize, job: Option<Job>, end: u64, finished: bool) {
        let kept = job.filter(|job| job.due <= end && self.excerpt.touches(job.due, end));
        self.rows[task].jobs.extend(kept.map(|job| Job {
            end,
            finished,
            ..job
        }));
    }
}
