//! Writing a system, afresh or into the file that it came from.

use std::path::Path;

use frap_formats::{Format, ReadOptions, TimeUnit, to_json, to_toml};
use frap_model::{SpinTable, System};

use crate::{CSV, TOML, changed, open_bytes, read};

const EVERYTHING: &str = r#"
processors = 3
resources = [{ name = "a \"b\" \\ 𝛼", length = "1ns" }, { name = "inner", length = "2400h" }]
overheads = { release = "1.001us" }

[[tasks]]
name = "<t>"
cpu = 1
pinned = true
wcet = "1.000001ms"
period = "2400h"
deadline = "3s"
offset = "7ns"
requests = [{ resource = "a \"b\" \\ 𝛼", spin_priority = "max", nested = [{ resource = "inner", count = 2, length = "5us" }] }]
"#;

/// The file with MSRP's table, as it would be written to `output`.
fn rewritten_with(name: &str, text: &str, output: &str, options: ReadOptions) -> String {
    let source = open_bytes(name, text).unwrap();
    let file = source.reading(&options).unwrap();
    let assigned = file.system.describe(&SpinTable::msrp(&file.system));
    let format = source.output_format(Path::new(output)).unwrap();
    let written = source.rewrite(&file, &assigned, format).unwrap();
    let (back, assigned) = (read(output, &*written), System::new(assigned).unwrap());
    assert_eq!(
        (back.tasks(), back.processors()),
        (assigned.tasks(), assigned.processors()),
        "{written}"
    );
    written
}

fn rewritten(name: &str, text: &str, output: &str) -> String {
    rewritten_with(name, text, output, ReadOptions::default())
}

#[test]
fn what_is_written_reads_back_the_same_in_every_unit() {
    use TimeUnit::{Microseconds, Milliseconds, Nanoseconds, Seconds};
    let system = read("s.toml", EVERYTHING);
    for unit in [
        None,
        Some(Nanoseconds),
        Some(Microseconds),
        Some(Milliseconds),
        Some(Seconds),
    ] {
        assert_eq!(read("s.toml", to_toml(system.description(), unit)), system);
        let json = to_json(system.description(), unit);
        serde_json::from_str::<serde_json::Value>(&json).expect("strict JSON");
        assert_eq!(read("s.json", json), system);
    }
}

#[test]
fn toml_keeps_its_comments_order_and_layout() {
    let before = r#"# Header.
time_unit = "ms"   # unit

[[tasks]]   # slow
Period = 0x20
name = 'slow' # who
wcet = 1.50
  [[tasks.requests]]
  resource = "r" # what

[[tasks]]
name = "fast"
cpu = 0 # here
wcet = 1
period = 10
requests = [ # list
  {spin_priority="max",resource="r"}, # one
  { resource = "s", count = 2 },
]

[[resources]]
name = "r"
length = 1
[[resources]]
name = "s"
length = 1
# Footer."#;
    let after = changed(before, "# who\n", "# who\ncpu = 0\npriority = 1\n");
    let after = changed(&after, "# what\n", "# what\n  spin_priority = 2\n");
    let after = changed(&after, "# here\n", "# here\npriority = 2\n");
    let after = changed(&after, "\"max\"", "2");
    let after = changed(&after, "count = 2", "count = 2, spin_priority = 2");
    assert_eq!(rewritten("s.toml", before, "out.toml"), after);
    assert_eq!(rewritten("s.toml", &after, "out.toml"), after);

    let windows = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(
        rewritten("s.toml", &windows(before), "out.toml"),
        windows(&after)
    );
}

#[test]
fn json_keeps_its_order_and_layout() {
    let before =
        "{\"tasks\": [{\n  \"period\": \"9ms\",\n  \"name\": \"a\",\n  \"wcet\": \"1ms\"\n}]}";
    let after = changed(
        before,
        "\"a\",",
        "\"a\",\n  \"cpu\": 0,\n  \"priority\": 1,",
    );
    assert_eq!(rewritten("s.json", before, "out.json"), after);
}

