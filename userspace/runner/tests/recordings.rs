//! Recordings of the real kernel: whole, damaged, and judged by the wrong protocol.

#[path = "../../client/tests/guest/mod.rs"]
mod guest;

use frap_analysis::{Budget, Solver, analyze};
use frap_check::{Claim, Event, EventKind, Rule};
use frap_model::{Description, Duration, Protocol, Request, Resource, System, TaskDescription};
use frap_rig::overheads::Calibration;
use frap_rig::{Recording, record, tolerance};
use frap_vm::{Variant, Vm};

/// Waits that a flat tolerance of 200 µs would hide, some of which a more urgent task arrives in. The
/// system has the guest's overheads.
fn short_waits(kernel: Variant) -> System {
    let us = Duration::from_us;
    let wait = match kernel {
        // This kernel itself can take 85 µs to run a task, so a wait of 90 µs would show nothing.
        Variant::Debian => us(180),
        _ => us(90),
    };
    let task = |name, cpu, wcet, period, count| TaskDescription {
        cpu: Some(cpu),
        requests: Vec::from_iter((count > 0).then(|| Request::new("a", count))),
        ..TaskDescription::new(name, us(wcet), us(period))
    };
    let (table, _) = (Calibration::take_on(&[0, 1], guest::ms(300), false)
        .unwrap()
        .0)
        .table();
    let system = System::new(Description {
        resources: vec![Resource::new("a", wait)],
        tasks: vec![
            task("high", 0, 20, 1010, 0),
            task("low", 0, 100, 13_000, 8),
            task("remote", 1, 100, 13_000, 8),
        ],
        overheads: Some(table),
        ..Description::default()
    });
    system.unwrap()
}

fn broken_rules(recording: &Recording, system: &System, protocol: Protocol) -> Vec<Rule> {
    let analysis = analyze(system, protocol, Solver::default(), Budget::UNLIMITED);
    let outcome = recording.check(&Claim::new(system, &analysis), tolerance(system, true));
    outcome.violations.iter().map(|it| it.rule).collect()
}

/// Gives `test` a recording under MSRP that passes.
fn with_recording(test: impl FnOnce(&System, &Recording)) {
    let kernel = Variant::from_environment().unwrap();
    let machine = Vm::new().cpus(2).env("FRAP_KERNEL", kernel.to_string());
    guest::in_machine(machine, || {
        let system = short_waits(kernel);
        let table = analyze(
            &system,
            Protocol::Msrp,
            Solver::default(),
            Budget::UNLIMITED,
        )
        .table;
        let recording = record(&system, &table, guest::ms(1000), 0).unwrap();
        assert_eq!(broken_rules(&recording, &system, Protocol::Msrp), []);
        test(&system, &recording);
    });
}

#[test]
fn the_tolerance_is_too_small_to_hide_the_protocol() {
    with_recording(|system, recording| {
        let broken = broken_rules(recording, system, Protocol::Pwlp);
        assert_ne!(broken, [], "the tolerance is {}", tolerance(system, true));
    });
}

fn is_of_a_lock(event: &Event) -> bool {
    use EventKind::{Acquire, Request, Unlock};
    matches!(event.kind, Request { .. } | Acquire { .. } | Unlock { .. })
}

#[test]
fn no_damaged_recording_passes() {
    type Loss = fn(&Event) -> bool;
    let losses: [(&str, Loss); 11] = [
        ("everything", |_| true),
        ("all lock events", is_of_a_lock),
        ("one job's lock events", |it| {
            it.job == 5 && is_of_a_lock(it)
        }),
        ("a task", |it| it.task == 2),
        ("a task after three jobs", |it| it.task == 2 && it.job >= 3),
        ("a task's first job", |it| it.task == 2 && it.job == 0),
        ("a job in the middle", |it| it.task == 2 && it.job == 9),
        ("the second half", |it| it.time_ns > 500_000_000),
        ("all switches", |it| {
            matches!(it.kind, EventKind::SwitchTo | EventKind::SwitchAway)
        }),
        ("all completions", |it| it.kind == EventKind::Completion),
        ("all releases", |it| {
            matches!(it.kind, EventKind::Release { .. })
        }),
    ];
    type Damage = fn(&mut Recording);
    let damages: [(&str, Damage); 5] = [
        ("dropped events", |it| it.dropped_events = 1),
        ("a lost update", |it| it.lost_updates[0] = 1),
        ("the order", |it| it.events.reverse()),
        ("a repeat", |it| it.events.extend_from_within(..)),
        ("a task that the system lacks", |it| it.events[40].task = 9),
    ];
    with_recording(|system, whole| {
        let assert_caught = |name: &str, damage: &dyn Fn(&mut Recording)| {
            let mut damaged = whole.clone();
            damage(&mut damaged);
            assert_ne!(broken_rules(&damaged, system, Protocol::Msrp), [], "{name}");
        };
        for (name, is_lost) in losses {
            assert_caught(name, &|it| it.events.retain(|event| !is_lost(event)));
        }
        for (name, damage) in damages {
            assert_caught(name, &damage);
        }
    });
}
