//! Which terms, locks and tasks make up a task's demand.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::bounds;
use crate::bounds::demand::Evaluator;
use crate::bounds::level::Arrival;
use crate::bounds::result::Basis;
use crate::bounds::workload::{Access, Shared, Slot, Spin, UNBOUNDED, User, Window, Workload};
use crate::{Analysis, Solver, Term};
use frap_model::{Duration, LockId, NonPreemptive, System, TaskId};

/// The terms of one task's result, broken down. Each list is largest first and has no zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Explanation {
    /// The terms themselves.
    pub terms: Vec<(Term, Duration)>,
    /// Each lock's share of E + B + W. A non-preemptive task's own execution is no lock's.
    pub locks: Vec<(LockId, Duration)>,
    /// The time spent waiting for each remote task's critical sections.
    pub remote_tasks: Vec<(TaskId, Duration)>,
    /// The interference of each local task that is more urgent or equal, and the section or
    /// non-preemptive stretch of the one that blocks.
    pub local_tasks: Vec<(TaskId, Duration)>,
    /// The part of B that the system gives, which is no lock's and no task's.
    pub given_blocking: Duration,
}

/// Explains the results of any number of tasks, laying out the system only once.
pub struct Explainer<'a> {
    workload: Workload<'a>,
    analysis: &'a Analysis,
    spin: Spin,
}

impl<'a> Explainer<'a> {
    /// An explainer of `analysis`, which must be of `system`.
    pub fn new(system: &'a System, analysis: &'a Analysis) -> Self {
        let workload = Workload::under(system, analysis.protocol);
        Self {
            spin: workload.spin_of(&analysis.table),
            workload,
            analysis,
        }
    }

    /// Explains a task's bound or, if it has none, its demand up to its deadline.
    pub fn explain(&self, task: TaskId) -> Explanation {
        let result = &self.analysis.tasks[task];
        if result.jobs() == 0 {
            return Explanation::default();
        }
        let shares = self.shares(self.workload.slots[task], result.window, result.basis);
        let timing = &self.workload.tasks[self.workload.slots[task]];
        Explanation {
            terms: ranked(result.terms.parts()),
            locks: ranked(shares.locks),
            remote_tasks: ranked(shares.remote),
            local_tasks: ranked(shares.local),
            given_blocking: timing.blocking * timing.arrivals(result.window),
        }
    }

    /// The interference of each [interrupt](System::interrupts) of the task's processor, by its
    /// index, largest first. An interrupt elsewhere counts in the remote sections that it delays.
    pub fn interrupts(&self, task: TaskId) -> Vec<(usize, Duration)> {
        let (system, window) = (self.workload.system, self.analysis.tasks[task].window);
        let local = (system.interrupts().iter().enumerate())
            .filter(|(_, interrupt)| interrupt.cpu == system.tasks()[task].cpu);
        ranked(local.map(|(index, interrupt)| {
            (
                index,
                interrupt.wcet * interrupt.activation().jobs_in(window.length),
            )
        }))
    }

