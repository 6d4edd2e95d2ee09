//! Both solvers against each other, and against brute force on the paper's definitions.

use std::collections::BTreeSet;

use frap_analysis::*;
use frap_model::*;
use strum::VariantArray;

use crate::support::*;

/// The analysis with every queue written out and every choice of B and W tried.
struct BruteForce<'a> {
    system: &'a System,
    table: &'a SpinTable,
    /// `None` for a task that has failed.
    responses: Vec<Option<Duration>>,
}

impl BruteForce<'_> {
    /// More jobs than any request of a tiny system can meet.
    const ENDLESS: u64 = 100;

    /// The sum of the first `items` items of the lock's blocking queue.
    fn waiting(&self, cpu: Cpu, lock: LockId, window: Duration, items: u64) -> Duration {
        let on_processor = |remote| {
            let mut queue = Vec::new();
            for &id in self.system.tasks_on(remote) {
                let task = &self.system.tasks()[id];
                let jobs = self.responses[id].map_or(Self::ENDLESS, |r| {
                    (window + r).div_ceil(task.activation.period().unwrap())
                });
                if let Some(used) = task.use_of(lock) {
                    queue.extend((0..jobs * u64::from(used.count)).map(|_| used.length));
                }
            }
            queue.sort();
            queue.into_iter().rev().take(items as usize).sum()
        };
        let remote = (0..self.system.processors()).filter(|&remote| remote != cpu);
        remote.map(on_processor).sum()
    }

    fn demand(&self, id: TaskId, window: Duration) -> Duration {
        let (tasks, locks) = (self.system.tasks(), 0..self.system.locks().len());
        let task = &tasks[id];
        let local = self.system.tasks_on(task.cpu);
        let (level, lower) = local.split_at(local.iter().position(|&x| x == id).unwrap() + 1);
        let jobs = |x: TaskId| {
            if x == id {
                1
            } else {
                window.div_ceil(tasks[x].activation.period().unwrap())
            }
        };
        let requests = |lock| {
            let of = |&x: &TaskId| jobs(x) * tasks[x].use_of(lock).map_or(0, |u| u.count.into());
            level.iter().map(of).sum::<u64>()
        };

        let mut outcomes = BTreeSet::from([locks.clone().map(requests).collect::<Vec<_>>()]);
        for &higher in level.iter().filter(|&&x| x != id) {
            let cancels = |&lock: &LockId| {
                let spins = level.iter().filter_map(|&x| self.table.get(x, lock));
                spins
                    .min()
                    .is_some_and(|spin| Some(spin) < tasks[higher].priority)
            };
            for _ in 0..jobs(higher) {
                for before in outcomes.clone() {
                    for lock in locks.clone().filter(cancels) {
                        let mut after = before.clone();
                        after[lock] += 1;
                        outcomes.insert(after);
                    }
                }
            }
        }

        let mut arrivals = vec![(Duration::ZERO, None)];
        for &x in lower {
            for used in &tasks[x].uses {
                if self.system.is_global(used.lock) {
                    let waits = self.table.get(x, used.lock) >= task.priority;
                    arrivals.push((used.length, waits.then_some(used.lock)));
                } else if self.system.ceiling(used.lock, task.cpu) >= task.priority {
                    arrivals.push((used.length, None));
                }
            }
        }

        let most = outcomes.iter().flatten().max().unwrap() + 1;
        let waiting: Vec<Vec<Duration>> = (locks.clone())
            .map(|lock| {
                (0..=most)
                    .map(|n| self.waiting(task.cpu, lock, window, n))
                    .collect()
            })
            .collect();
        let mut worst = Duration::ZERO;
        for items in &outcomes {
            for &(length, extra) in &arrivals {
                let of = |lock: LockId| {
                    waiting[lock][items[lock] as usize + usize::from(extra == Some(lock))]
                };
                worst = worst.max(length + locks.clone().map(of).sum());
            }
        }
        worst + level.iter().map(|&x| tasks[x].execution() * jobs(x)).sum()
    }

    fn bounds(system: &System, table: &SpinTable) -> Vec<Option<Duration>> {
        let responses = vec![Some(ns(1)); system.tasks().len()];
        let mut analysis = BruteForce {
            system,
            table,
            responses,
        };
        loop {
            let next: Vec<_> = (system.tasks().iter().enumerate())
                .map(|(id, task)| {
                    let demand = analysis.demand(id, analysis.responses[id]?);
                    (demand <= task.deadline.unwrap()).then_some(demand)
                })
                .collect();
            if next == analysis.responses {
                return next;
            }
            analysis.responses = next;
        }
    }
}

