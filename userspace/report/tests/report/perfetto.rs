//! The trace holds the schedule, in the shapes of the Trace Event format.

use frap_model::{Duration, Protocol};
use frap_report::{MAX_TRACE_EVENTS, Schedule, write_perfetto};
use frap_sim::{Releases, Scenario};
use frap_trace::{Event, EventKind};
use serde_json::Value;

use crate::{HOSTILE, Sample};

fn trace_events(sample: &Sample) -> Vec<Value> {
    let mut bytes = Vec::new();
    write_perfetto(&mut bytes, &sample.system, &sample.schedule()).unwrap();
    let trace: Value = serde_json::from_slice(&bytes).unwrap();
    trace["traceEvents"].as_array().unwrap().clone()
}

/// The process of the task's track, then each slice and mark on it with its times in µs.
fn track(events: &[Value], task: &str) -> Vec<String> {
    let named = |kind: &'static str| events.iter().filter(move |event| event["name"] == kind);
    let thread = named("thread_name")
        .find(|event| event["args"]["name"] == task)
        .unwrap();
    let process = named("process_name")
        .find(|event| event["pid"] == thread["pid"])
        .unwrap();
    let own = events
        .iter()
        .filter(|event| event["tid"] == thread["tid"] && event["ph"] != "M");
    let lines = own.map(|event| {
        let (name, start) = (
            event["name"].as_str().unwrap(),
            event["ts"].as_f64().unwrap(),
        );
        let length = event["dur"].as_f64().map(|length| format!("+{length}"));
        format!("{name} {start}{}", length.unwrap_or_default())
    });
    let cpu = process["args"]["name"].as_str().unwrap().to_owned();
    [cpu].into_iter().chain(lines).collect()
}

const WAITER: [&str; 7] = [
    "CPU 1",
    "spinning for bus 1000+1000",
    "spinning for bus 3000+1000",
    "holding bus 4000+4000",
    "release 1000",
    "completion 8000",
    "cancellation 2000",
];

#[test]
fn each_task_has_a_track_under_its_processor() {
    let events = trace_events(&Sample::plain());
    assert_eq!(track(&events, "waiter"), WAITER);
    let urgent = [
        "CPU 1",
        "running 2000+1000",
        "release 2000",
        "completion 3000",
    ];
    assert_eq!(track(&events, "urgent"), urgent);
}

#[test]
fn time_counts_from_the_start_of_the_trace() {
    let mut sample = Sample::plain();
    for event in &mut sample.simulation.events {
        event.time_ns += 1 << 60;
        if let EventKind::Release { nominal_ns } = &mut event.kind {
            *nominal_ns += 1 << 60;
        }
    }
    assert_eq!(track(&trace_events(&sample), "waiter"), WAITER);
}

#[test]
fn names_stay_text() {
    let events = trace_events(&Sample::cancellation(HOSTILE));
    assert_eq!(
        track(&events, HOSTILE[0])[1],
        format!("holding {} 0+4000", HOSTILE[3])
    );
}

#[test]
fn events_that_name_no_task_or_lock_are_left_out() {
    let mut sample = Sample::plain();
    let events = &mut sample.simulation.events;
    let kind = EventKind::Cancel { lock: 9 };
    events.extend([
        Event {
            task: 9,
            ..events[0]
        },
        Event {
            task: 1,
            kind,
            ..events[0]
        },
    ]);
    assert_eq!(track(&trace_events(&sample), "waiter"), WAITER);
}

#[test]
fn a_long_trace_keeps_the_job_that_overran() {
    let scenario = Scenario {
        releases: vec![Releases::Periodic],
        duration: Some(Duration::from_ms(1_000_000)),
        max_events: 2 * MAX_TRACE_EVENTS,
        ..Scenario::default()
    };
    let sample = Sample::simulate(Sample::plain().system, Protocol::Pwlp, &scenario);
    let events = &sample.simulation.events;
    assert!(events.len() > MAX_TRACE_EVENTS);
    let mut judgement = sample.with_overruns(&[2]);
    // `urgent` runs from 2 to 3 ms in every 20.
    judgement.overruns[0].worst.time_ns = 500_003_000_000;

    let mut bytes = Vec::new();
    write_perfetto(
        &mut bytes,
        &sample.system,
        &Schedule {
            judgement: &judgement,
            events,
        },
    )
    .unwrap();
    let trace: Value = serde_json::from_slice(&bytes).unwrap();
    let kept = trace["traceEvents"].as_array().unwrap();
    assert!(kept.len() < 1000);
    let overran = |it: &Value| it["name"] == "running" && it["ts"] == 500_002_000.0;
    assert!(kept.iter().any(overran));
}
