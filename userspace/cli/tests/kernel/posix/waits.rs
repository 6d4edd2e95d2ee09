//! Every way of waiting gives a task, and every kind of lock a resource.

use serde_json::json;

use super::{Followed, task};
use crate::support::*;

fn follow(kind: &str, ways: &[&str]) -> Vec<Followed> {
    Folder::with_program("waits.c").follow_guide(&format!("./waits {kind}"), ways)
}

/// In microseconds.
fn time(text: &serde_json::Value) -> u64 {
    frap_formats::parse_time(text.as_str().unwrap())
        .unwrap()
        .as_ns()
        / 1000
}

#[test]
fn a_thread_that_waits_for_a_time_is_periodic_whatever_it_waits_in() {
    let ways = [
        "timerfd",
        "epoll",
        "condition",
        "semaphore",
        "futex",
        "signal",
        "yield",
        "length",
        "pause",
    ];
    for (Followed { file, run }, way) in follow("paced", &ways).iter().zip(ways) {
        let [task] = tasks(file) else {
            panic!("{file}")
        };
        // It works for 2.1 ms, and then sleeps for 1.9 ms.
        let periods = if way == "pause" {
            3900..=4050
        } else {
            4000..=4000
        };
        assert!(periods.contains(&time(&task["period"])), "{way}: {task}");
        assert_eq!(task["pinned"] == true, way != "yield", "{way}");
        assert_eq!(task["deadline"] == "3ms", way == "yield", "{way}");
        let ran = &tasks(run)[0];
        assert!(number(&ran["jobs"]) >= 36, "{way}: {ran}");
        let [linux, frap] = ["linux_response_ns", "max_response_ns"].map(|key| number(&ran[key]));
        assert!(linux > 100_000 && frap < linux + 100_000, "{way}: {ran}");
    }
}

#[test]
fn a_thread_that_a_job_wakes_comes_after_it_in_a_chain() {
    let ways = [
        "condition",
        "semaphore",
        "futex",
        "signal",
        "queue",
        "pipe",
        "socket",
        "epoll",
    ];
    for (Followed { file, run }, way) in follow("woken", &ways).iter().zip(ways) {
        assert_eq!(task(file, "next")["after"], "loop", "{way}");
        assert_eq!(file["chains"][0]["tasks"], json!(["loop", "next"]), "{way}");
        // It counts from when the job of `loop` was due.
        let next = task(run, "next");
        assert!(
            number(&next["jobs"]) >= 38 && number(&next["max_response_ns"]) > 300_000,
            "{way}: {next}"
        );
    }
}

#[test]
fn events_that_come_in_threes_get_that_burst() {
    let followed = follow("", &["bursts"]);
    let next = task(&followed[0].file, "next");
    assert!(
        next["burst"] == 3 && (9000..12_000).contains(&time(&next["period"])),
        "{next}"
    );
}

#[test]
fn a_wait_for_the_answer_of_another_program_is_a_suspension() {
    let script = "./waits device &
        for command in 'measure -o system.toml' 'run system.toml'; do frap $command --posix --json -- ./waits reply; done";
    let results =
        json_lines(&Folder::with_program("waits.c").script("--lockstep --cpus 2", script));
    let measured = task(&results[0], "loop");
    assert!(
        measured["period_ns"] == 4_000_000
            && (600_000..900_000).contains(&number(&measured["suspension_ns"])),
        "{measured}"
    );
    assert_within_bounds(&results[1]);
}

#[test]
fn each_kind_of_lock_becomes_a_resource_and_one_that_is_only_tried_delays_nothing() {
    let kinds = ["rwlock", "spin", "semaphore", "c11", "tried"];
    let followed = Folder::with_program("locks.c").follow_guide("./locks", &kinds);
    for (Followed { file, run }, kind) in followed.iter().zip(kinds) {
        let request = &task(file, "control")["requests"][0];
        assert_eq!(
            (&request["resource"], request["try"] == true),
            (&json!(kind), kind == "tried")
        );
        let response = number(&task(run, "control")["max_response_ns"]);
        assert_eq!(response < 300_000, kind == "tried", "{kind}: {run}");
        assert_eq!(
            number(&run["contended_requests"]) > 0,
            kind != "tried",
            "{kind}: {run}"
        );
    }
}
