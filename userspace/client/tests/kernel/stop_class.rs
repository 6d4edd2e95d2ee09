//! Linux's stop class, which outranks every real-time task.

use crate::guest::*;
use frap_client::litmus::ControlPage;
use frap_uapi::bindings::*;
use frap_uapi::clock;

/// Plays a stage on CPUs 1 and 2, while the stopper thread runs once on every CPU at 5 ms.
///
/// Changing the clock source does that at once. Taking a CPU offline would first wait for ordinary
/// threads, which the actors may be keeping from running.
fn play_with_stopper(stage: Stage) -> Play {
    const SOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
    let switch = |source| std::fs::write(SOURCE, source).unwrap();
    switch("acpi_pm");
    stage.actor(0, 5, 5, |_| switch("tsc")).play().passed()
}

/// How often a waiter that spins at this priority is cancelled.
fn cancellations(spin_priority: u32) -> usize {
    load_spins(&[(2, 5, 0), (1, 5, spin_priority)]);
    let stage = Stage::new().actor(2, 5, 0, |_| section(20));
    let play = play_with_stopper(stage.actor(1, 5, 1, |_| section(1)));
    let displaced = play.when(1, FRAP_EVENT_SWITCH_AWAY);
    assert!((ms(5)..ms(7)).contains(&displaced), "{displaced:?}");
    assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 1]);
    play.who(FRAP_EVENT_CANCEL).len()
}

#[test]
fn it_cancels_a_preemptible_waiter_and_no_other() {
    in_guest(3, || {
        assert_eq!(cancellations(0), 0);
        assert_eq!(cancellations(5), 1);
    });
}

#[test]
fn it_lets_no_task_into_a_control_page_section() {
    in_guest(3, || {
        let stage = Stage::new().actor(2, 9, 0, |cast| {
            let page = ControlPage::map().unwrap();
            page.non_preemptive(|| cast.run_until(20));
        });
        let play = play_with_stopper(stage.actor(2, 1, 1, |_| _ = clock::now()));
        assert!(play.when(0, FRAP_EVENT_SWITCH_AWAY) < ms(7));
        assert_about(play.when(1, FRAP_EVENT_SWITCH_TO), ms(20));
    });
}
