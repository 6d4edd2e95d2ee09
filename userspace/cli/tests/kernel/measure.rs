//! `frap measure`, and the example's way from a rough file to a checked run.

use crate::support::*;
use serde_json::json;

fn assert_robot_passes(folder: &Folder, program: &str) {
    let rough = format!("{ROOT}/examples/robot/robot.toml");
    let measured = folder.json(
        &format!("measure {rough} --vm --duration 300ms -o robot.toml -- {program}"),
        0,
    );
    let requests = tasks(&measured)
        .iter()
        .map(|task| &task["requests"][0]["count"]);
    assert_eq!(requests.collect::<Vec<_>>(), [2, 1, 1]);
    assert!(
        measured["remarks"]
            .to_string()
            .contains("logger takes state"),
        "{measured}"
    );
    for task in tasks(&measured) {
        let margin = number(&task["wcet_ns"]) as f64 / number(&task["observed_wcet_ns"]) as f64;
        assert!((1.2..1.22).contains(&margin), "{task}");
    }
    assert!(folder.read("robot.toml").contains("# where the robot is"));

    let run = folder.json(
        &format!("run robot.toml --vm --duration 300ms --report out.html -- {program}"),
        0,
    );
    assert!(
        assert_within_bounds(&run) > 0.5,
        "the bounds are of use: {run}"
    );
    assert!(number(&run["contended_requests"]) > 0, "{run}");
    assert!(folder.read("out.html").contains("Passed"));
}

#[test]
fn the_example_in_c_is_measured_and_passes() {
    let folder = Folder::new();
    folder.compile("examples/robot/robot.c");
    assert_robot_passes(&folder, "./robot");
}

#[test]
fn the_example_in_rust_is_measured_and_passes() {
    let program = client().join("examples/robot");
    assert_robot_passes(&Folder::new(), program.to_str().unwrap());
}

#[test]
fn known_times_are_measured_and_a_crash_writes_nothing() {
    let folder = Folder::new();
    folder.compile("userspace/cli/tests/kernel/c/planted.c");
    let rough = "name,cpu,wcet (ms),period (ms)\nvictim,0,1,10\nculprit,1,1,10\nbelow,1,1,11\n";
    folder.write("rough.csv", rough);
    let command = "measure rough.csv --vm --margin 0% -o out.toml -- ./planted";
    let measured = folder.json(&format!("{command} count"), 0);
    for (task, count) in tasks(&measured).iter().zip([1, 2, 1]) {
        let request = &task["requests"][0];
        assert_eq!(
            json!([request["resource"], request["count"]]),
            json!(["shared", count])
        );
        assert!(
            (300_000..330_000).contains(&number(&request["length_ns"])),
            "{task}"
        );
        assert!(
            (500_000..580_000).contains(&number(&task["wcet_ns"])),
            "{task}"
        );
    }
    let written = folder.read("out.toml");
    assert_eq!(
        folder.json(&format!("{command} crash"), 1)["written"],
        false
    );
    assert_eq!(folder.read("out.toml"), written);
}
