//! Programs that frap sees only in part.

use serde_json::Value;

use crate::support::*;

/// It says nothing of what the program adds, so a run must see that for itself.
const BY_HAND: &str =
    "tasks = [{ name = 'control', cpu = 0, wcet = '2ms', period = '5ms' }]\nprocessors = 2";

/// For each addition, from one guest: its measurement, the analysis of the file that this wrote or
/// left, and a run from the file that was written by hand.
fn results(additions: &[&str], status: i32) -> Vec<[Value; 3]> {
    let folder = Folder::with_program("partial.c");
    folder.write("by_hand.toml", BY_HAND);
    let script = format!(
        "expect() {{ \"$@\" && test {status} = 0 || test $? = {status}; }}
        for addition in {}; do
            program=\"--json --posix --duration 400ms -- ./partial $addition\"
            cp by_hand.toml measured.toml
            expect frap measure -o measured.toml $program
            frap analyze measured.toml --json --no-scaling || test $? = 1
            expect frap run by_hand.toml $program
        done 2>/dev/null",
        additions.join(" ")
    );
    let results = json_lines(&folder.script("--lockstep --cpus 2", &script));
    assert_eq!(results.len(), 3 * additions.len());
    let triples = results
        .chunks(3)
        .map(|it| <&[Value; 3]>::try_from(it).unwrap());
    triples.cloned().collect()
}

fn assert_recorded_and_seen(cases: &[(&str, &str)]) {
    let additions = Vec::from_iter(cases.iter().map(|case| case.0));
    for (results, (addition, doubt)) in results(&additions, 1).iter().zip(cases) {
        for result in results {
            assert!(
                result["doubts"].to_string().contains(doubt),
                "{addition}: {result}"
            );
        }
        assert_eq!(results[1]["schedulable"], false, "{addition}");
    }
}

#[test]
fn a_lock_that_frap_does_not_take_over_keeps_a_program_from_passing() {
    assert_recorded_and_seen(&[
        ("system_v", "control waits for a System V semaphore"),
        ("flock", "control waits for a file lock"),
    ]);
}

#[test]
fn so_does_a_real_time_thread_with_no_bound_however_it_was_started() {
    assert_recorded_and_seen(&[
        ("child", "no bound"),
        ("brief_child", "partial thread 1.1"),
        ("hidden", "hidden"),
    ]);
}

#[test]
fn so_does_a_process_that_ends_badly_or_a_thread_that_stops() {
    let cases = [
        ("killed", "faults", "the process of control was killed"),
        (
            "status",
            "faults",
            "the process of control exited with status 3",
        ),
        ("hangs", "doubts", "control stopped after 24 of"),
    ];
    for ([measured, _, run], (addition, list, finding)) in
        results(&cases.map(|it| it.0), 1).iter().zip(cases)
    {
        for result in [measured, run] {
            assert!(
                result[list].to_string().contains(finding),
                "{addition}: {result}"
            );
        }
    }
}

#[test]
fn a_post_and_the_locks_of_a_start_up_or_an_ending_do_not() {
    for [_, analysis, _] in results(&["post"], 0) {
        assert_eq!(analysis["schedulable"], true);
    }
}

#[test]
fn a_program_in_rust_passes_only_once_its_file_says_that_no_job_shares_a_lock() {
    let folder = Folder::new();
    folder.copy_in("periodic.rs");
    let mut rustc = std::process::Command::new("rustc");
    rustc.args(["-O", "-Cstrip=symbols", "--edition=2024", "periodic.rs"]);
    succeed(rustc.current_dir(&folder.0));
    folder.write("by_hand.toml", BY_HAND);
    let measure = "measure --posix --vm --cpus 2 -o system.toml -- ./periodic";
    let is_doubted = |result: Value| {
        let doubt = result["doubts"][0].as_str().unwrap();
        assert!(
            doubt.starts_with("the program has code in Rust"),
            "{result}"
        );
    };
    is_doubted(folder.json(measure, 1));
    is_doubted(folder.json("assign system.toml -o system.toml", 1));
    is_doubted(folder.json("run by_hand.toml --posix --vm -- env ./periodic", 1));
    let load = "frap load by_hand.toml --posix -- ./periodic 2>&1 || test $? = 1";
    let output = folder.script("--clock host --cpus 2", load);
    assert!(
        output.contains("Rust") && output.contains("was not started"),
        "{output}"
    );

    let file = folder.read("system.toml") + "language_locks_unshared = true\n";
    folder.write("system.toml", file);
    folder.json(
        "measure system.toml --posix --vm -o system.toml -- ./periodic",
        0,
    );
    folder.json("run system.toml --posix --vm -- ./periodic", 0);
}
