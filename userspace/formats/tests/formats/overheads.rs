//! The `[overheads]` table.

use std::fs;

use frap_formats::{ReadOptions, read_overheads, to_json, with_overheads};
use frap_model::{Duration, Overheads};

use crate::{CSV, TOML, assert_says, changed, notes, read, try_read};

fn measured() -> Overheads {
    let mut overheads = Overheads::default();
    for (index, (_, time)) in overheads.entries_mut().into_iter().enumerate() {
        *time = Duration::from_ns(1001 + index as u64);
    }
    overheads
}

#[test]
fn a_table_stands_alone() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["costs.toml", "costs.json"] {
        let path = folder.path().join(name);
        for overheads in [Overheads::default(), measured()] {
            fs::write(&path, with_overheads(&path, &overheads).unwrap()).unwrap();
            assert_eq!(read_overheads(&path).unwrap().overheads, overheads);
        }
    }
}

#[test]
fn a_table_joins_a_system_and_leaves_the_rest() {
    let clean = read("s.toml", TOML);
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("s.toml", TOML.to_owned()),
        ("s.toml", format!("{TOML}[Overheads]\nlock = 9 # guessed\n")),
        ("s.toml", format!("overheads.lock = 9 # guessed\n{TOML}")),
        (
            "s.toml",
            format!("overheads = {{ lock = 9 }} # guessed\n{TOML}"),
        ),
        ("s.toml", format!("{TOML}# Soon.\n[overheads] # empty\n")),
        ("s.json", to_json(clean.description(), None)),
        (
            "s.json",
            to_json(clean.description(), None).replacen('{', "{\"overheads\": {},", 1),
        ),
    ] {
        let path = folder.path().join(name);
        fs::write(&path, &text).unwrap();
        fs::write(&path, with_overheads(&path, &measured()).unwrap()).unwrap();
        let written = fs::read_to_string(&path).unwrap();
        let system = read(name, &*written);
        assert_eq!(
            (system.overheads(), system.tasks()),
            (Some(&measured()), clean.tasks())
        );
        assert_eq!(
            written.matches("# ").count(),
            text.matches("# ").count(),
            "{written}"
        );
    }
}

#[test]
fn another_kind_of_file_is_left_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("s.csv", CSV),
        ("Cargo.toml", "[package]\n"),
        ("s.toml", "tasks = ["),
    ] {
        let path = folder.path().join(name);
        fs::write(&path, text).unwrap();
        assert!(with_overheads(&path, &measured()).is_err(), "{name}");
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

#[test]
fn a_table_is_checked_where_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("costs.toml");
    let text = "time_unit = \"us\"\n[overheads]\ntick = 5\ntick_period = 4\n";
    fs::write(&path, text).unwrap();
    assert_eq!(read_overheads(&path).unwrap_err().line(), Some(4));
    fs::write(&path, changed(text, "4", "4000")).unwrap();
    assert_eq!(
        read_overheads(&path).unwrap().overheads.tick_period,
        Duration::from_ms(4)
    );
    fs::write(&path, TOML).unwrap();
    assert!(
        read_overheads(&path)
            .unwrap_err()
            .reason()
            .contains("no [overheads]")
    );
}

#[test]
fn the_end_of_a_job_is_charged_or_noted() {
    let folder = tempfile::tempdir().unwrap();
    for (name, without) in [
        ("costs.toml", "[overheads]\nrelease = \"3us\"\n"),
        ("costs.json", r#"{"overheads": {"release": "3us"}}"#),
    ] {
        let path = folder.path().join(name);
        fs::write(&path, without).unwrap();
        let notes = read_overheads(&path).unwrap().notes;
        assert_says(
            &notes[0].to_string(),
            "`release` is taken to cover the end of a job",
        );

        fs::write(&path, with_overheads(&path, &measured()).unwrap()).unwrap();
        let table = read_overheads(&path).unwrap();
        assert_eq!((table.overheads, table.notes), (measured(), vec![]));
    }
    assert_says(
        &notes("s.toml", format!("{TOML}[overheads]\nlock = 1")),
        "no `complete`",
    );
}

#[test]
fn other_overheads_replace_the_whole_table() {
    let other = Overheads {
        complete: Duration::ZERO,
        ..measured()
    };
    let options = ReadOptions {
        overheads: Some(other.clone()),
        ..ReadOptions::default()
    };
    let system = try_read(
        "s.toml",
        format!("{TOML}[overheads]\ncomplete = 1"),
        options,
    )
    .unwrap();
    assert_eq!(system.overheads(), Some(&other));
}

#[test]
fn a_machines_name_goes_with_its_times() {
    let folder = tempfile::tempdir().unwrap();
    let named = Overheads {
        machine: Some("guest \"1\", CPUs 0-1".to_owned()),
        serial: true,
        ..measured()
    };
    for name in ["o.toml", "o.json"] {
        let path = folder.path().join(name);
        for table in [&named, &named, &measured(), &named] {
            std::fs::write(&path, with_overheads(&path, table).unwrap()).unwrap();
            assert_eq!(&read_overheads(&path).unwrap().overheads, table);
        }
    }
}
