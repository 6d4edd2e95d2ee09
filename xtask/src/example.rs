//! The example program, from its rough file to a checked run with a report.

use std::path::PathBuf;

use anyhow::Result;
use frap_host::setup::{self, Need};
use frap_host::{Arch, cross};
use xshell::{Shell, cmd};

const NEEDS: &[Need] = &[Need::program("pkg-config", "pkgconf")];

/// Which of the example's two versions to run.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Language {
    C,
    Rust,
}

/// Each step is printed, so that a user can repeat it with a program of their own.
pub fn run(sh: &Shell, language: Language, arch: Arch) -> Result<()> {
    setup::require(&[NEEDS, &setup::boot(arch), setup::BUILD].concat())?;
    sh.create_dir("target/robot")?;
    // Builds a part of the client, which for the host then lies at `path`.
    let build = |part: &[&str], path: &str| -> Result<PathBuf> {
        let arguments = [&["build", "--release", "--package", "frap-client"], part].concat();
        if arch.is_foreign() {
            return Ok(cross::build(arch, &arguments)?);
        }
        cmd!(sh, "cargo {arguments...} --quiet").run()?;
        Ok(path.into())
    };
    let program = match language {
        Language::C => {
            let folder = build(&[], "target/release/libfrap_client.a")?.with_file_name("");
            let flags = cmd!(sh, "pkg-config --define-variable=libdir={folder} --cflags --libs userspace/client/frap.pc").read()?;
            let (cc, flags) = (arch.cc(), flags.split_whitespace());
            cmd!(
                sh,
                "{cc} -O2 examples/robot/robot.c {flags...} -o target/robot/robot"
            )
            .run()?;
            "target/robot/robot".into()
        }
        Language::Rust => build(&["--example", "robot"], "target/release/examples/robot")?,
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
