//! Titles and comments that bear on the bounds are read, or the table is refused.

use frap_model::Duration;

use crate::{assert_refused, changed, read};

const TABLE: &str = "name,wcet,period,deadline\na,1ms,5ms,5ms\nb,2ms,9ms,9ms\n";

#[test]
fn a_stipulation_is_refused_in_a_title_and_in_a_comment() {
    for text in [
        "Scheduler,non-preemptive",
        "Policy: EDF",
        "scheduling = lottery",
        "Preemption,off",
        "All tasks are nonpreemptive",
        "Protocol,MSRP",
        "Context switch,50",
        "Each context switch takes 0.05 ms",
        "Kontextwechsel: 50 us",
        "Deadlines are absolute",
        "The tasks are listed in priority order",
        "WCET in us and periods in ms",
    ] {
        for mark in ["", "# "] {
            assert_refused(
                "s.csv",
                &format!("{mark}{text}\n{TABLE}"),
                1,
                "may bear on the bounds",
            );
        }
    }
    for setting in ["core,3", "speed: 0.5", "cores,2,safety,20%"] {
        assert_refused(
            "s.csv",
            &format!("{setting}\n{TABLE}"),
            1,
            "may bear on the bounds",
        );
    }
    assert_refused(
        "s.csv",
        &format!("{TABLE}# b is non-preemptive"),
        4,
        "may bear on the bounds",
    );
}

#[test]
fn an_ordinary_title_changes_nothing() {
    for title in [
        "Table 3: the tasks of the brake controller",
        "Version,2",
        "Exported: 2026-01-31 10:30",
        "Scheduler,fixed-priority preemptive",
        "Policy: SCHED_FIFO",
        "Rate-monotonic example",
        "Overhead,0",
        "Hyperperiod: 45 ms",
        "# cores,4",
    ] {
        assert_eq!(
            read("s.csv", format!("{title}\n{TABLE}")),
            read("s.csv", TABLE),
            "{title}"
        );
    }
}

#[test]
fn priorities_by_period_are_not_replaced_by_those_by_deadline() {
    let table = format!("Scheduler,RM\n{}", changed(TABLE, "9ms,9ms", "9ms,4ms"));
    assert_refused("s.csv", &table, 1, "priorities by period");
}

#[test]
fn a_sentence_may_give_the_unit() {
    for title in ["All times are in µs.", "# Brakes (times in microseconds)"] {
        let system = read("s.csv", format!("{title}\n{}", TABLE.replace("ms", "")));
        assert_eq!(system.tasks()[0].wcet, Duration::from_us(1));
    }
}
