//! Spin priorities chosen by the analysis itself, with a proof when no table passes.
//!
//! A higher spin priority only helps the tasks under the waiter's preemptors,
//! and only hurts those it then blocks. So a pass goes down each processor,
//! keeps every entry as high as the tasks above can afford, and is repeated as
//! the response times grow. Run on lower bounds of the response times, the same
//! pass lowers only what every passing table must; a task that then fails
//! fails under every table.

use std::collections::HashSet;

use super::paper;
use crate::bounds::demand::Rules;
use crate::bounds::level::{Arrival, Level};
use crate::bounds::response::Responder;
use crate::bounds::workload::{Slot, Spin, Timing, Workload};
use crate::bounds::{coarse, failing_chains, passes};
use crate::fixed_point::Effort;
use crate::{Feasibility, Solver, TaskResult};
use frap_model::{Chain, Cpu, Duration, LockId, Protocol, TaskId};

/// For each access, its entry if the search may not change it.
pub(crate) type Given = [Option<usize>];

/// Leaves to the search every entry that a table can change.
pub(crate) fn all_free(workload: &Workload) -> Vec<Option<usize>> {
    (workload.accesses.iter().map(|access| access.fixed_spin)).collect()
}

/// The verdict, with the table if one passes.
pub(crate) fn decide(workload: &Workload, given: &Given) -> (Feasibility, Option<Spin>) {
    let mut search = Search::new(workload, given, 0.0);
    let refuted = !search.repeat(Search::lower_what_is_necessary);
    if workload.meter.is_spent() {
        return (Feasibility::Undecided, None);
    }
    if refuted && search.responder.effort.exact {
        return (Feasibility::Infeasible, None);
    }
    if !refuted {
        search.repeat(Search::lower_until_it_passes);
    }
    let keeping_given = |spin: Spin| -> Spin {
        (spin.into_iter().zip(given))
            .map(|(own, given)| given.unwrap_or(own))
            .collect()
    };
    let others = [
        paper::assign,
        |w: &Workload| vec![0; w.accesses.len()],
        |w: &Workload| w.base_spin(),
    ];
    let others = others.iter().map(|table| keeping_given(table(workload)));
    let protective = Search::protective(workload, given, 0.0)
        .into_iter()
        .map(|mut search| {
            search.repeat(Search::lower_until_it_passes);
            search.spin
        });
    let mut failed = Vec::new();
    for spin in [search.spin].into_iter().chain(protective).chain(others) {
        if !failed.contains(&spin) && passes(workload, Protocol::Frap, &spin, Solver::Greedy) {
            return (Feasibility::Schedulable, Some(spin));
        }
        if workload.meter.is_spent() {
            break;
        }
        failed.push(spin);
    }
    (Feasibility::Undecided, None)
}

/// The verdict, with a table that passes or else the best attempt.
pub(crate) fn best_table(workload: &Workload, given: &Given) -> (Feasibility, Spin) {
    let (verdict, spin) = decide(workload, given);
    let attempt = || {
        let (best, _) = best_attempt(workload, given, [0, 0], f64::INFINITY);
        best.map_or_else(|| workload.base_spin(), |search| search.spin)
    };
    (verdict, spin.unwrap_or_else(attempt))
}

/// How far the best attempt at a table is from passing.
#[derive(Clone, Default)]
pub(crate) struct Shortfall {
    /// The tasks that fail even with the least arrival blocking, and those of chains that fail.
    pub failing: Vec<TaskId>,
    /// Grows with their number, and with how far each is over its deadline.
    pub score: f64,
}

/// What a failing task adds to a score, however near it comes.
const SCORE_OF_A_MISS: f64 = 0.02;

impl Shortfall {
    fn add(&mut self, task: &Timing, demand: Duration) {
        self.failing.push(task.id);
        self.score += SCORE_OF_A_MISS + demand.ratio(task.deadline).ln().max(0.0);
    }

    fn add_chains(&mut self, workload: &Workload, bound_of: impl Fn(Slot) -> Duration) {
        for (chain, result) in failing_chains(workload, |slot| Some(bound_of(slot))) {
            let excess = result.bound.zip(result.deadline);
            self.failing.extend(chain.tasks());
            self.score += SCORE_OF_A_MISS
                + excess.map_or(0.0, |(bound, deadline)| bound.ratio(deadline).ln());
        }
    }

