//! Small random systems in the paper's model, and with features beyond it.

use frap_model::{
    ChainDescription, Description, Duration, Feature, Interrupt, NonPreemptive, Priority, Request,
    Resource, SpinTable, System, TaskDescription,
};
use rand::seq::{IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Two to four processors with one to four tasks each, and one to four resources.
///
/// Times are few multiples of one grain, so that events coincide. Priorities have gaps, and are
/// not always deadline-monotonic. With `random_table` every spin priority is given.
pub fn draw(seed: u64, random_table: bool) -> System {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let grain = Duration::from_us([5, 20, 100][random.random_range(0..3)]);
    let resources: Vec<Resource> = (0..random.random_range(1..=4))
        .map(|index| Resource::new(format!("r{index}"), grain * random.random_range(1..=6)))
        .collect();
    let mut tasks = Vec::new();
    for cpu in 0..random.random_range(2..=4) {
        let mut periods: Vec<u64> = (0..random.random_range(1..=4))
            .map(|_| (random.random_range(3..=8_u64) * 10) << random.random_range(0..=3))
            .collect();
        periods.sort_unstable_by(|a, b| b.cmp(a));
        if random.random_ratio(1, 8) {
            periods.shuffle(&mut random);
        }
        for (priority, period) in (2..).step_by(2).zip(periods) {
            let mut requests = Vec::new();
            let users = random.random_range(0.0..1.0);
            for (index, resource) in resources.iter().enumerate() {
                if !random.random_bool(users) {
                    continue;
                }
                let mut request = Request::new(&resource.name, random.random_range(1..=3));
                if random.random_ratio(1, 4) {
                    request.length = Some(grain * random.random_range(1..=6));
                }
                if let Some(inner) = resources.get(index + 1)
                    && random.random_ratio(1, 30)
                {
                    request.nested.push(Request::new(&inner.name, 1));
                }
                requests.push(request);
            }
            let wcet = grain * random.random_range(1..=period / 5);
            let deadline = random
                .random_range(period * 2 / 3..=period * 4 / 3)
                .min(period);
            tasks.push(TaskDescription {
                cpu: Some(cpu),
                priority: Some(Priority(priority)),
                deadline: Some(grain * deadline),
                requests,
                ..TaskDescription::new(format!("t{}", tasks.len()), wcet, grain * period)
            });
        }
    }
    tasks.shuffle(&mut random);
    let description = Description {
        resources,
        tasks,
        ..Description::default()
    };
    let system = System::new(description).unwrap();
    if !random_table {
        return system;
    }
    let table = SpinTable::from_fn(&system, |id, _| {
        let task = &system.tasks()[id];
        Priority(random.random_range(task.priority.unwrap().0..=system.top_priority(task.cpu).0))
    });
    System::new(system.describe(&table)).unwrap()
}

/// Chains with no deadline: one along each link, and one through any three tasks.
fn chains(tasks: &[TaskDescription], random: &mut ChaCha8Rng) -> Vec<ChainDescription> {
    let links = tasks
        .iter()
        .filter_map(|task| Some(vec![task.after.clone()?, task.name.clone()]));
    let real_time = tasks.iter().filter(|task| !task.background);
    let any = real_time
        .map(|task| task.name.clone())
        .choose_multiple(random, 3);
    let chain = |(index, tasks)| ChainDescription {
        name: format!("c{index}"),
        tasks,
        deadline: None,
        from_release: random.random_bool(0.3),
    };
    links.chain([any]).enumerate().map(chain).collect()
}

/// A system of [`draw`], with each of the `features` added to some of its tasks or processors.
pub fn widen(system: &System, features: &[Feature], seed: u64) -> System {
    let random = &mut ChaCha8Rng::seed_from_u64(!seed);
    let some =
        |feature, random: &mut ChaCha8Rng| features.contains(&feature) && random.random_ratio(1, 3);
    let share = |time: Duration, percent, random: &mut ChaCha8Rng| {
        Duration::from_ns(time.as_ns() * random.random_range(percent) / 100)
    };
    let mut wide = system.description().clone();
    for (id, task) in system.tasks().iter().enumerate() {
        let mut described = wide.tasks[id].clone();
        let (period, deadline) = (described.period, task.deadline.unwrap());
        if some(Feature::EqualPriorities, random) {
            described.priority = Some(Priority(task.priority.unwrap().0 - 2));
        }
        if some(Feature::Jitter, random) {
            described.jitter = share(deadline, 1..60, random);
        }
        if some(Feature::LateDeadlines, random) {
            described.deadline = Some(share(period, 101..400, random));
        }
        if some(Feature::NonPreemptive, random) {
            described.non_preemptive = match random.random_bool(0.5) {
                true => NonPreemptive::WholeJob,
                false => NonPreemptive::Stretch(share(task.wcet, 10..101, random)),
            };
        }
        if !task.uses.is_empty() && some(Feature::MixedLengths, random) {
            described.requests.push(Request {
                length: Some(share(task.uses[0].length, 10..300, random)),
                ..described.requests[0].clone()
            });
        }
        if some(Feature::Burst, random) {
            let burst = random.random_range(2..=4);
            described.burst = Some(burst);
            described.period = period * burst.into();
        }
        if described.non_preemptive != NonPreemptive::WholeJob && some(Feature::Suspension, random)
        {
            described.suspension = share(deadline, 1..30, random);
            described.suspensions = Some(random.random_range(1..=3));
        }
        for request in &mut described.requests {
            request.tries = some(Feature::Tries, random);
        }
        if id > 0 && some(Feature::After, random) {
            let before = &wide.tasks[random.random_range(0..id)];
            if !before.background {
                (described.after, described.burst) = (Some(before.name.clone()), None);
                (described.period, described.jitter) = Default::default();
                described.deadline = Some(deadline * 4);
            }
        }
        if id > 0 && !task.uses.is_empty() && some(Feature::Background, random) {
            described
                .requests
                .iter_mut()
                .for_each(|it| it.spin_priority = None);
            described = TaskDescription {
                name: described.name,
                cpu: described.cpu,
                requests: described.requests,
                background: true,
                ..TaskDescription::default()
            };
        }
        if some(Feature::Interrupts, random) {
            let period = share(period, 10..100, random);
            let wcet = share(period, 1..10, random);
            (wide.interrupts).push(Interrupt::new(&task.name, task.cpu, wcet, period));
        }
        wide.tasks[id] = described;
    }
    if features.contains(&Feature::After) {
        wide.chains = chains(&wide.tasks, random);
    }
    System::new(wide).unwrap()
}
