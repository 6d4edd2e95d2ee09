//! Real programs, and ones in their manner, from measuring to a checked run.

use serde_json::{Value, json};

use crate::support::*;

/// Measures the program, places it and runs it. Returns the measurement, and the run that passed.
#[track_caller]
fn measure_and_run(folder: &Folder, cpus: u32, program: &str) -> (Value, Value) {
    let measured = folder.json(
        &format!("measure --posix --vm --cpus {cpus} -o system.toml -- {program}"),
        0,
    );
    folder.json("assign system.toml --place -o system.toml", 0);
    let run = folder.json(&format!("run system.toml --vm --posix -- {program}"), 0);
    assert_eq!(
        (&run["verdict"], &run["violations"]),
        (&json!("passed"), &json!([]))
    );
    (measured, run)
}

fn column<'a>(result: &'a Value, key: &str) -> Vec<&'a Value> {
    tasks(result).iter().map(|task| &task[key]).collect()
}

#[test]
fn cyclictest_is_measured_without_the_module_and_keeps_its_bounds() {
    const PROGRAM: &str = "cyclictest -q -m -t2 -a -p 80 -i 1000 -d 500 -l 300";
    let folder = Folder::new();
    let script = format!("rmmod frap; frap measure --posix --json -o system.toml -- {PROGRAM}");
    let options = format!("--lockstep --cpus 2 --share {}", folder.0.path().display());
    let measured = &json_lines(&folder.script(&options, &script))[0];
    assert_eq!(column(measured, "name"), ["cyclictest-1", "cyclictest-2"]);
    assert_eq!(column(measured, "period_ns"), [1_000_000, 1_500_000]);

    let run = folder.json(&format!("run system.toml --vm --posix -- {PROGRAM}"), 0);
    assert_within_bounds(&run);
    assert!(number(&tasks(&run)[0]["jobs"]) >= 290, "{run}");
}

#[test]
fn rt_app_is_measured_as_its_own_file_has_it() {
    let folder = Folder::new();
    folder.copy_in("rt-app.json");
    let (measured, run) = measure_and_run(&folder, 3, "rt-app rt-app.json");
    assert_eq!(column(&measured, "name"), ["fast", "middle", "slow"]);
    assert_eq!(
        column(&measured, "period_ns"),
        [5_000_000, 12_000_000, 25_000_000]
    );
    // rt-app stops each stretch a little late, and a section also holds the calls that measure it.
    let matches = |ns: u64, us: u64| (us * 1000..us * 1000 + 200_000).contains(&ns);
    let expected: [(u64, &[_]); 3] = [
        (500, &[("mutex-1", 2, 200)]),
        (1000, &[("mutex-1", 1, 300), ("mutex-2", 1, 400)]),
        (3000, &[("mutex-2", 1, 600)]),
    ];
    for (task, (wcet, requests)) in tasks(&measured).iter().zip(expected) {
        let found = task["requests"].as_array().unwrap();
        assert!(
            matches(number(&task["observed_wcet_ns"]), wcet) && found.len() == requests.len(),
            "{task}"
        );
        for (request, &(resource, count, length)) in found.iter().zip(requests) {
            assert_eq!(
                (&request["resource"], &request["count"]),
                (&json!(resource), &json!(count))
            );
            assert!(
                matches(number(&request["length_ns"]) * 5 / 6, length),
                "{task}"
            );
        }
    }
    assert_within_bounds(&run);
    assert!(number(&run["contended_requests"]) > 0, "{run}");
}

#[test]
fn a_control_loop_that_notifies_an_ordinary_thread_passes() {
    // Without optimisation, every lock call comes from one place.
    for optimisation in ["-O2", "-O0"] {
        let folder = Folder::new();
        folder.compile_plain(&format!("{}/controller.cpp", super::SOURCES), optimisation);
        let (measured, run) = measure_and_run(&folder, 2, "./controller");
        let [mut names, mut periods] = ["name", "period_ns"].map(|key| column(&measured, key));
        names.sort_by_key(ToString::to_string);
        periods.retain(|period| !period.is_null());
        assert_eq!(
            (names, periods),
            (
                vec![&json!("control"), &json!("controller"), &json!("publisher")],
                vec![&json!(4_000_000)]
            )
        );
        let file = folder.read("system.toml");
        assert!(
            file.contains("\"robot::command@8\"") && file.contains("\"mutex-1\""),
            "{file}"
        );
        let late = folder.json("run system.toml --vm --posix -- ./controller late", 0);
        for run in [run, late] {
            assert!(number(&run["requests"]) > 300, "{run}");
        }
    }
}

/// The guide's test runs it under FRAP.
#[test]
fn the_example_misses_deadlines_with_inheritance_whichever_arm_is_more_urgent() {
    let folder = Folder::new();
    folder.compile_plain("examples/posix/arms.c", "-O2");
    let script = "for priorities in '81 80' '80 81' '80 80'; do ./arms $priorities; done";
    let output = folder.script("--lockstep --cpus 2 --time-limit 1200s", script);
    println!("{output}");
    let arms = output.lines().filter(|line| line.contains("_arm"));
    let missed = Vec::from_iter(arms.map(|line| !line.contains(" missed 0 ")));
    assert_eq!(missed, [false, true, true, false, true, true]);
}

#[test]
fn mutexes_and_conditions_keep_their_meaning_and_no_job_allocates() {
    let folder = Folder::with_program("meanings.c");
    folder.copy_in("meanings.toml");
    let script = "./meanings 1; frap load meanings.toml --posix -- ./meanings 7 2>&1";
    let output = folder.script("--clock host --cpus 4 --time-limit 600s", script);
    assert_eq!(output.matches("all held").count(), 2, "{output}");
    let warnings = Vec::from_iter(
        output
            .lines()
            .filter(|line| line.starts_with("frap: warning")),
    );
    let stranger = "frap: warning: meanings thread 4 took plain, but meanings.toml has no task for that thread, so the bounds may not hold";
    assert_eq!(warnings, [stranger]);
}
