//! Every check that runs none of the product's code.

use anyhow::Result;
use frap_host::Arch;
use frap_host::setup::{self, Need};
use frap_kbuild::Kernel;
use xshell::{Shell, cmd};

use crate::{bindings, imports};

pub const NEEDS: &[Need] = &[
    Need::program("shellcheck", "shellcheck"),
    Need::program("npm", "nodejs npm"),
    // For libFuzzer, which even a check of the fuzz targets builds.
    Need::program("c++", "g++"),
];

pub fn everything(sh: &Shell) -> Result<()> {
    setup::require(&[NEEDS, setup::BUILD, setup::LINT].concat())?;
    cmd!(sh, "cargo fmt --all --check").run()?;
    imports::check_user_space(sh)?;
    let scripts = sh.read_dir("scripts")?;
    cmd!(sh, "shellcheck .ci/run {scripts...}").run()?;
    cmd!(
        sh,
        "cargo clippy --locked --workspace --all-targets -- -D warnings"
    )
    .run()?;
    // The fuzz targets are a workspace of their own.
    let fuzz = "--manifest-path=fuzz/Cargo.toml";
    cmd!(sh, "cargo fmt {fuzz} --check").run()?;
    cmd!(sh, "cargo clippy {fuzz} --target-dir target -- -D warnings").run()?;
    cmd!(sh, "cargo doc --workspace --no-deps --lib")
        .env("RUSTDOCFLAGS", "-D warnings")
        .run()?;
    // The report's script is JavaScript with type annotations.
    let report = "--prefix=userspace/report";
    cmd!(sh, "npm ci {report} --no-audit --no-fund").run()?;
    cmd!(sh, "npm run {report} check").run()?;
    module(sh)
}

pub fn module(sh: &Shell) -> Result<()> {
    bindings::check(sh)?;
    imports::check_module(sh)?;
    Kernel::lint_module(Arch::HOST)?;
    // Linux 6.12 compiles Rust as the 2021 edition. rustfmt follows the root's modules.
    Ok(cmd!(sh, "rustfmt --check --edition 2021 kmod/src/main.rs").run()?)
}
