//! Installing Debian packages, after saying what that will change.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::Command;

use crate::error::{Context, Error, Result};
use crate::{Arch, files, process, say};

const INSTALL: [&str; 2] = ["install", "--no-install-recommends"];

pub(super) fn install(packages: &[&str]) -> Result<()> {
    let declined = || Error::Missing(format!("  apt-get install {}", packages.join(" ")));
    let root = rustix::process::geteuid().is_root();
    if !root && which::which("sudo").is_err() {
        return Err(declined());
    }
    let as_root = || {
        let mut command = Command::new(if root { "env" } else { "sudo" });
        command.args((!root).then_some("env"));
        command
    };
    let apt_get = || {
        let mut command = as_root();
        command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-q"]);
        command.args(["-o", "DPkg::Lock::Timeout=600"]);
        command
    };

    let through = if root { "" } else { ", through sudo" };
    say(format_args!(
        "missing packages, to be installed with apt{through}: {}",
        packages.join(" ")
    ));
    if let Some((_, arch)) = (packages
        .iter()
        .filter_map(|package| package.split_once(':')))
    .find(|(_, arch)| *arch != Arch::HOST.debian())
    {
        say(format_args!("dpkg will take packages for {arch} too"));
        process::run("dpkg", as_root().args(["dpkg", "--add-architecture", arch]))?;
    }
    // One unreachable source should not stop the installation from the others.
    if let Err(error) = process::run("apt-get update", apt_get().arg("update")) {
        say(format_args!("{error}"));
    }

    let mut simulate = Command::new("apt-get");
    simulate
        .env("LC_ALL", "C")
        .arg("--simulate")
        .args(INSTALL)
        .args(packages);
    let plan = process::read("planning the installation", &mut simulate)?;
    say(format_args!(
        "apt will install or upgrade: {}",
        planned(&plan, "Inst").join(" ")
    ));
    let removed = planned(&plan, "Remv");
    if removed.is_empty() {
        say("apt will remove nothing");
    } else {
        say(format_args!(
            "apt will REMOVE, because of conflicts: {}",
            removed.join(" ")
        ));
        if !agreed()? {
            return Err(declined());
        }
    }
    process::run(
        "apt-get install",
        apt_get().args(INSTALL).arg("--yes").args(packages),
    )
}

/// Unpacks a package into `root`, for one that conflicts with the host's own.
pub(super) fn unpack(package: &str, root: &Path) -> Result<()> {
    let folder = tempfile::tempdir().trying("create a temporary folder")?;
    let mut download = Command::new("apt-get");
    download.args(["-q", "-o", "APT::Sandbox::User=root", "download", package]);
    process::run("apt-get download", download.current_dir(&folder))?;
    files::empty_folder(root)?;
    for file in std::fs::read_dir(&folder)
        .on("list", folder.path())?
        .flatten()
    {
        process::run(
            "dpkg-deb",
            Command::new("dpkg-deb")
                .arg("--extract")
                .arg(file.path())
                .arg(root),
        )?;
    }
    Ok(())
}

/// The packages that `apt-get --simulate` lists under `action`.
fn planned<'a>(plan: &'a str, action: &str) -> Vec<&'a str> {
    plan.lines()
        .filter_map(|line| {
            line.strip_prefix(action)?
                .strip_prefix(' ')?
                .split(' ')
                .next()
        })
        .collect()
}

/// Asks, if there is someone to ask.
fn agreed() -> Result<bool> {
    if !(io::stdin().is_terminal() && io::stderr().is_terminal()) {
        return Ok(true);
    }
    say("go on? [y/N]");
    let mut answer = String::new();
    io::stdin()
        .read_line(&mut answer)
        .trying("read the answer")?;
    Ok(answer.trim_start().starts_with(['y', 'Y']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plan_tells_installations_from_removals() {
        let plan = "Installing nothing yet\n\
                    Remv qemu-utils [1:10.0.2]\n\
                    Inst seabios (1.16.2-1 Debian:12 [all])\n\
                    Inst patch [2.7.6-7] (2.7.6-7+deb12u1 Debian:12 [amd64])\n\
                    Conf seabios (1.16.2-1 Debian:12 [all])";
        assert_eq!(planned(plan, "Inst"), ["seabios", "patch"]);
        assert_eq!(planned(plan, "Remv"), ["qemu-utils"]);
    }
}
