//! All that is known of a checked run or simulation.

use frap_model::{Duration, Protocol};

use crate::{
    Findings, Guarantee, Latencies, MAX_LISTED_VIOLATIONS, Overrun, Overruns, Responses, Rule,
    Violation,
};

/// A checked schedule, with all that bears on its [verdict](Self::verdict).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Judgement {
    /// The protocol whose rules it was held to.
    pub protocol: Protocol,
    /// The analysis's verdict.
    pub schedulable: bool,
    /// The first [`MAX_LISTED_VIOLATIONS`] violations.
    pub violations: Vec<Violation>,
    /// How many violations there were in all.
    pub violation_count: u64,
    /// The time that the trace covers.
    pub duration_ns: u64,
    /// Requests for locks, those after a cancellation included.
    pub requests: u64,
    /// Requests that had to wait.
    pub contended_requests: u64,
    /// Requests taken out of their queue by a preemption.
    pub cancellations: u64,
    /// Moves of a holder to another processor, under MrsP.
    pub migrations: u64,
    /// Times that a task slept in a critical section, or in mid-job with no `suspension`.
    pub sleeps: u64,
    /// One entry for each task, in the system's order.
    pub tasks: Vec<Responses>,
    /// One entry for each chain, in the system's order.
    pub chains: Vec<Latencies>,
    /// How often a waiter was preempted and kept its place, as under MrsP and Hybrid.
    pub preempted_waiters: u64,
    /// Where the program broke its file, in the order in which each was first seen.
    pub overruns: Vec<Overruns>,
    /// How many violations an overrun brought about, listed or not.
    pub violations_after_overruns: u64,
    /// What else bears on the verdict.
    pub findings: Findings,
    /// If not, the clock could stall, so no time was held to a bound, a deadline or the file.
    pub times_checked: bool,
}

impl Judgement {
    /// That of a trace with no event.
    pub(crate) fn empty(guarantee: &Guarantee, times_checked: bool) -> Self {
        let tasks = guarantee.system.tasks().iter().enumerate();
        let tasks = tasks.map(|(id, task)| Responses {
            name: task.name.clone(),
            bound_ns: guarantee.bound(id).map(Duration::as_ns),
            deadline_ns: task.deadline.map(Duration::as_ns),
            ..Responses::default()
        });
        let chains = guarantee
            .system
            .chains()
            .iter()
            .zip(&guarantee.chain_bounds);
        let chains = chains.map(|(chain, &bound)| Latencies {
            name: chain.name.clone(),
            bound,
            deadline: chain.deadline,
            ..Latencies::default()
        });
        Self {
            chains: chains.collect(),
            protocol: guarantee.protocol,
            schedulable: guarantee.schedulable,
            tasks: tasks.collect(),
            times_checked,
            ..Self::default()
        }
    }

    pub(crate) fn violate(&mut self, rule: Rule, time_ns: u64, message: String) {
        self.violation_count += 1;
        if self.violations.len() < MAX_LISTED_VIOLATIONS {
            self.violations.push(Violation {
                rule,
                time_ns,
                message,
                after_overrun: false,
            });
        }
    }

    /// Deadline misses of all tasks and chains together.
    pub fn deadline_misses(&self) -> u64 {
        let of_chains = self.chains.iter().map(|chain| chain.deadline_misses);
        self.tasks
            .iter()
            .map(|task| task.deadline_misses)
            .chain(of_chains)
            .sum()
    }

    /// Whether the schedule broke a rule, a deadline or the file.
    pub fn went_wrong(&self) -> bool {
        self.violation_count > 0 || self.deadline_misses() > 0 || !self.overruns.is_empty()
    }

    /// The index of the task with the highest [severity](Responses::cmp_severity), if any had a job.
    pub fn worst_task(&self) -> Option<usize> {
        let ran = (self.tasks.iter().enumerate()).filter(|(_, task)| task.jobs > 0);
        let worst = ran.max_by(|(_, a), (_, b)| a.cmp_severity(b));
        worst.map(|(id, _)| id)
    }

    /// The listed overruns in the order of time. The worst of each sort is always among them.
    pub fn listed_overruns(&self) -> Vec<&Overrun> {
        let mut listed = Vec::new();
        for sort in &self.overruns {
            listed.extend(&sort.first);
            listed.extend(Some(&sort.worst).filter(|worst| !sort.first.contains(worst)));
        }
        listed.sort_by_key(|overrun| overrun.time_ns);
        listed
    }

    /// Whether the task of this name broke the file.
    pub fn overran(&self, task: &str) -> bool {
        self.overruns.iter().any(|sort| sort.worst.task == task)
    }
}
