//! Jitter, non-preemptive stretches, background tasks and interrupts, in every format.

use std::path::Path;

use frap_formats::{ReadOptions, TimeUnit, to_json, to_toml};
use frap_model::{Duration, Interrupt, NonPreemptive, SpinTable};

use crate::{assert_refused, assigned, changed, open_bytes, read};

const TASKS: &str = r#"time_unit = "ms"
resources = [{ name = "bus", length = 0.1 }]
tasks = [
  { name = "late", cpu = 0, wcet = 1, period = 10, deadline = 15, jitter = 2 },
  { name = "stretch", cpu = 0, wcet = 3, period = 20, non_preemptive = 0.5 },
  { name = "whole", cpu = 1, wcet = 3, period = 20, non_preemptive = true, requests = [{ resource = "bus" }] },
  { name = "logger", cpu = 0, background = true, requests = [{ resource = "bus" }] },
]
"#;
const REST: &str = r#"interrupts = [{ name = "net", cpu = 2, wcet = "20us", period = "2 kHz" }]
overheads = { release = "1us", complete = "2us" }
"#;
/// The system of [`TASKS`].
const TABLE: &str = "\
name,cpu,wcet (ms),period (ms),deadline (ms),jitter (ms),non-preemptive (ms),background,bus (0.1ms)
late,0,1,10,15,2,no,,
stretch,0,3,20,,,0.5,no,
whole,1,3,20,,0,yes,,1
logger,0,,,,,,yes,1
";

#[test]
fn each_key_reaches_the_model() {
    let (system, us) = (read("s.toml", TASKS.to_owned() + REST), Duration::from_us);
    assert_eq!(system.tasks()[0].activation.jitter(), us(2000));
    assert_eq!(
        system.tasks()[1].non_preemptive,
        NonPreemptive::Stretch(us(500))
    );
    assert_eq!(system.tasks()[2].non_preemptive, NonPreemptive::WholeJob);
    assert!(system.tasks()[3].is_background() && !system.tasks()[2].is_background());
    assert_eq!(
        system.interrupts(),
        [Interrupt::new("net", 2, us(20), us(500))]
    );
    assert_eq!(system.overheads().unwrap().complete, us(2));
    assert_eq!(read("s.csv", TABLE), read("s.toml", TASKS));
}

#[test]
fn a_whole_system_reads_back_the_same() {
    let system = read("s.toml", TASKS.to_owned() + REST);
    for unit in [None, Some(TimeUnit::Microseconds)] {
        let description = system.description();
        assert_eq!(read("s.toml", to_toml(description, unit)), system);
        assert_eq!(read("s.json", to_json(description, unit)), system);
    }
}

#[test]
fn neither_an_assignment_nor_a_measurement_drops_a_key() {
    let whole = TASKS.to_owned() + REST;
    let json = to_json(read("s.toml", &*whole).description(), None);
    for (name, text) in [
        ("s.toml", &*whole),
        ("s.json", &json),
        ("s.jsonl", &json),
        ("s.csv", TABLE),
    ] {
        let source = open_bytes(name, text).unwrap();
        let file = source.reading(&ReadOptions::default()).unwrap();
        let mut measured = file.system.description().clone();
        measured.tasks[0].wcet = Duration::from_us(1200);
        for output in [name, "out.toml", "out.json", "out.jsonl"] {
            let mut wanted = file.system.describe(&SpinTable::msrp(&file.system));
            let back = read(output, assigned(&source, output));
            wanted.processors = back.description().processors;
            assert_eq!(back.description(), &wanted, "{name} to {output}");

            let format = source.output_format(Path::new(output)).unwrap();
            let written = source.rewrite_measured(&file, &measured, format);
            assert_eq!(read(output, written.unwrap()).description(), &measured);
        }
    }
}

#[test]
fn faults_have_their_line() {
    for (from, to, line, cause) in [
        ("jitter = 2", "jitter = -2", 4, "negative"),
        (
            "non_preemptive = 0.5",
            "non_preemptive = \"often\"",
            5,
            "a time, true or false",
        ),
        (
            "background = true",
            "background = true, period = 5",
            7,
            "does not apply",
        ),
        ("background = true", "background = false", 7, "needs `wcet`"),
        ("cpu = 2, ", "", 9, "an interrupt needs `cpu`"),
        ("\"20us\"", "0", 9, "is zero"),
        ("\"20us\"", "\"5 Hz\"", 9, "unknown unit"),
    ] {
        let text = changed(&(TASKS.to_owned() + REST), from, to);
        assert_refused("s.toml", &text, line, cause);
    }
}

#[test]
fn a_table_may_mark_non_preemptive_tasks_in_other_ways() {
    let table = |heading, first, second| {
        format!("time_unit,ms\nname,wcet,period,{heading}\na,2,9,{first}\nb,2,9,{second}\n")
    };
    for text in [
        "name,wcet,period,NP\na,2ms,9ms,1\nb,2ms,9ms,0\n".to_owned(),
        table("Preemptive", "no", "yes"),
        table("preemptible", "0", ""),
    ] {
        let system = read("s.csv", &*text);
        let marks = [0, 1].map(|task| system.tasks()[task].non_preemptive);
        assert_eq!(
            marks,
            [NonPreemptive::WholeJob, NonPreemptive::Never],
            "{text}"
        );
    }
    assert_refused("s.csv", &table("NP", "1", "0"), 2, "the whole job or 1 ms");
    let stretch = read("s.csv", table("NP", "1", "2")).tasks()[0].non_preemptive;
    assert_eq!(stretch, NonPreemptive::Stretch(Duration::from_ms(1)));
}
