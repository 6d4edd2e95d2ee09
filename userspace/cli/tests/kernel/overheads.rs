//! The kernel's overheads: how they are measured, and which machine's a system is charged.

use crate::support::*;
use frap_kbuild::Variant;
use frap_model::Overheads;
use serde_json::Value;
use std::path::Path;

const STORED: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/tests/kernel/data/overheads.toml"
);

fn measure(folder: &Folder, options: &str) -> Overheads {
    folder.json(
        &format!("overheads --vm --duration 1s -o measured.toml {options}"),
        0,
    );
    let table = frap_formats::read_overheads(&folder.0.path().join("measured.toml"));
    Overheads {
        machine: None,
        ..table.unwrap().overheads
    }
}

/// Those of a guest of four CPUs that does nothing else. Only the standard kernel's are stored.
pub fn of_the_guest(folder: &Folder) -> Overheads {
    if Variant::from_environment().unwrap() == Variant::Standard {
        frap_formats::read_overheads(Path::new(STORED))
            .unwrap()
            .overheads
    } else {
        measure(folder, "--no-load")
    }
}

/// How many tenths of one measurement another may be.
fn tenths(key: &str) -> u64 {
    match Variant::from_environment().unwrap() {
        // Most ticks wake Linux's threads on other CPUs, whose turns are then in these costs.
        Variant::Rt if ["tick", "release", "ipi"].contains(&key) => 20,
        // Setting the release timer ends a turn, and another CPU may then take such an interrupt.
        Variant::Rt if key == "complete" => 14,
        // Its scheduler has paths that are too rare for each measurement to meet.
        Variant::Debian => 13,
        _ => 11,
    }
}

#[track_caller]
fn assert_near(first: &Overheads, second: &Overheads) {
    for ((key, first), (_, second)) in first.entries().into_iter().zip(second.entries()) {
        assert!(
            first.max(second) * 10 <= first.min(second) * tenths(key),
            "{key} is {first}, and {second}"
        );
    }
}

/// After a change to the kernel's paths, `FRAP_STORE=1` stores the table anew.
#[test]
fn the_stored_table_is_the_kernels() {
    let folder = Folder::new();
    let measured = measure(&folder, "--no-load");
    if std::env::var_os("FRAP_STORE").is_some() {
        std::fs::write(STORED, frap_formats::overheads_to_toml(&measured)).unwrap();
    }
    assert_near(&measured, &of_the_guest(&folder));
}

#[test]
fn two_measurements_beside_the_load_agree() {
    let folder = Folder::new();
    let [first, second] = [(); 2].map(|()| measure(&folder, "--lockstep --cpus 2"));
    assert_near(&first, &second);
}

#[test]
fn every_overhead_is_measured_and_its_saved_traces_give_the_same_samples() {
    let folder = Folder::new();
    let measured = folder.json(
        "overheads --vm --no-load -o overheads.toml --save traces",
        0,
    );
    for (event, samples) in measured["events"].as_object().unwrap() {
        assert!(number(&samples["count"]) > 10, "{event}: {samples}");
    }
    let events = [
        "SCHED",
        "SCHED2",
        "CXS",
        "RELEASE",
        "RELEASE_LATENCY",
        "SEND_RESCHED",
    ];
    for event in events
        .into_iter()
        .chain(["LOCK", "UNLOCK", "CANCEL", "MIGRATE"])
    {
        assert!(
            measured["events"][event]["median"].as_f64().unwrap() > 0.0,
            "{event}"
        );
    }
    for lock in ["frap", "pthread_prio_protect", "pthread_prio_inherit"] {
        assert!(
            measured["uncontended_pair_ns"][lock].as_f64().unwrap() > 0.0,
            "{lock}"
        );
    }
    let protocols = measured["protocols"].as_array().unwrap();
    assert_eq!(protocols.len(), 11);
    for calls in protocols {
        assert!(
            ["lock_ns", "unlock_ns"]
                .iter()
                .all(|key| calls[key].as_f64() > Some(0.0)),
            "{calls}"
        );
    }
    let saved =
        (0..4).map(|cpu| format!("traces/overheads_cpu={cpu}.bin traces/overheads_msg={cpu}.bin"));
    let saved = saved.collect::<Vec<_>>().join(" ");
    let read = folder.json(
        &format!("overheads {saved} --cpu-mhz {}", measured["cpu_mhz"]),
        0,
    );
    assert_eq!(read["events"], measured["events"]);
    let [_, refusal] = folder.frap(format!("overheads {saved} -o low.toml").split(' '), 2);
    assert!(
        refusal.contains("no times for SEND_RESCHED, RELEASE, COMPLETE, SCHED"),
        "{refusal}"
    );
}

