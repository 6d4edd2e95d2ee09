//! The examples that take a lock by number.

use std::path::{Path, PathBuf};
use std::process::Command;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

/// Builds the static library and the Rust example, which `cargo test` need not have done.
fn artefacts() -> PathBuf {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("client");
    let arguments = ["build", "--quiet", "--lib", "--examples", "--target-dir"];
    let mut cargo = Command::new(env!("CARGO"));
    succeed(cargo.current_dir(CRATE).args(arguments).arg(&target));
    target.join("debug")
}

fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

fn compiler() -> Command {
    let target = "x86_64-unknown-linux-gnu";
    let mut build = cc::Build::new();
    build
        .target(target)
        .host(target)
        .opt_level(1)
        .cargo_metadata(false);
    build.includes(["include", "../../kmod/include"].map(|folder| Path::new(CRATE).join(folder)));
    build.warnings_into_errors(true).get_compiler().to_command()
}

#[test]
fn the_examples_count_in_rust_and_in_c() {
    let built = artefacts();
    let (source, program) = (
        format!("{CRATE}/examples/counter.c"),
        built.join("counter-c"),
    );
    let library = built.join("libfrap_client.a");
    succeed(compiler().arg(source).arg(library).arg("-o").arg(&program));
    let both = ["sh", "-c", r#""$0" && "$1""#].map(PathBuf::from);
    let programs = [built.join("examples/counter"), program];
    let outcome = frap_vm::Vm::new()
        .output(both.iter().chain(&programs))
        .unwrap();
    assert!(outcome.success(), "{outcome}");
    assert_eq!(outcome.stdout_text(), "counted to 20\n".repeat(2));
}
