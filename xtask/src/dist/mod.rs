//! The Debian package.

pub mod machine;
pub mod trial;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use frap_host::Arch;
use frap_host::setup::{self, Need};
use frap_kbuild::Kernel;
use xshell::{Shell, cmd};

const VERSION: &str = env!("CARGO_PKG_VERSION");

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/frap"),
    ("zsh", "share/zsh/vendor-completions/_frap"),
    ("fish", "share/fish/vendor_completions.d/frap.fish"),
];

/// Builds the package, and returns its path.
pub fn package(sh: &Shell) -> Result<PathBuf> {
    setup::require(&[setup::BUILD, &[Need::program("dpkg-deb", "dpkg")]].concat())?;
    cmd!(
        sh,
        "cargo build --release --locked --package frap --package frap-client"
    )
    .run()?;

    let target = target_folder(sh);
    let root = target.join("dist/root");
    let usr = root.join("usr");
    sh.remove_path(&root)?;
    let kernel = Kernel::install(&usr)?;
    add_tool(sh, &target.join("release/frap"), &usr)?;
    add_c_library(sh, &target.join("release/libfrap_client.a"), &usr)?;
    add_documents(sh, &kernel, &usr.join("share/doc/frap"))?;

    let kibibytes = cmd!(sh, "du --summarize --apparent-size -k {usr}").read()?;
    // A program needs a C library that is as new as the one that it was linked with.
    let glibc = cmd!(sh, "getconf GNU_LIBC_VERSION").read()?;
    let qemu = match Arch::HOST {
        Arch::X86_64 => "x86",
        Arch::Arm64 => "arm",
    };
    let control = include_str!("control")
        .replace("@ARCH@", Arch::HOST.debian())
        .replace("@GLIBC@", glibc.trim_start_matches("glibc "))
        .replace("@QEMU@", qemu)
        .replace("@VERSION@", VERSION)
        .replace("@SIZE@", kibibytes.split('\t').next().unwrap_or_default());
    sh.write_file(root.join("DEBIAN/control"), control)?;

    let deb = package_path(&target);
    cmd!(sh, "chmod -R u=rwX,go=rX {root}").run()?;
    cmd!(sh, "dpkg-deb --root-owner-group --build {root} {deb}").run()?;
    sh.remove_path(&root)?;
    Ok(deb)
}

fn target_folder(sh: &Shell) -> PathBuf {
    sh.current_dir().join(
        sh.var_os("CARGO_TARGET_DIR")
            .unwrap_or_else(|| "target".into()),
    )
}

fn package_path(target: &Path) -> PathBuf {
    target.join(format!("dist/frap_{VERSION}_{}.deb", Arch::HOST.debian()))
}

fn add_tool(sh: &Shell, frap: &Path, usr: &Path) -> Result<()> {
    sh.copy_file(frap, sh.create_dir(usr.join("bin"))?)?;
    for (shell, path) in COMPLETIONS {
        sh.write_file(
            usr.join(path),
            cmd!(sh, "{frap} completions {shell}").read()? + "\n",
        )?;
    }
    let man = usr.join("share/man/man1");
    cmd!(sh, "{frap} man --out {man}").run()?;
    Ok(cmd!(sh, "gzip --best --no-name --recursive {man}").run()?)
}

fn add_c_library(sh: &Shell, library: &Path, usr: &Path) -> Result<()> {
    let include = sh.create_dir(usr.join("include"))?;
    sh.copy_file("kmod/include/frap.h", &include)?;
    for header in sh.read_dir("userspace/client/include")? {
        sh.copy_file(header, &include)?;
    }
    sh.copy_file(library, usr.join("lib"))?;
    let for_checkout = sh.read_file("userspace/client/frap.pc")?;
    let (_, fields) = (for_checkout.split_once("\n\n")).context("frap.pc has no variables")?;
    sh.write_file(
        usr.join("lib/pkgconfig/frap.pc"),
        format!(
            "libdir=/usr/lib\nincludedir=/usr/include\nkernel_includedir=/usr/include\n\n{fields}"
        ),
    )?;
    Ok(cmd!(sh, "strip --strip-debug {usr}/lib/libfrap_client.a").run()?)
}

fn add_documents(sh: &Shell, kernel: &Kernel, doc: &Path) -> Result<()> {
    sh.create_dir(doc)?;
    cmd!(
        sh,
        "cp --recursive README.md CHANGELOG.md LICENSE.md LICENSES docs examples {doc}"
    )
    .run()?;
    sh.copy_file("userspace/client/examples/counter.c", doc.join("examples"))?;
    cmd!(
        sh,
        "tar --create --xz --owner=0 --group=0 --file {doc}/kernel-code.tar.xz Kbuild kmod"
    )
    .run()?;

    // The third line of a configuration is "# Linux/x86 6.12.y Kernel Configuration".
    let config = sh.read_file(&kernel.config)?;
    let linux = config
        .lines()
        .find_map(|line| line.strip_prefix("# Linux/")?.split(' ').nth(1));
    let copyright = include_str!("copyright")
        .replace("@LINUX@", linux.unwrap_or("6.12"))
        .replace("@MIT@", &sh.read_file("LICENSES/MIT.txt")?)
        .replace("@CRATES@", &linked_crates(sh)?);
    Ok(sh.write_file(doc.join("copyright"), copyright)?)
}

/// One line for each crate from the registry that is linked in, with its licence.
fn linked_crates(sh: &Shell) -> Result<String> {
    let format = "  {p}: {l}";
    let tree = cmd!(sh, "cargo tree -p frap -p frap-client -p frap-preload --edges normal,no-proc-macro --no-dedupe --prefix none --format {format}").read()?;
    let mut lines: Vec<_> = tree
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with("  frap"))
        .collect();
    lines.sort_unstable();
    lines.dedup();
    Ok(lines.join("\n"))
}
