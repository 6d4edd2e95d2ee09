//! `frap load FILE -- PROGRAM`: the named calls, and systems side by side.

use crate::support::*;

fn with_file() -> Folder {
    let folder = Folder::new();
    folder.write(
        "calls.toml",
        "time_unit = 'ms'
        resources = [
          { name = 'outer', length = 2 }, { name = 'inner', length = 1 },
          { name = 'plain', length = 1 }, { name = 'foreign', length = 1 },
        ]
        tasks = [
          { name = 'first', cpu = 0, wcet = 1, period = 20, requests = [{ resource = 'plain' }, { resource = 'outer', nested = [{ resource = 'inner' }] }] },
          { name = 'second', cpu = 1, wcet = 1, period = 20, requests = [{ resource = 'plain' }, { resource = 'inner' }, { resource = 'foreign' }] },
        ]",
    );
    folder
}

#[test]
fn the_named_calls_answer_as_documented_in_c_and_cpp() {
    let folder = with_file();
    folder.compile("userspace/cli/tests/kernel/c/calls.c");
    folder.compile("userspace/cli/tests/kernel/c/guards.cpp");
    let script = "
        frap load calls.toml -- ./calls 2>&1
        frap load calls.toml -- ./guards
        ./calls 2>&1 || echo refused";
    let output = folder.script("--cpus 2", script);
    for expected in [
        "calls.toml has no such resource; the nearest name is \"plain\"",
        "calls.toml has no such task; the nearest name is \"first\"",
        "frap: The bounds include no kernel cost.",
        "C is done\n",
        "C++ is done\n",
        "frap run",
        "refused",
    ] {
        assert!(output.contains(expected), "{expected}: {output}");
    }
}

#[test]
fn a_system_has_its_cpus_to_itself_until_it_ends() {
    let folder = Folder::new();
    for cpu in 0..2 {
        let table = format!("name,cpu,wcet (ms),period (ms),bus (1 ms)\nonly,{cpu},1,10,1\n");
        folder.write(&format!("{cpu}.csv"), table);
    }
    let script = "
        mkfifo begun over
        frap load 0.csv -- sh -c 'echo >begun; read line <over' &
        read line <begun
        frap load 1.csv -- frap spin -p 1 -q 1 -X FRAP -L 0.5 1 10 0.05
        frap load 0.csv -- true 2>&1 || test $? = 2
        frap spin -p 0 -q 1 1 10 0.05 2>&1 || test $? = 2
        frap load --show --json
        echo >over
        wait
        frap load 0.csv -- sh -c 'exit 7' || echo status $?";
    let output = folder.script("--cpus 2", script);
    let words = output
        .split_whitespace()
        .filter(|&it| it != "│")
        .collect::<Vec<_>>()
        .join(" ");
    for expected in [
        "5 jobs, 0 late",
        "needs CPU 0, which another system",
        "belongs to a system",
        "\"table\":null",
        "status 7",
    ] {
        assert!(words.contains(expected), "{expected}: {output}");
    }
}

#[test]
fn loading_a_system_lets_it_keep_linux_waiting_for_its_longest_busy_period() {
    let folder = Folder::new();
    folder.write(
        "long.csv",
        "name,cpu,wcet (ms),period (ms)\nlong,0,60,200\n",
    );
    let script = "
        echo 20 >/proc/litmus/starvation_ms
        taskset 1 sh -c 'while :; do :; done' &
        job='frap spin -p 0 -q 1 60 200 0.2'
        slices() { grep slices /proc/litmus/frap_stats; }
        frap load long.csv -- $job >/dev/null; slices
        $job >/dev/null; slices
        kill $!";
    let output = folder.script("--cpus 1 --shift 3", script);
    let counts = Vec::from_iter(output.lines().map(|line| line.ends_with(" 0")));
    assert_eq!(counts, [true, false], "{output}");
}
