//! A bad file is refused with its name, the line and the cause.

use frap_formats::{ReadOptions, to_json};
use frap_model::limits::MAX_TASKS;

use crate::{CSV, TOML, assert_refused, changed, open_bytes, open_path, read, refusal};

#[test]
fn faults_in_toml() {
    for (from, to, line, cause) in [
        ("deadline = 8", "deadline = 0", 11, "is zero"),
        ("period = 10", "period = 0", 10, "`period` is zero"),
        ("制動", "Größe", 15, "duplicate"),
        ("name = \"карта\"", "name = \"bus\"", 3, "duplicate"),
        (
            "count = 2",
            "spin_priority = 1",
            12,
            "under the task's base priority",
        ),
        ("count = 2", "spin_priority = \"top\"", 12, "not a number"),
        (
            "resource = \"bus\" }",
            "resource = \"net\" }",
            20,
            "unknown resource",
        ),
        (
            "count = 3",
            "nested = [\n{ resource = \"net\" }]",
            21,
            "unknown resource",
        ),
        ("time_unit = \"ms\"", "", 3, "has no unit"),
        (
            "time_unit = \"ms\"",
            "time_unit = \"days\"",
            2,
            "is not one of",
        ),
        (
            "period = 10",
            "period = 0.0000005",
            10,
            "finer than a nanosecond",
        ),
        ("wcet = 1.5", "wcet = -1", 9, "negative"),
        ("wcet = 1.5", "wcet = nan", 9, "not a number"),
        ("wcet = 1.5", "wcet = [1]", 9, "single value"),
        ("wcet = 1.5", "wcet = 1.5ms", 9, "invalid TOML"),
        ("wcet = 1.5", "wcet = 1.5\nWCET = 2", 10, "duplicate key"),
        ("wcet = 0.25\n", "", 14, "needs `wcet`"),
        (", length = 0.5", "", 3, "needs `length`"),
        ("count = 2", "count = 2.5", 12, "not a whole number"),
        ("count = 2", "count = 4294967297", 12, "too large"),
        ("period = 1200", "period = 18446744073710", 19, "too large"),
        ("period = 1200", "period = \"2401h\"", 19, "limit"),
        ("cpu = 1", "cpu = 4000000000", 16, "limit"),
        ("# A comment.", "processors = 1", 16, "count from 0"),
        ("制動", "a\\u001b[2J", 15, "control character"),
    ] {
        assert_refused("s.toml", &changed(TOML, from, to), line, cause);
    }
}

#[test]
fn faults_in_a_table() {
    for (from, to, line, cause) in [
        (",10,8,", ",10,0,", 2, "is zero"),
        (",1200,", ",0,", 3, "`period` is zero"),
        ("制動", "Größe", 3, "duplicate"),
        ("wcet (ms)", "wcet", 2, "has no unit"),
        ("1200", "0.0000001", 3, "finer than a nanosecond"),
        ("0.25", "", 3, "needs `wcet`"),
        (",1,3", ",1,many", 3, "not a number"),
    ] {
        assert_refused("s.csv", &changed(CSV, from, to), line, cause);
    }
}

#[test]
fn faults_in_json() {
    let json =
        to_json(read("s.toml", TOML).description(), None).replace("{\"name\"", "\n{\"name\"");
    for (from, to, line, cause) in [
        ("\"8ms\"", "\"0ms\"", 4, "is zero"),
        ("\"1.2s\"", "1200", 5, "has no unit"),
        ("\"cpu\":1", "\"cpu\":1,\"cpu\":0", 5, "duplicate key"),
        ("\"cpu\":1,", "\"cpu\":1 ", 5, "invalid JSON"),
        ("\"cpu\":1,", "\"cpu\":1, / ", 5, "invalid JSON"),
        (
            "\"cpu\":1,",
            "/* \"ü\"\n */ \"c\\u0070\":1,",
            6,
            "unknown key `cp`",
        ),
    ] {
        assert_refused("s.json", &changed(&json, from, to), line, cause);
    }
}

#[test]
fn a_fault_in_a_batch_has_its_own_line_and_spares_the_rest() {
    let good = to_json(read("s.toml", TOML).description(), None);
    let text = format!(
        "{good}\n# next\n{}\n\n\u{feff}{good}\n",
        changed(&good, "8ms", "0ms")
    );
    let source = open_bytes("s.jsonl", text).unwrap();
    let lines = (0..source.count()).map(|index| {
        source
            .reading_at(index, &ReadOptions::default())
            .err()
            .and_then(|e| e.line())
    });
    assert_eq!(lines.collect::<Vec<_>>(), [None, Some(3), None]);
    assert!(
        source
            .reading(&ReadOptions::default())
            .unwrap_err()
            .reason()
            .contains("3 systems")
    );
}

