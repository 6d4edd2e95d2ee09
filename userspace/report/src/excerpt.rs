//! The parts of a long trace that are worth keeping: its overruns, its violations, each
//! chain's worst path and each task's worst job.

use std::io;
use std::ops::Range;

use crate::Schedule;

/// The time of one event in this many is kept, from which the place of any time is known nearly enough.
const SAMPLING: usize = 16;

/// The part of a trace that is shown.
pub(crate) struct Excerpt {
    /// Disjoint stretches of time, in order.
    spans: Vec<Range<u64>>,
    /// How many events the whole schedule has.
    pub total: usize,
}

impl Excerpt {
    /// Stretches that hold about `limit` events at most; the whole trace if it fits.
    pub fn choose(run: &Schedule, limit: usize) -> io::Result<Self> {
        let (judgement, mut times, mut total) = (run.judgement, Vec::new(), 0);
        run.events.replay(&mut |event| {
            if event.kind.is_of_schedule() {
                times.extend((total % SAMPLING == 0).then_some(event.time_ns));
                total += 1;
            }
        })?;
        if total <= limit {
            let spans = std::iter::once(0..u64::MAX).collect();
            return Ok(Self { spans, total });
        }
        let mut tasks: Vec<_> = judgement.tasks.iter().collect();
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
            let (time, response) = (overrun.time_ns, judgement.tasks[id].max_response_ns);
            let end = time.saturating_add(response);
            (time, time.saturating_sub(response)..end.saturating_add(1))
        });
        let paths = judgement
            .chains
            .iter()
            .filter_map(|chain| chain.worst_path.as_ref());
        let paths = paths.map(|path| {
            (
                path.change.as_ns(),
                path.change.as_ns()..path.end.as_ns().saturating_add(1),
            )
        });
        let violations = judgement.violations.iter().map(|found| found.time_ns);
        let index = |time: u64| times.partition_point(|&sampled| sampled < time) * SAMPLING;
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
            .chain(paths.map(around_job))
            .chain(around_violations)
            .chain(jobs.map(around_job));

        // From the sample before, to the one after or else the end of the trace.
        let time = |index: usize| times.get(index / SAMPLING).copied().unwrap_or(u64::MAX);
        let earlier = |index: usize| time(index.saturating_sub(SAMPLING).min(total - 1));
        let mut room = limit;
        let mut spans = Vec::new();
        for indices in wanted {
            if let Some(rest) = room.checked_sub(indices.len()) {
                room = rest;
                spans.push(earlier(indices.start)..time(indices.end).saturating_add(1));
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
        Ok(Self { spans, total })
    }

    /// Whether any of `start..=end` is kept.
    pub fn touches(&self, start: u64, end: u64) -> bool {
        let next = self.spans.partition_point(|span| span.end <= start);
        self.spans.get(next).is_some_and(|span| span.start <= end)
    }

    pub fn spans(&self) -> &[Range<u64>] {
        &self.spans
    }
}
