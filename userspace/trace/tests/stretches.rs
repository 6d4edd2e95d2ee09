//! How long a task counts as non-preemptive, where its stretches and its requests overlap.

use frap_model::{
    Description, Duration, Instant, NonPreemptive, Request, Resource, System, TaskDescription,
};
use frap_trace::{Event, EventKind, Usage};

/// The longest stretch of one job, in µs. Each step is its time in µs and a word.
fn longest_stretch(steps: &[(u64, &str)]) -> u64 {
    let ms = Duration::from_ms;
    let system = System::new(Description {
        resources: vec![Resource::new("r", ms(1))],
        tasks: vec![TaskDescription {
            requests: vec![Request::new("r", 1)],
            ..TaskDescription::new("t", ms(1), ms(10))
        }],
        ..Description::default()
    })
    .unwrap();
    let mut usage = Usage::new(&system);
    for &(us, word) in [(0, "release"), (0, "on")].iter().chain(steps) {
        let kind = match word {
            "release" => EventKind::Release { nominal_ns: 0 },
            "on" => EventKind::SwitchTo,
            "off" => EventKind::SwitchAway,
            "request" => EventKind::Request { lock: 0 },
            "acquire" => EventKind::Acquire { lock: 0 },
            "unlock" => EventKind::Unlock { lock: 0 },
            "interrupt" => EventKind::Interrupted(Duration::from_us(5)),
            "disable" => EventKind::PreemptDisable,
            "enable" => EventKind::PreemptEnable,
            _ => panic!("{word}"),
        };
        usage.observe(&Event {
            time_ns: us * 1000,
            cpu: 0,
            task: 0,
            job: 0,
            kind,
        });
    }
    let measured = usage.finish(Instant::from_ns(100_000), &[], 0.0);
    match measured.description.tasks[0].non_preemptive {
        NonPreemptive::Stretch(length) => length.as_ns() / 1000,
        _ => 0,
    }
}

#[test]
fn a_stretch_is_the_tasks_own_time_until_it_ends_or_the_trace_does() {
    let apart = [
        (10, "disable"),
        (20, "enable"),
        (20, "disable"),
        (35, "enable"),
    ];
    assert_eq!(longest_stretch(&apart), 15);
    assert_eq!(
        longest_stretch(&[(10, "disable"), (30, "interrupt"), (30, "enable")]),
        15
    );
    assert_eq!(
        longest_stretch(&[(10, "disable"), (11, "off"), (50, "on"), (53, "enable")]),
        4
    );
    assert_eq!(longest_stretch(&[(10, "disable")]), 90);
    assert_eq!(
        longest_stretch(&[(10, "request"), (20, "acquire"), (50, "unlock")]),
        0
    );
}

#[test]
fn a_request_that_overlaps_a_stretch_counts_with_its_wait() {
    for (disable, enable, expected) in [
        (5, 60, 55),
        (5, 30, 45),
        (30, 60, 50),
        (30, 40, 10),
        (55, 60, 5),
    ] {
        let mut steps = [
            (10, "request"),
            (20, "acquire"),
            (50, "unlock"),
            (disable, "disable"),
            (enable, "enable"),
        ];
        steps.sort();
        assert_eq!(longest_stretch(&steps), expected, "{steps:?}");
    }
}
