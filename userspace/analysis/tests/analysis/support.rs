//! Systems for the tests.

use frap_analysis::*;
use frap_model::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub use crate::builders::*;

pub fn bounds(analysis: &Analysis) -> Vec<Option<Duration>> {
    analysis.tasks.iter().map(TaskResult::bound).collect()
}

pub fn frap(system: &System) -> Analysis {
    analyze(system, Protocol::Frap, Solver::Greedy, Budget::UNLIMITED)
}

/// A few tasks on two or three processors, with priorities in any order,
/// deadlines before periods and lengths that differ by task.
pub fn tiny_system(seed: u64) -> System {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let names = &["a", "b", "c"][..rng.random_range(1..=3)];
    let resources: Vec<_> = (names
        .iter()
        .map(|&name| (name, ns(rng.random_range(1..=9)))))
    .collect();
    let mut tasks = Vec::new();
    for cpu in 0..rng.random_range(2..=3) {
        for rank in 0..if cpu == 0 {
            rng.random_range(2..=4)
        } else {
            rng.random_range(1..=2)
        } {
            let period = rng.random_range(40..=120) * (1 + u64::from(rank));
            let times = (ns(rng.random_range(1..=8)), ns(period));
            let mut new = task(
                &format!("t{}", tasks.len()),
                (cpu, 10 - 2 * rank),
                times,
                &[],
            );
            new.deadline = Some(ns(rng.random_range(period / 2..=period)));
            for &name in names {
                if rng.random_bool(if cpu == 0 && rank == 0 { 0.25 } else { 0.65 }) {
                    new.requests.push(Request {
                        length: rng.random_bool(0.3).then(|| ns(rng.random_range(1..=12))),
                        ..Request::new(name, rng.random_range(1..=if cpu == 0 { 2 } else { 4 }))
                    });
                }
            }
            tasks.push(new);
        }
    }
    build(&resources, tasks)
}

pub fn random_table(system: &System, seed: u64) -> SpinTable {
    let mut rng = ChaCha8Rng::seed_from_u64(!seed);
    SpinTable::from_fn(system, |id, _| {
        let task = &system.tasks()[id];
        Priority(
            rng.random_range(task.priority.unwrap_or_default().0..=system.top_priority(task.cpu).0),
        )
    })
}

pub fn systems(generator: &Generator, count: u64) -> impl Iterator<Item = System> + use<> {
    let generator = generator.clone();
    (0..count).map(move |index| generator.system(7, index).unwrap())
}

pub fn explain(system: &System, analysis: &Analysis, task: TaskId) -> Explanation {
    Explainer::new(system, analysis).explain(task)
}

pub fn scaling_factor(system: &System, protocol: Protocol) -> Option<Factor> {
    let analysis = analyze(system, protocol, Solver::Greedy, Budget::UNLIMITED);
    Scaling::new(system, &analysis).of_system(|_| {})
}

pub fn place_fully(system: &System, settings: &Placement) -> Placed {
    let given = GivenPriorities::larger_first(system);
    place(system, &given, settings, Budget::UNLIMITED, |_| true)
}
