//! The search for processors on which the tasks pass.
//!
//! A seeded local search: move one task or swap two, and keep the change
//! unless the failing tasks then miss their deadlines by much more. If that
//! stalls, it starts again with the users of locks gathered on a few processors,
//! which shortens every queue but is many moves away from where it began.

use std::ops::ControlFlow;

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Placement;
use super::order::Order;
use super::trials::Trials;
use crate::assign::search::{Shortfall, shortfall};
use crate::bounds::tiers::try_full;
use crate::bounds::workload::Workload;
use frap_model::defaults::worst_fit;
use frap_model::{Cpu, TaskId};

/// Searches from `home`, with priorities by `order`. If no placement passes, gives the nearest.
pub(super) fn run(
    trials: &mut Trials<'_>,
    order: &Order,
    home: &[Cpu],
    settings: &Placement,
) -> Until<Vec<Cpu>> {
    let system = &trials.system;
    let movable = system.movable_tasks();
    let size: usize = system.tasks().iter().map(|task| 1 + task.uses.len()).sum();
    let neighbours = movable.len() * (movable.len() + system.usable_cpus().len());
    let budget = (settings.budget.div_ceil(size.div_ceil(SIZE_OF_A_MOVE)))
        .min(TRIES_FOR_EACH_MOVE * neighbours);
    let mut walker = Walker {
        trials,
        order,
        movable: &movable,
        rng: ChaCha8Rng::seed_from_u64(settings.seed),
        slow_tries: 0,
    };
    (walker.search(home.to_vec(), budget)).map_break(|cpus| walker.undo_needless_moves(cpus, home))
}

/// How many gathered placements are walked from.
const RESTARTS: usize = 3;
/// By how much, on average, a step may worsen the score.
const TEMPERATURE: f64 = 0.003;
/// The chance that the task to move is one on a failing task's processor.
const BESIDE_A_FAILURE: f64 = 0.3;
/// If not, the chance that it is a user of locks.
const A_USER_OF_LOCKS: f64 = 0.8;
/// The chance that it joins its like: a user of locks another, or a non-user another.
const TO_ITS_LIKE: f64 = 0.9;
/// A small system has few moves; there is no point in trying each more often than this.
const TRIES_FOR_EACH_MOVE: usize = 50;
/// How many placements may be so near full load that their analysis is cut short.
const MOST_SLOW_TRIES: usize = 200;
/// Tasks and lock uses, together, in the largest system whose moves count once.
const SIZE_OF_A_MOVE: usize = 300;

#[derive(Clone)]
struct Candidate {
    cpus: Vec<Cpu>,
    shortfall: Shortfall,
}

/// Stops with a placement that passes.
type Until<T> = ControlFlow<Vec<Cpu>, T>;

struct Walker<'a, 'b> {
    trials: &'a mut Trials<'b>,
    order: &'a Order,
    movable: &'a [TaskId],
    rng: ChaCha8Rng,
    slow_tries: usize,
}

impl Walker<'_, '_> {
    /// Walks from `home`, then from several gathered placements, and gives
    /// half of the budget to the one that came nearest.
    fn search(&mut self, home: Vec<Cpu>, budget: usize) -> Until<Vec<Cpu>> {
        let home = self.start(home)?;
        if budget == 0 {
            return ControlFlow::Continue(home.cpus);
        }
        let share = budget / (2 * (RESTARTS + 1));
        let mut best = self.walk(home, share)?;
        let usable = self.trials.system.usable_cpus().to_vec();
        let mut starts = Vec::new();
        for few in (1..usable.len()).step_by(usable.len().div_ceil(16)) {
            if self.trials.must_stop() {
                break;
            }
            let start = self.start(self.gathered(few))?;
            let overloaded = usable[..few]
                .iter()
                .any(|&cpu| self.load_of_users(cpu) > 1.0);
            starts.push((overloaded, start));
        }
        starts.sort_by_key(|&(overloaded, _)| overloaded);
        for (_, start) in starts.into_iter().take(RESTARTS) {
            let end = self.walk(start, share)?;
            if end.shortfall.score < best.shortfall.score {
                best = end;
            }
        }
        ControlFlow::Continue(self.walk(best, budget.div_ceil(2))?.cpus)
    }

    fn load_of_users(&self, cpu: Cpu) -> f64 {
        let tasks = self.trials.system.tasks_on(cpu).iter();
        let users = tasks.filter(|&&id| !self.trials.system.tasks()[id].uses.is_empty());
        users
            .map(|&id| self.trials.system.tasks()[id].utilisation())
            .sum()
    }

    fn start(&mut self, cpus: Vec<Cpu>) -> Until<Candidate> {
        let shortfall = self
            .judge(&cpus, [0, 0], f64::INFINITY)?
            .unwrap_or_default();
        ControlFlow::Continue(Candidate { cpus, shortfall })
    }

