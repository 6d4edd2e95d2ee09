//! The threads each of whose jobs another thread's job releases.

use crate::cycle::{Cycle, Cycles, Job};
use crate::step::ThreadId;
use std::collections::BTreeMap;

/// So many jobs at the start or the end of either thread may have no partner.
const LOOSE_JOBS: usize = 2;

/// A thread's place after another.
pub(crate) struct Link {
    pub(crate) predecessor: ThreadId,
    /// A job of the thread, and that of the predecessor which released it. Later ones pair up in order.
    first_pair: (usize, usize),
}

#[derive(Default)]
pub(crate) struct Pipelines(pub(crate) BTreeMap<ThreadId, Link>);

fn is_during(job: &Job, time: u64) -> bool {
    job.start <= time && job.end.is_none_or(|end| time <= end)
}

fn link(cycle: &Cycle, cycles: &Cycles) -> Option<Link> {
    let woken_in_a_job = |(index, job): (usize, &Job)| {
        let (predecessor, time) = job.waker?;
        let partner = cycles
            .get(&predecessor)?
            .jobs
            .iter()
            .position(|job| is_during(job, time))?;
        Some(Link {
            predecessor,
            first_pair: (index, partner),
        })
    };
    let link = cycle
        .jobs
        .iter()
        .enumerate()
        .take(LOOSE_JOBS + 1)
        .find_map(woken_in_a_job)?;
    let own = &cycle.jobs[link.first_pair.0..];
    let others = &cycles[&link.predecessor].jobs[link.first_pair.1..];
    let is_released_by = |(job, other): (&Job, &Job)| match job.waker {
        Some((thread, time)) => thread == link.predecessor && is_during(other, time),
        None => !job.slept_before && other.start <= job.start,
    };
    let paired = own
        .iter()
        .zip(others)
        .take_while(|&pair| is_released_by(pair))
        .count();
    (paired > LOOSE_JOBS && own.len().max(others.len()) - paired <= LOOSE_JOBS).then_some(link)
}

impl Pipelines {
    pub(crate) fn find(cycles: &Cycles) -> Self {
        let mut pipelines = Self::default();
        for (&thread, cycle) in cycles.iter().filter(|(_, cycle)| cycle.is_on_event()) {
            // In a ring, the thread that would close it keeps a period of its own.
            let link = link(cycle, cycles)
                .filter(|link| !pipelines.line_to(link.predecessor).contains(&thread));
            pipelines.0.extend(link.map(|link| (thread, link)));
        }
        pipelines
    }

    /// The threads from the first of its line to this one.
    pub(crate) fn line_to(&self, thread: ThreadId) -> Vec<ThreadId> {
        let back =
            std::iter::successors(Some(thread), |thread| Some(self.0.get(thread)?.predecessor));
        let mut line: Vec<_> = back.collect();
        line.reverse();
        line
    }

    /// Each line to a thread that releases no other.
    pub(crate) fn lines(&self) -> impl Iterator<Item = Vec<ThreadId>> {
        let is_last = |thread: &&ThreadId| self.0.values().all(|link| link.predecessor != **thread);
        self.0
            .keys()
            .filter(is_last)
            .map(|&thread| self.line_to(thread))
    }

    /// When the first job of this job's line was due.
    fn due(&self, cycles: &Cycles, thread: ThreadId, job: usize) -> Option<u64> {
        match self.0.get(&thread) {
            Some(link) => self.due(
                cycles,
                link.predecessor,
                job.checked_sub(link.first_pair.0)? + link.first_pair.1,
            ),
            None => Some(cycles[&thread].jobs.get(job)?.due),
        }
    }

    /// The longest response time of the thread's jobs, counted as its task's bound is.
    pub(crate) fn worst_response(&self, cycles: &Cycles, thread: ThreadId) -> Option<u64> {
        let jobs = cycles[&thread].jobs.iter().enumerate();
        jobs.filter_map(|(index, job)| job.end?.checked_sub(self.due(cycles, thread, index)?))
            .max()
    }
}
