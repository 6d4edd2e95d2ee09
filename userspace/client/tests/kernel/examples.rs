//! The examples that take a lock by number.

use std::path::{Path, PathBuf};
use std::process::Command;

use frap_host::{Arch, cross};

/// Runs a build tool in the crate's folder.
fn build(command: &mut Command) {
    let output = command
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

/// The static library, which a test run need not have built, and the example in Rust.
fn library_and_example(arch: Arch) -> [PathBuf; 2] {
    if arch.is_foreign() {
        let build = |part| cross::build(arch, &["build", "--package=frap-client", part]).unwrap();
        return [
            build("--lib").with_file_name("libfrap_client.a"),
            build("--example=counter"),
        ];
    }
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("client");
    build(
        Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--lib", "--target-dir"])
            .arg(&target),
    );
    let built = target.join("debug");
    let example = built.join("counter-rust");
    // For an example, Cargo would first build every dependency of the tests again.
    build(
        Command::new("rustc")
            .args(["--edition=2024", "examples/counter.rs", "--extern"])
            .arg(format!(
                "frap_client={}/libfrap_client.rlib",
                built.display()
            ))
            .arg("-L")
            .arg(built.join("deps"))
            .arg("-o")
            .arg(&example),
    );
    [built.join("libfrap_client.a"), example]
}

#[test]
fn the_examples_count_in_rust_and_in_c() {
    let arch = Arch::from_environment().unwrap();
    let [library, in_rust] = library_and_example(arch);
    let in_c = library.with_file_name("counter-c");
    build(
        Command::new(arch.cc())
            .args([
                "-O1",
                "-Wall",
                "-Wextra",
                "-Werror",
                "-Iinclude",
                "-I../../kmod/include",
            ])
            .arg("examples/counter.c")
            .arg(library)
            .arg("-o")
            .arg(&in_c),
    );

    let shell = ["sh", "-c", r#""$0" && "$1""#].map(Path::new);
    let command = shell.into_iter().chain([&*in_rust, &*in_c]);
    let outcome = frap_vm::Vm::new().output(command).unwrap();
    assert!(outcome.success(), "{outcome}");
    assert_eq!(outcome.stdout_text(), "counted to 20\n".repeat(2));
}