#[test]
fn idle_processors_are_written_down() {
    let options = ReadOptions {
        processors: Some(5),
        ..ReadOptions::default()
    };
    let json = to_json(read("s.toml", TOML).description(), None);
    let bare = "# Only.\n[[tasks]]\nname = \"a\"\nwcet = \"1ms\"\nperiod = \"2ms\"";
    let table = format!("processors,2\n{CSV}");
    for (name, text) in [
        ("s.toml", TOML),
        ("s.toml", bare),
        ("s.json", &json),
        ("s.csv", &table),
    ] {
        assert_eq!(
            read(name, rewritten_with(name, text, name, options.clone())).processors(),
            5
        );
    }
}

#[test]
fn a_table_keeps_its_title_and_notes_and_names_stay_text() {
    let before = "Car\nname;wcet;period;notes;=bus (1us)\n=1+1;0,5ms;9ms;\"a;b\";1\nb;1ms;5ms\n";
    let after = "Car\npriority_order;larger-first\nname;wcet;period;notes;'=bus (1us);cpu;priority;'=bus spin priority\n\
        '=1+1;0,5ms;9ms;\"a;b\";1;0;1;2\nb;1ms;5ms;;;0;2;\n";
    assert_eq!(rewritten("s.csv", before, "out.csv"), after);
    assert_eq!(rewritten("s.csv", after, "out.csv"), after);
}

#[test]
fn the_output_extension_chooses_the_format() {
    assert!(rewritten("s.csv", CSV, "out.toml").contains("[[tasks]]"));
    assert!(rewritten("s.toml", TOML, "out.json").starts_with("{\n  \"time_unit\": \"ms\""));
    assert_eq!(rewritten("s.toml", TOML, "out.jsonl").lines().count(), 1);
    let source = open_bytes("s.toml", TOML).unwrap();
    assert_eq!(
        source.output_format(Path::new("out")).unwrap(),
        Format::Toml
    );
    for unfit in ["out.xml", "out.csv"] {
        assert!(source.output_format(Path::new(unfit)).is_err(), "{unfit}");
    }
}

#[test]
fn a_table_keeps_its_mark_and_its_windows_line_ends() {
    let before = "\u{feff}name,wcet,period\r\n\r\na,1ms,\"9ms\"\r\nb,1ms,5ms\r\n";
    let after = "\u{feff}priority_order,larger-first\r\nname,wcet,period,cpu,priority\r\n\r\na,1ms,\"9ms\",0,1\r\nb,1ms,5ms,0,2\r\n";
    assert_eq!(rewritten("s.csv", before, "out.csv"), after);
    assert_eq!(rewritten("s.csv", after, "out.csv"), after);
}

#[test]
fn the_opening_comment_stays_above_a_first_key() {
    let options = ReadOptions {
        processors: Some(2),
        ..ReadOptions::default()
    };
    let task = "[[tasks]]\nname = 'a'\ncpu = 0\npriority = 1\nwcet = '1ms'\nperiod = '2ms'\n";
    assert_eq!(
        rewritten_with("s.toml", &format!("# Car.\n{task}"), "s.toml", options),
        format!("# Car.\nprocessors = 2\n\n{task}")
    );
}

#[test]
fn every_text_cell_stays_text() {
    let before = "=title\nname,wcet,period,owner,notes,slack\na,1ms,9ms,@me,\"=SUM(1,2)\",-2\nb,1ms,5ms,-,+ more,\n";
    let after = rewritten("s.csv", before, "out.csv");
    assert!(after.starts_with("'=title\n"), "{after}");
    assert!(
        after.ends_with("a,1ms,9ms,'@me,\"'=SUM(1,2)\",-2,0,1\nb,1ms,5ms,-,'+ more,,0,2\n"),
        "{after}"
    );
    assert_eq!(rewritten("s.csv", &after, "out.csv"), after);
}
