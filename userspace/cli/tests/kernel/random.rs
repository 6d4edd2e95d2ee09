//! Random systems against their bounds.

use crate::support::*;
use frap_analysis::{Budget, Generator, Solver, is_schedulable};
use frap_kbuild::Variant;
use frap_model::{ChainDescription, Duration, Feature, Protocol, System, TaskDescription};
use frap_sim::{Releases, Scenario};
use frap_trace::{EventKind, Guarantee};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

/// How often a simulation has what `protocol` does about a preemption: under MrsP a migration, and
/// otherwise a cancellation. Hybrid does neither, so for it this counts what PWLP would cancel.
fn simulated_mishaps(system: &System, protocol: Protocol, duration: Duration) -> u64 {
    let protocol = match protocol {
        Protocol::Hybrid => Protocol::Pwlp,
        other => other,
    };
    let scenario = Scenario {
        releases: vec![Releases::Periodic],
        duration: Some(duration),
        ..Scenario::default()
    };
    let analysis = frap_analysis::analyze(system, protocol, Solver::default(), Budget::UNLIMITED);
    let simulation = frap_sim::simulate(&Guarantee::new(system, &analysis), &scenario);
    let outcome = simulation.unwrap().judgement;
    outcome.cancellations + outcome.migrations
}

/// Whether the system is schedulable as `charged`, and has so many mishaps.
fn suits(
    system: &System,
    charged: &dyn Fn(&System) -> System,
    (protocol, mishaps): (Protocol, u64),
    duration: Duration,
) -> bool {
    is_schedulable(
        &charged(system),
        protocol,
        Solver::default(),
        Budget::UNLIMITED,
    ) && (mishaps == 0 || simulated_mishaps(system, protocol, duration) >= mishaps)
}

/// Random systems on 2 to 4 CPUs.
fn draw(generator: impl Fn(usize) -> Generator) -> impl Iterator<Item = System> {
    (0..20_000_000).flat_map(move |index| generator(2 + index as usize % 3).system(1, index))
}

/// Runs `count` of the `candidates` that are schedulable as `charged`, and checks them. Each is run
/// under the next of `protocols`, with at least so many [mishaps](simulated_mishaps) expected.
fn run_random_systems(
    folder: &Folder,
    (count, duration): (usize, Duration),
    mut candidates: impl Iterator<Item = System>,
    protocols: &[(Protocol, u64)],
    (charged, options): (&dyn Fn(&System) -> System, &str),
) -> Totals {
    let mut script = String::new();
    for (index, &(protocol, mishaps)) in (0..count).zip(protocols.iter().cycle()) {
        let system = candidates
            .find(|system| suits(system, charged, (protocol, mishaps), duration))
            .expect("enough systems suit the overheads");
        let file = format!("random-{index}.json");
        folder.write(&file, frap_formats::to_json(system.description(), None));
        script += &format!(
            "frap run {file} --protocol {protocol} --duration {duration} --json {options} || echo {file}\n"
        );
    }
    let output = folder.script("--cpus 4 --time-limit 2400s", &script);
    let runs = json_lines(&output);
    runs.iter().for_each(|run| _ = assert_within_bounds(run));
    assert_eq!(
        (runs.len(), output.lines().count()),
        (count, count),
        "{output}"
    );
    let total = |key| runs.iter().map(|run| number(&run[key])).sum::<u64>();
    let jobs: u64 = runs
        .iter()
        .flat_map(tasks)
        .map(|it| number(&it["jobs"]))
        .sum();
    let is_user = |task: &&Value| !task["name"].as_str().unwrap().starts_with("frequent");
    let users = runs.iter().flat_map(tasks).filter(is_user);
    let nearest = users.map(share_of_bound).fold(0.0, f64::max);
    let totals = Totals {
        cancellations: total("cancellations"),
        migrations: total("migrations"),
        preempted_waiters: total("preempted_waiters"),
        nearest,
    };
    let contended = total("contended_requests");
    println!(
        "{count} systems: {jobs} jobs, {} requests, {contended} contended, {totals:.3?}",
        total("requests"),
    );
    assert!(contended > 0);
    totals
}

#[derive(Debug)]
struct Totals {
    cancellations: u64,
    migrations: u64,
    preempted_waiters: u64,
    /// The largest share of its bound that a job took, without the frequent tasks, which take no lock.
    nearest: f64,
}

/// The search raises spin priorities where it can, so base priorities bring the cancellations.
const BOTH: [(Protocol, u64); 2] = [(Protocol::Frap, 0), (Protocol::Pwlp, 2)];