#[test]
fn a_loop_in_lockstep_is_charged_at_most_four_times_what_it_meets() {
    let folder = Folder::new();
    // With a period of 1 ms a job need never meet a tick, which is charged far more under PREEMPT_RT.
    let is_rt = Variant::from_environment().unwrap() == Variant::Rt;
    let period = if is_rt { 1013 } else { 1000 };
    folder.write(
        "loops.csv",
        format!("name,cpu,wcet (us),period (us)\na,0,150,{period}\nb,1,150,{period}"),
    );
    let run = folder.json("run loops.csv --vm --lockstep --duration 300ms", 0);
    let [charged, met] = ["bound_ns", "max_response_ns"].map(|key| {
        tasks(&run)
            .iter()
            .map(|task| number(&task[key]) - 150_000)
            .max()
            .unwrap()
    });
    assert!(charged <= 4 * met, "{run}");
}

#[test]
fn forty_light_tasks_pass() {
    let folder = Folder::new();
    let rows = (0..40).map(|it| {
        let requests = ["1,,,", ",1,,", ",,1,", ",,,1"][it / 3 % 4];
        format!("t{it},{},50,{},{requests}\n", it % 4, [20, 50, 100][it % 3])
    });
    let header = "name,cpu,wcet (us),period (ms),a (10 us),b (10 us),c (10 us),d (10 us)\n";
    folder.write("light.csv", header.to_owned() + &rows.collect::<String>());
    assert_within_bounds(&folder.json("run light.csv --vm --duration 1s", 0));
}

fn bounds(result: &Value) -> Vec<Option<u64>> {
    tasks(result)
        .iter()
        .map(|task| {
            task["bound_ns"]
                .as_u64()
                .or(task["response_time_ns"].as_u64())
        })
        .collect()
}

#[test]
fn a_measured_file_has_the_costs_of_its_machine_and_no_other_is_charged_them() {
    let folder = Folder::new();
    folder.compile("examples/robot/robot.c");
    let rough = format!("{ROOT}/examples/robot/robot.toml");
    folder.json(
        &format!("measure {rough} --vm --duration 300ms -o robot.toml -- ./robot"),
        0,
    );
    let analysis = folder.json("analyze robot.toml", 0);
    let machine = analysis["kernel_costs"]["machine"].as_str().unwrap();
    let run = |options: &str| {
        let command = format!("run robot.toml --json --vm --duration 300ms {options}");
        let [out, notes] = folder.frap(command.split_whitespace(), 0);
        (
            serde_json::from_str::<Value>(&out).unwrap(),
            notes.contains(machine),
        )
    };

    let (same, noted) = run("-- ./robot");
    assert_eq!((bounds(&same), noted), (bounds(&analysis), false));
    assert_eq!(
        bounds(&folder.json("assign robot.toml", 0)),
        bounds(&analysis)
    );
    // Synthetic tasks get a guest that is not in lockstep.
    let (other, noted) = run("");
    assert!(
        noted
            && other["overheads_measured"] == true
            && other["overheads_ns"] != same["overheads_ns"]
    );
    let (chosen, noted) = run("--overheads robot.toml --allowance 100us");
    assert!(
        noted
            && chosen["overheads_measured"] == false
            && chosen["overheads_ns"] == same["overheads_ns"]
    );
}

#[test]
fn a_job_over_its_bound_is_told_which_thread_had_its_processor() {
    let folder = Folder::new();
    folder.write("one.toml", ONE_TASK);
    folder.compile("userspace/cli/tests/kernel/c/forking.c");
    let script = "
        ./forking &
        frap run one.toml --allowance 12us --tolerance 400us --duration 500ms --json || test $? = 1
        kill $!";
    let run = &json_lines(&folder.script("--cpus 1", script))[0];
    assert_eq!(run["overruns"], Value::Array(vec![]), "{run}");
    let messages = run["violations"].to_string();
    assert!(
        messages.contains("CPU 0 was used by t for ")
            && messages.contains(r#"by Linux's thread \"forking\" for "#),
        "{run}"
    );
}
