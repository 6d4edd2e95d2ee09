//! The jobs of a long run that a report has room for.

use crate::translator::Translator;
use frap_check::{Event, EventKind, Judgement, Observation};
use frap_model::System;
use frap_uapi::journal::Record;
use std::ops::Range;

/// A run of up to this many records is kept whole.
const ROOM: u64 = 1 << 20;

/// Reads a run a second time, and keeps the jobs around what its judgement points to.
pub struct Excerpt<'a> {
    translator: Translator<'a>,
    /// Stretches of time, each with the room that it has left.
    windows: Vec<(Range<u64>, u64)>,
    /// For each task, the events since its last release, with their places in the run.
    jobs: Vec<Vec<(u64, Event)>>,
    kept: Vec<(u64, Event)>,
    events: u64,
}

impl<'a> Excerpt<'a> {
    /// For a run of `records` records that was judged so.
    pub fn new(system: &'a System, judgement: &Judgement, records: u64) -> Self {
        let mut tasks: Vec<_> = judgement.outcome.tasks.iter().collect();
        tasks.sort_by(|a, b| a.cmp_severity(b).reverse());
        let longest = tasks
            .iter()
            .map(|task| task.max_response_ns)
            .max()
            .unwrap_or(0);
        let around = |time: u64, margin: u64| {
            time.saturating_sub(margin)..time.saturating_add(margin.saturating_mul(2))
        };
        let jobs = tasks
            .iter()
            .filter_map(|task| Some(around(task.worst_job?.release_ns, task.max_response_ns)));
        let overruns = judgement.overruns.iter().map(|sort| sort.worst.time_ns);
        let troubles = overruns.chain(judgement.outcome.violations.iter().map(|it| it.time_ns));
        let spans: Vec<_> = match records <= ROOM {
            true => Vec::from_iter(Some(0..u64::MAX)),
            false => troubles
                .take(32)
                .map(|time| around(time, longest))
                .chain(jobs.take(32))
                .collect(),
        };
        // A record can stand for two events.
        let share = 2 * ROOM / spans.len().max(1) as u64;
        Self {
            translator: Translator::new(system),
            windows: spans.into_iter().map(|span| (span, share)).collect(),
            jobs: vec![Vec::new(); system.tasks().len()],
            kept: Vec::new(),
            events: 0,
        }
    }

    /// Takes the next record.
    pub fn take(&mut self, record: &Record) {
        let mut events = Vec::new();
        self.translator.take(record, &mut |observation| {
            if let Observation::Event(event) = observation {
                events.push(*event);
            }
        });
        for event in events {
            let task = event.task as usize;
            if matches!(event.kind, EventKind::Release { .. }) {
                self.end_job(task);
            }
            self.events += 1;
            if (self.jobs[task].len() as u64) < 2 * ROOM {
                self.jobs[task].push((self.events, event));
            }
        }
    }

    /// The events that were kept, and how many there were in all.
    pub fn finish(mut self) -> (Vec<Event>, u64) {
        (0..self.jobs.len()).for_each(|task| self.end_job(task));
        self.kept.sort_by_key(|(place, _)| *place);
        (
            self.kept.into_iter().map(|(_, event)| event).collect(),
            self.events,
        )
    }

    fn end_job(&mut self, task: usize) {
        let job = &mut self.jobs[task];
        let (Some((_, first)), Some((_, last))) = (job.first(), job.last()) else {
            return;
        };
        let (start, end, size) = (first.time_ns, last.time_ns, job.len() as u64);
        let wants = |(span, room): &&mut (Range<u64>, u64)| {
            span.start <= end && start < span.end && *room >= size
        };
        if let Some((_, room)) = self.windows.iter_mut().find(wants) {
            *room -= size;
            self.kept.append(job);
        }
        job.clear();
    }
}
