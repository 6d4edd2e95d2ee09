//! Writing measured values into the file that they were measured for.

use std::path::Path;

use frap_formats::{Error, ReadOptions};
use frap_model::{
    Description, Duration, NonPreemptive, Priority, Request, Resource, TaskDescription,
};

use crate::{changed, open_bytes, read};

fn rewritten(
    (name, text): (&str, &str),
    output: &str,
    measure: impl FnOnce(&mut Description),
) -> Result<String, Error> {
    let source = open_bytes(name, text).unwrap();
    let file = source.reading(&ReadOptions::default()).unwrap();
    let mut measured = file.system.description().clone();
    measure(&mut measured);
    source.rewrite_measured(&file, &measured, source.output_format(Path::new(output))?)
}

fn request(resource: &str, count: u32, us: u64) -> Request {
    Request {
        length: Some(Duration::from_us(us)),
        ..Request::new(resource, count)
    }
}

/// Changes the first task's values, and gives both tasks a request for a new resource.
fn measure(system: &mut Description) {
    let first = &mut system.tasks[0];
    first.wcet = Duration::from_us(1125);
    first.priority = Some(Priority(9));
    first.requests[0].count = 3;
    first.requests[0].length = Some(Duration::from_us(48));
    system.tasks[1].period = Duration::from_ms(25);
    (system.resources).push(Resource::new("log", Duration::from_us(7)));
    for task in &mut system.tasks {
        task.requests.push(request("log", 2, 7));
    }
}