#[test]
fn a_misspelling_gets_a_suggestion() {
    for (name, text, from, to, meant) in [
        ("s.toml", TOML, "deadline", "dealine", "deadline"),
        ("s.toml", TOML, "priority", "prio", "priority"),
        ("s.toml", TOML, "count", "cuont", "count"),
        ("s.toml", TOML, "count", "spinpriority", "spin_priority"),
        ("s.toml", TOML, "length", "lenght", "length"),
        ("s.toml", TOML, "time_unit", "timeunit", "time_unit"),
        (
            "s.toml",
            TOML,
            "# A comment.",
            "overheads.relase = 1",
            "release",
        ),
        (
            "s.toml",
            TOML,
            "resource = \"bus\"",
            "resource = \"buss\"",
            "bus",
        ),
        ("s.csv", CSV, "deadline", "dealine", "deadline"),
        ("s.csv", CSV, "name,", "procesors,4\nname,", "processors"),
        ("s.csv", CSV, "period", "peroid", "period"),
    ] {
        let error = refusal(name, changed(text, from, to));
        let advice = error.advice().unwrap_or_default();
        assert!(
            advice.starts_with(&format!("did you mean `{meant}`?")),
            "{error}: {advice}"
        );
    }
}

#[test]
fn an_error_quotes_no_control_character_and_little_text() {
    let key = format!("\"\\u001b[2J{}\"", "x".repeat(10_000));
    let message = refusal("s.toml", changed(TOML, "deadline", &key)).to_string();
    assert!(
        !message.contains('\x1b') && message.len() < 200,
        "{message}"
    );
}

#[test]
fn sizes_are_limited() {
    let table = |tasks| {
        (0..tasks).fold("name,wcet,period\n".to_owned(), |text, n| {
            text + &format!("t{n},1us,1s\n")
        })
    };
    assert_eq!(read("s.csv", table(MAX_TASKS)).tasks().len(), MAX_TASKS);
    assert_refused("s.csv", &table(MAX_TASKS + 1), 1, "limit of 4096");
    assert!(
        refusal("s.toml", "#".repeat((16 << 20) + 1))
            .reason()
            .contains("limit of 16 MiB")
    );

    let sparse = tempfile::NamedTempFile::new().unwrap();
    sparse.as_file().set_len((1 << 30) + 1).unwrap();
    assert!(
        open_path(sparse.path())
            .unwrap_err()
            .reason()
            .contains("limit of 1024 MiB")
    );
}

#[test]
fn sizes_that_would_take_hours_are_refused_first() {
    let many = |count, item: fn(usize) -> String| (0..count).map(item).collect::<String>();
    let wide = |columns| {
        format!(
            "name,wcet,period{}\n",
            many(columns, |n| format!(",r{n} (1us)"))
        )
    };
    assert_refused(
        "s.csv",
        &(wide(300_000) + &"t\n".repeat(100_000)),
        1,
        "columns about resources",
    );
    let full = format!("t,1us,1s{}\n", ",1".repeat(1000));
    assert_refused(
        "s.csv",
        &(wide(1000) + &full.repeat(200)),
        102,
        "number of requests",
    );
    let attributes = many(100_000, |n| format!(" a{n}=''"));
    assert_refused(
        "s.xml",
        &format!("<taskset{attributes}/>"),
        1,
        "number of attributes",
    );
    let resources = "{},".repeat(100_000);
    assert_refused(
        "s.toml",
        &format!("resources = [{resources}]"),
        1,
        "number of resources",
    );
}

#[test]
fn deep_nesting_is_refused_before_the_stack_runs_out() {
    let deep = |open: &str| open.repeat(100_000);
    assert_refused(
        "s.toml",
        &format!("tasks = {}", deep("[")),
        1,
        "invalid TOML",
    );
    assert_refused("s.toml", &format!("{}b = 1", deep("a.")), 1, "invalid TOML");
    assert_refused("s.json", &deep("["), 1, "invalid JSON");
    assert_refused("s.xml", &deep("<taskset>"), 1, "nested elements");
}
