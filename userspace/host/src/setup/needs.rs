//! The software that each kind of work needs, and Debian's packages for it.

use std::path::Path;

use super::locate;
use crate::Arch;

/// A piece of software that the host must have.
#[derive(Clone, Copy)]
pub struct Need {
    pub(super) name: &'static str,
    pub(super) package: &'static str,
    pub(super) present: fn(&str) -> bool,
}

impl Need {
    /// A program on the `PATH`, and Debian's package that has it.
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

    const fn file(path: &'static str, package: &'static str) -> Self {
        Self::other(path, package, |path| Path::new(path).is_file())
    }
}

/// The processor that is not the host's.
const FOREIGN: Arch = match Arch::HOST {
    Arch::X86_64 => Arch::Arm64,
    Arch::Arm64 => Arch::X86_64,
};

/// What booting a finished image needs, beside [busybox](super::busybox) for another processor.
pub fn boot(arch: Arch) -> Vec<Need> {
    let (qemu, libraries) = match arch {
        Arch::X86_64 => (
            Need::program("qemu-system-x86_64", "qemu-system-x86"),
            Need::file(
                "/usr/lib/x86_64-linux-gnu/libstdc++.so.6",
                "libstdc++6:amd64",
            ),
        ),
        Arch::Arm64 => (
            Need::program("qemu-system-aarch64", "qemu-system-arm"),
            Need::file(
                "/usr/lib/aarch64-linux-gnu/libstdc++.so.6",
                "libstdc++6:arm64",
            ),
        ),
    };
    let busybox = Need::other(
        "a statically linked busybox, on the PATH or named by FRAP_BUSYBOX",
        "busybox-static",
        |_| locate::busybox(Arch::HOST).is_some(),
    );
    match arch.is_foreign() {
        false => vec![qemu, busybox],
        true if locate::is_debian() => vec![qemu, libraries],
        // There the libraries come from a sysroot.
        true => vec![qemu],
    }
}

/// The C compiler for `arch`, if that is not the host's own.
pub fn cross_compiler(arch: Arch) -> Vec<Need> {
    let compiler = match arch {
        Arch::X86_64 => Need::program(
            "x86_64-linux-gnu-gcc",
            "gcc-x86-64-linux-gnu libc6-dev-amd64-cross",
        ),
        Arch::Arm64 => Need::program(
            "aarch64-linux-gnu-gcc",
            "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
        ),
    };
    Vec::from_iter(arch.is_foreign().then_some(compiler))
}

/// What building C and Rust programs for `arch` needs, beyond what those for the host do.
pub fn programs_for(arch: Arch) -> Vec<Need> {
    let (name, packages) = match arch {
        Arch::X86_64 => (
            "Rust's library, from `rustup target add x86_64-unknown-linux-gnu`",
            "rustc-web libstd-rust-web-dev:amd64",
        ),
        Arch::Arm64 => (
            "Rust's library, from `rustup target add aarch64-unknown-linux-gnu`",
            "rustc-web libstd-rust-web-dev:arm64",
        ),
    };
    let library = Need::other(name, packages, |_| locate::rust_for(FOREIGN).is_some());
    let mut needs = cross_compiler(arch);
    needs.extend(arch.is_foreign().then_some(library));
    needs
}

/// What building the kernel and the module needs.
pub const BUILD: &[Need] = &[
    Need::other(
        "the source archive of Linux 6.12.107 or a later 6.12, from kernel.org, named by FRAP_KERNEL_SOURCE",
        "linux-source-6.12",
        |_| locate::kernel_source().is_file(),
    ),
    Need::other(
        "rustc 1.85 or later, on the PATH or named by FRAP_RUSTC, after `rustup component add rust-src`",
        "rustc-web rust-web-src",
        |_| locate::rust().is_some(),
    ),
    Need::other(
        "LLVM's libclang.so, in the usual places or in LIBCLANG_PATH",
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

/// What a kernel with Debian's configuration needs as well.
pub fn debian_config(arch: Arch) -> Vec<Need> {
    let package = match arch {
        Arch::X86_64 => "linux-config-6.12:amd64",
        Arch::Arm64 => "linux-config-6.12:arm64",
    };
    vec![Need::file(locate::debian_config(arch), package)]
}

/// What linting the module needs as well.
pub const LINT: &[Need] = &[Need::other(
    "Clippy, beside that rustc",
    "rust-web-clippy",
    |_| locate::rust().is_some_and(|rust| rust.clippy.is_file()),
)];