#[test]
fn inline_tables_keep_their_comments() {
    let before = r#"time_unit = "ms" # unit
resources = [{ name = "bus", length = "20us" }]

[[tasks]]
name = "a"
wcet = 1 # a guess
period = 10.0
requests = [
  { resource = "bus" }, # the only one
]

[[tasks]]
name = "b"
wcet = 2
period = "20ms" # slow
"#;
    let log = r#"{ resource = "log", count = 2, length = "7us" }"#;
    let after = changed(before, "wcet = 1 ", "wcet = 1.125 ");
    let after = changed(&after, " }]", r#" }, { name = "log", length = "7us" }]"#);
    let after = changed(
        &after,
        " }, # the only one",
        &format!(", count = 3, length = \"48us\" }}, # the only one\n  {log},"),
    );
    let after = changed(
        &after,
        "\"20ms\" # slow",
        &format!("\"25ms\" # slow\nrequests = [{log}]"),
    );
    assert_eq!(
        rewritten(("s.toml", before), "s.toml", measure).unwrap(),
        after
    );
    assert_eq!(
        rewritten(("s.toml", before), "s.toml", |_| ()).unwrap(),
        before
    );
}

#[test]
fn headed_tables_grow_by_headed_tables() {
    let before = r#"[[resources]]
name = "bus"
[[resources]]
name = "map"
length = "1us" # short

[[tasks]]
name = "a"
wcet = "1ms"
period = "10ms"
[[tasks.requests]] # outer
resource = "bus"
length = "20us"
[[tasks.requests.nested]]
resource = "map" # inner

# The second.
[[tasks]]
name = "b"
wcet = "2ms"
period = "25ms"
requests = []"#;
    let written = rewritten(("s.toml", before), "s.toml", |system| {
        measure(system);
        let nested = &mut system.tasks[0].requests[0].nested;
        nested[0].count = 4;
        nested.push(request("log", 1, 2));
    });
    let after = changed(before, "1ms", "1.125ms");
    let after = changed(
        &after,
        "\"bus\"\nlength = \"20us",
        "\"bus\"\ncount = 3\nlength = \"48us",
    );
    let after = changed(
        &after,
        "# short",
        "# short\n\n[[resources]]\nname = \"log\"\nlength = \"7us\"",
    );
    let after = changed(
        &after,
        "# inner",
        "# inner\ncount = 4\n\n\
         [[tasks.requests.nested]]\nresource = \"log\"\ncount = 1\nlength = \"2us\"\n\n\
         [[tasks.requests]]\nresource = \"log\"\ncount = 2\nlength = \"7us\"",
    );
    let after = changed(
        &after,
        "[]",
        r#"[{ resource = "log", count = 2, length = "7us" }]"#,
    );
    assert_eq!(written.unwrap(), after);
}

#[test]
fn a_file_without_resources_gets_its_first() {
    let toml = "# Rough.\n[[tasks]]\nname = \"a\"\nwcet = \"1ms\"\nperiod = \"9ms\"\n";
    let json = "{\"tasks\": [\n  {\"name\": \"a\", \"wcet\": \"1ms\", \"period\": \"9ms\"}\n]}";
    let table = "name,wcet,period\na,1ms,9ms\n";
    for (name, text) in [("s.toml", toml), ("s.json", json), ("s.csv", table)] {
        for output in [name, "other.toml", "other.json", "other.jsonl"] {
            let written = rewritten((name, text), output, |system| {
                (system.resources).push(Resource::new("log", Duration::from_us(7)));
                system.tasks[0].requests.push(request("log", 2, 5));
            });
            let system = read(output, written.unwrap());
            assert_eq!(system.tasks()[0].execution(), Duration::from_us(1010));
            assert_eq!(system.description().tasks[0].cpu, None);
        }
    }
}

const TABLE: &str = "Car\nname;wcet (ms);period;bus (20us);notes\na;0,5;10ms;1;x\nb;2;20ms\n";

#[test]
fn a_table_keeps_its_units_and_decimal_mark() {
    assert_eq!(
        rewritten(("s.csv", TABLE), "s.csv", measure).unwrap(),
        "Car\nname;wcet (ms);period;bus (20us);notes;bus length;log (7us)\n\
         a;1,1250;10ms;3;x;48us;2\nb;2;25ms;;;;2\n"
    );
}

#[test]
fn what_a_table_cannot_hold_is_refused() {
    let changes: [fn(&mut Description); 3] = [
        |system| system.tasks[0].requests.push(request("bus", 1, 1)),
        |system| {
            measure(system);
            system.tasks[0].requests[0]
                .nested
                .push(request("log", 1, 1));
        },
        |system| (system.resources).push(Resource::new("period", Duration::from_us(1))),
    ];
    for change in changes {
        let error = rewritten(("s.csv", TABLE), "s.csv", change).unwrap_err();
        assert_eq!(error.advice(), Some("name the output .toml"), "{error}");
        rewritten(("s.csv", TABLE), "s.toml", change).unwrap();
    }
}

#[test]
fn another_system_is_refused() {
    let changes: [fn(&mut Description); 3] = [
        |system| system.tasks.swap(0, 1),
        |system| system.tasks[0].requests.clear(),
        |system| system.resources.clear(),
    ];
    for change in changes {
        let error = rewritten(("s.csv", TABLE), "s.toml", change).unwrap_err();
        assert!(error.reason().contains("differs"), "{error}");
    }
}

#[test]
fn a_posix_table_and_background_tasks_are_added_and_replaced_in_place() {
    let toml = "# mine\nresources = [{ name = 'bus', length = '1ms' }]\n[[tasks]]\nname = 'a'\nwcet = '1ms'\nperiod = '9ms'";
    let json = r#"{"resources": [{"name": "bus", "length": "1ms"}], "tasks": [{"name": "a", "wcet": "1ms", "period": "9ms"}]}"#;
    for (name, original) in [("s.toml", toml), ("s.json", json)] {
        let mut text = original.to_owned();
        for build in ["first", "second"] {
            let source = open_bytes(name, text.as_str()).unwrap();
            let file = source.reading(&ReadOptions::default()).unwrap();
            let mut observed = file.system.description().clone();
            let id = observed.tasks.len();
            observed.tasks.push(TaskDescription {
                name: build.to_owned(),
                requests: vec![request("bus", 1, 5)],
                ..TaskDescription::default()
            });
            observed.tasks[id].background = true;
            observed.tasks[0].jitter += Duration::from_us(3);
            observed.posix.builds = vec![("robot".to_owned(), build.to_owned())];
            observed.posix.threads.push(frap_model::PosixThread {
                thread: format!("robot thread {id}"),
                task: (id == 1).then(|| build.to_owned()),
                waits: vec!["sleep at robot+0x40".to_owned(); id],
                on_event: id == 1,
                idle: id == 0,
                linux_response: (id == 1).then_some(Duration::from_ns(1234)),
            });
            observed.posix.omitted = (id == 1)
                .then(|| "a \"sleeps\"".to_owned())
                .into_iter()
                .collect();
            observed.posix.language = (id == 1).then(|| "Rust".to_owned());
            observed.posix.mutexes = vec![("robot+0x40#1".to_owned(), "bus".to_owned())];
            text = source
                .rewrite_measured(&file, &observed, source.format())
                .unwrap();
            let back = open_bytes(name, text.as_str())
                .unwrap()
                .reading(&ReadOptions::default());
            assert_eq!(back.unwrap().system.description(), &observed, "{text}");
        }
        assert!(text.contains(&original[..40]), "{text}");
    }
}

#[test]
fn a_measured_stretch_is_written_in_every_format() {
    let tables = ["", ",non_preemptive", ",np (us)"]
        .into_iter()
        .zip(["", ",no", ",20"]);
    let tables = tables.map(|(heading, cell)| {
        (
            "s.csv",
            format!("name,wcet,period{heading}\na,1ms,9ms{cell}\n"),
        )
    });
    let files = ["", ", non_preemptive = false", ", non_preemptive = 0.02"].map(|key| {
        (
            "s.toml",
            format!("time_unit = 'ms'\ntasks = [{{ name = 'a', wcet = 1, period = 9{key} }}]"),
        )
    });
    for (name, text) in tables.chain(files) {
        let source = open_bytes(name, text.as_str()).unwrap();
        let file = source.reading(&ReadOptions::default()).unwrap();
        let mut observed = file.system.description().clone();
        let stretch = NonPreemptive::Stretch(Duration::from_us(120));
        observed.tasks[0].non_preemptive = stretch;
        let written = source.rewrite_measured(&file, &observed, source.format());
        let back = open_bytes(name, written.expect(&text)).unwrap();
        let back = back.reading(&ReadOptions::default()).unwrap();
        assert_eq!(back.system.tasks()[0].non_preemptive, stretch, "{text}");
    }
}

#[test]
fn any_time_of_a_task_gets_a_column() {
    let table = "name,wcet,period\na,1ms,9ms\nb,1ms,9ms\n";
    let written = rewritten(("s.csv", table), "s.csv", |system| {
        system.tasks[1].jitter = Duration::from_us(30);
    });
    assert_eq!(
        written.unwrap(),
        "name,wcet,period,jitter\na,1ms,9ms,\nb,1ms,9ms,30us\n"
    );
}
