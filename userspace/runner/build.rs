//! Builds the library that `--posix` preloads. `cargo install` installs only programs, so frap must
//! carry it.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const SOURCES: [&str; 7] = [
    "../posix/preload",
    "../posix/shared",
    "../client/src",
    "../uapi/src",
    "../../kmod/protocol/src",
    "../../kmod/include",
    "../../Cargo.toml",
];

fn main() {
    for path in SOURCES {
        println!("cargo::rerun-if-changed={path}");
    }
    let variable = |name| env::var_os(name).expect("Cargo sets it");
    let out = PathBuf::from(variable("OUT_DIR"));
    let status = Command::new(variable("CARGO"))
        .args([
            "build",
            "--quiet",
            "--profile=preload",
            "--manifest-path=../posix/preload/Cargo.toml",
        ])
        .arg("--target")
        .arg(variable("TARGET"))
        .arg("--target-dir")
        .arg(out.join("target"))
        // Clippy, and flags such as a sanitiser's, are meant for frap and not for users' programs.
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .env("CARGO_ENCODED_RUSTFLAGS", "")
        // The outer build holds the lock of any folder that the user has configured.
        .env("CARGO_BUILD_BUILD_DIR", out.join("target"))
        .status();
    assert!(
        status.is_ok_and(|it| it.success()),
        "cannot build frap-preload"
    );
    let built = out
        .join("target")
        .join(variable("TARGET"))
        .join("preload/libfrap_preload.so");
    std::fs::copy(built, out.join("libfrap_preload.so")).expect("the library was built");
}
