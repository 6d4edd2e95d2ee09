//! The test suites. Those that need the kernel are ordinary tests that boot it through `frap-vm`.

use anyhow::Result;
use frap_vm::Variant;
use frap_vm::setup::{self, Need};
use xshell::{Shell, cmd};

use crate::{build, lint};

/// The report's tests open it in a real browser, C programs are built as the manual says, and
/// `--posix` is tried on Debian's own programs.
const NEEDS: &[Need] = &[
    Need::program("chromium", "chromium"),
    Need::program("pkg-config", "pkgconf"),
    Need::program("cyclictest", "rt-tests"),
    Need::program("rt-app", "rt-app"),
];

pub fn everything(sh: &Shell) -> Result<()> {
    setup::require(&[setup::BOOT, setup::BUILD, setup::LINT, lint::NEEDS, NEEDS].concat())?;
    // Built here, where its progress shows, and not inside the first test that boots.
    build(Variant::from_environment()?)?;
    lint::everything(sh)?;
    Ok(cmd!(sh, "cargo test --workspace --no-fail-fast").run()?)
}

/// The test programs that boot a guest. Their names are those of their files.
const IN_THE_VM: [&str; 5] = ["guest", "kernel", "recordings", "stress", "vm"];

pub fn on_kernel(sh: &Shell, variant: Variant) -> Result<()> {
    setup::require(&[setup::BOOT, &variant.needs(), lint::NEEDS, NEEDS].concat())?;
    build(variant)?;
    let tests = IN_THE_VM.map(|name| format!("--test={name}"));
    let debians_own = (variant == Variant::Debian).then_some("--include-ignored");
    Ok(cmd!(
        sh,
        "cargo test --workspace --no-fail-fast {tests...} -- {debians_own...}"
    )
    .env("FRAP_KERNEL", variant.to_string())
    .run()?)
}

pub fn on_debug_kernel(sh: &Shell) -> Result<()> {
    build(Variant::Debug)?;
    Ok(cmd!(sh, "cargo test --package frap-client --test stress")
        .env("FRAP_KERNEL", "debug")
        .run()?)
}
