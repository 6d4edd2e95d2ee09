//! What is rounded or assumed gets a note, and a file that is plain gets none.

use frap_formats::{OpenOptions, ReadOptions, TimeUnit};
use frap_model::NonPreemptive;

use crate::{TOML, assert_says, changed, notes, open_bytes, read, refusal, try_open};

#[test]
fn a_plain_file_gets_no_note() {
    assert_eq!(notes("s.toml", TOML), "");
}

#[test]
fn each_time_is_rounded_to_its_safe_side() {
    let text = r#"time_unit = "ns"
        resources = [{ name = "r", length = 1.2 }]
        interrupts = [{ name = "i", cpu = 0, wcet = 2.2, period = 900.9 }]
        overheads = { lock = 3.2, complete = 4.2, tick = 5.2, tick_period = 800.9 }
        [[tasks]]
        name = "a"
        wcet = "6.00000000000000000000000000000000000000000000000001"
        period = "3 Hz"
        deadline = "700.99999999999999999999999999999999999999999999999"
        jitter = 7.2
        non_preemptive = 0.2
        requests = [{ resource = "r" }]"#;
    let system = read("s.toml", text);
    let (task, interrupt) = (&system.tasks()[0], &system.interrupts()[0]);
    let (overheads, NonPreemptive::Stretch(stretch)) =
        (system.overheads().unwrap(), task.non_preemptive)
    else {
        panic!("a stretch")
    };
    let up = [
        stretch,
        task.uses[0].length,
        interrupt.wcet,
        overheads.lock,
        overheads.complete,
        overheads.tick,
        task.wcet,
        task.activation.jitter(),
    ];
    assert_eq!(up.map(|time| time.as_ns()), [1, 2, 3, 4, 5, 6, 7, 8]);
    let down = [
        task.activation.period().unwrap(),
        task.deadline.unwrap(),
        overheads.tick_period,
        interrupt.period,
    ];
    assert_eq!(down.map(|time| time.as_ns()), [333_333_333, 700, 800, 900]);
    let notes = notes("s.toml", text);
    assert_eq!(notes.lines().count(), 1, "{notes}");
    assert_says(&notes, "length `1.2` to 2ns");
}

#[test]
fn missing_processors_get_a_note_where_they_matter() {
    let table = "name,wcet,period\na,6ms,10ms\nb,5ms,10ms\n";
    assert_says(
        &notes("s.csv", table),
        "a load of 1.10 is put on one; --processors",
    );
    assert_eq!(notes("s.csv", changed(table, "5ms", "4ms")), "");
    assert_eq!(notes("s.csv", format!("processors,1\n{table}")), "");
    let partly = "name,wcet,period,cpu\na,6ms,10ms,1\nb,5ms,10ms,\n";
    assert_says(&notes("s.csv", partly), "go where the load is least: `b`");
}

#[test]
fn schedcat_says_what_it_simplifies() {
    let set = r#"<taskset><task period="10" wcet="5" wss="64"><resources>
        <requirement res_id="0" max_writes="0" max_reads="1" max_read_length="1"/>
        </resources></task></taskset>"#;
    for words in [
        "microseconds",
        "reads wait for each other",
        "`wss`",
        "--processors",
    ] {
        assert_says(&notes("s.xml", set), words);
    }
}

#[test]
fn an_option_without_effect_gets_a_note() {
    let options = ReadOptions {
        time_unit: Some(TimeUnit::Seconds),
        ..ReadOptions::default()
    };
    let reading = open_bytes("s.toml", TOML)
        .unwrap()
        .reading(&options)
        .unwrap();
    assert_says(&reading.notes[0].to_string(), "--time-unit s has no effect");
    let mut options = OpenOptions::default();
    (options.sheet, options.skip_unfit) = (Some("x".to_owned()), true);
    assert_says(
        &try_open("s.toml", TOML, &options).unwrap().1,
        "no effect: --sheet, --skip-unfit",
    );
}

#[test]
fn a_format_that_is_not_read_is_named_under_any_file_name() {
    for (text, format) in [
        (
            r#"{ "tasks": { "a": { "run": 900, "sleep": 100, "run": 5 } } }"#,
            "rt-app",
        ),
        ("CPU c {\n  TASK t { PRIORITY = 1; };\n};", "OIL"),
        ("<?xml version=\"1.0\"?>\n<AUTOSAR></AUTOSAR>", "AUTOSAR"),
        ("<simulation duration=\"1\"/>", "SimSo"),
        ("tasks:\n  - name: a\n    wcet: 1ms\n", "YAML"),
        ("---\nthreads:\r\n  a: {wcet: 1, period: 5}\r\n", "YAML"),
    ] {
        for name in ["system", "system.json", "system.xml"] {
            let error = refusal(name, text);
            assert_says(error.reason(), format);
            assert_says(error.advice().unwrap(), "in a TOML file or a table");
        }
    }
    assert_says(
        refusal("m.amxmi.xz", &b"\xfd7zXZ\0\0\x04"[..])
            .advice()
            .unwrap(),
        "xz -dc",
    );
}