    /// By the coarse analysis.
    pub fn coarse(workload: &Workload) -> Self {
        let mut shortfall = Self::default();
        let (_, results) = coarse::analyze(workload, &all_free(workload));
        for (task, result) in workload.tasks.iter().zip(&results) {
            if result.fails() {
                shortfall.add(task, result.demand());
            }
        }
        shortfall.add_chains(workload, |slot| results[slot].demand());
        shortfall
    }
}

/// The shortfall, unless its score is above `limit`, and whether no search for a
/// bound was cut short. The processors in `first` are tried first.
pub(crate) fn shortfall(
    workload: &Workload,
    first: [Cpu; 2],
    limit: f64,
) -> (Option<Shortfall>, bool) {
    let free = all_free(workload);
    let (best, exact) = best_attempt(workload, &free, first, limit);
    (best.map(|search| search.shortfall), exact)
}

/// The search that comes nearest to passing, unless none is within `limit`, and whether no search
/// for a bound was cut short.
fn best_attempt<'a>(
    workload: &'a Workload<'a>,
    given: &'a Given,
    first: [Cpu; 2],
    limit: f64,
) -> (Option<Search<'a>>, bool) {
    let (mut best, mut exact) = (None::<Search>, true);
    let plain = Search::new(workload, given, limit);
    for mut search in [plain]
        .into_iter()
        .chain(Search::protective(workload, given, limit))
    {
        (search.order).sort_by_key(|&slot| !first.contains(&workload.tasks[slot].cpu));
        search.limit = best.as_ref().map_or(limit, |best| best.shortfall.score);
        let within = search.repeat(Search::lower_until_it_passes);
        exact &= search.responder.effort.exact;
        if within
            && best
                .as_ref()
                .is_none_or(|best| search.shortfall.score < best.shortfall.score)
        {
            best = Some(search);
        }
    }
    (best, exact)
}

struct Search<'a> {
    workload: &'a Workload<'a>,
    given: &'a Given,
    responder: Responder<'a>,
    /// Entries start at the top and are only ever lowered.
    spin: Spin,
    /// Each task's response time with the least arrival blocking, which only ever grows.
    least: Vec<Option<TaskResult>>,
    /// The slots, each processor's from the top down.
    order: Vec<Slot>,
    /// The tasks that need no more attention: those that have failed, and background tasks.
    settled: Vec<bool>,
    shortfall: Shortfall,
    /// The score beyond which the search stops.
    limit: f64,
}

impl<'a> Search<'a> {
    fn new(workload: &'a Workload<'a>, given: &'a Given, limit: f64) -> Self {
        Self {
            workload,
            given,
            responder: Responder::new(workload, Rules::Cancelling(Solver::Greedy), Effort::SLIGHT),
            spin: given.iter().map(|entry| entry.unwrap_or(0)).collect(),
            least: vec![None; workload.tasks.len()],
            settled: (workload.tasks.iter().map(Timing::is_background)).collect(),
            order: (0..workload.tasks.len()).collect(),
            shortfall: Shortfall::default(),
            limit,
        }
    }

    /// A search in which no free entry blocks a task whose response time counts for another task or
    /// for a chain, if there is such a task. It can meet its own deadline and yet be too late for those.
    fn protective(workload: &'a Workload<'a>, given: &'a Given, limit: f64) -> Option<Self> {
        let chains = workload.system.chains().iter();
        let chained: HashSet<TaskId> = chains.flat_map(Chain::tasks).collect();
        let is_needed = |task: &&Timing| task.has_dependents || chained.contains(&task.id);
        let mut needed = workload.tasks.iter().filter(is_needed).peekable();
        needed.peek()?;
        let mut search = Self::new(workload, given, limit);
        needed.for_each(|task| search.lower_all_under(task.slot));
        Some(search)
    }

    fn lower_all_under(&mut self, slot: Slot) {
        let under = self.workload.tasks[slot].reach;
        for access in self.workload.accesses_below(slot) {
            self.spin[access] = self.given[access].unwrap_or(self.spin[access].max(under));
        }
    }

