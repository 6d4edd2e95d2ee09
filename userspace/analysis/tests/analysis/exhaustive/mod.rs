//! The bounds against the exact worst cases of tiny systems.
//!
//! The search for those shares no code with the analysis. `FRAP_EXHAUSTIVE` sets how many systems
//! are drawn for each test, and `--nocapture` shows how many bounds were exact.

mod machine;
mod persistent;
mod search;
mod tiny;

use frap_analysis::*;
use frap_model::*;
use strum::VariantArray;

use self::search::worst_responses;
use self::tiny::{Preempted, Tiny};
use crate::reference;
use crate::support::*;
use crate::wide_systems::wide_system;

/// Longer than any response time in the reference results.
const REFERENCE_HORIZON: u8 = 120;

#[test]
fn the_search_reproduces_the_reference_results() {
    let lines = reference::lines("exact.jsonl");
    assert!(lines.len() >= 20);
    for (line, json) in (1..).zip(&lines) {
        let system = reference::system(&json["system"]);
        let tiny = Tiny::new(system.description(), Preempted::Cancelled);
        let found = worst_responses(&tiny, REFERENCE_HORIZON);
        let expected: Vec<u8> = serde_json::from_value(json["exact"].clone()).unwrap();
        assert_eq!(found, expected, "line {line}");
        for (bound, exact) in bounds(&frap(&system)).into_iter().zip(expected) {
            assert!(
                bound.is_none_or(|bound| bound >= us(exact.into())),
                "line {line}"
            );
        }
    }
}

/// Each line has its tasks' exact worst cases, and their bounds by the plain rule for the feature.
fn assert_reproduced(file: &str) {
    let lines = reference::lines(file);
    assert!(lines.len() >= 20);
    let (mut tasks, mut exact_ones, mut under_rule) = (0, 0, 0);
    for (line, json) in (1..).zip(&lines) {
        let system = reference::system(&json["system"]);
        let times = |key| serde_json::from_value::<Vec<Option<u8>>>(json[key].clone()).unwrap();
        let (exact, rule) = (times("exact"), times("rule"));
        let mut tiny = Tiny::new(system.description(), Preempted::Cancelled);
        // The other search has a job release its successors only as it ends.
        tiny.releases_early = false;
        let found = worst_responses(&tiny, exact.iter().flatten().max().unwrap() + 1);
        let analysis = frap(&system);
        for id in system.real_time_tasks() {
            assert_eq!(Some(found[id]), exact[id], "line {line}, task {id}");
            let [exact, rule] =
                [exact[id], rule[id]].map(|time| us(time.unwrap_or(u8::MAX).into()));
            let bound = analysis.tasks[id].bound().unwrap_or(us(u8::MAX.into()));
            assert!(
                (exact..=rule).contains(&bound),
                "line {line}, task {id}: {bound}"
            );
            tasks += 1;
            exact_ones += u32::from(bound == exact);
            under_rule += u32::from(bound < rule);
        }
    }
    println!("{file}: {tasks} bounds, {exact_ones} exact, {under_rule} under the rule");
}

#[test]
fn the_search_reproduces_the_reference_results_for_sleeps() {
    assert_reproduced("suspension.jsonl");
}

#[test]
fn the_search_reproduces_the_reference_results_for_released_tasks() {
    assert_reproduced("triggers.jsonl");
}

/// A system, its bounds, and the rules by which it is searched.
struct Case {
    system: System,
    analysis: Analysis,
    preempted: Preempted,
}

/// Under FRAP, in systems that have just these features.
fn assert_safe_with(features: &[Feature]) {
    assert_safe(&format!("{features:?}"), |seed| {
        let (system, analysis) = wide_system(features, seed);
        Case {
            system,
            analysis,
            preempted: Preempted::Cancelled,
        }
    });
}

/// Holds the bounds to the exact values, in the case drawn for each seed.
fn assert_safe(label: &str, draw: impl Fn(u64) -> Case) {
    let count = std::env::var("FRAP_EXHAUSTIVE").map_or(25, |count| count.parse().unwrap());
    let (mut bounded, mut exact, mut excess) = (0_u32, 0_u32, 0.0);
    for seed in 0..count {
        let Case {
            system,
            analysis,
            preempted,
        } = draw(seed);
        let longest = bounds(&analysis).into_iter().flatten().max().unwrap();
        let description = system.describe(&analysis.table);
        let worst = worst_responses(
            &Tiny::new(&description, preempted),
            (longest.as_ns() / 1000) as u8 + 1,
        );
        for (id, bound) in bounds(&analysis).into_iter().enumerate() {
            let (Some(bound), worst) = (bound, us(worst[id].into())) else {
                continue;
            };
            assert!(
                bound >= worst,
                "seed {seed}: task {id} takes {worst}, over {bound}: {description:#?}"
            );
            bounded += 1;
            exact += u32::from(bound == worst);
            excess += bound.ratio(worst) - 1.0;
        }
    }
    let [share, excess] = [exact.into(), excess].map(|sum| 100.0 * sum / f64::from(bounded));
    println!(
        "{label}: {count} systems, {bounded} bounds, {share:.1}% exact, {excess:.1}% over on average"
    );
    assert!(share > 25.0, "safe bounds are of no use if few are tight");
}

#[test]
fn bounds_hold_with_no_feature() {
    assert_safe_with(&[]);
}

#[test]
fn bounds_hold_with_equal_priorities() {
    assert_safe_with(&[Feature::EqualPriorities]);
}

#[test]
fn bounds_hold_with_jitter() {
    assert_safe_with(&[Feature::Jitter]);
}

#[test]
fn bounds_hold_with_deadlines_past_periods() {
    assert_safe_with(&[Feature::LateDeadlines]);
}

#[test]
fn bounds_hold_with_non_preemptive_tasks() {
    assert_safe_with(&[Feature::NonPreemptive]);
}

#[test]
fn bounds_hold_with_interrupts() {
    assert_safe_with(&[Feature::Interrupts]);
}

#[test]
fn bounds_hold_with_mixed_lengths() {
    assert_safe_with(&[Feature::MixedLengths]);
}

#[test]
fn bounds_hold_with_background_tasks() {
    assert_safe_with(&[Feature::Background]);
}

#[test]
fn bounds_hold_with_released_tasks() {
    assert_safe_with(&[Feature::After]);
}

#[test]
fn bounds_hold_with_bursts() {
    assert_safe_with(&[Feature::Burst]);
}

#[test]
fn bounds_hold_with_sleeps() {
    assert_safe_with(&[Feature::Suspension]);
}

#[test]
fn bounds_hold_with_tries() {
    assert_safe_with(&[Feature::Tries]);
}

#[test]
fn bounds_hold_with_those_four_mixed() {
    assert_safe_with(&[
        Feature::After,
        Feature::Burst,
        Feature::Suspension,
        Feature::Tries,
    ]);
}

#[test]
fn bounds_hold_with_features_mixed() {
    assert_safe_with(Feature::VARIANTS);
}
