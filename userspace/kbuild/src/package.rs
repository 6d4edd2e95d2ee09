//! A built tree and the module, in a form that a real machine can install.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::arch::LinuxArch;
use crate::make::Make;
use crate::sources;
use frap_host::{Context, Result};
use frap_host::{files, process};

/// What every kernel of frap needs on a machine, so that several can be installed at once.
const COMMON: &str = "frap-kernel-common";
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Makes a folder in `out` whose contents belong in the machine's root, and returns it.
pub(crate) fn folder(make: &Make, linux: &Path, release: &str, out: &Path) -> Result<PathBuf> {
    // Kbuild cannot install to every path that `out` may have.
    let root = linux.with_file_name("root");
    files::empty_folder(&root)?;
    let place = format!("INSTALL_MOD_PATH={}", root.display());
    make.run("collecting the modules", ["modules_install", &place])?;
    add_module(make, linux, &root, &[])?;
    // This link would lead into the cache.
    let link = root.join(format!("lib/modules/{release}/build"));
    fs::remove_file(&link).on("remove", &link)?;
    add_settings(&root)?;
    for (from, to) in [
        (&*LinuxArch::of(make.arch()).image_path(), "vmlinuz"),
        ("System.map", "System.map"),
        (".config", "config"),
    ] {
        files::mirror(
            &linux.join(from),
            &root.join(format!("boot/{to}-{release}")),
        )?;
    }
    let folder = out.join(format!("linux-{release}"));
    files::remove(&folder)?;
    process::run(
        "moving the kernel",
        Command::new("mv").arg("--").arg(&root).arg(&folder),
    )?;
    Ok(folder)
}

/// Makes the packages of the kernel, the module and the machine's settings in `out`, and returns them.
pub(crate) fn debian(make: &Make, linux: &Path, release: &str, out: &Path) -> Result<Vec<PathBuf>> {
    // Each build has a higher version, or apt would take it for the one that is installed.
    let mut date = Command::new("date");
    let version = format!(
        "{VERSION}+{}",
        process::read("date", date.args(["--utc", "+%Y%m%d%H%M%S"]))?
    );
    make.run(
        "packaging the kernel",
        [
            "bindeb-pkg",
            &format!("KDEB_PKGVERSION={version}"),
            "KDEB_CHANGELOG_DIST=unstable",
        ],
    )?;
    let arch = make.arch().debian();
    let file = |package: &str| format!("{package}_{version}_{arch}.deb");
    let image = format!("linux-image-{release}");
    files::mirror(&linux.with_file_name(file(&image)), &out.join(file(&image)))?;
    let beside = linux.with_file_name("");
    for entry in fs::read_dir(&beside).on("list", &beside)?.flatten() {
        if entry.file_name().to_string_lossy().contains(&version) {
            files::remove(&entry.path())?;
        }
    }

    let root = linux.with_file_name("root");
    let seal = |package: &str, fields: &str, script: &str| {
        let control = format!(
            "Package: {package}\nVersion: {version}\nArchitecture: {arch}\n\
             Maintainer: The frap contributors\nSection: kernel\nPriority: optional\n{fields}\n"
        );
        files::write(&root.join("DEBIAN/control"), control.as_bytes())?;
        let postinst = root.join("DEBIAN/postinst");
        files::write(
            &postinst,
            format!("#!/bin/sh\nset -e\n{script}\n").as_bytes(),
        )?;
        fs::set_permissions(&postinst, Permissions::from_mode(0o755)).on("write", &postinst)?;
        process::run(
            "chmod",
            Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(&root),
        )?;
        let mut dpkg = Command::new("dpkg-deb");
        dpkg.args(["--root-owner-group", "--build", "--"])
            .arg(&root)
            .arg(out.join(file(package)));
        process::run("packaging the module", &mut dpkg)?;
        files::remove(&root)
    };

    let module = format!("frap-module-{release}");
    files::empty_folder(&root)?;
    // The package of the image has the lists of modules, and `depmod` adds to them on the machine.
    add_module(make, linux, &root, &["DEPMOD=true"])?;
    let fields = format!(
        "Depends: {image} (= {version}), {COMMON}, kmod\nDescription: the frap module for Linux {release}"
    );
    seal(&module, &fields, &format!("depmod {release}"))?;

    add_settings(&root)?;
    let editable = sources::machine_settings()
        .into_iter()
        .filter(|(path, _)| path.starts_with("etc/"));
    let editable: String = editable.map(|(path, _)| format!("/{path}\n")).collect();
    files::write(&root.join("DEBIAN/conffiles"), editable.as_bytes())?;
    let fields = "Depends: passwd, udev\nDescription: loads the frap module at boot, and gives its devices to the group frap";
    seal(COMMON, fields, "groupadd --force --system frap")?;
    Ok(Vec::from(
        [&image, &module, COMMON].map(|package| out.join(file(package))),
    ))
}

/// Kbuild signs and compresses the module as it does the kernel's own.
fn add_module(make: &Make, linux: &Path, root: &Path, flags: &[&str]) -> Result<()> {
    let work = linux.with_file_name("module");
    make.module("building the module", &work, &["modules"])?;
    let place = format!("INSTALL_MOD_PATH={}", root.display());
    make.module(
        "collecting the module",
        &work,
        &[&["modules_install", &place], flags].concat(),
    )
}

fn add_settings(root: &Path) -> Result<()> {
    let mut settings = sources::machine_settings().into_iter();
    settings.try_for_each(|(path, contents)| files::write(&root.join(path), contents))
}
