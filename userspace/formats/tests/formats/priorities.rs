//! Files in which the smaller priority is the more urgent.

use frap_formats::{Format, OpenOptions, PriorityOrder, ReadOptions, Source};
use frap_model::{Duration, Priority, System};

use crate::{
    assert_refused, assert_says, assigned, changed, notes, open_bytes, read, refusal, try_open,
};

const UNDECLARED: &str = r#"time_unit = "ms"
resources = [{ name = "bus", length = 0.1 }]
tasks = [
  { name = "middle", cpu = 0, priority = 2, wcet = 1, period = 20 },
  { name = "first", cpu = 0, priority = 0, wcet = 1, period = 10 },
  { name = "last", cpu = 0, priority = 9, wcet = 1, period = 30, requests = [{ resource = "bus", spin_priority = 2 }] },
  { name = "other", cpu = 1, priority = 5, wcet = 1, period = 30, requests = [{ resource = "bus" }] },
]
"#;
const TABLE: &str = "\
name,cpu,priority,wcet (ms),period (ms),bus (0.1ms),bus spin priority
middle,0,2,1,20,,
first,0,0,1,10,,
last,0,9,1,30,1,2
other,1,5,1,30,1,
";

fn declared() -> String {
    format!("priority_order = \"smaller-first\"\n{UNDECLARED}")
}

fn given(order: PriorityOrder) -> OpenOptions {
    OpenOptions {
        priority_order: Some(order),
        ..OpenOptions::default()
    }
}

fn by_urgency(system: &System) -> Vec<&str> {
    let tasks = system.tasks_on(0).iter();
    tasks.map(|&task| &*system.tasks()[task].name).collect()
}

#[test]
fn every_way_to_declare_the_order_gives_the_same_system() {
    let system = read("s.toml", declared());
    assert_eq!(by_urgency(&system), ["first", "middle", "last"]);
    assert_eq!(
        system.tasks()[2].uses[0].spin_priority,
        system.tasks()[0].priority
    );
    let shown = system.tasks().iter();
    let shown = shown.map(|task| {
        PriorityOrder::SmallerFirst
            .shown(&system, task.cpu, task.priority.unwrap())
            .0
    });
    assert_eq!(shown.collect::<Vec<_>>(), [2, 0, 9, 5]);

    for table in [
        format!("priority_order,smaller-first\n{TABLE}"),
        format!("Priority order: Smaller First\n{TABLE}"),
        changed(TABLE, "priority", "priority (smaller-first)"),
        changed(TABLE, "priority", "Prio (0 = highest)"),
    ] {
        let read = try_open("s.csv", &*table, &OpenOptions::default()).unwrap();
        assert_eq!(read, (system.clone(), String::new()), "{table}");
    }
    for (name, text) in [
        ("s.toml", UNDECLARED),
        ("s.toml", &declared()),
        ("s.csv", TABLE),
    ] {
        let read = try_open(name, text, &given(PriorityOrder::SmallerFirst)).unwrap();
        assert_eq!(read, (system.clone(), String::new()), "{text}");
    }
}

#[test]
fn contradictions_are_refused_in_the_files_own_numbers() {
    let error = try_open("s.toml", declared(), &given(PriorityOrder::LargerFirst)).unwrap_err();
    assert_says(error.reason(), "contradicts --priority-order");
    assert_refused(
        "s.toml",
        &changed(&declared(), "smaller-first", "up"),
        1,
        "neither",
    );
    assert_refused(
        "s.csv",
        &changed(TABLE, "priority", "priority (1-99)"),
        1,
        "name no order",
    );
    let spin = changed(&declared(), "spin_priority = 2", "spin_priority = 40");
    assert_refused(
        "s.toml",
        &spin,
        7,
        "is 40, under the task's base priority of 9",
    );
}

