//! A system on a machine that is in use, and what `frap doctor` says of one.

use crate::support::*;

#[test]
fn measured_bounds_hold_beside_a_loop_of_fork_munmap_and_mlock() {
    let folder = Folder::new();
    folder.write("one.toml", ONE_TASK);
    folder.compile("userspace/cli/tests/kernel/c/forking.c");
    let script = "
        frap overheads --duration 500ms --json -o overheads.toml
        ./forking &
        frap run one.toml --overheads overheads.toml --tolerance 400us --duration 4s --json
        kill $!";
    let [overheads, run] = &json_lines(&folder.script("--cpus 2 --lockstep", script))[..] else {
        panic!()
    };
    let loaded = overheads["under_load"]["latency_ns"]["max"]
        .as_f64()
        .unwrap();
    assert!(number(&tasks(run)[0]["bound_ns"]) as f64 >= loaded + 50_000.0);
    assert!(assert_within_bounds(run) > 0.6, "{run}");
    // Large batches of free pages would make it 1.8 ms, and locking a page table's worth 0.8 ms.
    assert!(number(&tasks(run)[0]["max_response_ns"]) < 400_000, "{run}");
}

#[test]
fn load_and_run_give_the_doctors_warnings_until_the_cure_is_taken() {
    let folder = Folder::new();
    folder.write("one.toml", ONE_TASK);
    let script = "
        sysctl -qe vm.compact_unevictable_allowed=0
        frap doctor one.toml --json || test $? = 1
        frap load one.toml 2>&1
        frap run one.toml --allowance 200us --tolerance 400us --duration 10ms 2>&1
        # The global table needs no access to this device.
        mv /dev/litmus/system /dev/hidden; frap load one.toml 2>&1; mv /dev/hidden /dev/litmus/system
        for irq in /proc/irq/*/smp_affinity_list; do echo 1 >$irq || true; done 2>/dev/null
        frap doctor one.toml
        frap load one.toml 2>&1
        rmmod frap
        frap doctor one.toml --json || test $? = 1";
    let output = folder.script("--cpus 2 --boot-option irqaffinity=0", script);
    let findings = Vec::from_iter(json_lines(&output).iter().map(|report| {
        let mut checks = report["checks"].as_array().unwrap().iter();
        checks.find(|it| !it["finding"].is_null()).unwrap()["finding"].clone()
    }));
    let [problem, cure] = ["problem", "cure"].map(|key| findings[0][key].as_str().unwrap());
    assert!(
        problem.starts_with("devices can interrupt CPU 0") && cure.contains("irqaffinity=1"),
        "{output}"
    );
    assert_eq!(output.matches("warning: ").count(), 3, "{output}");
    assert!(output.contains(&format!("warning: {problem}")), "{output}");
    assert_eq!(findings[1]["problem"], "the frap module is not loaded");
    assert!(output.contains("Nothing was found"), "{output}");
}

#[test]
fn every_command_takes_the_cpus_that_are_online_whatever_their_numbers() {
    let folder = Folder::new();
    for cpu in ["1", "2"] {
        let system = ONE_TASK.replace("cpu = 0", &format!("cpu = {cpu}"));
        folder.write(&format!("on{cpu}.toml"), system);
    }
    let script = "
        echo 0 >/sys/devices/system/cpu/cpu1/online
        rmmod frap; insmod $FRAP_MODULE active=1
        frap load on2.toml >/dev/null
        frap load on2.toml -- true
        frap overheads --duration 100ms --no-load --save traces >/dev/null
        ls traces
        frap load on1.toml 2>&1 || test $? = 2
        frap load on1.toml -- true 2>&1 || test $? = 2
        echo 1 >/sys/devices/system/cpu/cpu1/online
        frap load on1.toml -- true";
    let output = folder.script("--cpus 3", script);
    assert!(
        output.contains("cpu=2.bin") && !output.contains("cpu=1.bin"),
        "{output}"
    );
    assert_eq!(
        output.matches("CPU 1, which is not online").count(),
        2,
        "{output}"
    );
}
