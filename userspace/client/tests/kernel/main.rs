//! The module on the real kernel.
//!
//! The cases that need the same number of CPUs share one guest, and so one test. To run only those
//! whose names contain a word, set `FRAP_CASE` to it.

#[path = "../guest/mod.rs"]
mod guest;
#[path = "../support/mod.rs"]
mod support;

#[macro_use]
mod case;
mod scenario;

mod budgets;
mod calls;
mod control_page;
mod dying;
mod examples;
mod fast_path;
mod faults;
mod holders;
mod jobs;
mod linux_locks;
mod linux_tasks;
mod litmus_locks;
mod machine;
mod persistent;
mod protocol;
mod signals;
mod stop_class;
mod systems;
mod table;
mod traces;
mod watchdog;

fn all_cases() -> Vec<case::Case> {
    let cases = [
        budgets::cases(),
        calls::cases(),
        control_page::cases(),
        dying::cases(),
        fast_path::cases(),
        faults::cases(),
        holders::cases(),
        jobs::cases(),
        linux_locks::cases(),
        linux_tasks::cases(),
        litmus_locks::cases(),
        machine::cases(),
        persistent::cases(),
        protocol::cases(),
        signals::cases(),
        stop_class::cases(),
        systems::cases(),
        table::cases(),
        traces::cases(),
        watchdog::cases(),
    ]
    .concat();
    assert!(cases.iter().all(|case| (1..=4).contains(&case.cpus)));
    cases
}

#[test]
fn cases_on_one_cpu() {
    case::run_on(1, all_cases());
}

#[test]
fn cases_on_two_cpus() {
    case::run_on(2, all_cases());
}

#[test]
fn cases_on_three_cpus() {
    case::run_on(3, all_cases());
}

#[test]
fn cases_on_four_cpus() {
    case::run_on(4, all_cases());
}
