//! Whether a source archive has a version of Linux that the patches are for.

use std::path::Path;
use std::process::{Command, Stdio};

use frap_host::{Context, Error, Result};

/// The oldest that Debian 13 still offers. The scheduler's interfaces have changed within 6.12.
const OLDEST: [u32; 3] = [6, 12, 107];

/// Reads only as far as the archive's top Makefile, so that a wrong one is refused in seconds.
pub(crate) fn check(archive: &Path) -> Result<()> {
    let mut tar = Command::new("tar");
    tar.args([
        "--extract",
        "--to-stdout",
        "--occurrence",
        "--wildcards",
        "--no-wildcards-match-slash",
        "--file",
    ]);
    let output = tar
        .arg(archive)
        .arg("*/Makefile")
        .stderr(Stdio::null())
        .output()
        .trying("run tar")?;
    let makefile = String::from_utf8_lossy(&output.stdout);
    let number = |name: &str| -> Option<u32> {
        makefile
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(" = ")?.parse().ok())
    };
    let found = match ["VERSION", "PATCHLEVEL", "SUBLEVEL"].map(number) {
        [Some(major), Some(minor), Some(patch)]
            if [major, minor] == OLDEST[..2] && patch >= OLDEST[2] =>
        {
            return Ok(());
        }
        [Some(major), Some(minor), Some(patch)] => format!("Linux {major}.{minor}.{patch}"),
        _ => "no source of Linux".to_owned(),
    };
    let ([major, minor, patch], archive) = (OLDEST, archive.display());
    Err(Error::Invalid(format!(
        "{archive} holds {found}, and frap needs {major}.{minor}.{patch} or a later {major}.{minor}; \
         get that from kernel.org, and name it with FRAP_KERNEL_SOURCE"
    )))
}

#[cfg(test)]
mod tests {
    use frap_host::{files, process};

    use super::*;

    fn check_source(makefile: &str) -> Result<()> {
        let folder = tempfile::tempdir().unwrap();
        files::write(&folder.path().join("linux/Documentation/Makefile"), b"").unwrap();
        files::write(&folder.path().join("linux/Makefile"), makefile.as_bytes()).unwrap();
        let mut tar = Command::new("tar");
        tar.args(["--sort=name", "-czf", "linux.tgz", "linux"]);
        process::run("tar", tar.current_dir(&folder)).unwrap();
        check(&folder.path().join("linux.tgz"))
    }

    #[test]
    fn only_a_late_6_12_is_taken() {
        let of = |minor, patch| {
            check_source(&format!(
                "VERSION = 6\nPATCHLEVEL = {minor}\nSUBLEVEL = {patch}\n"
            ))
        };
        assert!(of(12, 107).is_ok() && of(12, 300).is_ok());
        for (refused, cause) in [
            (of(12, 9), "Linux 6.12.9,"),
            (of(18, 200), "Linux 6.18.200,"),
            (check_source("all:"), "no source of Linux"),
        ] {
            assert!(refused.unwrap_err().to_string().contains(cause), "{cause}");
        }
    }
}
