//! `frap run` with its own threads.

use crate::support::*;
use serde_json::Value;

#[test]
fn the_papers_example_keeps_its_bounds() {
    let run = Folder::new().json("run paper-example.toml --vm --duration 2s", 0);
    assert_within_bounds(&run);
    assert_eq!(run["verdict"], "passed");
    assert_eq!(run["overheads_measured"], true);
    assert!(number(&run["overheads_ns"]["complete"]) > 0, "{run}");
    assert_eq!(run["emulated_clock"], "virtual");
    let jobs = tasks(&run).iter().map(|task| number(&task["jobs"]));
    assert_eq!(jobs.collect::<Vec<_>>(), [2, 3, 20, 4, 2, 2]);
    assert!(number(&run["contended_requests"]) > 0);
}

#[test]
fn only_flexible_spinning_meets_the_examples_deadlines() {
    let folder = Folder::new();
    for (protocol, late) in [
        ("frap", None),
        ("msrp", Some("brake")),
        ("pwlp", Some("planner")),
    ] {
        let command =
            format!("run flexible-spinning.toml --vm --duration 300ms --protocol {protocol}");
        let run = folder.json(&command, late.is_some().into());
        assert_eq!(run["violations"], Value::Array(vec![]), "{run}");
        let missed = tasks(&run).iter().filter(|it| it["deadline_misses"] != 0);
        let missed: Vec<_> = missed.map(|task| task["name"].as_str()).collect();
        assert_eq!(missed, Vec::from_iter(late.map(Some)), "{run}");
        assert_eq!(run["cancellations"] == 0, protocol == "msrp", "{run}");
    }
}

#[test]
fn a_minute_on_parallel_cpus_loses_no_update_and_the_module_reloads() {
    let folder = Folder::new();
    let mut system = String::from(
        "time_unit = 'us'
        resources = [{ name = 'a', length = 150 }, { name = 'b', length = 40 }]\n",
    );
    for cpu in 0..4 {
        system += &format!(
            "[[tasks]]\nname = 'preempts{cpu}'\ncpu = {cpu}\npriority = 4\nwcet = 1\nperiod = 9000\n"
        );
        for (priority, period) in [(3, 17), (2, 29), (1, 41)] {
            let period = (period + cpu) * 1000;
            system += &format!(
                "[[tasks]]\nname = 't{cpu}.{priority}'\ncpu = {cpu}\npriority = {priority}
                wcet = 200\nperiod = {period}\nrequests = [
                {{ resource = 'a', count = {}, spin_priority = {priority} }},
                {{ resource = 'b', count = 2, spin_priority = {} }}]\n",
                4 - priority,
                3.min(priority + 1)
            );
        }
    }
    folder.write("stress.toml", system);
    let script = "
        frap run stress.toml --duration 60s --json || test $? = 1
        rmmod frap
        insmod $FRAP_MODULE
        frap run stress.toml --duration 1s --json || test $? = 1";
    let runs = json_lines(&folder.script("--cpus 4 --clock host", script));
    for run in &runs {
        assert_eq!(run["violations"], Value::Array(vec![]), "{run}");
    }
    let counts =
        ["requests", "contended_requests", "cancellations"].map(|key| number(&runs[0][key]));
    println!("requests, contended, cancelled: {counts:?}");
    assert!(runs.len() == 2 && counts.iter().all(|&count| count > 0));
}

#[test]
fn an_overloaded_system_with_group_and_local_locks_runs_to_its_end() {
    let folder = Folder::new();
    folder.write(
        "overloaded.toml",
        "time_unit = 'ms'
        resources = [{ name = 'outer', length = 2 }, { name = 'inner', length = 1 }, { name = 'own', length = 2 }]
        tasks = [
          { name = 'top', cpu = 0, wcet = 1, period = 7, requests = [{ resource = 'own' }] },
          { name = 'hog', cpu = 0, wcet = 3600000, period = 20, requests = [{ resource = 'own' }] },
          { name = 'starved', cpu = 0, wcet = 1, period = 30 },
          { name = 'nests', cpu = 1, wcet = 1, period = 10, requests = [{ resource = 'outer', nested = [{ resource = 'inner' }] }] },
          { name = 'plain', cpu = 2, wcet = 1, period = 10, requests = [{ resource = 'inner' }] },
        ]",
    );
    let run = folder.json("run overloaded.toml --vm --duration 100ms", 1);
    assert_eq!(run["violations"], Value::Array(vec![]), "{run}");
    let missed = tasks(&run).iter().map(|task| task["deadline_misses"] != 0);
    assert_eq!(
        missed.collect::<Vec<_>>(),
        [false, true, true, false, false]
    );
    assert!(
        number(&run["contended_requests"]) > 0,
        "the two resources share a lock"
    );
}

#[test]
fn a_run_in_which_a_task_has_no_job_is_inconclusive() {
    let folder = Folder::new();
    folder.write(
        "late.csv",
        "name,cpu,wcet (ms),period (ms),offset (ms)\nearly,0,1,10,0\nlate,1,1,10,900",
    );
    let run = folder.json("run late.csv --vm --duration 200ms", 1);
    assert_eq!(run["verdict"], "inconclusive");
    assert!(run["doubts"].to_string().contains("late"), "{run}");
}

