//! The parts of a long trace that are worth keeping: its overruns, its violations and each
//! task's worst job.

use std::ops::Range;

use crate::{Run, Schedule};

/// Disjoint stretches of time, in order.
pub(crate) struct Excerpt(Vec<Range<u64>>);

impl Excerpt {
    /// Stretches that hold about `limit` events at most; the whole trace if it fits.
    pub fn choose(run: &Run, limit: usize) -> Self {
        let Schedule { outcome, events } = run.schedule();
        if events.len() <= limit {
            return Self(std::iter::once(0..u64::MAX).collect());
        }
        let mut tasks: Vec<_> = outcome.tasks.iter().collect();
        tasks.sort_by(|a, b| a.cmp_severity(b).reverse());
        let mut jobs = tasks.into_iter().filter_map(|task| {
            let (release, response) = (task.worst_job?.release_ns, task.max_response_ns);
            let end = release.saturating_add(response.saturating_mul(2));
            Some((
                release,
                release.saturating_sub(response)..end.saturating_add(1),
            ))
        });
        let overrunning = run.worst_overruns().map(|(id, overrun)| {
            let (time, response) = (overrun.time_ns, outcome.tasks[id].max_response_ns);
            let end = time.saturating_add(response);
            (time, time.saturating_sub(response)..end.saturating_add(1))
        });
        let violations = outcome.violations.iter().map(|found| found.time_ns);
        let index = |time: u64| events.partition_point(|event| event.time_ns < time);
        // No one stretch may crowd out the rest.
        let share = limit / 4;
        let around_violations = violations.map(|time| {
            let (at, margin) = (index(time), limit / 1000);
            at.saturating_sub(margin)..at + margin
        });
        let around_job = |(moment, span): (u64, Range<u64>)| {
            let start = index(span.start).max(index(moment).saturating_sub(share / 4));
            start..index(span.end).min(start + share)
        };
        let worst = jobs.next().map(around_job);
        let wanted = (worst.into_iter())
            .chain(overrunning.map(around_job))
            .chain(around_violations)
            .chain(jobs.map(around_job));

        let time = |index: usize| events[index.min(events.len() - 1)].time_ns;
        let mut room = limit;
        let mut spans = Vec::new();
        for indices in wanted {
            if let Some(rest) = room.checked_sub(indices.len()) {
                room = rest;
                spans.push(time(indices.start)..time(indices.end).saturating_add(1));
            }
        }
        if spans.is_empty() {
            spans.push(0..time(limit));
        }
        spans.sort_by_key(|span| span.start);
        spans.dedup_by(|next, kept| {
            let overlaps = next.start <= kept.end;
            if overlaps {
                kept.end = kept.end.max(next.end);
            }
            overlaps
        });
        Self(spans)
    }

    /// Whether any of `start..=end` is kept.
    pub fn touches(&self, start: u64, end: u64) -> bool {
        let next = self.0.partition_point(|span| span.end <= start);
        self.0.get(next).is_some_and(|span| span.start <= end)
    }

    pub fn spans(&self) -> &[Range<u64>] {
        &self.0
    }
}
