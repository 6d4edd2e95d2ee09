//! The examples that take a lock by number.

use std::path::Path;
use std::process::Command;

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

#[test]
fn the_examples_count_in_rust_and_in_c() {
    // A test run need not have built the static library.
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("client");
    build(
        Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--lib", "--target-dir"])
            .arg(&target),
    );
    let built = target.join("debug");
    let (in_rust, in_c) = (built.join("counter-rust"), built.join("counter-c"));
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
            .arg(&in_rust),
    );
    build(
        Command::new("cc")
            .args([
                "-O1",
                "-Wall",
                "-Wextra",
                "-Werror",
                "-Iinclude",
                "-I../../kmod/include",
            ])
            .arg("examples/counter.c")
            .arg(built.join("libfrap_client.a"))
            .arg("-o")
            .arg(&in_c),
    );

    let shell = ["sh", "-c", r#""$0" && "$1""#].map(Path::new);
    let command = shell.into_iter().chain([&*in_rust, &*in_c]);
    let outcome = frap_vm::Vm::new().output(command).unwrap();
    assert!(outcome.success(), "{outcome}");
    assert_eq!(outcome.stdout_text(), "counted to 20\n".repeat(2));
}
