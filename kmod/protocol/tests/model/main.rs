//! Model-checks the protocol with loom: every order of the steps of two and of three processors.
//!
//! Each processor follows a script of what happens to its task. `--nocapture` shows how many orders
//! were tried.

mod journal;
mod kernel;
mod notifier;
mod oracle;
mod persistent;
mod word;

use std::panic::{catch_unwind, UnwindSafe};

use kernel::Disturbance::{Exit, Nothing, Preempt, PreemptAndLock};
use kernel::{explore, Fault, Script};
use oracle::Seen;

const PLAIN: Script = Script::once(&[]);

/// Explores each set of scripts, and makes sure that the hard cases did come up.
fn explore_all(label: &str, sets: impl IntoIterator<Item = Vec<Script>>) {
    let mut seen = Seen::default();
    let mut count = 0;
    for scripts in sets {
        seen.add(&explore(&scripts, None));
        count += 1;
    }
    println!("{label}: {count} sets of scripts, {seen:?}");
    assert!(
        seen.cancelled_in_line > 0 && seen.cancelled_on_offer > 0,
        "{seen:?}"
    );
    assert!(
        seen.preemptions_put_off > 0 && seen.told_of_death > 0,
        "{seen:?}"
    );
}

#[test]
fn two_processors() {
    const SCRIPTS: [Script; 11] = [
        PLAIN,
        Script::once(&[Preempt]),
        Script::once(&[Exit]),
        Script::once(&[PreemptAndLock]),
        Script::once(&[Nothing, Preempt]),
        Script::once(&[Nothing, Exit]),
        Script::once(&[Preempt, Preempt]),
        Script::once(&[Preempt, Exit]),
        Script::twice(&[]),
        Script::twice(&[Preempt]),
        Script::twice(&[Nothing, Preempt, Exit]),
    ];
    let pairs = (0..SCRIPTS.len()).flat_map(|a| (0..=a).map(move |b| vec![SCRIPTS[a], SCRIPTS[b]]));
    explore_all("2 CPUs", pairs);
}

#[test]
fn three_processors() {
    const SCRIPTS: [Script; 3] = [PLAIN, Script::once(&[Preempt]), Script::once(&[Exit])];
    let triples = (0..SCRIPTS.len()).flat_map(|a| {
        (0..=a).flat_map(move |b| (0..=b).map(move |c| vec![SCRIPTS[a], SCRIPTS[b], SCRIPTS[c]]))
    });
    explore_all("3 CPUs", triples);
}

/// The scripts must pass as they are, and fail for the given reason with the fault.
#[track_caller]
fn assert_caught(fault: Fault, scripts: &[Script], reason: &str) {
    explore(scripts, None);
    assert_fails(reason, || _ = explore(scripts, Some(fault)));
}

#[track_caller]
fn assert_fails(reason: &str, exploration: impl FnOnce() + UnwindSafe) {
    let panic = catch_unwind(exploration).expect_err("the fault went unnoticed");
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let message = text.or(panic.downcast_ref::<&str>().copied()).unwrap();
    assert!(message.contains(reason), "the fault gave: {message}");
}

/// A search that the environment cannot make partial.
fn exhaustive() -> loom::model::Builder {
    let mut model = loom::model::Builder::new();
    (
        model.preemption_bound,
        model.max_permutations,
        model.max_duration,
    ) = (None, None, None);
    model
}

const PREEMPTED: [Script; 2] = [PLAIN, Script::once(&[Preempt])];
const EXITING: [Script; 2] = [PLAIN, Script::once(&[Exit])];

#[test]
fn catches_a_grant_that_races_with_a_preemption() {
    assert_caught(
        Fault::GrantRacesWithSwitch,
        &PREEMPTED,
        "a holder was preempted",
    );
}

#[test]
fn catches_a_switch_that_does_not_cancel() {
    assert_caught(Fault::SwitchKeepsRequest, &PREEMPTED, "left in the queue");
}

#[test]
fn catches_a_cancellation_that_frees_the_lock() {
    assert_caught(Fault::CancelFreesLock, &PREEMPTED, "two holders");
}

#[test]
fn catches_an_offer_that_is_lost_with_a_cancelled_waiter() {
    let scripts = [PLAIN, PLAIN, Script::once(&[Exit])];
    assert_caught(Fault::CancelKeepsOffer, &scripts, "deadlock");
}

#[test]
fn catches_a_notification_counter_that_is_read_too_late() {
    assert_caught(Fault::LateCounterRead, &[PLAIN, PLAIN], "deadlock");
}

#[test]
fn catches_a_waiter_that_loses_its_place() {
    assert_caught(
        Fault::RetryRejoins,
        &[PLAIN, Script::twice(&[])],
        "out of turn",
    );
}

#[test]
fn catches_a_lock_straight_after_an_unlock() {
    let scripts = [PLAIN, Script::twice(&[Preempt])];
    assert_caught(
        Fault::UnlockKeepsProcessor,
        &scripts,
        "while a more urgent task was ready",
    );
}

#[test]
fn catches_a_death_that_is_not_reported() {
    assert_caught(Fault::DeathHidden, &EXITING, "how the last holder left");
}
