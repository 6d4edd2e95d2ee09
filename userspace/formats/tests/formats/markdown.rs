//! Task tables in Markdown.

use std::path::Path;

use frap_formats::OpenOptions;

use crate::{assert_refused, assert_says, assigned, changed, open_bytes, read, refusal, try_open};

const README: &str = "\
# Brakes

[![build](b.svg)](ci) Run `make` with N=4.

| Pin | Use |
|---|---|
| 3 | Valve |

## Tasks

A lower number means a higher priority.

| Task | Priority | **WCET** (ms) | Period | Notes |
|:-----|---------:|--------------:|--------|-------|
| `read_gyro` | 1 | 2 | 10 ms | a \\| b, c |
| [diary](d.c) | 2 | 5.5 | 50 ms |

```
| name | wcet | period |
```
";
const CSV: &str =
    "name,priority (smaller-first),wcet,period\nread_gyro,1,2ms,10ms\ndiary,2,5.5ms,50ms\n";

#[test]
fn a_readme_gives_its_table_however_it_is_saved() {
    let bare = "1 = highest\n\nTask | Prio | WCET | Period\n--- | --- | --- | ---\nread_gyro | 1 | 2ms | 10ms\ndiary | 2 | 5.5ms | 50ms";
    for text in [
        README,
        bare,
        &changed(README, "priority.\n\n", "priority.\n"),
    ] {
        for name in ["README.MD", "tasks.txt", "standard input"] {
            for saved in [
                text.to_owned(),
                text.replace('\n', "\r\n"),
                text.replace('\n', "\r"),
                format!("\u{feff}{text}"),
            ] {
                assert_eq!(read(name, &*saved), read("s.csv", CSV), "{saved}");
            }
        }
    }
}

#[test]
fn nothing_that_markdown_drops_is_lost() {
    for (from, to, line, cause) in [
        ("| [diary", "\n| [diary", 17, "outside the table"),
        ("| 50 ms |", "| 50 ms | | 7 |", 16, "under no heading"),
        ("| [diary](d.c) | 2 |", "\ndiary 2", 17, "outside the table"),
        ("| [diary", "## More\n| [diary", 17, "outside the table"),
        ("5.5", "five", 16, "not a number"),
        (
            "A lower",
            "Tasks are not preemptive. A lower",
            11,
            "may bear on the bounds",
        ),
    ] {
        assert_refused("s.md", &changed(README, from, to), line, cause);
    }
    let costs = changed(README, "3 | Valve", "Context switch | 20 us");
    assert_says(
        refusal("s.md", costs).advice().unwrap(),
        "--sheet \"Tasks\"",
    );
    assert_says(refusal("s.md", "# Nothing").reason(), "no Markdown table");
}

#[test]
fn one_of_several_tables_is_chosen_by_its_section() {
    let two = format!("{README}\n## Old\n\n| C | T |\n|---|---|\n| 1ms | 2ms |\n");
    assert_says(
        refusal("s.md", &*two).reason(),
        "several sections hold a task table",
    );
    let options = OpenOptions {
        sheet: Some("tasks".to_owned()),
        ..OpenOptions::default()
    };
    assert_eq!(
        try_open("s.md", two, &options).unwrap().0,
        read("s.csv", CSV)
    );
}

#[test]
fn an_assignment_goes_to_a_table_and_never_over_the_document() {
    let source = open_bytes("s.md", README).unwrap();
    assert_eq!(
        read("s.csv", assigned(&source, "s.csv")).tasks(),
        read("s.csv", CSV).tasks()
    );
    assert_says(
        source
            .output_format(Path::new("s.md"))
            .unwrap_err()
            .reason(),
        "does not write it",
    );
}
