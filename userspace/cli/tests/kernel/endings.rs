//! The ways in which a task's thread, its program or its run can end.

use crate::support::*;
use rustix::process::{Pid, Signal, kill_process_group};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

#[test]
fn a_task_can_return_be_cancelled_or_exec_like_any_thread() {
    let folder = Folder::new();
    folder.write(
        "system.toml",
        "time_unit = 'ms'
        resources = [{ name = 'state', length = 2 }]
        tasks = [
          { name = 'urgent', cpu = 0, wcet = 1, period = 400, deadline = 10, offset = 5, requests = [{ resource = 'state' }] },
          { name = 'long', cpu = 0, wcet = 61, period = 400 },
          { name = 'waiter', cpu = 1, wcet = 1, period = 400, offset = 5.5, requests = [{ resource = 'state' }] },
          { name = 'logger', cpu = 1, background = true, requests = [{ resource = 'state' }] },
        ]",
    );
    folder.compile("userspace/cli/tests/kernel/c/threads.c");
    let script = "
        for way in return pthread_exit cancel cancel-async cancel-early cancel-locking 'exec urgent' 'exec logger'; do
            echo $way
            frap load system.toml -- ./threads $way
        done";
    folder.script("--cpus 2 --lockstep", script);
}

#[test]
fn a_killed_run_leaves_no_task_and_a_leftover_is_named() {
    let folder = Folder::new();
    folder.write("one.toml", ONE_TASK);
    let script = "
        frap run one.toml --allowance 100us --tolerance 1ms --duration 60s -- \
            sh -c 'setsid frap spin -p 0 -q 1 0.05 1.013 60; :' &
        until grep -q 'tasks *= 1' /proc/litmus/stats; do sleep 0.1; done
        kill -KILL $!
        sleep 0.3
        grep -q 'tasks *= 0' /proc/litmus/stats
        frap load one.toml -- sh -c 'sleep 60 & echo $!'
        sleep 0.1
        frap load one.toml -- true 2>&1 || test $? = 2";
    let output = folder.script("--cpus 2 --lockstep", script);
    let leftover = format!("sleep (pid {})", output.lines().next().unwrap());
    assert!(output.contains(&leftover), "{output}");
}

#[test]
fn ctrl_c_of_a_run_in_a_guest_gives_the_verdict_so_far_and_leaves_no_file() {
    let (folder, temporary) = (Folder::new(), tempfile::tempdir().unwrap());
    folder.write("one.toml", ONE_TASK);
    let program = "frap spin -p 0 -q 1 0.01 1.013 600 &
        until grep -q 'tasks *= 1' /proc/litmus/stats; do sleep 0.1; done; sleep 0.1; echo up; wait";
    let mut frap = Command::new(env!("CARGO_BIN_EXE_frap"))
        .args("run one.toml --vm --allowance 200us --tolerance 1ms --duration 600s".split(' '))
        .args(["--", "sh", "-c", program])
        .env("TMPDIR", temporary.path())
        .current_dir(&folder.0)
        .process_group(0)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(frap.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "up");
    // A terminal signals the whole group.
    kill_process_group(Pid::from_child(&frap), Signal::INT).unwrap();
    let report = lines.map(Result::unwrap).collect::<Vec<_>>().join("\n");
    assert_eq!(frap.wait().unwrap().code(), Some(1), "{report}");
    assert!(report.contains("interrupted"), "{report}");
    assert_eq!(temporary.path().read_dir().unwrap().count(), 0);
}