#[test]
fn what_is_written_keeps_the_numbers_and_declares_their_order() {
    for (name, text) in [("s.toml", UNDECLARED), ("s.csv", TABLE)] {
        let source = Source::from_bytes(name, text, &given(PriorityOrder::SmallerFirst)).unwrap();
        for output in [name, "out.toml", "out.json", "out.jsonl"] {
            let written = assigned(&source, output);
            let back = read(output, &*written);
            assert_eq!(by_urgency(&back), ["first", "middle", "last"], "{written}");
            assert_eq!(
                back.tasks()[2].uses[0].spin_priority,
                Some(back.top_priority(0))
            );
            let again = open_bytes(output, &*written).unwrap();
            assert_eq!(assigned(&again, output), written);
        }
    }
    let source = open_bytes("s.toml", declared()).unwrap();
    let after = changed(&declared(), "spin_priority = 2", "spin_priority = 0");
    let after = changed(&after, "\"bus\" }]", "\"bus\", spin_priority = 5 }]");
    assert_eq!(assigned(&source, "s.toml"), after);
}

#[test]
fn priorities_by_deadline_are_written_from_1_as_the_most_urgent() {
    let table = "priority_order,smaller-first\nname,wcet,period\nslow,1ms,9ms\nfast,1ms,5ms\n";
    let written = assigned(&open_bytes("s.csv", table).unwrap(), "s.csv");
    assert_says(&written, "slow,1ms,9ms,0,2\nfast,1ms,5ms,0,1\n");
}

#[test]
fn a_measurement_leaves_the_priorities_as_they_are_written() {
    let source = open_bytes("s.toml", declared()).unwrap();
    let file = source.reading(&ReadOptions::default()).unwrap();
    let mut measured = file.system.description().clone();
    measured.tasks[0].wcet = Duration::from_ms(3);
    let write = |format| source.rewrite_measured(&file, &measured, format).unwrap();
    assert_eq!(
        write(Format::Toml),
        changed(&declared(), "wcet = 1", "wcet = 3")
    );
    assert_eq!(read("s.json", write(Format::Json)).description(), &measured);
}

#[test]
fn the_largest_numbers_do_not_overflow() {
    let text = changed(&declared(), "priority = 9", "priority = 4294967295");
    let text = changed(&text, "priority = 0", "priority = 1");
    let system = read(
        "s.toml",
        changed(&text, "spin_priority = 2", "spin_priority = 0"),
    );
    assert_eq!(by_urgency(&system), ["first", "middle", "last"]);
    assert_eq!(
        system.tasks()[2].uses[0].spin_priority,
        Some(Priority(u32::MAX))
    );
}

#[test]
fn an_undeclared_order_is_refused_in_a_table_and_noted_against_the_deadlines() {
    let plain = changed(UNDECLARED, ", spin_priority = 2", "");
    assert_says(
        &notes("s.toml", &*plain),
        "`last` (9) comes first, which runs against",
    );
    assert_eq!(
        notes("s.toml", changed(&plain, "priority = 0", "priority = 10")),
        ""
    );
    assert_eq!(
        notes(
            "s.toml",
            format!("priority_order = \"larger-first\"\n{plain}")
        ),
        ""
    );

    let table = "name,wcet,period,priority\na,1ms,5ms,2\nb,1ms,9ms,1\n";
    assert_says(
        refusal("s.csv", table).advice().unwrap(),
        "suggest that the larger",
    );
    let reversed = refusal("s.csv", changed(table, "5ms,2", "5ms,0"));
    assert_says(reversed.advice().unwrap(), "--priority-order smaller-first");
    assert_eq!(
        try_open("s.csv", table, &given(PriorityOrder::LargerFirst))
            .unwrap()
            .1,
        ""
    );
}

const UNSTATED: &str = "name,wcet,period,priority,notes\nslow,1ms,9ms,1,\nfast,1ms,5ms,2,\n";

