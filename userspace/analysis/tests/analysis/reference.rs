//! Equality with the paper's example and with its authors' tool.
//!
//! `tests/data` holds a sample. `FRAP_REFERENCE` names a folder with larger
//! files of the same names to check instead.

use std::path::PathBuf;

use frap_analysis::*;
use frap_model::*;
use serde_json::Value;
use strum::VariantArray;

use crate::support::*;

pub fn lines(file: &str) -> Vec<Value> {
    let sample = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data");
    let folder = std::env::var_os("FRAP_REFERENCE").map_or_else(sample, PathBuf::from);
    let text = std::fs::read_to_string(folder.join(file)).unwrap();
    (text.lines().map(|line| serde_json::from_str(line).unwrap())).collect()
}

fn time(json: &Value) -> Option<Duration> {
    json.as_u64().map(us)
}

fn list<T>(json: &Value, item: impl Fn(&Value) -> T) -> Vec<T> {
    json.as_array().into_iter().flatten().map(item).collect()
}

fn priority(json: &Value) -> Option<Priority> {
    json.as_u64().map(|number| Priority(number as u32))
}

fn request(json: &Value) -> Request {
    Request {
        resource: json["resource"].as_str().unwrap().to_owned(),
        count: json["count"].as_u64().unwrap_or(1) as u32,
        length: time(&json["length"]),
        spin_priority: priority(&json["spin_priority"]).map(SpinPriority::At),
        tries: false,
        nested: list(&json["nested"], request),
    }
}

pub fn system(json: &Value) -> System {
    let name = |json: &Value| json["name"].as_str().unwrap().to_owned();
    let task = |json: &Value| TaskDescription {
        cpu: json["cpu"].as_u64().map(|cpu| cpu as Cpu),
        priority: priority(&json["priority"]),
        deadline: time(&json["deadline"]),
        requests: list(&json["requests"], request),
        after: json["after"].as_str().map(str::to_owned),
        jitter: time(&json["jitter"]).unwrap_or_default(),
        suspension: time(&json["suspension"]).unwrap_or_default(),
        suspensions: json["suspensions"].as_u64().map(|count| count as u32),
        background: json["background"] == true,
        non_preemptive: match time(&json["non_preemptive"]) {
            Some(stretch) => NonPreemptive::Stretch(stretch),
            None if json["non_preemptive"] == true => NonPreemptive::WholeJob,
            None => NonPreemptive::Never,
        },
        ..TaskDescription::new(
            name(json),
            time(&json["wcet"]).unwrap_or_default(),
            time(&json["period"]).unwrap_or_default(),
        )
    };
    let resource = |json: &Value| Resource::new(name(json), time(&json["length"]).unwrap());
    let interrupt = |json: &Value| {
        let [wcet, period] = ["wcet", "period"].map(|key| time(&json[key]).unwrap());
        Interrupt::new(
            name(json),
            json["cpu"].as_u64().unwrap() as Cpu,
            wcet,
            period,
        )
    };
    System::new(Description {
        processors: json["processors"].as_u64().map(|count| count as usize),
        resources: list(&json["resources"], resource),
        tasks: list(&json["tasks"], task),
        interrupts: list(&json["interrupts"], interrupt),
        ..Description::default()
    })
    .unwrap()
}

fn cases() -> Vec<(System, Value)> {
    let (systems, expected) = (lines("systems.jsonl"), lines("expected.jsonl"));
    assert!(systems.len() >= 20 && systems.len() == expected.len());
    systems.iter().map(system).zip(expected).collect()
}

fn assert_equals_reference(protocol: Protocol, solver: Solver) {
    let mut verdicts = [0, 0];
    for (line, (system, expected)) in cases().iter().enumerate() {
        let expected = &expected[protocol.to_string().replace('-', "_")];
        let analysis = analyze(system, protocol, solver, Budget::UNLIMITED);
        let place = format!("{protocol}, line {}", line + 1);
        assert_eq!(analysis.schedulable(), expected["schedulable"], "{place}");
        assert_eq!(
            is_schedulable(system, protocol, solver, Budget::UNLIMITED),
            expected["schedulable"],
            "{place}"
        );
        if analysis.schedulable() {
            let times = expected["response_times"].as_array().unwrap().iter();
            let times: Vec<_> = times.map(|time| time.as_u64().map(us)).collect();
            assert_eq!(bounds(&analysis), times, "{place}");
        }
        verdicts[usize::from(analysis.schedulable())] += 1;
    }
    assert!(
        verdicts[0] > 0 && verdicts[1] > 0,
        "{protocol}: {verdicts:?}"
    );
}

#[test]
fn the_papers_example_has_its_published_blocking() {
    let system = System::new(paper_example()).unwrap();
    for &solver in Solver::VARIANTS {
        let t2 = analyze(&system, Protocol::Frap, solver, Budget::UNLIMITED).tasks[1];
        assert_eq!(t2.terms.spin_delay, ms(43));
        assert_eq!(t2.terms.arrival_blocking, ms(14));
        assert_eq!(t2.terms.additional_blocking, ms(22));
        assert_eq!(t2.bound(), Some(ms(127)));
    }
}

#[test]
fn frap_msrp_and_pwlp_equal_the_reference() {
    for protocol in [Protocol::Frap, Protocol::Msrp, Protocol::Pwlp] {
        assert_equals_reference(protocol, Solver::Greedy);
    }
}

#[test]
fn the_flow_network_equals_the_reference() {
    assert_equals_reference(Protocol::Frap, Solver::Mcmf);
}

#[test]
fn holistic_pwlp_equals_the_reference() {
    assert_equals_reference(Protocol::PwlpHolistic, Solver::Greedy);
}

#[test]
fn mrsp_is_never_under_the_reference_and_has_its_verdicts() {
    let (cases, mut same) = (cases(), 0);
    for (system, expected) in &cases {
        let analysis = analyze(system, Protocol::Mrsp, Solver::Greedy, Budget::UNLIMITED);
        same += usize::from(analysis.schedulable() == expected["mrsp"]["schedulable"]);
        if analysis.schedulable() {
            let times = expected["mrsp"]["response_times"].as_array().unwrap();
            for (bound, time) in bounds(&analysis).into_iter().zip(times) {
                assert!(bound >= time.as_u64().map(us));
            }
        }
    }
    println!("{same} of {} verdicts", cases.len());
    assert!(same * 100 >= cases.len() * 98);
}

#[test]
fn the_papers_assignment_agrees_with_its_authors_tool() {
    let (mut same, mut entries) = (0, 0);
    for (system, expected) in cases() {
        let ours = assign(&system, Method::Paper, Budget::UNLIMITED).analysis;
        assert_eq!(ours.schedulable(), expected["frap"]["schedulable"]);
        for (id, task) in system.tasks().iter().enumerate() {
            for used in task.uses.iter().filter(|used| system.is_global(used.lock)) {
                entries += 1;
                same += usize::from(ours.table.get(id, used.lock) == used.spin_priority);
            }
        }
    }
    assert!(same * 100 >= entries * 99, "{same} of {entries}");
}
