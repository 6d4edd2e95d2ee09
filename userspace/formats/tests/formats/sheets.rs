//! CSV and TSV task tables.

use frap_formats::{DecimalMark, ReadOptions, TimeUnit};
use frap_model::{Duration, Priority};

use crate::{CSV, TOML, assert_refused, changed, read, try_read};

#[test]
fn tables_as_spreadsheets_write_them_give_the_same_system() {
    let german = CSV.replace(',', ";").replace('.', ",");
    let each_line = |f: fn(&str) -> String| CSV.lines().map(f).collect::<Vec<_>>().join("\n");
    let tables = [
        CSV.replace(',', "\t"),
        CSV.replace(',', " | "),
        CSV.replace(',', ";"),
        german.replace("1200", "1.200"),
        format!("sep=;\n{german}"),
        format!("```csv\n{CSV}```\n"),
        changed(CSV, "1200", "\"1,200.00\""),
        changed(&changed(CSV, "1.5", "\"1,5\""), "0.25", "\"0,25\"").replace("0.5ms", "500us"),
        format!(
            "Tasks; name, period and more\nExported,2026-01-31\n,,,\n{CSV},,,,,,,\n# the end\n"
        ),
        changed(
            CSV,
            "name,cpu,priority,wcet (ms),period (ms)",
            "Task,Core,PRIO,WCET [MS],Period_ms",
        ),
        format!("time unit,ms\n{}", CSV.replace(" (ms)", "")),
        changed(&changed(CSV, "1.5", "1500 µs"), "1200", "1.2 s"),
        changed(CSV, "8,2,", "8,2.0,0"),
        changed(CSV, "8,2,", "8,2"),
        changed(
            &CSV.replace(" (ms)", ""),
            "\n",
            "\n,,-,ms,[ms],(ms),count\n",
        ),
        changed(CSV, "1200,,", "1200,-,"),
        changed(
            CSV,
            "bus (20us),карта (0.5ms)",
            "bus,карта\nlength (us),,,,,,20,0.5ms",
        ),
        each_line(|line| format!("\"{}\"", line.replace(',', "\",\""))),
        each_line(|line| format!(",{line},")),
        each_line(|line| format!("{},{line}", if line.starts_with("name") { "" } else { "7" })),
        each_line(|line| {
            format!(
                "{},{line}",
                if line.starts_with("name") {
                    "Notes"
                } else {
                    "\"a,\n\"\"b\"\"\""
                }
            )
        }),
    ];
    for table in tables {
        assert_eq!(read("s.csv", &*table), read("s.toml", TOML), "{table}");
    }
}

#[test]
fn a_separator_that_could_mean_either_is_refused_until_it_is_named() {
    let table = "name;wcet (us);period (us)\na;1.500;20000\n";
    assert_refused("s.csv", table, 2, "ambiguous");
    assert_refused("s.csv", &table.replace('.', ","), 2, "ambiguous");
    for (mark, ns) in [(DecimalMark::Point, 1_500), (DecimalMark::Comma, 1_500_000)] {
        let options = ReadOptions {
            decimal_mark: Some(mark),
            ..ReadOptions::default()
        };
        assert_eq!(
            try_read("s.csv", table, options).unwrap().tasks()[0]
                .wcet
                .as_ns(),
            ns
        );
    }
}

#[test]
fn nothing_is_dropped_or_shifted_in_silence() {
    for (from, to, line, cause) in [
        ("1.5", "1,5", 2, "under no heading"),
        (",1,3", ",1,3,4", 3, "under no heading"),
        (
            ",1,3",
            ",1,3\nTotal,1,3,1.75,1210,8,3,3",
            4,
            "row of totals",
        ),
        ("deadline (ms)", "", 2, "under no heading"),
        ("0.25", "\"0,25\"", 3, "another decimal mark"),
        ("Größe", "\"Größe", 2, "quote is not closed"),
        ("deadline (ms)", "Period (us)", 1, "duplicate column"),
        ("deadline (ms)", "deadline (cycles)", 1, "no unit of time"),
        ("bus (20us)", "bus", 1, "unknown column `bus`"),
        ("name,", "early,0,3,1,10\nname,", 1, "above the header"),
        ("wcet (ms)", "notes", 1, "needs a column `wcet`"),
    ] {
        assert_refused("s.csv", &changed(CSV, from, to), line, cause);
    }
    assert_refused("s.csv", "a,1,10\nb,2,20\n", 1, "no header row");
}

#[test]
fn a_task_may_be_named_like_a_comment_or_a_keyword() {
    let system = read(
        "s.csv",
        "name,wcet,period\n#1,1ms,9ms\nlength,1ms,9ms\n007,1ms,9ms\n",
    );
    let names: Vec<&str> = system.tasks().iter().map(|task| &*task.name).collect();
    assert_eq!(names, ["#1", "length", "007"]);
}

#[test]
fn a_request_may_have_its_own_length_and_spin_priority() {
    let table = "processors,3\n\
        name,cpu,pinned,wcet,period,bus,bus length (us),bus spin priority\n\
        a,0,yes,1,10,1,30,\n\
        b,0,,1,20,2,50,max\n";
    let options = ReadOptions {
        time_unit: Some(TimeUnit::Milliseconds),
        ..ReadOptions::default()
    };
    let system = try_read("s.csv", table, options).unwrap();
    let facts = system
        .tasks()
        .iter()
        .map(|task| (task.pinned, task.uses[0].length, task.uses[0].spin_priority));
    assert_eq!(
        facts.collect::<Vec<_>>(),
        [
            (true, Duration::from_us(30), None),
            (false, Duration::from_us(50), Some(Priority(2)))
        ]
    );
    assert_eq!(system.processors(), 3);
    assert_refused("s.csv", &changed(table, "10,1,30", "10,,30"), 3, "no count");
}

#[test]
fn a_resource_may_end_like_a_unit() {
    let system = read(
        "s.csv",
        "name,wcet_ms,period_ms,cache_ns\nlength_us,,,20\na,1,9,1\n",
    );
    assert_eq!(system.locks()[0].name, "cache_ns");
    assert_eq!(system.tasks()[0].uses[0].length, Duration::from_us(20));
}

#[test]
fn a_resource_may_be_named_like_a_column_of_notes() {
    let system = read(
        "s.csv",
        "name,wcet,period,notes (1ms),Remarks (optional)\na,1ms,9ms,2,late\n",
    );
    assert_eq!(system.tasks()[0].execution(), Duration::from_ms(3));
}
