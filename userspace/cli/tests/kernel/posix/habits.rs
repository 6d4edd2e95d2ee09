//! A program behaves as it does without frap. `habits.c` checks that for itself.

use serde_json::json;

use super::{Followed, task};
use crate::support::*;

fn follow(habits: &[&str]) -> Vec<Followed> {
    let followed = Folder::with_program("habits.c").follow_guide("./habits", habits);
    for (Followed { file, run }, habit) in followed.iter().zip(habits) {
        assert_eq!(task(file, "control")["period"], "5ms", "{habit}");
        assert!(
            number(&task(run, "control")["jobs"]) >= 20,
            "{habit}: {run}"
        );
    }
    followed
}

#[test]
fn threads_keep_their_scheduling_and_their_signals() {
    let followed = follow(&[
        "child",
        "scheduling",
        "ceiling",
        "c11",
        "signal",
        "cancellation",
        "real_time_main",
    ]);
    let worker = task(&followed[0].file, "worker");
    assert_eq!(
        (&worker["after"], &worker["priority"]),
        (&json!("control"), &json!(60))
    );
    assert!(
        followed[6].file["posix"]["threads"]
            .to_string()
            .contains("\"idle\":true")
    );
}

#[test]
fn processes_keep_their_allocators_their_memory_and_their_forks() {
    let followed = follow(&["allocator", "fork", "sparse_mapping"]);
    for (Followed { file, .. }, resource) in followed.iter().zip(["heap", "state"]) {
        assert_eq!(file["resources"][0]["name"], resource);
        assert_eq!(tasks(file).len(), 2, "{file}");
    }
}

#[test]
fn a_program_outside_frap_can_signal_a_shared_condition_variable() {
    let folder = Folder::with_program("habits.c");
    let script = "for command in 'measure -o system.toml' 'run system.toml'; do
            ./habits peer & frap $command --posix --json -- ./habits shared_condition; wait
        done";
    let results = json_lines(&folder.script("--lockstep --cpus 2", script));
    assert!(number(&results[1]["requests"]) > 40, "{}", results[1]);
}

#[test]
fn a_daemon_runs_under_frap_however_it_is_started() {
    let folder = Folder::with_program("habits.c");
    let script = "frap measure --posix -o system.toml -- ./habits daemon >/dev/null
        for start in './habits daemon' '(sleep 0.2; ./habits daemon) &' 'setsid -f ./habits daemon'; do
            POLICY=7 frap load system.toml --posix -- sh -c \"$start\" 2>&1 | cat
        done";
    let output = folder.script("--lockstep --cpus 2", script);
    assert!(
        output.matches("done\n").count() == 3 && !output.contains("frap: warning"),
        "{output}"
    );
}

#[test]
fn the_guide_works_for_a_user_who_is_not_root() {
    let folder = Folder::with_program("locks.c");
    let script = "cp locks $(command -v frap) /tmp; cd /tmp; chgrp 1000 /dev/litmus/*; chmod 660 /dev/litmus/*
        as_user() { prlimit --memlock=unlimited --rtprio=$limit setpriv --reuid 1000 --regid 1000 --clear-groups env HOME=/tmp/user ./frap \"$@\"; }
        limit=0; as_user measure --posix --json -o system.toml -- ./locks c11 || test $? = 1
        limit=99; as_user measure --posix --json -o system.toml -- ./locks c11
        as_user assign system.toml --place -o system.toml
        as_user run system.toml --posix --json -- ./locks c11";
    let results = json_lines(&folder.script("--lockstep --cpus 2", script));
    assert!(results[0].to_string().contains("refused"), "{}", results[0]);
    assert_within_bounds(&results[2]);
}

#[test]
fn the_guest_has_the_processors_that_a_program_uses_and_a_measurement_ends_in_time() {
    let folder = Folder::new();
    folder.json(
        "measure --posix --vm --duration 100ms -o three.toml -- cyclictest -q -t1 -a2 -p80",
        0,
    );
    assert!(folder.read("three.toml").starts_with("processors = 3"));
    let busy = folder.json("measure --posix --vm --cpus 2 --duration 100ms -o none.toml -- chrt -f 10 sha1sum /dev/zero", 1);
    assert!(
        busy["doubts"][0]
            .as_str()
            .unwrap()
            .contains("without sleeping"),
        "{busy}"
    );
}

#[test]
fn the_guest_has_a_loopback_and_vector_instructions_and_says_when_its_memory_runs_out() {
    let folder = Folder::new();
    folder.script(
        "--cpus 1",
        "busybox ping -c1 127.0.0.1; grep -qw avx2 /proc/cpuinfo",
    );
    let [_, errors] = folder.frap(
        "measure --posix --vm --cpus 1 --memory 160 -o none.toml -- tail /dev/zero".split(' '),
        2,
    );
    assert!(
        errors.contains("ran out of its 160 MiB") && errors.contains("--memory"),
        "{errors}"
    );
}
