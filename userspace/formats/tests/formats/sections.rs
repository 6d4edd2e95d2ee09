//! Execution times that include the critical sections.

use std::path::Path;

use frap_formats::{OpenOptions, ReadOptions, Source};
use frap_model::{Duration, Request, Resource, System};

use crate::{assert_refused, assert_says, assigned, changed, read, try_open};

const TABLE: &str = "name,wcet (ms),period (ms),bus (1 ms)\na,2,50,1\nb,5,90,2\n";
const TOML: &str = "time_unit = 'ms'
resources = [{ name = 'bus', length = 1 }, { name = 'log', length = 0.25 }]
tasks = [
  { name = 'a', wcet = 2, period = 50, requests = [{ resource = 'bus' }] },
  { name = 'b', wcet = 5, period = 90, requests = [{ resource = 'bus', nested = [{ resource = 'log', count = 4 }] }] },
]
";

fn including() -> OpenOptions {
    OpenOptions {
        wcet_includes_sections: true,
        ..OpenOptions::default()
    }
}

/// Each task's time outside its sections, and in all, in milliseconds.
fn times(system: &System) -> Vec<[u64; 2]> {
    let tasks = system.tasks().iter();
    tasks
        .map(|task| [task.wcet, task.execution()].map(|time| time.as_ns() / 1_000_000))
        .collect()
}

#[test]
fn the_key_and_the_option_take_the_sections_out_once() {
    let table = format!("wcet_includes_sections,yes\n{TABLE}");
    let toml = format!("wcet_includes_sections = true\n{TOML}");
    for (name, plain, declared) in [("s.csv", TABLE, &table), ("s.toml", TOML, &toml)] {
        let system = read(name, &**declared);
        assert_eq!(times(&system), [[1, 2], [3, 5]]);
        for text in [plain, declared] {
            assert_eq!(try_open(name, text, &including()).unwrap().0, system);
        }
    }
    assert_refused(
        "s.csv",
        &changed(&table, "b,5", "b,1"),
        4,
        "less than the 2ms",
    );
    let denied = try_open("s.toml", changed(&toml, "true", "false"), &including());
    assert_says(denied.unwrap_err().reason(), "contradicts");

    let set = r#"<taskset><task period="90" wcet="50"><resources>
        <requirement res_id="0" max_write_length="10"/></resources></task></taskset>"#;
    assert_eq!(
        try_open("s.xml", set, &including()).unwrap().0,
        read("s.xml", set)
    );
}

#[test]
fn what_is_written_means_the_same_with_the_option_or_without() {
    for (name, text) in [("s.csv", TABLE), ("s.toml", TOML)] {
        let source = Source::from_bytes(name, text, &including()).unwrap();
        let file = source.reading(&ReadOptions::default()).unwrap();
        let mut measured = file.system.description().clone();
        measured.tasks[0].wcet = Duration::from_ms(4);
        measured
            .resources
            .push(Resource::new("new", Duration::from_ms(3)));
        measured.tasks[1].requests.push(Request::new("new", 2));
        for output in [name, "out.json", "out.jsonl"] {
            let format = source.output_format(Path::new(output)).unwrap();
            let remeasured = source.rewrite_measured(&file, &measured, format).unwrap();
            for (written, wanted) in [
                (assigned(&source, output), [[1, 2], [3, 5]]),
                (remeasured, [[4, 5], [3, 11]]),
            ] {
                for options in [OpenOptions::default(), including()] {
                    assert_eq!(
                        times(&try_open(output, &*written, &options).unwrap().0),
                        wanted,
                        "{written}"
                    );
                }
            }
        }
    }
}
