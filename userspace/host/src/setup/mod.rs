//! Finds out what the host lacks, and installs it where that is possible.

mod apt;
pub mod locate;

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::cache::cache_folder;
use crate::error::{Error, Result};
use crate::say;
use crate::{files, process};

/// Debian 12's own bindgen is too old for the kernel.
const BINDGEN_VERSION: &str = "0.71.1";

/// A piece of software that the host must have.
#[derive(Clone, Copy)]
pub struct Need {
    name: &'static str,
    package: &'static str,
    present: fn(&str) -> bool,
}

impl Need {
    /// A program on the `PATH`, and the Debian 12 package that has it.
    pub const fn program(name: &'static str, package: &'static str) -> Self {
        Self::other(name, package, |name| which::which(name).is_ok())
    }

    const fn other(name: &'static str, package: &'static str, present: fn(&str) -> bool) -> Self {
        Self {
            name,
            package,
            present,
        }
    }
}

/// What booting a finished image needs.
pub const BOOT: &[Need] = &[
    Need::program(locate::QEMU, "qemu-system-x86"),
    Need::other("a statically linked busybox", "busybox-static", |_| {
        locate::busybox().is_some()
    }),
];

/// What building the kernel and the module needs.
pub const BUILD: &[Need] = &[
    Need::other(
        "a Linux 6.12 source archive, named by FRAP_KERNEL_SOURCE",
        "linux-source-6.12",
        |_| locate::kernel_source().is_file(),
    ),
    Need::other(
        "rustc 1.85 or later with its rust-src component, on the PATH or named by FRAP_RUSTC",
        "rustc-web rust-web-src",
        |_| locate::rust().is_some(),
    ),
    Need::other(
        "libclang, found by LIBCLANG_PATH",
        "libclang-19-dev",
        |_| locate::libclang().is_some(),
    ),
    Need::other("libelf's headers", "libelf-dev", |_| {
        Path::new("/usr/include/gelf.h").is_file()
    }),
    Need::program("gcc", "gcc libc6-dev"),
    Need::program("make", "make"),
    Need::program("patch", "patch"),
    Need::program("flex", "flex"),
    Need::program("bison", "bison"),
    Need::program("bc", "bc"),
    Need::program("perl", "perl"),
    Need::program("xz", "xz-utils"),
    Need::program("lz4", "lz4"),
];

/// What building the debug kernel needs as well.
pub const DEBUG_BUILD: &[Need] = &[Need::other("clang", "clang-19", |_| {
    locate::clang().is_some()
})];

/// What building a distribution's configuration needs as well.
pub const MACHINE_BUILD: &[Need] = &[
    Need::other("OpenSSL's headers", "libssl-dev", |_| {
        Path::new("/usr/include/openssl/opensslv.h").is_file()
    }),
    Need::program("openssl", "openssl"),
    Need::program("zstd", "zstd"),
    Need::program("gzip", "gzip"),
    Need::program("cpio", "cpio"),
    Need::program("python3", "python3"),
    Need::program("kmod", "kmod"),
];

/// What making Debian packages of a kernel needs as well.
pub const PACKAGING: &[Need] = &[
    Need::program("dh_builddeb", "debhelper"),
    Need::other("Debian's basic build tools", "build-essential", |_| {
        Path::new("/usr/share/build-essential").is_dir()
    }),
    Need::program("rsync", "rsync"),
];

/// What the guest with Debian's configuration needs as well.
pub const DEBIAN_CONFIG: &[Need] = &[Need::other(
    locate::DEBIAN_CONFIG,
    "linux-config-6.12",
    |path| Path::new(path).is_file(),
)];

/// What linting the module needs as well.
pub const LINT: &[Need] = &[Need::other(
    "Clippy, beside that rustc",
    "rust-web-clippy",
    |_| locate::rust().is_some_and(|rust| rust.clippy.is_file()),
)];

/// Makes sure of `needs`. On Debian 12 it says what apt will change and installs what is missing,
/// through sudo if not root. Elsewhere the error names the missing pieces.
pub fn require(needs: &[Need]) -> Result<()> {
    if missing(needs).is_empty() {
        return Ok(());
    }
    if locate::is_debian_12() {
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
    let describe = |need: &&Need| format!("  {} (in Debian 12: {})", need.name, need.package);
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
            "please install what is missing:\n  no-such-tool (in Debian 12: its-package)"
        );
    }
}
