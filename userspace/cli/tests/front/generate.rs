//! `frap generate`.

use crate::{Folder, Ran, column};

#[test]
fn the_defaults_are_the_papers() {
    let ran = Folder::new().frap("generate --count 3 --seed 9", 0);
    assert!(!ran.stdout.contains("spin_priority"));
    let systems = ran.json_lines();
    assert_eq!(systems.len(), 3);
    for system in systems {
        assert_eq!(
            (
                system["processors"].as_u64(),
                system["resources"].as_array().unwrap().len()
            ),
            (Some(12), 12)
        );
        let sharing = column(&system, "requests")
            .into_iter()
            .filter(|requests| requests[0].is_object());
        assert_eq!((column(&system, "name").len(), sharing.count()), (60, 24));
    }
}

#[test]
fn a_seed_gives_the_same_systems_on_any_number_of_threads() {
    let folder = Folder::new();
    let draw = |arguments, threads| {
        Ran::of(
            folder.command(arguments).env("RAYON_NUM_THREADS", threads),
            0,
        )
        .stdout
    };
    let many = draw("generate -M 2 --count 200 --seed 5", "3");
    assert!(many.starts_with(&draw("generate -M 2 --count 150 --seed 5", "1")));
    assert!(!many.starts_with(&draw("generate -M 2 --seed 6", "1")));
    draw("generate -M 2 --count 200 --seed 5 -o set.jsonl", "2");
    assert_eq!(folder.read("set.jsonl"), many);
}

#[test]
fn flags_shape_the_system() {
    let flags =
        "-M 3 -N 2 -K 1 -A 1 --min-length 7us -L 7us --min-period 50ms --max-period 90ms --rsf 1";
    let system = Folder::new().frap(&format!("generate {flags}"), 0).json();
    assert_eq!(system["resources"][0]["length"], 7);
    assert_eq!(
        column(&system, "requests")
            .iter()
            .filter(|requests| requests[0]["count"] == 1)
            .count(),
        6
    );
    assert!(
        column(&system, "period")
            .iter()
            .all(|period| (50_000..=90_000).contains(&period.as_u64().unwrap()))
    );
}

#[test]
fn impossible_parameters_are_refused_and_write_nothing() {
    let folder = Folder::new();
    for flags in [
        "-M 0",
        "-N 99999999999",
        "--rsf 2",
        "--rsf NaN",
        "--min-length 1s",
        "-L 5",
        "--task-utilisation 3",
    ] {
        folder.frap(&format!("generate {flags} -o set.jsonl"), 2);
        assert!(!folder.path("set.jsonl").exists(), "{flags}");
    }
}

#[test]
fn the_outputs_extension_gives_its_format() {
    let folder = Folder::new();
    let [toml, json] = ["one.toml", "one.json"].map(|name| {
        folder.frap(&format!("generate -M 2 -o {name}"), 0);
        folder.frap(&format!("analyze {name} --json"), 0).json()
    });
    assert!(folder.read("one.toml").contains("[[tasks]]"));
    assert_eq!(toml, json);
    for (flags, name) in [("--count 2", "two.toml"), ("", "one.csv"), ("", "one.xlsx")] {
        folder.frap(&format!("generate {flags} -o {name}"), 2);
        assert!(!folder.path(name).exists(), "{name}");
    }
}
