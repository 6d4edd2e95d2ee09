//! No simulated job exceeds its bound, under any protocol.
//!
//! `FRAP_SYSTEMS` sets how many systems each protocol faces, and `--nocapture` shows how near the
//! jobs come.

mod stalls;
mod systems;

use frap_analysis::{Analysis, Budget, Scaling, Solver, Terms, analyze};
use frap_model::{Duration, Feature, Protocol, System};
use frap_sim::{Releases, Scenario, simulate};
use frap_trace::{Guarantee, Judgement, Rule, Verdict};
use strum::VariantArray;

fn system_count() -> usize {
    let given = std::env::var("FRAP_SYSTEMS").ok();
    given.map_or(100, |count| {
        count.parse().expect("FRAP_SYSTEMS is a number")
    })
}

/// Random systems, each scaled to the longest execution times that the protocol still schedules.
fn tight_systems(
    protocol: Protocol,
    random_table: bool,
    features: &[Feature],
) -> impl Iterator<Item = (u64, System, Analysis)> {
    (0..).filter_map(move |seed| {
        let system = systems::widen(&systems::draw(seed, random_table), features, seed);
        let as_drawn = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        let factor = Scaling::new(&system, &as_drawn).of_system(|_| {})?;
        let system = system.scaled(factor).unwrap();
        let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        assert!(
            analysis.schedulable(),
            "system {seed} fails at its scaling factor"
        );
        Some((seed, system, analysis))
    })
}

fn run(guarantee: &Guarantee, releases: &[Releases], seed: u64) -> Judgement {
    let real_time = guarantee.system.real_time_tasks();
    let longest = real_time
        .filter_map(|id| guarantee.system.tasks()[id].activation.period())
        .max();
    let scenario = Scenario {
        releases: releases.to_vec(),
        duration: longest.map(|period| period * 10),
        attempts: Some(30),
        seed,
        ..Scenario::default()
    };
    let simulation = simulate(guarantee, &scenario).unwrap();
    assert!(!simulation.cut_short);
    simulation.judgement
}

#[track_caller]
fn assert_sound(seed: u64, system: &System, analysis: &Analysis) -> Judgement {
    let all = Scenario::default().releases;
    let judgement = run(&Guarantee::new(system, analysis), &all, seed);
    assert!(
        judgement.violations.is_empty(),
        "system {seed} under {}: {:#?}\n{:?}",
        analysis.protocol,
        judgement.violations[0],
        system.describe(&analysis.table),
    );
    judgement
}

fn blocking(terms: &Terms) -> Duration {
    terms.spin_delay + terms.arrival_blocking + terms.additional_blocking
}

fn sweep(protocol: Protocol, random_table: bool) {
    let (mut jobs, mut cancellations, mut migrations, mut local, mut grouped) = (0, 0, 0, 0, 0);
    // Only tasks that can be blocked count, since the others reach their bounds trivially.
    let mut shares = Vec::new();
    for (seed, system, analysis) in tight_systems(protocol, random_table, &[]).take(system_count())
    {
        let judgement = assert_sound(seed, &system, &analysis);
        assert_eq!(judgement.verdict(), Verdict::Passed);
        cancellations += judgement.cancellations;
        migrations += judgement.migrations;
        let locks = || system.locks().iter().enumerate();
        local +=
            usize::from(locks().any(|(lock, _)| system.is_used(lock) && !system.is_global(lock)));
        grouped += usize::from(locks().any(|(_, lock)| lock.resources.len() > 1));
        for (task, result) in judgement.tasks.iter().zip(&analysis.tasks) {
            jobs += task.jobs;
            shares.extend(
                task.share_of_bound()
                    .filter(|_| !blocking(&result.terms).is_zero()),
            );
        }
    }
    shares.sort_by(f64::total_cmp);
    let percentile = |percent: usize| 100.0 * shares[shares.len() * percent / 100];
    let reached = shares.iter().filter(|&&share| share >= 0.999).count();
    println!(
        "{protocol}{}: {} systems ({local} with local locks, {grouped} with group locks), \
         {jobs} jobs, {cancellations} cancellations, {migrations} migrations; \
         of {} tasks, {:.1}% reach 99.9% of their bound; median {:.1}%, tenth percentile {:.1}%",
        if random_table {
            " with random tables"
        } else {
            ""
        },
        system_count(),
        shares.len(),
        100.0 * reached as f64 / shares.len() as f64,
        percentile(50),
        percentile(10),
    );
    // A simulator that never came near would prove nothing.
    assert!(reached > 0 && percentile(50) > 75.0);
    assert!(local > 0 && grouped > 0);
    let cancels = matches!(
        protocol,
        Protocol::Frap | Protocol::Pwlp | Protocol::PwlpHolistic
    );
    assert_eq!(
        (cancellations > 0, migrations > 0),
        (cancels, protocol == Protocol::Mrsp)
    );
}