#[test]
fn short_jobs_pass_with_measured_overheads_and_not_with_a_large_allowance() {
    let folder = Folder::new();
    let rows: String = (0..5).map(|it| format!("w{it},30,2000,1\n")).collect();
    folder.write(
        "short.csv",
        format!("name,wcet (us),period (us),bus (1 us)\n{rows}"),
    );
    assert_within_bounds(&folder.json("run short.csv --vm --duration 100ms", 0));
    let run = folder.json("run short.csv --vm --duration 100ms --allowance 200us", 1);
    assert_eq!(run["schedulable"], false);
    assert_eq!(run["allowance_ns"], 200_000);
}

#[test]
fn hundreds_of_short_sections_in_a_job_keep_their_bound() {
    let folder = Folder::new();
    folder.write(
        "signals.csv",
        "name,cpu,wcet (us),period (us),signals (50 ns)\nproduce,0,300,2000,400\nconsume,1,500,2000,20",
    );
    let run = folder.json("run signals.csv --vm --shift 0 --duration 300ms", 0);
    assert_within_bounds(&run);
    assert_eq!(run["requests"], 150 * (400 + 20));
}

#[test]
fn interrupts_delay_a_job_and_are_in_its_bound() {
    let folder = Folder::new();
    let header =
        "name,priority (larger-first),wcet (us),period (ms),offset (us)\nhigh,500,5000,200,0\n";
    let rows = (0..200).map(|it| format!("low{it},{},10,200,{}\n", 200 - it, 200 + 20 * it));
    folder.write(
        "releases.csv",
        header.to_owned() + &rows.collect::<String>(),
    );
    let run = folder.json("run releases.csv --vm --duration 400ms", 0);
    assert_within_bounds(&run);
    assert!(
        number(&tasks(&run)[0]["max_response_ns"]) > 5_200_000,
        "{}",
        tasks(&run)[0]
    );
}

#[test]
fn the_wider_model_keeps_its_bounds() {
    let folder = Folder::new();
    folder.write(
        "wide.toml",
        "time_unit = 'us'
        resources = [{ name = 'bus', length = 300 }]
        tasks = [
          { name = 'top', cpu = 0, priority = 9, wcet = 300, period = 7000, jitter = 1500 },
          { name = 'twin1', cpu = 0, priority = 5, wcet = 1000, period = 11000, requests = [{ resource = 'bus' }] },
          { name = 'twin2', cpu = 0, priority = 5, wcet = 1000, period = 13000 },
          { name = 'whole', cpu = 0, priority = 2, wcet = 1500, period = 17000, non_preemptive = true },
          { name = 'busy', cpu = 1, priority = 5, wcet = 2500, period = 15000, requests = [{ resource = 'bus', count = 2 }] },
          { name = 'late', cpu = 1, priority = 2, wcet = 2000, period = 5000, deadline = 20000 },
          { name = 'logger', cpu = 1, background = true, requests = [{ resource = 'bus' }] },
        ]",
    );
    let run = folder.json("run wide.toml --vm --duration 300ms", 0);
    let worst = |task: usize| number(&tasks(&run)[task]["max_response_ns"]);
    assert!(
        worst(0) > 1_500_000,
        "a non-preemptive job delays it: {run}"
    );
    assert!(worst(5) > 5_000_000, "a job outlasts its period: {run}");
}

#[test]
fn a_lone_task_is_late_by_its_jitter_and_pays_for_one_more_wake_up() {
    let folder = Folder::new();
    let [punctual, late] = [0, 1500].map(|jitter| {
        folder.write(
            "lone.csv",
            format!("name,wcet (us),period (us),jitter (us)\nlone,300,7000,{jitter}"),
        );
        let run = folder.json("run lone.csv --vm --duration 300ms", 0);
        assert!(assert_within_bounds(&run) > 0.85, "{run}");
        ["max_response_ns", "bound_ns"].map(|key| number(&tasks(&run)[0][key]) / 1000)
    });
    assert!(
        punctual[0] < 400 && late[0] >= 1800,
        "{punctual:?}, {late:?}"
    );
    assert!(late[1] - punctual[1] < 1500 + 60, "{punctual:?}, {late:?}");
}

#[test]
fn a_background_task_that_begins_first_lasts_the_whole_run() {
    let folder = Folder::new();
    let file = "time_unit = 'us'
        resources = [{ name = 'bus', length = 300 }]
        tasks = [
          { name = 'logger', cpu = 0, background = true, requests = [{ resource = 'bus' }] },
          { name = 'control', cpu = 0, wcet = 300, period = 7000, requests = [{ resource = 'bus' }] },
        ]";
    folder.write("first.toml", file);
    let run = folder.json("run first.toml --vm --duration 300ms", 0);
    assert_eq!(run["duration_ns"], 300_000_000);
}
