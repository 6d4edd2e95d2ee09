//! The examples do what their comments say.

use std::fs;

use frap_analysis::{Budget, Solver, analyze};
use frap_formats::{OpenOptions, ReadOptions, Source};
use frap_model::{Duration, Protocol};

use crate::{Folder, repository, task};

#[test]
fn flexible_spinning_needs_frap() {
    let folder = Folder::new();
    for (protocol, late) in [("msrp", "brake"), ("pwlp", "planner")] {
        let result = folder
            .frap(
                &format!("analyze flexible-spinning.toml --json --protocol {protocol}"),
                1,
            )
            .json();
        assert_eq!(task(&result, late)["outcome"], "misses");
    }
    let source = Source::open(
        &repository().join("examples/flexible-spinning.toml"),
        &OpenOptions::default(),
    )
    .unwrap();
    let (system, allowance) = (
        source.reading(&ReadOptions::default()).unwrap().system,
        Duration::from_us(200),
    );
    let padded = system.with_allowance(allowance, allowance).unwrap();
    assert!(
        analyze(
            &padded,
            Protocol::Frap,
            Solver::default(),
            Budget::UNLIMITED
        )
        .schedulable()
    );
}

#[test]
fn flexible_spinning_misses_in_every_period_wherever_the_requests_fall() {
    let folder = Folder::new();
    for (protocol, status, late) in [
        ("frap", 0, None),
        ("msrp", 1, Some("brake")),
        ("pwlp", 1, Some("planner")),
    ] {
        let arguments = "simulate flexible-spinning.toml --releases periodic --duration 25s --json";
        let result = folder
            .frap(&format!("{arguments} --protocol {protocol}"), status)
            .json();
        for task in result["tasks"].as_array().unwrap() {
            let misses = if task["name"].as_str() == late {
                500
            } else {
                0
            };
            assert_eq!(task["deadline_misses"], misses, "{protocol}: {task}");
        }
    }
}

#[test]
fn the_manuals_table_and_toml_are_the_same_system() {
    let page = fs::read_to_string(repository().join("docs/system-file.md")).unwrap();
    let [toml, csv] = ["toml", "csv"].map(|format| {
        let (_, block) = page.split_once(&format!("```{format}\n")).unwrap();
        let folder = Folder::new().with("system", block.split_once("```").unwrap().0);
        folder.frap("analyze system --json", 0).json()
    });
    assert_eq!(toml, csv);
}
