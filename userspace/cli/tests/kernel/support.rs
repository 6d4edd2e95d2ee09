//! Running frap in a scratch folder, and reading its results.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

pub const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
pub const ONE_TASK: &str =
    "time_unit = 'us'\ntasks = [{ name = 't', cpu = 0, wcet = 50, period = 1013 }]";

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [said, complaint] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?}\n{said}{complaint}");
    String::from_utf8(output.stdout).unwrap()
}

/// The folder with the optimised C library and Rust examples, which `cargo test` does not build.
pub fn client() -> &'static Path {
    static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
        let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("client");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([
            "build",
            "--release",
            "--package",
            "frap-client",
            "--lib",
            "--examples",
        ]);
        succeed(cargo.arg("--target-dir").arg(&target).current_dir(ROOT));
        target.join("release")
    });
    &BUILT
}

pub struct Folder(pub TempDir);

impl Folder {
    /// A scratch folder with the two examples that these tests use.
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let examples = Path::new(ROOT).join("examples");
        for name in ["paper-example.toml", "flexible-spinning.toml"] {
            std::fs::copy(examples.join(name), folder.0.path().join(name)).unwrap();
        }
        folder
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Builds a C or C++ source as the manual says to, into this folder under its name's stem.
    pub fn compile(&self, source: &str) {
        let mut flags = Command::new("pkg-config");
        flags.arg(format!("--define-variable=libdir={}", client().display()));
        flags.args([
            "--cflags",
            "--libs",
            &format!("{ROOT}/userspace/client/frap.pc"),
        ]);
        self.compile_plain(source, &format!("-O2 {}", succeed(&mut flags)));
    }

    /// Likewise, with no part of frap unless `flags` add it.
    pub fn compile_plain(&self, source: &str, flags: &str) {
        let source = Path::new(ROOT).join(source);
        let compiler = ["g++", "gcc"][usize::from(source.extension().unwrap() == "c")];
        let mut build =
            Command::new(frap_vm::Arch::from_environment().unwrap().tool_prefix() + compiler);
        build.args(["-Wall", "-Wextra", "-Werror", "-o"]);
        build.arg(source.file_stem().unwrap()).arg(&source);
        succeed(build.args(flags.split_whitespace()).current_dir(&self.0));
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    /// Standard output and error of frap with `arguments`, which must end with `status`.
    #[track_caller]
    pub fn frap<'a>(
        &self,
        arguments: impl IntoIterator<Item = &'a str>,
        status: i32,
    ) -> [String; 2] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_frap"));
        let output = command
            .args(arguments)
            .current_dir(&self.0)
            .output()
            .unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        assert_eq!(
            output.status.code(),
            Some(status),
            "{command:?}\n{out}{err}"
        );
        [out, err]
    }

    #[track_caller]
    pub fn json(&self, arguments: &str, status: i32) -> Value {
        let (command, rest) = arguments.split_once(' ').unwrap();
        let [out, _] = self.frap(
            [command, "--json"].into_iter().chain(rest.split(' ')),
            status,
        );
        serde_json::from_str(&out).unwrap()
    }

    /// Standard output of a shell script in a guest, which must succeed.
    #[track_caller]
    pub fn script(&self, options: &str, script: &str) -> String {
        let arguments = ["vm", "exec"].into_iter().chain(options.split(' '));
        let [out, _] = self.frap(arguments.chain(["--", "sh", "-ec", script]), 0);
        out
    }
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

pub fn tasks(run: &Value) -> &[Value] {
    run["tasks"].as_array().unwrap()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    let lines = text.lines().filter(|line| line.starts_with('{'));
    lines.map(|it| serde_json::from_str(it).unwrap()).collect()
}

pub fn share_of_bound(task: &Value) -> f64 {
    number(&task["max_response_ns"]) as f64 / number(&task["bound_ns"]) as f64
}

/// Returns the largest share of its bound that any response took.
#[track_caller]
pub fn assert_within_bounds(run: &Value) -> f64 {
    assert_eq!(run["violations"], Value::Array(vec![]), "{run}");
    let shares = tasks(run).iter().map(|task| {
        let [worst, bound] = ["max_response_ns", "bound_ns"].map(|key| number(&task[key]));
        assert!(number(&task["jobs"]) > 0 && worst <= bound, "{task}");
        assert_eq!(task["deadline_misses"], 0);
        share_of_bound(task)
    });
    shares.fold(0.0, f64::max)
}