#[test]
fn random_systems_keep_their_bounds_with_the_allowance() {
    let allowance = Duration::from_us(200);
    let charged = |system: &System| system.with_allowance(allowance, allowance).unwrap();
    let duration = *Generator::millisecond(2).period.end() * 3;
    let (systems, costs) = (draw(Generator::millisecond), "--allowance 200us");
    assert!(
        run_random_systems(
            &Folder::new(),
            (20, duration),
            systems,
            &BOTH,
            (&charged, costs)
        )
        .cancellations
            > 0
    );
}

/// The system with all its tasks released together, so that they contend, and with a short, frequent
/// and most urgent task on each CPU, which preempts those that wait.
fn with_frequent_tasks(system: System) -> System {
    let mut description = system.description().clone();
    for task in &mut description.tasks {
        (task.priority, task.deadline) = (None, None);
        (task.wcet, task.period) = (Duration::from_us(500), Duration::from_ms(120));
    }
    description
        .tasks
        .extend((0..system.processors()).map(|cpu| {
            let period = Duration::from_us(2330 + 170 * cpu as u64);
            TaskDescription {
                cpu: Some(cpu),
                ..TaskDescription::new(format!("frequent{cpu}"), Duration::from_us(20), period)
            }
        }));
    System::new(description).unwrap()
}

/// Long sections and few of them.
fn contended_systems() -> impl Iterator<Item = System> {
    let systems = draw(|cpus| Generator {
        resources: Some(1),
        tasks_per_processor: 2,
        task_utilisation: 0.2,
        length: Duration::from_us(300)..=Duration::from_us(600),
        period: Duration::from_ms(40)..=Duration::from_ms(120),
        max_count: 20,
        sharing: 1.0,
        ..Generator::millisecond(cpus)
    });
    systems.take(5000).map(with_frequent_tasks)
}

/// The system with offsets that release its tasks as the simulator's adversary did, when it brought a
/// user of the lock nearest to its bound, and how near that was. There is none if the system is not schedulable as `charged`.
fn arranged(system: &System, charged: &System, protocol: Protocol) -> Option<(System, f64)> {
    let analysis = frap_analysis::analyze(charged, protocol, Solver::default(), Budget::UNLIMITED);
    analysis.schedulable().then_some(())?;
    let scenario = Scenario {
        releases: vec![Releases::Adversarial],
        attempts: Some(10),
        ..Scenario::default()
    };
    let simulation = frap_sim::simulate(&Guarantee::new(charged, &analysis), &scenario).unwrap();
    let responses = system.tasks().iter().zip(&simulation.judgement.tasks);
    let users = responses.filter(|(task, _)| !task.uses.is_empty());
    let victim = users
        .map(|(_, responses)| responses)
        .max_by(|a, b| a.cmp_severity(b))?;
    // What blocks the victim was released a little earlier, and must stay ahead on a real kernel.
    let (arrival, lead) = (victim.worst_job?.release_ns, 1_000_000);
    let mut description = system.description().clone();
    let mut order = 0;
    let mut is_placed = vec![false; description.tasks.len()];
    for event in &simulation.events {
        let is_near = (arrival.saturating_sub(lead)..arrival + victim.max_response_ns)
            .contains(&event.time_ns);
        let task = event.task as usize;
        if is_near
            && matches!(event.kind, EventKind::Release { .. })
            && !std::mem::replace(&mut is_placed[task], true)
        {
            description.tasks[task].offset =
                Duration::from_ns(event.time_ns + lead - arrival) + Duration::from_us(30) * order;
            order += 1;
        }
    }
    System::new(description).ok().zip(victim.share_of_bound())
}

/// Writes the guest's overheads into `folder`. Returns how they are charged, and the options for that.
fn with_overheads(folder: &Folder) -> (impl Fn(&System) -> System + use<>, &'static str) {
    let table = crate::overheads::of_the_guest(folder);
    folder.write("overheads.toml", frap_formats::overheads_to_toml(&table));
    let charged = move |system: &System| system.with_overheads(Some(table.clone())).unwrap();
    (charged, "--overheads overheads.toml")
}

/// `FRAP_SECTION_US` sets the shortest critical section; sections are up to twice as long.
#[test]
fn random_systems_keep_their_bounds_with_measured_overheads() {
    let shortest = std::env::var("FRAP_SECTION_US").map_or(100, |us| us.parse().unwrap());
    let generator = |cpus| Generator {
        length: Duration::from_us(shortest)..=Duration::from_us(2 * shortest),
        period: Duration::from_ms(5)..=Duration::from_ms(60),
        max_count: 20,
        sharing: 0.9,
        ..Generator::millisecond(cpus)
    };
    // Shorter sections are hardly ever waited for when a release comes.
    let cancels = shortest >= 100;
    let protocols = BOTH.map(|(protocol, mishaps)| (protocol, mishaps * u64::from(cancels)));
    let folder = Folder::new();
    let ((charged, options), runs) = (with_overheads(&folder), (50, Duration::from_ms(180)));
    let totals = run_random_systems(
        &folder,
        runs,
        draw(generator),
        &protocols,
        (&charged, options),
    );
    assert!(totals.cancellations > 0 || !cancels);
}

