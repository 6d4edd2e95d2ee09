//! The same system, and the same program, under each protocol.

use crate::support::*;
use serde_json::{Value, json};

fn column(runs: &Value, key: &str) -> Value {
    let runs = runs.as_array().unwrap().iter();
    runs.map(|run| run[key].clone()).collect()
}

#[test]
fn compare_shows_the_five_protocols_side_by_side() {
    let folder = Folder::new();
    let command = "run flexible-spinning.toml --vm --compare --duration 300ms --report out.html";
    let [out, _] = folder.frap(command.split(' '), 1);
    let line = |start: &str| out.lines().find(|it| it.starts_with(start)).expect(&out);
    let headings = Vec::from_iter(line("task").split_whitespace());
    assert_eq!(
        headings,
        ["task", "deadline", "frap", "msrp", "pwlp", "mrsp", "hybrid"]
    );
    assert_eq!(line("brake").matches(" / ").count(), 5, "{out}");
    assert!(line("brake").contains('!'), "{out}");
    let page = folder.read("out.html");
    for text in [&out, &page] {
        assert!(text.contains(" schedulable under frap."), "{text}");
        assert!(text.contains("not schedulable under msrp."), "{text}");
    }
    let rows = page.matches(">hybrid</td>").count();
    assert_eq!(rows, out.lines().filter(|it| it.contains(" / ")).count());
}

#[test]
fn compare_names_the_protocols_that_cannot_take_the_system() {
    let folder = Folder::new();
    let file = "time_unit = 'ms'\ntasks = [{ name = 'a', wcet = 1, period = 10, jitter = 1 }]";
    folder.write("jitter.toml", file);
    let result = folder.json("run jitter.toml --vm --compare --duration 50ms", 0);
    assert_eq!(result["verdict"], "passed");
    assert_eq!(
        column(&result["runs"], "protocol"),
        json!(["frap", "msrp", "pwlp"])
    );
    assert_eq!(
        column(&result["refused"], "protocol"),
        json!(["mrsp", "hybrid"])
    );
    assert!(
        result["refused"][0]["reason"]
            .to_string()
            .contains("jitter")
    );
    for other in ["--protocol=msrp", "--trace=out.json"] {
        let [_, complaint] = folder.frap(["run", "jitter.toml", "--compare", other], 2);
        assert!(complaint.contains("cannot be used with"), "{complaint}");
    }
}

#[test]
fn one_program_keeps_its_bounds_under_mrsp_and_hybrid() {
    let folder = Folder::new();
    folder.compile("userspace/cli/tests/kernel/c/helped.c");
    folder.write(
        "system.toml",
        "time_unit = 'us'
        resources = [{ name = 'shared', length = 2200 }]
        tasks = [
          { name = 'first', cpu = 0, wcet = 200, period = 20000, requests = [{ resource = 'shared' }] },
          { name = 'second', cpu = 1, wcet = 200, period = 20000, offset = 300, requests = [{ resource = 'shared' }] },
          { name = 'early', cpu = 0, wcet = 700, period = 10000, offset = 600 },
          { name = 'late', cpu = 1, wcet = 700, period = 10000, offset = 1500 },
        ]",
    );
    for (protocol, moves) in [("mrsp", true), ("hybrid", false)] {
        let options = format!("--protocol {protocol} --duration 200ms");
        let run = folder.json(&format!("run system.toml --vm {options} -- ./helped"), 0);
        assert_within_bounds(&run);
        let mishaps = if moves {
            "migrations"
        } else {
            "preempted_waiters"
        };
        assert!(number(&run[mishaps]) >= 5, "{run}");
        assert_eq!(run["cancellations"], 0);
    }
}

#[test]
fn the_global_table_keeps_its_protocol() {
    let script = "for protocol in mrsp hybrid frap; do
        frap load paper-example.toml --protocol $protocol >/dev/null || test $? = 1
        frap load --show --json
    done";
    let tables = Value::from(json_lines(&Folder::new().script("--cpus 3", script)));
    assert_eq!(
        column(&tables, "table_protocol"),
        json!(["mrsp", "hybrid", null])
    );
}

/// Two CPUs that contend for one lock in lockstep, where a frequent task preempts each of the users.
/// Its times are in microseconds.
struct PreemptedUsers {
    section: u32,
    preemption: u32,
    periods: [u32; 2],
}

impl PreemptedUsers {
    /// The result of a run in which no rule of `protocol` was broken.
    fn run_by_the_rules(&self, protocol: &str) -> Value {
        let Self {
            section,
            preemption,
            periods: [period0, period1],
        } = self;
        let user = "wcet = 10, period = 20000, requests = [{ resource = 'a', count = 200 }]";
        let system = format!(
            "time_unit = 'us'
            resources = [{{ name = 'a', length = {section} }}]
            tasks = [
              {{ name = 'user0', cpu = 0, {user} }},
              {{ name = 'user1', cpu = 1, {user} }},
              {{ name = 'preempts0', cpu = 0, wcet = {preemption}, period = {period0} }},
              {{ name = 'preempts1', cpu = 1, wcet = {preemption}, period = {period1} }},
            ]"
        );
        let folder = Folder::new();
        folder.write("system.toml", &system);
        // The allowance leaves no task a bound, so only the protocol's rules are checked.
        let options = "--lockstep --duration 600ms --allowance 100us --tolerance 200us";
        let command = format!("run system.toml --vm {options} --protocol {protocol}");
        let run = folder.json(&command, 1);
        assert_eq!(run["violations"], json!([]), "{run}");
        run
    }
}

/// Lockstep ends a CPU's turn anywhere in the kernel, so an unlock can fall between another CPU's
/// pick and its switch.
#[test]
fn an_unlock_may_come_while_the_next_waiter_is_being_preempted() {
    let users = PreemptedUsers {
        section: 15,
        preemption: 20,
        periods: [137, 151],
    };
    for protocol in ["pwlp", "mrsp", "hybrid"] {
        let run = users.run_by_the_rules(protocol);
        let mishaps = number(&run["preempted_waiters"]) + number(&run["cancellations"]);
        assert!(mishaps > 200, "{run}");
    }
}

/// A holder's own CPU asks for it back when it falls idle. With sections about as long as the shelter
/// after a move, that request often arrives just as the holder unlocks and sets out for home.
#[test]
fn a_helped_holder_goes_home_though_it_is_called_there_as_it_unlocks() {
    let users = PreemptedUsers {
        section: 55,
        preemption: 8,
        periods: [59, 173],
    };
    let run = users.run_by_the_rules("mrsp");
    assert!(number(&run["migrations"]) > 200, "{run}");
}
