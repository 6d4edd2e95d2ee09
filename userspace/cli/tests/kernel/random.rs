//! Random systems against their bounds.

use crate::support::*;
use frap_analysis::{Duration, Generator, Protocol, Solver, System, is_schedulable};
use frap_sim::{Claim, Releases, Scenario};

fn simulated_cancellations(system: &System, protocol: Protocol, duration: Duration) -> u64 {
    let scenario = Scenario {
        releases: vec![Releases::Periodic],
        duration: Some(duration),
        ..Scenario::default()
    };
    let analysis = frap_analysis::analyze(system, protocol, Solver::default());
    let simulation = frap_sim::simulate(&Claim::new(system, &analysis), &scenario);
    simulation.unwrap().outcome.cancellations
}

/// Runs `count` random systems on 2 to 4 CPUs that are schedulable as `charged`, and checks them.
fn run_random_systems(
    folder: &Folder,
    count: usize,
    generator: impl Fn(usize) -> Generator,
    charged: impl Fn(&System) -> System,
    options: &str,
) {
    let duration = *generator(2).period.end() * 3;
    let mut candidates =
        (0..20_000_000).map(|index| generator(2 + index as usize % 3).system(1, index));
    // Shorter sections are hardly ever waited for when a release comes.
    let cancels = *generator(2).length.start() >= Duration::from_us(100);
    let mut script = String::new();
    for index in 0..count {
        // The search raises spin priorities where it can, so base priorities bring the cancellations.
        let (protocol, cancellations) = [(Protocol::Frap, 0), (Protocol::Pwlp, 2)][index % 2];
        let suits = |system: &System| {
            is_schedulable(&charged(system), protocol, Solver::default())
                && (!cancels
                    || simulated_cancellations(system, protocol, duration) >= cancellations)
        };
        let system = candidates.by_ref().flatten().find(suits).unwrap();
        let file = format!("random-{index}.json");
        folder.write(&file, frap_files::to_json(system.description(), None));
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
    let (contended, cancelled) = (total("contended_requests"), total("cancellations"));
    println!(
        "{count} systems: {jobs} jobs, {} requests, {contended} contended, {cancelled} cancelled; \
         at most {:.2}% of a bound",
        total("requests"),
        100.0 * nearest
    );
    assert!(contended > 0 && (cancelled > 0 || !cancels));
}

#[test]
fn random_systems_keep_their_bounds_with_the_allowance() {
    let allowance = Duration::from_us(200);
    let charged = |system: &System| system.with_allowance(allowance, allowance).unwrap();
    run_random_systems(
        &Folder::new(),
        20,
        Generator::millisecond,
        charged,
        "--allowance 200us",
    );
}

/// `FRAP_SECTION_US` sets the shortest critical section; sections are up to twice as long.
#[test]
fn random_systems_keep_their_bounds_with_measured_overheads() {
    let folder = Folder::new();
    let measured = folder.json("overheads --vm -o overheads.toml --save traces", 0);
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
    for event in events.into_iter().chain(["LOCK", "UNLOCK", "CANCEL"]) {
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

    let shortest = std::env::var("FRAP_SECTION_US").map_or(100, |it| it.parse().unwrap());
    let generator = |cpus| Generator {
        length: Duration::from_us(shortest)..=Duration::from_us(2 * shortest),
        period: Duration::from_ms(5)..=Duration::from_ms(60),
        max_count: 20,
        sharing: 0.9,
        ..Generator::millisecond(cpus)
    };
    let table = frap_files::read_overhead_table(&folder.0.path().join("overheads.toml")).unwrap();
    let charged = |system: &System| {
        let system = system.with_overheads(Some(table.overheads)).unwrap();
        system.with_extra_overheads(table.extra).unwrap()
    };
    run_random_systems(
        &folder,
        50,
        generator,
        charged,
        "--overheads overheads.toml",
    );
}
