//! The example program, from its rough file to a checked run with a report.

use anyhow::Result;
use frap_host::setup::{self, Need};
use xshell::{Shell, cmd};

const NEEDS: &[Need] = &[Need::program("pkg-config", "pkgconf")];

/// Which of the example's two versions to run.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Language {
    C,
    Rust,
}

/// Each step is printed, so that a user can repeat it with a program of their own.
pub fn run(sh: &Shell, language: Language) -> Result<()> {
    setup::require(&[NEEDS, setup::BOOT, setup::BUILD].concat())?;
    sh.create_dir("target/robot")?;
    let program = match language {
        Language::C => {
            cmd!(sh, "cargo build --quiet --release --package frap-client").run()?;
            let flags = cmd!(sh, "pkg-config --cflags --libs userspace/client/frap.pc").read()?;
            let flags = flags.split_whitespace();
            cmd!(
                sh,
                "cc -O2 examples/robot/robot.c {flags...} -o target/robot/robot"
            )
            .run()?;
            "target/robot/robot"
        }
        Language::Rust => {
            cmd!(
                sh,
                "cargo build --quiet --release --package frap-client --example robot"
            )
            .run()?;
            "target/release/examples/robot"
        }
    };
    let frap = ["run", "--quiet", "--package", "frap", "--"];
    let (rough, measured) = ("examples/robot/robot.toml", "target/robot/robot.toml");
    let report = "target/robot/report.html";
    cmd!(
        sh,
        "cargo {frap...} measure {rough} --vm -o {measured} -- {program}"
    )
    .run()?;
    cmd!(
        sh,
        "cargo {frap...} run {measured} --vm --report {report} -- {program}"
    )
    .run()?;
    println!("\nThe measured file is {measured}, and the report is {report}.");
    Ok(())
}