#[test]
fn both_solvers_equal_brute_force_on_tiny_systems() {
    let (mut competing, mut beside_a_failure) = (0, 0);
    for seed in 0..1500 {
        let system = tiny_system(seed);
        let table = random_table(&system, seed);
        let expected = BruteForce::bounds(&system, &table);
        for &solver in Solver::VARIANTS {
            let analysis = analyze_table(&system, &table, solver);
            assert_eq!(bounds(&analysis), expected, "{solver}, seed {seed}");
            let bounded = analysis.tasks.iter().filter(|task| task.bound().is_some());
            for terms in bounded.map(|task| task.terms) {
                competing +=
                    usize::from(terms.additional_blocking.min(terms.arrival_blocking) > ns(0));
                beside_a_failure += usize::from(!analysis.schedulable());
            }
        }
    }
    assert!(
        competing > 300 && beside_a_failure > 300,
        "{competing} {beside_a_failure}"
    );
}

#[test]
fn the_solvers_agree_on_every_term_under_random_tables() {
    let crowded = Generator {
        processors: 4,
        tasks_per_processor: 7,
        resources: Some(5),
        sharing: 0.8,
        task_utilisation: 0.06,
        ..Generator::default()
    };
    let all = (0..1000).map(tiny_system).chain(systems(&crowded, 150));
    for (seed, system) in all.chain(systems(&Generator::default(), 20)).enumerate() {
        let table = random_table(&system, seed as u64);
        let [greedy, mcmf] =
            [Solver::Greedy, Solver::Mcmf].map(|solver| analyze_table(&system, &table, solver));
        assert_eq!(greedy, mcmf, "system {seed}");
    }
}

#[test]
fn a_task_keeps_a_true_bound_when_a_remote_one_fails() {
    let with_remote_wcet = |wcet| {
        let tasks = vec![
            task("steady", (0, 1), (ms(1), ms(100)), &[("r", 10)]),
            task("remote", (1, 1), (wcet, ms(1000)), &[("r", 1)]),
        ];
        frap(&build(&[("r", ms(1))], tasks))
    };
    assert_eq!(
        bounds(&with_remote_wcet(ms(1))),
        [Some(ms(12)), Some(ms(3))]
    );
    // A backlog of remote jobs could meet each of the ten requests.
    let overloaded = with_remote_wcet(ms(1000));
    assert_eq!(bounds(&overloaded), [Some(ms(21)), None]);
    assert_eq!(overloaded.tasks[1].schedulability, Schedulability::Misses);
    assert_eq!(overloaded.tasks[1].terms.total(), ms(1002));
}

#[test]
fn a_request_meets_the_longest_remote_sections_first() {
    let short = |mut task: TaskDescription| {
        task.requests[0].length = Some(ms(1));
        task
    };
    let tasks = vec![
        short(task("waiter", (0, 1), (ms(1), ms(1000)), &[("r", 3)])),
        task("long", (1, 2), (ms(1), ms(1000)), &[("r", 1)]),
        short(task("short", (1, 1), (ms(1), ms(1000)), &[("r", 5)])),
    ];
    let terms = frap(&build(&[("r", ms(9))], tasks)).tasks[0].terms;
    assert_eq!((terms.execution, terms.spin_delay), (ms(4), ms(9 + 1 + 1)));
}
