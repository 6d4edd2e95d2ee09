//! Building frap's own programs for a guest whose processor is not the host's.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::cache::cache_folder;
use crate::setup::{self, locate};
use crate::{Arch, Error, Result, process};

const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// Runs Cargo with `arguments` for `arch`, in the checkout that this program was built from. Returns
/// the last program or library that it built, or found up to date.
pub fn build(arch: Arch, arguments: &[&str]) -> Result<PathBuf> {
    let target = arch.rust_target();
    if !Path::new(CHECKOUT).join("Cargo.lock").is_file() {
        return Err(Error::Missing(format!(
            "  frap itself for {arch}, named by FRAP_IN_GUEST, since the checkout that this one was built from is gone"
        )));
    }
    setup::require(&setup::programs_for(arch))?;
    let rustc = locate::rust_for(arch)
        .ok_or_else(|| Error::Missing(format!("  Rust's library for {target}")))?;
    let linker = format!(
        "CARGO_TARGET_{}_LINKER",
        target.to_uppercase().replace('-', "_")
    );
    let mut cargo = Command::new("cargo");
    cargo.args(arguments).args([
        "--locked",
        "--message-format=json-render-diagnostics",
        "--target",
        &target,
    ]);
    // Another compiler would make Cargo rebuild the host's own crates each time.
    let folder = cache_folder()?.join(format!("build/programs-{arch}"));
    cargo
        .arg("--target-dir")
        .arg(&folder)
        .args(folder.exists().then_some("--quiet"));
    cargo
        .env("RUSTC", rustc)
        .env(linker, arch.cc())
        .current_dir(CHECKOUT);
    let messages = process::read(&format!("building for {arch}"), &mut cargo)?;
    let built = messages.lines().rev().find_map(|line| {
        let message: serde_json::Value = serde_json::from_str(line).ok()?;
        message["filenames"][0].as_str().map(PathBuf::from)
    });
    built.ok_or_else(|| Error::Invalid(format!("Cargo built nothing for {arch}")))
}
