//! `frap run FILE -- PROGRAM`: overruns, crashes and evidence.

use crate::support::*;
use serde_json::{Value, json};

const FILE: &str = "time_unit = 'us'
    resources = [{ name = 'shared', length = 400 }, { name = 'other', length = 10 }]
    tasks = [
      { name = 'victim', cpu = 0, priority = 1, wcet = 700, period = 10000, deadline = 5000, requests = [{ resource = 'shared' }] },
      { name = 'culprit', cpu = 1, priority = 2, wcet = 700, period = 10000, requests = [{ resource = 'shared' }] },
      { name = 'below', cpu = 1, priority = 1, wcet = 700, period = 10000, requests = [{ resource = 'shared' }] },
    ]";

fn planted() -> Folder {
    let folder = Folder::new();
    folder.write("system.toml", FILE);
    folder.compile("userspace/cli/tests/kernel/c/planted.c");
    folder
}

#[track_caller]
fn run(folder: &Folder, fault: &str, status: i32) -> Value {
    folder.json(
        &format!("run system.toml --vm -- ./planted {fault}"),
        status,
    )
}

#[test]
fn a_program_that_keeps_to_its_file_passes() {
    let run = run(&planted(), "none", 0);
    assert_within_bounds(&run);
    assert_eq!(
        (&run["verdict"], &run["lockstep"]),
        (&json!("passed"), &json!(true))
    );
    assert_eq!(
        (&run["overruns"], &run["requests"]),
        (&json!([]), &json!(36))
    );
    assert!(number(&run["contended_requests"]) > 0);
}

#[test]
fn each_kind_of_overrun_is_named_with_its_task_and_no_other() {
    let folder = planted();
    for (fault, kind, resource, declared, observed) in [
        ("wcet", "wcet", None, 700_000, 3_450_000..3_600_000),
        (
            "length",
            "length",
            Some("shared"),
            400_000,
            8_900_000..9_150_000,
        ),
        ("count", "count", Some("shared"), 1, 2..3),
        ("unlisted", "count", Some("other"), 0, 1..2),
        ("suspension", "suspension", None, 0, 950_000..1_200_000),
        ("period", "period", None, 10_000_000, 4_000_000..4_000_001),
    ] {
        let run = run(&folder, fault, 1);
        let overruns = run["overruns"].as_array().unwrap();
        assert_eq!(run["verdict"], "failed");
        assert_eq!(overruns.len() == 1, fault != "period", "{run}");
        assert!(!overruns.is_empty(), "{run}");
        for overrun in overruns {
            let found = json!([
                overrun["task"],
                overrun["kind"],
                overrun["resource"],
                overrun["declared"]
            ]);
            assert_eq!(found, json!(["culprit", kind, resource, declared]), "{run}");
            assert!(observed.contains(&number(&overrun["observed"])), "{run}");
        }
        let mut violations = run["violations"].as_array().unwrap().iter();
        assert!(violations.all(|it| it["after_overrun"] == true), "{run}");
    }
}

#[test]
fn a_bound_passed_after_an_overrun_is_blamed_on_the_program() {
    let folder = planted();
    let command = "run system.toml --vm --report out.html -- ./planted length";
    let [out, _] = folder.frap(command.split(' '), 1);
    let row = |task: &str| out.lines().find(|line| line.starts_with(task)).expect(&out);
    assert!(row("culprit").ends_with("overran"), "{out}");
    assert!(row("below").ends_with("over bound"), "{out}");
    assert!(out.contains("The program's own output."), "{out}");
    for text in [&out, &folder.read("out.html")] {
        assert!(text.contains("not the kernel"), "{out}");
    }
}

#[test]
fn a_program_that_goes_wrong_is_reported_with_the_reason() {
    let folder = planted();
    for (fault, reason) in [
        ("crash", "SIGSEGV"),
        ("status", "exited with status 3"),
        ("watchdog", "the watchdog killed culprit"),
    ] {
        let run = run(&folder, fault, 1);
        assert_eq!(run["verdict"], "failed");
        assert!(run["faults"].to_string().contains(reason), "{run}");
    }
    let [_, complaint] = folder.frap("run system.toml --vm -- ./absent".split(' '), 2);
    assert!(complaint.contains("./absent"), "{complaint}");
}

#[test]
fn a_program_that_shows_too_little_is_inconclusive() {
    let folder = planted();
    let stopped = run(&folder, "stop", 1);
    assert_eq!(stopped["verdict"], "inconclusive", "{stopped}");
    assert!(
        stopped["doubts"]
            .to_string()
            .contains("culprit stopped after 4 of"),
        "{stopped}"
    );
    let empty = folder.json("run system.toml --vm -- true", 1);
    assert_eq!(empty["verdict"], "inconclusive");
}

#[test]
fn on_the_hosts_clock_no_time_is_checked() {
    let command = "run system.toml --vm --clock host --json -- ./planted count";
    let [out, _] = planted().frap(command.split(' '), 1);
    let run: Value = serde_json::from_str(&out).unwrap();
    assert!(
        tasks(&run).iter().all(|task| task["over_bound"].is_null()),
        "{run}"
    );
    assert!(run["tolerance_ns"].is_null());
    assert_eq!(run["overruns"][0]["kind"], "count", "{run}");
}

#[test]
fn no_job_has_a_page_fault_from_its_locks_or_the_clock() {
    let folder = Folder::new();
    folder.write("system.toml", FILE);
    folder.compile("userspace/cli/tests/kernel/c/faults.c");
    let script = "
        frap load system.toml -- ./faults
        frap run system.toml --allowance 200us --tolerance 400us -- ./faults";
    let output = folder.script("--lockstep --cpus 2", script);
    assert_eq!(output.matches("had 0 page faults").count(), 6, "{output}");
}

#[test]
fn tasks_that_a_script_starts_are_known_by_cpu_and_priority() {
    let folder = planted();
    folder.write(
        "script.sh",
        "frap spin -w -p 0 -q 1 -X SRP -L 0.3 -Q 0 0.8 10 0.15 &
        frap spin -w -p 1 -q 1 -X SRP -L 0.3 -Q 0 0.8 10 0.15 &
        frap spin -w -p 1 -q 2 -X SRP -L 0.3 -Q 0 0.8 10 0.15 &
        frap spin -W 3
        wait",
    );
    let run = folder.json("run system.toml --vm -- sh script.sh", 0);
    assert_within_bounds(&run);
    assert!(number(&run["contended_requests"]) > 0);
    let stranger = folder.json("run system.toml --vm -- frap spin -p 0 -q 7 1 10 0.1", 1);
    assert!(
        stranger["faults"]
            .to_string()
            .contains("priority 7 on CPU 0"),
        "{stranger}"
    );
}

#[test]
fn a_program_that_takes_locks_by_number_is_charged_for_the_kernel_in_every_section() {
    let folder = planted();
    let named = run(&folder, "none", 0);
    assert!(number(&named["overheads_ns"]["fast_path"]) > 0, "{named}");
    let spin = "frap spin -p 0 -q 1 -X SRP -L 0.3 -Q 0 0.8 10 0.05";
    let numbered = folder.json(&format!("run system.toml --vm -- {spin}"), 1);
    assert_eq!(numbered["overheads_ns"]["fast_path"], 0, "{numbered}");
}