#[test]
fn frap() {
    sweep(Protocol::Frap, false);
}

#[test]
fn frap_with_random_tables() {
    sweep(Protocol::Frap, true);
}

#[test]
fn msrp() {
    sweep(Protocol::Msrp, false);
}

#[test]
fn pwlp() {
    sweep(Protocol::Pwlp, false);
}

#[test]
fn pwlp_holistic() {
    sweep(Protocol::PwlpHolistic, false);
}

#[test]
fn mrsp() {
    sweep(Protocol::Mrsp, false);
}

#[test]
fn hybrid() {
    sweep(Protocol::Hybrid, false);
}

/// Holds the jobs to their bounds in systems that have the features, under `protocol`.
fn sweep_with(features: &[Feature], protocol: Protocol, random_table: bool) {
    let has_any = |system: &System| system.features().iter().any(|it| features.contains(it));
    let systems = tight_systems(protocol, random_table, features).filter(|drawn| has_any(&drawn.1));
    let mut shares = Vec::new();
    for (seed, system, analysis) in systems.take(system_count() / 2) {
        let judgement = assert_sound(seed, &system, &analysis);
        assert_eq!(judgement.verdict(), Verdict::Passed);
        shares.extend(
            judgement
                .tasks
                .iter()
                .filter_map(|task| task.share_of_bound()),
        );
    }
    shares.sort_by(f64::total_cmp);
    let [tenth, median] = [10, 2].map(|part| 100.0 * shares[shares.len() / part]);
    println!(
        "{features:?} under {protocol}: {} systems; of {} tasks, median {median:.1}%, tenth \
         percentile {tenth:.1}%",
        system_count() / 2,
        shares.len()
    );
    assert!(median > 60.0);
}

#[test]
fn each_feature_alone() {
    for &feature in Feature::VARIANTS {
        sweep_with(&[feature], Protocol::Frap, true);
    }
}

#[test]
fn features_mixed() {
    sweep_with(Feature::VARIANTS, Protocol::Frap, true);
    for protocol in [Protocol::Frap, Protocol::Msrp, Protocol::Pwlp] {
        sweep_with(Feature::VARIANTS, protocol, false);
    }
    for protocol in [Protocol::Mrsp, Protocol::Hybrid] {
        sweep_with(&[Feature::MixedLengths], protocol, false);
    }
}

#[test]
fn bounds_hold_beside_tasks_that_miss_their_deadlines() {
    let (mut tried, mut missed) = (0, 0);
    for (seed, &protocol) in (0..).zip(Protocol::VARIANTS.iter().cycle()) {
        let system = systems::draw(seed, seed % 12 == 0);
        let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        if !analysis.schedulable() && analysis.tasks.iter().any(|task| task.bound().is_some()) {
            missed += usize::from(assert_sound(seed, &system, &analysis).deadline_misses() > 0);
            tried += 1;
        }
        if tried == system_count() {
            break;
        }
    }
    println!("unschedulable: {tried} systems, {missed} with deadline misses");
    assert!(missed > 0);
}

#[test]
fn the_adversary_beats_a_bound_that_lacks_any_blocking_term() {
    type Term = fn(&Terms) -> Duration;
    let terms: [(&str, Term); 3] = [
        ("E", |terms| terms.spin_delay),
        ("B", |terms| terms.arrival_blocking),
        ("W", |terms| terms.additional_blocking),
    ];
    for (name, term) in terms {
        let (mut affected, mut by_chance, mut by_design) = (0, 0, 0);
        for (seed, system, analysis) in tight_systems(Protocol::Frap, true, &[]).take(200) {
            let all = analysis.tasks.iter().map(|task| &task.terms);
            if all.clone().all(|terms| term(terms).is_zero()) {
                continue;
            }
            let guarantee = Guarantee {
                bounds: all.map(|terms| Some(terms.total() - term(terms))).collect(),
                ..Guarantee::new(&system, &analysis)
            };
            let beaten = |releases| {
                let violations = run(&guarantee, &[releases], seed).violations;
                usize::from(
                    violations
                        .iter()
                        .any(|found| found.rule == Rule::WithinBound),
                )
            };
            affected += 1;
            by_chance += beaten(Releases::Random);
            by_design += beaten(Releases::Adversarial);
        }
        println!(
            "without {name}: of {affected} systems, random releases expose {by_chance}, adversarial {by_design}"
        );
        assert!(by_design > by_chance && by_design * 4 > affected);
    }
}