    /// An evaluator that assumes of remote tasks what the analysis did.
    fn evaluator(&self, basis: Basis) -> Evaluator<'_> {
        let (workload, protocol) = (&self.workload, self.analysis.protocol);
        let mut evaluator = Evaluator::new(workload, bounds::rules(protocol, Solver::Greedy));
        for (response, timing) in evaluator.responses.times.iter_mut().zip(&workload.tasks) {
            let result = &self.analysis.tasks[timing.id];
            let counted = result.bound().is_some() && bounds::counts_remote_jobs(protocol);
            *response = match basis {
                Basis::Full if counted => result.response(),
                Basis::Coarse if counted && timing.has_dependents => result.response(),
                Basis::Full | Basis::Coarse => UNBOUNDED,
                Basis::Refined => result.assumed,
            };
        }
        evaluator
    }

    fn shares(&self, slot: Slot, window: Window, basis: Basis) -> Shares {
        let (workload, protocol) = (&self.workload, self.analysis.protocol);
        let cpu = workload.tasks[slot].cpu;
        let level = bounds::level(workload, protocol, &self.spin, slot);
        let mut evaluator = self.evaluator(basis);
        evaluator.terms(&level, window);
        evaluator.count_remote_jobs(slot, window.length);

        let mut shares = Shares::default();
        let jobs = &evaluator.queues.jobs;
        let queues = workload.shared_on(cpu).iter().zip(&evaluator.queues.queues);
        for (index, (shared, queue)) in queues.enumerate() {
            let waits = queue.requests.saturating_add(queue.taken);
            shares.add_waits(workload, shared, |user| user.requests(jobs), waits);
            if let Some(cost) = evaluator.migrations.costs.get(index) {
                *shares.locks.entry(shared.lock).or_default() +=
                    cost.requests + cost.arrival * queue.taken;
            }
        }
        if workload.tasks[slot].sleeps == 0 {
            shares.add_arrival(workload, slot, &level.arrivals[evaluator.arrival], 1);
            shares.add_arrival(workload, slot, &level.second_arrival, 1);
        }
        for (arrival, &times) in level.arrivals.iter().zip(&evaluator.arrivals) {
            shares.add_arrival(workload, slot, arrival, times);
        }
        for (other, &releases) in workload.level_of(slot).zip(&evaluator.queues.releases) {
            if other != slot {
                let other = &workload.tasks[other];
                shares.local.insert(other.id, other.execution * releases);
            }
        }
        shares
    }
}

#[derive(Default)]
struct Shares {
    locks: BTreeMap<LockId, Duration>,
    remote: BTreeMap<TaskId, Duration>,
    local: BTreeMap<TaskId, Duration>,
}

impl Shares {
    /// Each of so many `waits` meets one request of each remote processor, longest first.
    fn add_waits(
        &mut self,
        workload: &Workload,
        shared: &Shared,
        requests: impl Fn(&User) -> u64,
        waits: u64,
    ) {
        for users in workload.remote_processors(shared) {
            let mut left = waits;
            for user in users {
                let met = requests(user).min(left);
                left -= met;
                *self.locks.entry(shared.lock).or_default() += user.length * met;
                *self.remote.entry(workload.tasks[user.slot].id).or_default() += user.length * met;
            }
        }
    }

    /// Each of so many `waits` of an access meets the longest section of each remote processor.
    fn add_longest_waits(&mut self, workload: &Workload, access: &Access, waits: u64) {
        if let Some(index) = access.shared {
            let shared = &workload.shared_on(workload.tasks[access.slot].cpu)[index];
            self.add_waits(workload, shared, |_| u64::MAX, waits);
        }
    }

    /// So many blockings of `slot`, each with its wait unless that is an item of a queue.
    fn add_arrival(&mut self, workload: &Workload, slot: Slot, arrival: &Arrival, times: u64) {
        match (arrival.access, workload.tasks[slot].stretch_below) {
            (Some(access), _) => {
                let access = &workload.accesses[access];
                *self.locks.entry(access.lock).or_default() += access.length * times;
                *self
                    .local
                    .entry(workload.tasks[access.slot].id)
                    .or_default() += access.length * times;
                let waits = arrival.waits && arrival.queue.is_none();
                self.add_longest_waits(workload, access, times * u64::from(waits));
            }
            (None, Some(lower)) if !arrival.fixed.is_zero() => {
                self.add_stretch(workload, lower, times)
            }
            (None, _) => {}
        }
    }

    /// So many blockings by a less urgent task that is non-preemptive.
    fn add_stretch(&mut self, workload: &Workload, slot: Slot, times: u64) {
        let task = &workload.tasks[slot];
        let own = self.local.entry(task.id).or_default();
        if workload.system.tasks()[task.id].non_preemptive != NonPreemptive::WholeJob {
            *own += task.stretch * times;
            return;
        }
        *own += task.execution * times;
        for access in &workload.accesses[task.accesses.clone()] {
            self.add_longest_waits(workload, access, access.count.saturating_mul(times));
        }
    }
}

fn ranked<K>(shares: impl IntoIterator<Item = (K, Duration)>) -> Vec<(K, Duration)> {
    let mut shares: Vec<_> = shares
        .into_iter()
        .filter(|(_, time)| !time.is_zero())
        .collect();
    shares.sort_by_key(|&(_, time)| Reverse(time));
    shares
}