#[test]
fn a_legend_anywhere_in_a_table_gives_the_order() {
    let smaller = [
        "1 = highest",
        "Priority 1 is the highest",
        "Lower number = higher priority",
        "Note: a smaller value means more urgent.",
        "Brakes (priorities: 0 is highest)",
        "1 = high, 5 = low",
    ];
    let larger = [
        "1 = lowest",
        "Higher number means higher priority",
        "LARGER FIRST",
        "99 = highest, 1 = lowest",
    ];
    for (legends, first) in [(&smaller[..], "slow"), (&larger[..], "fast")] {
        for legend in legends {
            for table in [
                format!("{legend}\n{UNSTATED}"),
                format!("# {legend}\n{UNSTATED}"),
                format!("{UNSTATED}# {legend}\n"),
                format!("{UNSTATED}{legend}\n"),
                changed(UNSTATED, "9ms,1,", &format!("9ms,1,\"{legend}\"")),
            ] {
                let source = open_bytes("s.csv", &*table).unwrap();
                assert_eq!(by_urgency(&read("s.csv", &*table))[0], first, "{table}");
                assert_eq!(
                    by_urgency(&read("s.csv", assigned(&source, "s.csv")))[0],
                    first
                );
            }
        }
    }
    for text in [
        "Task 1 has the highest priority",
        "1 is not the highest",
        "Highest priority first",
        "Criticality: 1 = highest",
        "From high to low",
    ] {
        assert_refused(
            "s.csv",
            &format!("{text}\n{UNSTATED}"),
            3,
            "does not say which",
        );
    }
    assert_refused(
        "s.csv",
        &format!("1 = highest\n{UNSTATED}# 1 = lowest"),
        5,
        "but the table also says",
    );
}

#[test]
fn labels_in_the_cells_give_the_order_and_an_assignment_keeps_it() {
    for (slow, fast, first) in [
        ("1 (highest),", "2 (lowest),", "slow"),
        ("1,", "2 - Highest,", "fast"),
        ("1 (low),", "2 (medium),", "fast"),
        ("1,highest priority", "2,", "slow"),
    ] {
        let table = changed(
            &changed(UNSTATED, "9ms,1,", &format!("9ms,{slow}")),
            "5ms,2,",
            &format!("5ms,{fast}"),
        );
        let written = assigned(&open_bytes("s.csv", &*table).unwrap(), "s.csv");
        for text in [table, written] {
            assert_eq!(by_urgency(&read("s.csv", &*text))[0], first, "{text}");
        }
    }
}

#[test]
fn a_table_needs_no_order_where_only_one_can_be_meant() {
    assert_eq!(read("s.csv", TABLE), read("s.toml", declared()));
    let larger = changed(TABLE, "30,1,2", "30,1,10");
    assert_eq!(
        by_urgency(&read("s.csv", larger)),
        ["last", "middle", "first"]
    );
    assert_refused(
        "s.csv",
        &changed(TABLE, "30,1,2", "30,1,9"),
        2,
        "does not say which",
    );

    read("s.csv", changed(UNSTATED, "5ms,2", "5ms,1"));
    read("s.csv", format!("processors,2\n{UNSTATED}"));
    let once_assigned =
        "name,wcet,period,cpu,priority\nslow,1ms,9ms,0,1\nfast,1ms,5ms,0,2\nfar,1ms,5ms,1,1\n";
    assert_eq!(by_urgency(&read("s.csv", once_assigned)), ["fast", "slow"]);
    for (from, to) in [("0,2", "0,3"), ("9ms", "4ms")] {
        assert_refused(
            "s.csv",
            &changed(once_assigned, from, to),
            2,
            "does not say which",
        );
    }
}

#[test]
fn the_tables_numbers_show_at_which_end_a_legends_number_is() {
    let table = changed(&changed(UNSTATED, "9ms,1", "9ms,10"), "5ms,2", "5ms,20");
    for (legend, first) in [
        ("99 = highest", "fast"),
        ("10 = highest", "slow"),
        ("20 is lowest", "slow"),
    ] {
        let in_heading = changed(&table, "priority", &format!("priority ({legend})"));
        for text in [in_heading, format!("# {legend}\n{table}")] {
            let written = assigned(&open_bytes("s.csv", &*text).unwrap(), "s.csv");
            for text in [text, written] {
                assert_eq!(by_urgency(&read("s.csv", &*text))[0], first, "{text}");
            }
        }
    }
    assert_refused(
        "s.csv",
        &format!("15 = highest\n{table}"),
        3,
        "does not say which",
    );
}
