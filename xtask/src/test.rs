//! The test suites. Those that need the kernel are ordinary tests that boot it through `frap-vm`.

use anyhow::Result;
use frap_vm::Flavour;
use frap_vm::setup::{self, Need};
use xshell::{Shell, cmd};

use crate::{build, lint};

/// The report's tests open it in a real browser, and C programs are built as the manual says.
const NEEDS: &[Need] = &[
    Need::program("chromium", "chromium"),
    Need::program("pkg-config", "pkgconf"),
];

pub fn everything(sh: &Shell) -> Result<()> {
    setup::require(&[setup::BOOT, setup::BUILD, setup::LINT, lint::NEEDS, NEEDS].concat())?;
    // Built here, where its progress shows, and not inside the first test that boots.
    build(Flavour::from_environment()?)?;
    lint::everything(sh)?;
    Ok(cmd!(sh, "cargo test --workspace --no-fail-fast").run()?)
}

pub fn on_debug_kernel(sh: &Shell) -> Result<()> {
    build(Flavour::Debug)?;
    Ok(cmd!(sh, "cargo test --package frap-client --test stress")
        .env("FRAP_KERNEL", "debug")
        .run()?)
}