/// Runs so many systems whose waiters are often preempted. Some job must come `near` to its bound, so
/// that one which was too low would show.
fn run_contended_systems(count: usize, protocol: Protocol, near: f64) -> Totals {
    let folder = Folder::new();
    let (charged, options) = with_overheads(&folder);
    let systems =
        contended_systems().filter_map(|system| arranged(&system, &charged(&system), protocol));
    let mut systems: Vec<_> = systems.take(count * 4).collect();
    systems.sort_by(|a, b| b.1.total_cmp(&a.1));
    let runs = (count, Duration::from_ms(480));
    let totals = run_random_systems(
        &folder,
        runs,
        systems.into_iter().map(|(system, _)| system),
        &[(protocol, 24)],
        (&charged, options),
    );
    assert!(totals.nearest >= near, "{totals:?}");
    totals
}

#[test]
fn random_systems_keep_their_bounds_when_waiters_are_cancelled() {
    let pwlp = run_contended_systems(30, Protocol::Pwlp, 0.8);
    assert!(pwlp.cancellations >= 500, "{pwlp:?}");
}

#[test]
fn random_systems_keep_their_bounds_when_holders_migrate() {
    // A section is charged every migration that it could have, and Debian's kernel takes longer for each.
    let is_debian = Variant::from_environment().unwrap() == Variant::Debian;
    let mrsp = run_contended_systems(20, Protocol::Mrsp, if is_debian { 0.5 } else { 0.6 });
    assert!(
        mrsp.migrations >= 300 && mrsp.preempted_waiters >= 300,
        "{mrsp:?}"
    );
    assert_eq!(mrsp.cancellations, 0);
}

#[test]
fn random_systems_keep_their_bounds_when_waiters_keep_their_places() {
    let hybrid = run_contended_systems(20, Protocol::Hybrid, 0.8);
    assert!(
        hybrid.migrations == 0 && hybrid.preempted_waiters >= 300,
        "{hybrid:?}"
    );
    assert_eq!(hybrid.cancellations, 0);
}

/// The system with some of its users released by others, sleeping, coming in bursts or only trying
/// the lock. The frequent tasks sleep too, so that each of their jobs can cancel a request twice.
fn with_pipelines(system: &System, seed: u64) -> System {
    let (mut description, random) = (
        system.description().clone(),
        &mut ChaCha8Rng::seed_from_u64(seed),
    );
    let users = description.tasks.len() - system.processors();
    for id in 0..users {
        let before = description.tasks[random.random_range(0..=id)].name.clone();
        let task = &mut description.tasks[id];
        if before != task.name && random.random_bool(0.4) {
            let tasks = vec![before.clone(), task.name.clone(), "frequent0".to_owned()];
            (task.after, task.period) = (Some(before), Duration::ZERO);
            let name = format!("to {}", task.name);
            description.chains.push(ChainDescription {
                name,
                tasks,
                ..ChainDescription::default()
            });
        } else if random.random_bool(0.3) {
            task.burst = Some(2);
        }
        if random.random_bool(0.4) {
            task.suspension = Duration::from_us(random.random_range(100..3000));
            task.suspensions = Some(random.random_range(1..=3));
        }
        for request in &mut task.requests {
            (request.count, request.tries) = (request.count.div_ceil(2), random.random_bool(0.15));
        }
    }
    for task in description.tasks[users..]
        .iter_mut()
        .filter(|_| random.random_bool(0.5))
    {
        task.suspension = Duration::from_us(300);
    }
    System::new(description).unwrap()
}

#[test]
fn random_systems_keep_their_bounds_with_pipelines_sleeps_bursts_and_tries() {
    let folder = Folder::new();
    let (charged, options) = with_overheads(&folder);
    let systems = contended_systems()
        .zip(0..)
        .map(|(system, seed)| with_pipelines(&system, seed));
    let new = [
        Feature::After,
        Feature::Burst,
        Feature::Suspension,
        Feature::Tries,
    ];
    let systems = systems.filter(|system| {
        new.iter()
            .filter(|it| system.features().contains(it))
            .count()
            >= 3
    });
    let protocols = [
        (Protocol::Pwlp, 12),
        (Protocol::Pwlp, 12),
        (Protocol::Frap, 0),
        (Protocol::Msrp, 0),
    ];
    let runs = (40, Duration::from_ms(480));
    let totals = run_random_systems(&folder, runs, systems, &protocols, (&charged, options));
    assert!(
        totals.cancellations >= 300 && totals.nearest >= 0.5,
        "{totals:?}"
    );
}
