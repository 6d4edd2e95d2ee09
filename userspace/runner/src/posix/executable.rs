//! Whether a library can be preloaded into a program, and whether it is the one that was measured.

use crate::{Error, Result};
use frap_infer::elf::Elf;
use frap_model::System;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The file that a command of this name would run, with its links followed.
pub(super) fn locate(program: &OsStr) -> Option<PathBuf> {
    which::which(program).ok()?.canonicalize().ok()
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// Why the dynamic loader would not preload frap's library into this file.
fn obstacle(path: &Path, bytes: &[u8]) -> Option<&'static str> {
    if path.metadata().ok()?.mode() & (libc::S_ISUID | libc::S_ISGID) != 0 {
        return Some(
            "is set-uid or set-gid, so Linux ignores preloaded libraries; use a copy without that bit",
        );
    }
    let has_capabilities =
        rustix::fs::getxattr(path, "security.capability", &mut [0u8; 64]).is_ok();
    if has_capabilities && !rustix::process::geteuid().is_root() {
        return Some(
            "has file capabilities, so Linux ignores preloaded libraries; use a copy without them",
        );
    }
    // A script is judged by what its run shows.
    if !bytes.starts_with(b"\x7fELF") {
        return None;
    }
    match Elf::parse(bytes).map(|elf| elf.interpreter()) {
        None => Some("is not a program for x86-64 or arm64"),
        Some(None) => {
            Some("is statically linked, so no library can be preloaded; link it dynamically")
        }
        Some(Some(loader)) if loader.contains("ld-linux") => None,
        Some(Some(_)) => {
            Some("does not use the GNU C library, which is the only one that frap's library knows")
        }
    }
}

/// Fails if `program` is beyond the preloaded library's reach, or has changed since `measured` was
/// made from it. One that cannot be found is left to fail when it is started.
pub fn check_program(program: &OsStr, measured: Option<&System>) -> Result<()> {
    let Some(path) = locate(program) else {
        return Ok(());
    };
    let (bytes, shown) = (std::fs::read(&path).unwrap_or_default(), program.display());
    if let Some(obstacle) = obstacle(&path, &bytes) {
        return Err(Error::Invalid(format!(
            "--posix cannot be used with {shown}, which {obstacle}"
        )));
    }
    // The library checks again, and also for a program that a script starts and for its libraries.
    let builds = measured
        .iter()
        .flat_map(|system| &system.description().posix.builds);
    let ids: Vec<_> = builds
        .filter(|build| build.0 == file_name(&path))
        .map(|build| &build.1)
        .collect();
    match Elf::parse(&bytes).and_then(|elf| elf.build_id()) {
        Some(id) if !ids.is_empty() && !ids.contains(&&id) => Err(Error::Invalid(format!(
            "{shown} has changed since the system file was measured from it; run `frap measure --posix` again"
        ))),
        _ => Ok(()),
    }
}