    /// Runs `step` on every task until the response times that it gives settle.
    /// Returns whether it got that far, and within its limit.
    fn repeat(&mut self, step: fn(&mut Self, Slot) -> Option<Duration>) -> bool {
        let tasks = &self.workload.tasks;
        let mut unchanged = 0;
        for count in 0.. {
            if unchanged == tasks.len() {
                break;
            }
            unchanged += 1;
            let (round, slot) = (count / tasks.len(), self.order[count % tasks.len()]);
            if self.settled[slot] || (round > 0 && !tasks[slot].needs_responses()) {
                continue;
            }
            let response = step(self, slot);
            if response.is_none() {
                self.fail(slot);
            }
            if self.shortfall.score > self.limit || self.workload.meter.is_spent() {
                return false;
            }
            // The search goes on as if a failing task had just made its deadline.
            if (self.responder).publish(slot, response.unwrap_or(tasks[slot].deadline), round) {
                unchanged = usize::from(!tasks[slot].has_dependents);
            }
        }
        let responses = &self.responder.evaluator.responses.times;
        self.shortfall
            .add_chains(self.workload, |slot| responses[slot]);
        self.shortfall.score <= self.limit
    }

    fn fail(&mut self, slot: Slot) {
        let task = &self.workload.tasks[slot];
        let demand = self
            .responder
            .failure(&self.level(slot, |_| false))
            .demand();
        self.settled[slot] = true;
        self.shortfall.add(task, demand);
    }

    /// A task's level if, of the free entries under it, only those of `tolerated` locks stay.
    fn level(&self, slot: Slot, tolerated: impl Fn(LockId) -> bool) -> Level {
        let below = self.workload.accesses_below(slot).start;
        Level::new(self.workload, slot, |access| {
            let free = access >= below && self.given[access].is_none();
            if free && !tolerated(self.workload.accesses[access].lock) {
                usize::MAX
            } else {
                self.spin[access]
            }
        })
    }

    /// The response time at a level with more arrival blocking than the least.
    fn bound(&mut self, level: &Level, least: TaskResult) -> Option<Duration> {
        let result = self.responder.bound(level, least.first_window)?;
        Some(result.response())
    }

    /// Updates and returns the task's result with the least arrival blocking.
    fn least(&mut self, slot: Slot) -> Option<TaskResult> {
        let start = match self.least[slot] {
            Some(before) => before.first_window,
            None => self.responder.head_start(slot, &self.least),
        };
        self.least[slot] = self.responder.bound(&self.level(slot, |_| false), start);
        self.least[slot]
    }

    /// Lowers the entries that the task cannot afford even one at a time.
    fn lower_what_is_necessary(&mut self, slot: Slot) -> Option<Duration> {
        let least = self.least(slot)?;
        let mut affordable = Vec::new();
        loop {
            let level = self.level(slot, |lock| !affordable.contains(&lock));
            if !level.arrivals.iter().any(|arrival| self.is_free(arrival))
                || self.bound(&level, least).is_some()
            {
                return Some(least.response());
            }
            let access = self.worst_free_arrival(level)?;
            let lock = self.workload.accesses[access].lock;
            match self.bound(&self.level(slot, |other| other == lock), least) {
                Some(_) => affordable.push(lock),
                None => self.lower(slot, access),
            }
        }
    }

    /// Lowers the worst entries until the task affords the rest together; if it never does, all.
    fn lower_until_it_passes(&mut self, slot: Slot) -> Option<Duration> {
        let Some(least) = self.least(slot) else {
            self.lower_all_under(slot);
            return None;
        };
        loop {
            let level = self.level(slot, |_| true);
            if !level.arrivals.iter().any(|arrival| self.is_free(arrival)) {
                return Some(least.response());
            }
            if let Some(response) = self.bound(&level, least) {
                return Some(response);
            }
            let access = self.worst_free_arrival(level)?;
            self.lower(slot, access);
        }
    }

    fn is_free(&self, arrival: &Arrival) -> bool {
        arrival.waits
            && arrival
                .access
                .is_some_and(|access| self.given[access].is_none())
    }

    /// Of the entries that can be lowered, the one that costs most in a window of one deadline.
    fn worst_free_arrival(&mut self, mut level: Level) -> Option<usize> {
        level.arrivals.retain(|arrival| self.is_free(arrival));
        self.responder.failure(&level);
        if self.workload.meter.is_spent() {
            return None;
        }
        level.arrivals[self.responder.evaluator.arrival].access
    }

    /// Puts `culprit`, and the lock's other sections that are no shorter, just under the task.
    fn lower(&mut self, slot: Slot, culprit: usize) {
        let (under, culprit) = (
            self.workload.tasks[slot].reach,
            &self.workload.accesses[culprit],
        );
        for index in self.workload.accesses_below(slot) {
            let access = &self.workload.accesses[index];
            if access.lock == culprit.lock && access.length >= culprit.length {
                self.spin[index] = self.given[index].unwrap_or(self.spin[index].max(under));
            }
        }
    }
}
