//! Non-preemptive jobs and stretches: what they let in, and what they are held to.

use crate::support::*;
use serde_json::json;

/// `whole` may finish a job after its next is due, as its deadline allows.
const BACKLOG: &str = "time_unit = 'ms'
    tasks = [
      { name = 'fast', cpu = 0, priority = 3, wcet = 0.2, period = 10, deadline = 4, offset = 1 },
      { name = 'bulk', cpu = 0, priority = 2, wcet = 20, period = 100 },
      { name = 'slow', cpu = 0, priority = 1, wcet = 3, period = 5, deadline = 40, non_preemptive = true },
    ]";

const STRETCHES: &str = "time_unit = 'ms'
tasks = [
  { name = 'fast', cpu = 0, wcet = 0.3, period = 10, deadline = 5 },
  { name = 'slow', cpu = 0, wcet = 4, period = 10, non_preemptive = 0.1 }, # a guess
]";

fn stretches() -> Folder {
    let folder = Folder::new();
    folder.write("backlog.toml", BACKLOG);
    folder.write("stretches.toml", STRETCHES);
    folder.compile("userspace/cli/tests/kernel/c/stretches.c");
    folder
}

#[test]
fn a_more_urgent_task_runs_between_two_jobs_when_the_next_is_due_already() {
    let run = stretches().json("run backlog.toml --vm --duration 300ms", 0);
    assert_within_bounds(&run);
    assert!(
        number(&tasks(&run)[2]["max_response_ns"]) > 15_000_000,
        "no backlog: {run}"
    );
}

#[test]
fn it_does_so_too_while_a_task_catches_up_after_a_stop() {
    let folder = stretches();
    // Catching up takes longer than the watchdog allows one job.
    let script = "echo 50 >/proc/litmus/watchdog_ms
        ./stretches stopped &
        sleep 0.2; kill -STOP $!; sleep 0.15; kill -CONT $!; wait";
    folder.write("stop.sh", script);
    let run = folder.json("run backlog.toml --vm --duration 600ms -- sh stop.sh", 1);
    let (fast, slow) = (&tasks(&run)[0], &tasks(&run)[2]);
    assert!(number(&slow["max_response_ns"]) > 100_000_000, "{run}");
    assert_eq!(
        json!([fast["over_bound"], run["faults"]]),
        json!([0, []]),
        "{run}"
    );
    assert!(number(&slow["jobs"]) >= 115, "it caught up: {run}");
}

#[test]
fn it_does_so_too_for_a_posix_thread_that_is_late() {
    let folder = Folder::new();
    folder.write("backlog.toml", BACKLOG);
    folder.compile_plain("userspace/cli/tests/kernel/posix/backlog.c", "-O2");
    let run = folder.json("run backlog.toml --vm --posix -- ./backlog", 0);
    assert_within_bounds(&run);
    assert!(
        number(&tasks(&run)[2]["max_response_ns"]) > 15_000_000,
        "no backlog: {run}"
    );
}

#[test]
fn a_stretch_that_is_longer_than_the_file_says_is_an_overrun() {
    let folder = stretches();
    // The kernel sees a stretch that the program does not record only from a tick on.
    for (how, observed) in [
        ("", 2_950_000..3_100_000),
        ("_by_page", 1_950_000..3_100_000),
    ] {
        let command = |length| format!("run stretches.toml --vm -- ./stretches {length}{how}");
        assert_within_bounds(&folder.json(&command("short"), 0));
        let run = folder.json(&command("long"), 1);
        let overrun = &run["overruns"][0];
        assert_eq!(
            json!([
                overrun["task"],
                overrun["kind"],
                overrun["declared"],
                run["overrun_count"]
            ]),
            json!(["slow", "non_preemptive", 100_000, 12]),
            "{run}"
        );
        assert!(observed.contains(&number(&overrun["observed"])), "{run}");
    }
}

#[test]
fn measuring_writes_the_longest_stretch() {
    let folder = stretches();
    folder.json(
        "measure stretches.toml --vm -o out.toml -- ./stretches long",
        0,
    );
    let file = folder.read("out.toml");
    assert!(
        file.contains("non_preemptive = 3.6") && file.contains("# a guess"),
        "{file}"
    );
    assert_within_bounds(&folder.json("run out.toml --vm -- ./stretches long", 0));
}
