//! Where the host keeps the things that building and booting need.

use std::env;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::cache::cache_folder;
use crate::{Arch, process};

/// The minor version of the oldest rustc that the module is known to build with.
const OLDEST_RUST: u32 = 85;

const DEBIANS_RUSTC: &str = "/usr/bin/rustc";

/// A Rust compiler that can build the kernel.
pub struct Rust {
    /// The compiler.
    pub rustc: PathBuf,
    /// Where its Clippy is, if that is installed.
    pub clippy: PathBuf,
    /// What `rustc --version` says.
    pub version: String,
}

/// Whether this is a release of Debian whose packages frap knows.
pub(crate) fn is_debian() -> bool {
    let release = fs::read_to_string("/etc/os-release").unwrap_or_default();
    let has = |wanted| release.lines().any(|line| line == wanted);
    has("ID=debian") && (has("VERSION_ID=\"12\"") || has("VERSION_ID=\"13\""))
}

/// The archive of Linux's source.
pub fn kernel_source() -> PathBuf {
    env::var_os("FRAP_KERNEL_SOURCE")
        .map_or_else(|| "/usr/src/linux-source-6.12.tar.xz".into(), PathBuf::from)
}

/// The configuration of Debian's own kernel.
pub fn debian_config(arch: Arch) -> &'static str {
    match arch {
        Arch::X86_64 => "/usr/src/linux-config-6.12/config.amd64_none_amd64.xz",
        Arch::Arm64 => "/usr/src/linux-config-6.12/config.arm64_none_arm64.xz",
    }
}

/// A Rust compiler that has its standard library for `arch`.
pub fn rust_for(arch: Arch) -> Option<&'static str> {
    let has_library = |rustc: &&str| {
        let mut ask = Command::new(rustc);
        ask.args(["--print=target-libdir", "--target", &arch.rust_target()]);
        process::read("rustc", &mut ask).is_ok_and(|folder| Path::new(&folder).is_dir())
    };
    ["rustc", DEBIANS_RUSTC].into_iter().find(has_library)
}

/// The Rust compiler for the kernel, if it is new enough and has its source.
pub fn rust() -> Option<Rust> {
    // Debian keeps its compiler able to build its kernel; rustup's may be too new for it.
    let default = if is_debian() { DEBIANS_RUSTC } else { "rustc" };
    let rustc = env::var_os("FRAP_RUSTC").unwrap_or_else(|| default.into());
    let ask = |question| process::read("rustc", Command::new(&rustc).arg(question)).ok();

    let version = ask("--version")?;
    let minor: u32 = version.split('.').nth(1)?.parse().ok()?;
    let sysroot = PathBuf::from(ask("--print=sysroot")?);
    let has_source = sysroot
        .join("lib/rustlib/src/rust/library/core/src/lib.rs")
        .is_file();
    (minor >= OLDEST_RUST && has_source).then(|| Rust {
        rustc: sysroot.join("bin/rustc"),
        clippy: sysroot.join("bin/clippy-driver"),
        version,
    })
}

/// The folder that holds libclang.
pub fn libclang() -> Option<PathBuf> {
    env::var_os("LIBCLANG_PATH").map(PathBuf::from).or_else(|| {
        // On Debian it must suit `clang`, which reads the same headers.
        let versions = if is_debian() { 19..20 } else { 15..30 };
        let versioned = versions
            .rev()
            .map(|version| format!("/usr/lib/llvm-{version}/lib").into());
        versioned
            .chain(["/usr/lib64", "/usr/lib"].map(PathBuf::from))
            .find(|folder| folder.join("libclang.so").exists())
    })
}

/// The name of a Clang that suits libclang.
pub fn clang() -> Option<&'static str> {
    // Debian 12's plain `clang` is older than the libclang that reads the same headers.
    let names: &[_] = if is_debian() {
        &["clang-19"]
    } else {
        &["clang-19", "clang"]
    };
    names
        .iter()
        .copied()
        .find(|name| which::which(name).is_ok())
}

/// A busybox that runs with no libraries, as it must in the initial RAM disk.
pub fn busybox(arch: Arch) -> Option<PathBuf> {
    let named = env::var_os("FRAP_BUSYBOX").unwrap_or_default();
    let names = [named, "busybox".into(), "busybox.static".into()];
    let unpacked = unpacked_busybox(arch)
        .into_iter()
        .flat_map(|root| ["bin", "usr/bin"].map(|bin| root.join(bin).join("busybox")));
    (names.into_iter().flat_map(which::which).chain(unpacked))
        .find(|path| Arch::of_program(path) == Some(arch) && is_static(path))
}

/// Where Debian's package of busybox for another processor is unpacked.
pub(super) fn unpacked_busybox(arch: Arch) -> Option<PathBuf> {
    Some(cache_folder().ok()?.join(format!("tools/busybox-{arch}")))
}

/// A dynamically linked program names its loader right after its headers.
fn is_static(program: &Path) -> bool {
    let mut start = [0; 2048];
    File::open(program)
        .and_then(|mut file| file.read_exact(&mut start))
        .is_ok()
        && !start.windows(4).any(|text| text == b"/ld-")
}
