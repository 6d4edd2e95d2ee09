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
        "frap: The bounds include the kernel's overheads",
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
    folder.write(
        "costs.toml",
        "[overheads]\nrelease = '50us'\ncomplete = '10us'",
    );
    let script = "
        export FRAP_CACHE=/tmp/empty
        mkfifo begun over
        frap load 0.csv -- sh -c 'echo >begun; read line <over' &
        read line <begun
        frap load 1.csv -- echo started 2>&1 || test $? = 2
        frap load 1.csv --overheads costs.toml -- frap spin -p 1 -q 1 -X FRAP -L 0.5 1 10 0.05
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
        "would disturb another system that is running help: give a table with --overheads",
        "5 jobs, 0 late",
        "needs CPU 0, which another system",
        "belongs to a system",
        "\"table\":null",
        "status 7",
    ] {
        assert!(words.contains(expected), "{expected}: {output}");
    }
    assert!(!output.contains("started"), "{output}");
}

#[test]
fn a_program_starts_only_if_its_system_is_schedulable_with_the_kernels_costs() {
    let folder = Folder::new();
    for (name, wcet) in [("light", 50), ("tight", 495), ("overloaded", 700)] {
        let table = format!("name,cpu,wcet (us),period (us)\na,0,{wcet},1000\nb,0,{wcet},1000\n");
        folder.write(&format!("{name}.csv"), table);
    }
    let partial = "tasks = [{ name = 'a', wcet = '1us', period = '1s' }]
        posix = { threads = [{ thread = 'echo thread 1' }] }";
    folder.write("partial.toml", partial);
    // A service's user: in the devices' group, with no cache and no right to SCHED_FIFO.
    let script = "
        chmod -R a+rX . && chmod a+rw /dev/litmus/* && cp \"$(command -v frap)\" /tmp/frap
        ulimit -l unlimited
        load() {
            FRAP_CACHE=/tmp/empty setpriv --reuid 1000 --regid 1000 --clear-groups \\
                /tmp/frap load \"$@\" -- echo started \"$@\" 2>>/tmp/said || echo status $?
        }
        load tight.csv
        load overloaded.csv
        load overloaded.csv --force
        load light.csv
        load partial.toml --posix
        load partial.toml
        cat /tmp/said";
    let output = folder.script("--lockstep --cpus 2", script);
    let outcomes = Vec::from_iter(output.lines().take(6));
    let expected = [
        "status 1",
        "status 1",
        "started overloaded.csv --force",
        "started light.csv",
        "status 1",
        "status 2",
    ];
    assert_eq!(outcomes, expected, "{output}");
    assert_eq!(
        output
            .matches("frap: measuring the kernel's overheads")
            .count(),
        1,
        "{output}"
    );
    assert!(
        output.contains("echo thread 1 is real-time, but has no task"),
        "{output}"
    );
}

#[test]
fn a_system_that_needs_the_fast_path_refuses_a_task_that_takes_locks_by_number() {
    let folder = Folder::new();
    for (name, count) in [("few", 1), ("many", 100)] {
        let file = format!(
            "time_unit = 'us'
            overheads = {{ lock = 100, unlock = 100, fast_path = 1, complete = 1 }}
            resources = [{{ name = 'own', length = 1 }}]
            tasks = [{{ name = 'a', wcet = 1000, period = 10000, requests = [{{ resource = 'own', count = {count} }}] }}]"
        );
        folder.write(&format!("{name}.toml"), file);
    }
    let script = "
        spin='frap spin -q 1 -X SRP -L 0.001 1 10 0.05'
        frap load few.toml -- $spin
        frap load many.toml -- $spin 2>&1 || echo refused
        frap load many.toml --force -- $spin";
    let output = folder.script("--cpus 1", script);
    assert_eq!(output.matches("5 jobs, 0 late").count(), 2, "{output}");
    assert!(
        output.contains("only with `fast_path`") && output.contains("refused\n"),
        "{output}"
    );
}

#[test]
fn loading_a_system_lets_it_keep_linux_waiting_for_its_longest_busy_period() {
    let folder = Folder::new();
    folder.write(
        "long.csv",
        "name,cpu,wcet (ms),period (ms)\nlong,0,60,200\n",
    );
    // Measuring the overheads would meet slices of its own.
    folder.write("costs.toml", "[overheads]\nrelease = '10us'");
    let script = "
        echo 20 >/proc/litmus/starvation_ms
        taskset 1 sh -c 'while :; do :; done' &
        job='frap spin -p 0 -q 1 60 200 0.2'
        slices() { grep slices /proc/litmus/frap_stats; }
        frap load long.csv --overheads costs.toml -- $job >/dev/null; slices
        $job >/dev/null; slices
        kill $!";
    let output = folder.script("--cpus 1 --shift 3", script);
    let counts = Vec::from_iter(output.lines().map(|line| line.ends_with(" 0")));
    assert_eq!(counts, [true, false], "{output}");
}
