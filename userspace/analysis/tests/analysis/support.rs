//! Systems for the tests.

use frap_analysis::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const fn ms(n: u64) -> Duration {
    Duration::from_ms(n)
}

pub const fn us(n: u64) -> Duration {
    Duration::from_us(n)
}

/// A task with `(resource, count)` requests.
pub fn task(
    name: &str,
    (cpu, priority): (Cpu, u32),
    (wcet, period): (Duration, Duration),
    requests: &[(&str, u32)],
) -> TaskDescription {
    TaskDescription {
        cpu: Some(cpu),
        priority: Some(Priority(priority)),
        requests: (requests
            .iter()
            .map(|&(name, count)| Request::new(name, count)))
        .collect(),
        ..TaskDescription::new(name, wcet, period)
    }
}

pub fn describe(resources: &[(&str, Duration)], tasks: Vec<TaskDescription>) -> Description {
    Description {
        resources: (resources
            .iter()
            .map(|&(name, length)| Resource::new(name, length)))
        .collect(),
        tasks,
        ..Description::default()
    }
}

pub fn spin_at(mut task: TaskDescription, priorities: &[u32]) -> TaskDescription {
    for (request, &priority) in task.requests.iter_mut().zip(priorities) {
        request.spin_priority = Some(SpinPriority::At(Priority(priority)));
    }
    task
}

/// The paper's six tasks, with periods that give the releases it assumes for `t2`.
pub fn paper_example() -> Description {
    let each = |a, b, c| [("r1", a), ("r2", b), ("r3", c)];
    let mut t4 = task("t4", (0, 4), (ms(3), ms(500)), &[("r1", 1)]);
    t4.deadline = Some(ms(50));
    describe(
        &[("r1", ms(7)), ("r2", ms(6)), ("r3", ms(5))],
        vec![
            spin_at(
                task("t1", (0, 1), (ms(10), ms(1000)), &each(1, 1, 1)),
                &[3, 1, 2],
            ),
            spin_at(
                task("t2", (0, 2), (ms(10), ms(800)), &each(1, 1, 1)),
                &[3, 2, 2],
            ),
            task("t3", (0, 3), (ms(5), ms(100)), &[]),
            spin_at(t4, &[4]),
            task("t5", (1, 1), (ms(10), ms(1000)), &each(1, 1, 2)),
            task("t6", (2, 1), (ms(10), ms(1000)), &each(3, 3, 3)),
        ],
    )
}

pub fn bounds(analysis: &Analysis) -> Vec<Option<Duration>> {
    analysis.tasks.iter().map(TaskResult::bound).collect()
}

pub const fn ns(n: u64) -> Duration {
    Duration::from_ns(n)
}

pub fn build(resources: &[(&str, Duration)], tasks: Vec<TaskDescription>) -> System {
    System::new(describe(resources, tasks)).unwrap()
}

pub fn frap(system: &System) -> Analysis {
    analyze(system, Protocol::Frap, Solver::Greedy)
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
        Priority(rng.random_range(task.priority.0..=system.top_priority(task.cpu).0))
    })
}

pub fn systems(generator: &Generator, count: u64) -> impl Iterator<Item = System> + use<> {
    let generator = generator.clone();
    (0..count).map(move |index| generator.system(7, index).unwrap())
}
