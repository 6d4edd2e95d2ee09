//! Linux's stop class, which outranks every real-time task.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::ControlPage;
use frap_uapi::clock;

cases! {
    3: it_cancels_a_preemptible_waiter_and_no_other for Named, Numbered;
    3: it_lets_no_task_into_a_control_page_section;
}

/// Runs a scenario on CPUs 1 and 2, while the stopper thread runs once on every CPU at 5 ms.
fn run_with_stopper(scenario: Scenario) -> Run {
    let stop = || std::fs::read("/proc/stop_machine").unwrap();
    scenario.task(0, 5, 5, |_| _ = stop()).run().passed()
}

/// How often a waiter that spins at this priority is cancelled.
fn cancellations(api: Api, spin_priority: u32) -> usize {
    let scenario = Scenario::new(api)
        .spins(&[(2, 5, 0), (1, 5, spin_priority)])
        .task(2, 5, 0, |task| task.section(20));
    let run = run_with_stopper(scenario.task(1, 5, 1, |task| task.section(1)));
    let displaced = run.when(1, Event::SwitchAway);
    assert!((ms(5)..ms(7)).contains(&displaced), "{displaced:?}");
    assert_eq!(run.who(Event::Acquire), [0, 1]);
    run.who(Event::Cancel).len()
}

fn it_cancels_a_preemptible_waiter_and_no_other(api: Api) {
    assert_eq!(cancellations(api, 0), 0);
    assert_eq!(cancellations(api, 5), 1);
}

fn it_lets_no_task_into_a_control_page_section() {
    let scenario = Scenario::new(Api::NoSystem).task(2, 9, 0, |task| {
        let page = ControlPage::map().unwrap();
        page.non_preemptive(|| task.run_until(ms(20)));
    });
    let run = run_with_stopper(scenario.task(2, 1, 1, |_| _ = clock::now()));
    assert!(run.when(0, Event::SwitchAway) < ms(7));
    assert_about(run.when(1, Event::SwitchTo), ms(20));
}
