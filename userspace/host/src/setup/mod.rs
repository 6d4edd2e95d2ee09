//! Finds out what the host lacks, and installs it where that is possible.

mod apt;
pub mod locate;
mod needs;

use std::path::PathBuf;
use std::process::Command;

use crate::cache::cache_folder;
use crate::error::{Error, Result};
use crate::{Arch, files, process, say};

pub use needs::*;

/// Debian 12's own bindgen is too old for the kernel.
const BINDGEN_VERSION: &str = "0.71.1";

/// Makes sure of `needs`. On Debian 12 and 13 it says what apt will change and installs what is missing,
/// through sudo if not root. Elsewhere the error names the missing pieces.
pub fn require(needs: &[Need]) -> Result<()> {
    if missing(needs).is_empty() {
        return Ok(());
    }
    if locate::is_debian() {
        let _lock = files::lock(&cache_folder()?.join("setup.lock"), "a set-up")?;
        let packages: Vec<_> = missing(needs)
            .iter()
            .flat_map(|need| need.package.split(' '))
            .collect();
        if !packages.is_empty() {
            apt::install(&packages)?;
        }
    }
    none_missing(needs)
}

/// A statically linked busybox for `arch`.
pub fn busybox(arch: Arch) -> Result<PathBuf> {
    let root = locate::unpacked_busybox(arch).filter(|_| locate::is_debian() && arch.is_foreign());
    if let Some(root) = root {
        let _lock = files::lock(&root.with_extension("lock"), "a set-up")?;
        if locate::busybox(arch).is_none() {
            apt::unpack(&format!("busybox-static:{}", arch.debian()), &root)?;
        }
    }
    locate::busybox(arch).ok_or_else(|| {
        Error::Missing(format!("  a statically linked busybox for {arch}, named by FRAP_BUSYBOX (in Debian: busybox-static)"))
    })
}

/// The bindgen that the kernel is built with. The first call compiles it into the cache.
pub fn bindgen() -> Result<Command> {
    require(BUILD)?;
    let mut command = Command::new(install_bindgen()?);
    command.envs(locate::libclang().map(|folder| ("LIBCLANG_PATH", folder)));
    Ok(command)
}

/// Where that bindgen is.
pub fn install_bindgen() -> Result<PathBuf> {
    let tools = cache_folder()?.join("tools");
    let bindgen = tools.join("bin/bindgen");
    let installed = || {
        let version = process::read("bindgen", Command::new(&bindgen).arg("--version"));
        version.is_ok_and(|version| version.ends_with(BINDGEN_VERSION))
    };
    if !installed() {
        let _lock = files::lock(&tools.join("lock"), "an installation of bindgen")?;
        if !installed() {
            say(format_args!(
                "compiling bindgen {BINDGEN_VERSION} into {}",
                tools.display()
            ));
            let mut cargo = Command::new("cargo");
            cargo.args(["install", "bindgen-cli", "--locked", "--force", "--quiet"]);
            cargo
                .args(["--version", BINDGEN_VERSION, "--root"])
                .arg(&tools);
            // It runs for seconds, so optimising it would cost more than it saves.
            cargo.env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0");
            process::run("installing bindgen", cargo.env_remove("CARGO_TARGET_DIR"))?;
        }
    }
    Ok(bindgen)
}

fn missing(needs: &[Need]) -> Vec<&Need> {
    needs
        .iter()
        .filter(|need| !(need.present)(need.name))
        .collect()
}

fn none_missing(needs: &[Need]) -> Result<()> {
    let describe = |need: &&Need| format!("  {} (in Debian: {})", need.name, need.package);
    let lines: Vec<_> = missing(needs).iter().map(describe).collect();
    if lines.is_empty() {
        Ok(())
    } else {
        Err(Error::Missing(lines.join("\n")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_missing_piece_is_named() {
        let needs = [
            Need::program("sh", "dash"),
            Need::program("no-such-tool", "its-package"),
        ];
        assert_eq!(
            none_missing(&needs).unwrap_err().to_string(),
            "please install what is missing:\n  no-such-tool (in Debian: its-package)"
        );
    }
}