    /// The best placement met in so many steps. A slightly worse one is sometimes taken.
    fn walk(&mut self, start: Candidate, steps: usize) -> Until<Candidate> {
        let (mut best, mut current) = (start.clone(), start);
        for _ in 0..steps {
            if self.slow_tries > MOST_SLOW_TRIES || self.trials.must_stop() {
                break;
            }
            let (cpus, changed) = self.neighbour(&current);
            let limit =
                current.shortfall.score - TEMPERATURE * (1.0 - self.rng.random::<f64>()).ln();
            if let Some(shortfall) = self.judge(&cpus, changed, limit)? {
                current = Candidate { cpus, shortfall };
                if current.shortfall.score < best.shortfall.score {
                    best = current.clone();
                }
            }
        }
        ControlFlow::Continue(best)
    }

    fn judge(&mut self, cpus: &[Cpu], changed: [Cpu; 2], limit: f64) -> Until<Option<Shortfall>> {
        self.trials
            .system
            .move_to(cpus, &self.order.priorities(cpus));
        let workload = &Workload::new(&self.trials.system);
        let coarsely = || {
            (
                Some(Shortfall::coarse(workload)).filter(|found| found.score <= limit),
                true,
            )
        };
        let (found, exact) = try_full(workload, self.trials.each_analysis, || {
            shortfall(workload, changed, limit)
        })
        .unwrap_or_else(coarsely);
        let failing = found
            .as_ref()
            .map_or(usize::MAX, |found| found.failing.len());
        self.trials.progress.tried += 1;
        self.trials.progress.failing = self.trials.progress.failing.min(failing);
        self.slow_tries += usize::from(!exact);
        if failing == 0 && self.passes(cpus) {
            return ControlFlow::Break(cpus.to_vec());
        }
        ControlFlow::Continue(found)
    }

    fn passes(&mut self, cpus: &[Cpu]) -> bool {
        self.trials.passes(cpus, &self.order.priorities(cpus))
    }

    /// The placement after one move or swap, and the two processors that it changes.
    fn neighbour(&mut self, current: &Candidate) -> (Vec<Cpu>, [Cpu; 2]) {
        let (tasks, rng) = (self.trials.system.tasks(), &mut self.rng);
        let mut cpus = current.cpus.clone();
        let any = |rng: &mut ChaCha8Rng, wanted: &dyn Fn(TaskId) -> bool| {
            self.movable
                .iter()
                .copied()
                .filter(|&id| wanted(id))
                .choose(rng)
        };
        let uses_locks = |id: TaskId| !tasks[id].uses.is_empty();

        let failing = current
            .shortfall
            .failing
            .choose(rng)
            .filter(|_| rng.random_bool(BESIDE_A_FAILURE));
        let task = (failing.and_then(|&failing| any(rng, &|id| cpus[id] == cpus[failing])))
            .or_else(|| {
                rng.random_bool(A_USER_OF_LOCKS)
                    .then(|| any(rng, &uses_locks))
                    .flatten()
            })
            .unwrap_or_else(|| self.movable[rng.random_range(0..self.movable.len())]);
        let source = cpus[task];

        let usable = self.trials.system.usable_cpus();
        let alike = |id| uses_locks(id) == uses_locks(task) && cpus[id] != source;
        let companion = rng
            .random_bool(TO_ITS_LIKE)
            .then(|| any(rng, &alike))
            .flatten();
        let place = usable.partition_point(|&cpu| cpu < source);
        let elsewhere = usable[(place + rng.random_range(1..usable.len())) % usable.len()];
        let target = companion.map_or(elsewhere, |id| cpus[id]);
        if let Some(other) = any(rng, &|id| cpus[id] == target).filter(|_| rng.random_bool(0.5)) {
            cpus[other] = source;
        }
        cpus[task] = target;
        (cpus, [source, target])
    }

    /// The worst-fit placement that keeps the users of locks on the first `few` processors.
    fn gathered(&self, few: usize) -> Vec<Cpu> {
        let system = &self.trials.system;
        let (tasks, processors) = (system.tasks(), system.processors());
        let utilisation = |id: TaskId| tasks[id].utilisation();
        let mut loads: Vec<_> = (0..tasks.len())
            .map(|id| (Some(tasks[id].cpu), utilisation(id)))
            .collect();
        // The other tasks are left out of the first fit. In the second, spinning counts as load.
        for &id in self.movable {
            loads[id] = (
                None,
                if tasks[id].uses.is_empty() {
                    0.0
                } else {
                    loads[id].1
                },
            );
        }
        let users = worst_fit(
            &loads,
            system.interrupts(),
            processors,
            &system.usable_cpus()[..few],
        );
        for &id in self.movable {
            loads[id] = if tasks[id].uses.is_empty() {
                (None, utilisation(id))
            } else {
                (Some(users[id]), utilisation(id) * 2.0)
            };
        }
        worst_fit(
            &loads,
            system.interrupts(),
            processors,
            system.usable_cpus(),
        )
    }

    fn undo_needless_moves(&mut self, mut cpus: Vec<Cpu>, home: &[Cpu]) -> Vec<Cpu> {
        for (id, &home) in home.iter().enumerate() {
            let away = std::mem::replace(&mut cpus[id], home);
            if away != home && (self.trials.must_stop() || !self.passes(&cpus)) {
                cpus[id] = away;
            }
        }
        cpus
    }
}
