//! Tiny random systems with chosen features, in whole microseconds.

use frap_analysis::*;
use frap_model::*;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Mixed features have far more states for their size, so such systems get half of this.
pub const LARGEST_VOLUME: u64 = 500;

/// A system with a random table, and its analysis, in which at most one task has no bound.
///
/// It has the one feature, or at least two of several. If one is a deadline past the period, some
/// bound is past its period too.
pub fn wide_system(features: &[Feature], seed: u64) -> (System, Analysis) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let count = rng.random_range(features.len().min(2)..=features.len().min(5));
    let mut wanted: Vec<Feature> = features.choose_multiple(&mut rng, count).copied().collect();
    wanted.sort();
    let may_fail = usize::from(rng.random_ratio(1, 5));
    loop {
        let system = System::new(draw(&wanted, &mut rng)).unwrap();
        if system.features() != wanted
            || volume(&system) > LARGEST_VOLUME / features.len().clamp(1, 2) as u64
        {
            continue;
        }
        let table = SpinTable::from_fn(&system, |id, _| {
            let task = &system.tasks()[id];
            Priority(rng.random_range(
                task.priority.unwrap_or_default().0..=system.top_priority(task.cpu).0,
            ))
        });
        let analysis = analyze_table(&system, &table, Solver::Greedy);
        let results = || analysis.tasks.iter().zip(system.tasks());
        let overruns = results().any(|(result, task)| result.bound() > task.activation.period());
        // The backlog of a released task with no bound may have no end.
        let piles_up = results().any(|(result, task)| result.fails() && task.after.is_some());
        if overruns == wanted.contains(&Feature::LateDeadlines)
            && !piles_up
            && results().filter(|(result, _)| result.fails()).count() <= may_fail
        {
            return (system, analysis);
        }
    }
}

/// The product of the steps that each task and interrupt can be at, which a search's time follows.
pub fn volume(system: &System) -> u64 {
    let steps = |task: &Task| (task.execution() + task.suspension) * task.activation.burst();
    let tasks = system.tasks().iter().map(steps);
    let all = tasks.chain(system.interrupts().iter().map(|interrupt| interrupt.wcet));
    all.map(|time| time.as_ns() / 1000 + 1).product()
}

/// Has some tasks released by others, which may be on any processor and have any priority.
fn link(tasks: &mut [TaskDescription], rng: &mut ChaCha8Rng) {
    let mut order: Vec<usize> = (0..tasks.len())
        .filter(|&id| !tasks[id].background)
        .collect();
    order.shuffle(rng);
    for place in 1..order.len() {
        if rng.random_bool(0.5) {
            let after = Some(tasks[order[rng.random_range(0..place)]].name.clone());
            let task = &mut tasks[order[place]];
            (task.after, task.burst) = (after, None);
            (task.period, task.jitter) = Default::default();
        }
    }
}

/// Three or four tasks, each of which may have each of the `features`.
pub fn draw(features: &[Feature], rng: &mut ChaCha8Rng) -> Description {
    let some = |feature, rng: &mut ChaCha8Rng| features.contains(&feature) && rng.random_bool(0.5);
    let time = |range, rng: &mut ChaCha8Rng| Duration::from_us(rng.random_range(range));
    let layouts: [&[Cpu]; 7] = [
        &[0, 0, 0],
        &[0, 0, 1],
        &[0, 0, 1],
        &[0, 0, 0, 1],
        &[0, 0, 1, 1],
        &[0, 0, 1, 1],
        &[0, 0, 1, 2],
    ];
    let cpus = *layouts.choose(rng).unwrap();
    let names = &["a", "b"][..rng.random_range(1..=2)];
    let mut system = Description::default();
    for &name in names {
        let resource = Resource::new(name, time(1..=3, rng));
        system.resources.push(resource);
    }
    let mut priority = 4;
    for (id, &cpu) in cpus.iter().enumerate() {
        priority -= u32::from(id > 0 && !some(Feature::EqualPriorities, rng));
        let mut task = TaskDescription {
            name: format!("t{id}"),
            cpu: Some(cpu),
            ..TaskDescription::default()
        };
        for &name in names {
            if rng.random_bool(0.6) {
                task.requests.push(Request {
                    length: rng.random_bool(0.3).then(|| time(1..=4, rng)),
                    tries: some(Feature::Tries, rng),
                    ..Request::new(name, rng.random_range(1..=2))
                });
            }
        }
        if let Some(first) = task
            .requests
            .first()
            .filter(|_| some(Feature::MixedLengths, rng))
        {
            task.requests.push(Request {
                length: Some(time(1..=4, rng)),
                tries: first.tries,
                ..Request::new(&first.resource, 1)
            });
        }
        task.background = id > 1 && !task.requests.is_empty() && some(Feature::Background, rng);
        if !task.background {
            task.priority = Some(Priority(priority));
            task.wcet = time(task.requests.is_empty().into()..=3, rng);
            task.period = time(4..=32, rng);
            if some(Feature::LateDeadlines, rng) {
                task.deadline = Some(task.period + time(1..=24, rng));
            }
            if some(Feature::Jitter, rng) {
                task.jitter = time(1..=12, rng);
            }
            if some(Feature::NonPreemptive, rng) {
                task.non_preemptive = if rng.random_bool(0.5) {
                    NonPreemptive::WholeJob
                } else {
                    NonPreemptive::Stretch(task.wcet.min(time(1..=3, rng)))
                };
            }
            if some(Feature::Burst, rng) {
                task.burst = Some(2);
            }
            if task.non_preemptive != NonPreemptive::WholeJob && some(Feature::Suspension, rng) {
                (task.suspension, task.suspensions) =
                    (time(1..=4, rng), Some(rng.random_range(1..=2)));
            }
        }
        system.tasks.push(task);
    }
    if features.contains(&Feature::After) {
        link(&mut system.tasks, rng);
    }
    for name in ["i", "j"] {
        if some(Feature::Interrupts, rng) {
            let (cpu, wcet) = (*cpus.choose(rng).unwrap(), time(1..=3, rng));
            let interrupt = Interrupt::new(name, cpu, wcet, time(7..=24, rng));
            system.interrupts.push(interrupt);
        }
    }
    system
}
