//! Random systems against their bounds.

use crate::support::*;
use frap_analysis::{Budget, Generator, Solver, is_schedulable};
use frap_model::{Duration, Protocol, System, TaskDescription};
use frap_sim::{Releases, Scenario};
use frap_trace::Guarantee;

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
    let nearest = runs.iter().map(assert_within_bounds).fold(0.0, f64::max);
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
    let totals = Totals {
        cancellations: total("cancellations"),
        migrations: total("migrations"),
        preempted_waiters: total("preempted_waiters"),
    };
    let contended = total("contended_requests");
    println!(
        "{count} systems: {jobs} jobs, {} requests, {contended} contended, {totals:?}; \
         at most {:.2}% of a bound",
        total("requests"),
        100.0 * nearest
    );
    assert!(contended > 0);
    totals
}

#[derive(Debug)]
struct Totals {
    cancellations: u64,
    migrations: u64,
    preempted_waiters: u64,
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
fn with_frequent_tasks(system: System, stretch: u64) -> System {
    let mut description = system.description().clone();
    for task in &mut description.tasks {
        (task.priority, task.deadline) = (None, None);
        (task.wcet, task.period) = (Duration::from_us(500), Duration::from_ms(120) * stretch);
    }
    description
        .tasks
        .extend((0..system.processors()).map(|cpu| {
            let period = Duration::from_us(2330 + 170 * cpu as u64) * stretch;
            TaskDescription {
                cpu: Some(cpu),
                ..TaskDescription::new(format!("frequent{cpu}"), Duration::from_us(20), period)
            }
        }));
    System::new(description).unwrap()
}

/// Long sections and few of them. Sections and periods are multiplied by `stretch`.
fn contended_systems(stretch: u64) -> impl Iterator<Item = System> {
    let systems = draw(move |cpus| Generator {
        resources: Some(1),
        tasks_per_processor: 2,
        task_utilisation: 0.2,
        length: Duration::from_us(300 * stretch)..=Duration::from_us(600 * stretch),
        period: Duration::from_ms(40 * stretch)..=Duration::from_ms(120 * stretch),
        max_count: 20,
        sharing: 1.0,
        ..Generator::millisecond(cpus)
    });
    systems
        .take(5000)
        .map(move |system| with_frequent_tasks(system, stretch))
}

#[test]
fn every_overhead_is_measured_and_its_saved_traces_give_the_same_samples() {
    let folder = Folder::new();
    let measured = folder.json(
        "overheads --vm --no-load -o overheads.toml --save traces",
        0,
    );
    for (event, samples) in measured["events"].as_object().unwrap() {
        assert!(number(&samples["count"]) > 10, "{event}: {samples}");
    }
    let events = [
        "SCHED",
        "SCHED2",
        "CXS",
        "RELEASE",
        "RELEASE_LATENCY",
        "SEND_RESCHED",
    ];
    for event in events
        .into_iter()
        .chain(["LOCK", "UNLOCK", "CANCEL", "MIGRATE"])
    {
        assert!(
            measured["events"][event]["median"].as_f64().unwrap() > 0.0,
            "{event}"
        );
    }
    for lock in ["frap", "pthread_prio_protect", "pthread_prio_inherit"] {
        assert!(
            measured["uncontended_pair_ns"][lock].as_f64().unwrap() > 0.0,
            "{lock}"
        );
    }
    let protocols = measured["protocols"].as_array().unwrap();
    assert_eq!(protocols.len(), 11);
    for calls in protocols {
        assert!(
            ["lock_ns", "unlock_ns"]
                .iter()
                .all(|key| calls[key].as_f64() > Some(0.0)),
            "{calls}"
        );
    }
    let saved =
        (0..4).map(|cpu| format!("traces/overheads_cpu={cpu}.bin traces/overheads_msg={cpu}.bin"));
    let saved = saved.collect::<Vec<_>>().join(" ");
    let read = folder.json(
        &format!("overheads {saved} --cpu-mhz {}", measured["cpu_mhz"]),
        0,
    );
    assert_eq!(read["events"], measured["events"]);
    let [_, refusal] = folder.frap(format!("overheads {saved} -o low.toml").split(' '), 2);
    assert!(
        refusal.contains("no times for RELEASE, COMPLETE, SCHED"),
        "{refusal}"
    );
}

const MEASURED: &str = "--overheads overheads.toml";

/// Measures the overheads into `folder`, and returns how they are charged.
fn measure_overheads(folder: &Folder) -> impl Fn(&System) -> System + use<> {
    folder.json("overheads --vm --no-load -o overheads.toml", 0);
    let table = frap_formats::read_overheads(&folder.0.path().join("overheads.toml")).unwrap();
    move |system| system.with_overheads(Some(table.overheads)).unwrap()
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
    let (charged, runs) = (measure_overheads(&folder), (50, Duration::from_ms(180)));
    let totals = run_random_systems(
        &folder,
        runs,
        draw(generator),
        &protocols,
        (&charged, MEASURED),
    );
    assert!(totals.cancellations > 0 || !cancels);
}

/// Runs so many systems whose waiters are often preempted, with measured overheads.
fn run_contended_systems(count: usize, protocol: Protocol) -> Totals {
    let folder = Folder::new();
    let charged = measure_overheads(&folder);
    // The measured maxima differ from run to run, and large ones leave no room beside a frequent task.
    // Slower systems have that room, and as many preemptions in each section.
    let (duration, kind) = (|stretch| Duration::from_ms(480) * stretch, (protocol, 24));
    let has_enough = |&stretch: &u64| {
        let suited = contended_systems(stretch)
            .filter(|system| suits(system, &charged, kind, duration(stretch)));
        suited.take(count).count() == count
    };
    let stretch = (1..=8)
        .find(has_enough)
        .expect("some systems suit the overheads");
    println!("under {protocol}, times are multiplied by {stretch}");
    let (runs, systems) = ((count, duration(stretch)), contended_systems(stretch));
    run_random_systems(&folder, runs, systems, &[kind], (&charged, MEASURED))
}

#[test]
fn random_systems_keep_their_bounds_when_waiters_are_cancelled() {
    let pwlp = run_contended_systems(30, Protocol::Pwlp);
    assert!(pwlp.cancellations >= 500, "{pwlp:?}");
}

#[test]
fn random_systems_keep_their_bounds_when_holders_migrate() {
    let mrsp = run_contended_systems(20, Protocol::Mrsp);
    assert!(
        mrsp.migrations >= 300 && mrsp.preempted_waiters >= 300,
        "{mrsp:?}"
    );
    assert_eq!(mrsp.cancellations, 0);
}

#[test]
fn random_systems_keep_their_bounds_when_waiters_keep_their_places() {
    let hybrid = run_contended_systems(20, Protocol::Hybrid);
    assert!(
        hybrid.migrations == 0 && hybrid.preempted_waiters >= 300,
        "{hybrid:?}"
    );
    assert_eq!(hybrid.cancellations, 0);
}
