//! The conditions of a pass, each broken by a real program, and correct programs that must meet them.

use crate::support::*;
use serde_json::{Value, json};

const FILE: &str = "time_unit = 'ms'
    resources = [{ name = 'state', length = 0.2 }]
    tasks = [
      { name = 'a', cpu = 0, wcet = 1, period = 5, requests = [{ resource = 'state' }] },
      { name = 'b', cpu = 1, wcet = 1, period = 5, requests = [{ resource = 'state' }] },
    ]";

fn conduct() -> Folder {
    let folder = Folder::new();
    folder.write("system.toml", FILE);
    folder.compile("userspace/cli/tests/kernel/c/conduct.c");
    folder
}

/// For each deed, the run and the measurement, all from one guest. `list` has the first finding.
fn assert_each_keeps_from_passing(verdict: &str, list: &str, deeds: &[(&str, &str)]) {
    let names = Vec::from_iter(deeds.iter().map(|deed| deed.0)).join(" ");
    let script = format!(
        "for deed in {names}; do
            for command in run 'measure -o out.toml'; do
                frap $command system.toml --duration 300ms --json -- ./conduct $deed && exit 1
                test $? = 1
            done
        done 2>/dev/null"
    );
    let results = json_lines(&conduct().script("--lockstep --cpus 2", &script));
    assert_eq!(results.len(), 2 * deeds.len());
    for (pair, (deed, finding)) in results.chunks(2).zip(deeds) {
        assert_eq!(pair[0]["verdict"], verdict, "{deed}: {}", pair[0]);
        assert_eq!(
            pair[1]["written"],
            verdict != "failed",
            "{deed}: {}",
            pair[1]
        );
        for result in pair {
            let first = result[list][0].as_str().unwrap_or_default();
            assert!(first.starts_with(finding), "{deed}: {result}");
        }
    }
}

#[test]
fn a_refused_call_fails_a_run_and_a_measurement() {
    let no_task = "a thread that is no task was refused a call to";
    assert_each_keeps_from_passing(
        "failed",
        "faults",
        &[
            ("lock_by_no_task", &format!("{no_task} lock state")),
            ("taken_task", &format!("{no_task} begin a task")),
            ("wait_by_no_task", &format!("{no_task} end a job")),
            ("lock_by_number", &format!("{no_task} lock a mutex")),
            ("lock_twice", "a was refused a call to lock state"),
            ("unlock_twice", "a was refused a call to unlock state"),
        ],
    );
}

/// A measurement takes the name for that of a new resource.
#[test]
fn opening_a_mutex_that_the_file_lacks_fails_a_run() {
    let run = conduct().json("run system.toml --vm -- ./conduct null", 1);
    let fault = run["faults"][0].as_str().unwrap_or_default();
    assert!(
        fault.contains("was refused a call to open a mutex"),
        "{run}"
    );
}

#[test]
fn a_task_that_ends_badly_fails_them_in_whichever_process_it_is() {
    assert_each_keeps_from_passing(
        "failed",
        "faults",
        &[
            ("killed", "the process of a was killed by SIGKILL"),
            ("status", "the process of a exited with status 3"),
            (
                "leaves_holding",
                "a stopped being a task while it held state",
            ),
        ],
    );
}

#[test]
fn too_few_jobs_stopped_tasks_and_a_thread_with_no_bound_leave_them_inconclusive() {
    assert_each_keeps_from_passing(
        "inconclusive",
        "doubts",
        &[
            ("brief", "a finished only 6 of the 60 jobs"),
            ("hangs", "a stopped after 20 of 60 jobs"),
            ("fifo", "a thread named \"watcher\" runs under SCHED_FIFO"),
        ],
    );
}

#[test]
fn what_follows_the_exit_of_one_process_is_judged() {
    let run = conduct().json("run system.toml --vm -- ./conduct exits", 1);
    let overrun = &run["overruns"][0];
    assert_eq!(
        json!([overrun["task"], overrun["kind"], overrun["job"]]),
        json!(["b", "wcet", 15]),
        "{run}"
    );
    assert_eq!(tasks(&run)[1]["jobs"], 20);
}

#[test]
fn a_waiter_that_gets_a_signal_asks_again_and_passes() {
    let folder = conduct();
    for protocol in ["frap", "mrsp", "hybrid"] {
        let command = format!("run system.toml --vm --protocol {protocol} -- ./conduct signals");
        let run = folder.json(&command, 0);
        assert!(number(&run["requests"]) > 200, "none was repeated: {run}");
        assert_eq!(run["cancellations"], 0);
    }
}

#[test]
fn a_hundred_thousand_locks_a_second_are_all_recorded() {
    let folder = conduct();
    // Out of step, the tasks do not wait for each other so long that they use up both processors.
    folder.write(
        "system.toml",
        FILE.replace("cpu = 1,", "cpu = 1, offset = 2.5,"),
    );
    // That is more records than the journal holds at once.
    let command = "measure system.toml -o out.toml --vm --duration 3s -- ./conduct many_locks";
    let measured = folder.json(command, 0);
    for task in tasks(&measured) {
        let found = json!([task["jobs"], task["requests"][0]["count"]]);
        assert_eq!(found, json!([600, 251]), "{measured}");
    }
}

#[test]
fn on_the_hosts_clock_a_missed_deadline_is_not_judged() {
    let folder = conduct();
    // No real job is this quick, and the analysis is given no kernel cost.
    let tasks_of_no_time = "time_unit = 'ns'
        tasks = [{ name = 'a', cpu = 0, wcet = 1, deadline = 2, period = '5ms' }]";
    folder.write("instant.toml", tasks_of_no_time);
    let run = folder.json("run instant.toml --vm --clock host --duration 1s", 0);
    let task = &tasks(&run)[0];
    assert!(number(&task["max_response_ns"]) > 2, "{run}");
    assert_eq!(task["deadline_misses"], Value::Null);
}
