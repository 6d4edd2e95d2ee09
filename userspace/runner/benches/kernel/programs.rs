//! Building and running the C programs, which is where the timing is done.

use crate::Result;
use frap_host::{Arch, cross};
use frap_model::{Description, Duration, Request, Resource, SpinTable, System, TaskDescription};
use frap_runner::{Setup, posix::Preload};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

/// Tells a guest's copy of the benchmark, which may have been built elsewhere, where the programs are.
pub const FOLDER: &str = "FRAP_BENCHMARK_PROGRAMS";

pub fn path(name: &str) -> PathBuf {
    let folder = std::env::var_os(FOLDER).unwrap_or_else(|| env!("CARGO_TARGET_TMPDIR").into());
    Path::new(&folder).join(name)
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output()?;
    if output.status.success() {
        Ok(String::from_utf8(output.stdout)?)
    } else {
        Err(format!("{command:?} failed").into())
    }
}

/// Builds each program against the C library, as a user would.
pub fn build(arch: Arch) -> Result<()> {
    let arguments = ["build", "--release", "--package", "frap-client"];
    let library = if arch.is_foreign() {
        cross::build(arch, &arguments)?.with_file_name("")
    } else {
        output(
            Command::new(env!("CARGO"))
                .args(arguments)
                .arg("--target-dir")
                .arg(path("client")),
        )?;
        path("client/release")
    };
    let mut flags = Command::new("pkg-config");
    flags.arg(format!("--define-variable=libdir={}", library.display()));
    let flags = output(flags.args(["--cflags", "--libs", &format!("{CRATE}/../client/frap.pc")]))?;
    let wrapped =
        "-Wl,--wrap=open64,--wrap=mmap,--wrap=ioctl,--wrap=mlockall,--wrap=sched_setaffinity";
    for (name, inputs) in [
        ("pair", &["pair.c"][..]),
        ("native_pair", &["pair.c", "ordinary_pages.c", wrapped]),
        ("converted", &["converted.c"]),
        ("hand_over", &["hand_over.c"]),
        ("release", &["release.c"]),
    ] {
        let mut compiler = Command::new(arch.cc());
        compiler
            .args(["-O2", "-Wall", "-Wextra", "-Werror", "-o"])
            .arg(path(name));
        compiler.current_dir(format!("{CRATE}/benches/kernel/c"));
        output(compiler.args(inputs).args(flags.split_whitespace()))?;
    }
    Ok(())
}

/// The numbers that a program prints.
pub fn run<const COUNT: usize>(name: &str, arguments: &[&str]) -> Result<[f64; COUNT]> {
    numbers(Command::new(path(name)).args(arguments))
}

/// Like [`run`], with the library that `--posix` preloads.
pub fn run_converted<const COUNT: usize>(
    name: &str,
    arguments: &[&str],
    system: &System,
) -> Result<[f64; COUNT]> {
    let table = SpinTable::pwlp(system);
    let (mut setup, mut program) = (Setup::new(system, &table), Command::new(path(name)));
    setup.posix = true;
    let _library = Preload::to_run(&setup, &mut program, false)?;
    // The system ends shortly after the thread that made it.
    let in_system = || -> std::result::Result<_, String> {
        setup.load().map_err(|error| error.to_string())?;
        numbers(program.args(arguments)).map_err(|error| error.to_string())
    };
    let result = std::thread::scope(|scope| scope.spawn(in_system).join());
    std::thread::sleep(std::time::Duration::from_millis(100));
    Ok(result.map_err(|_| "a thread panicked")??)
}

fn numbers<const COUNT: usize>(program: &mut Command) -> Result<[f64; COUNT]> {
    let text = output(program)?;
    let numbers: Vec<f64> = text.split_whitespace().flat_map(str::parse).collect();
    Ok(numbers
        .try_into()
        .map_err(|_| format!("{program:?} printed {text:?}"))?)
}

/// Makes the calling thread a member of `system`.
pub fn load(system: &System) -> Result<()> {
    Ok(Setup::new(system, &SpinTable::pwlp(system)).load()?)
}

/// The system that the programs expect: `t0`, `t1` and so on each have a CPU and share `lock`, and
/// `below` is a less urgent task on the first CPU.
pub fn system(cpus: usize) -> Result<System> {
    let task = |name: String, cpu, period| TaskDescription {
        cpu: Some(cpu),
        requests: vec![Request::new("lock", 1)],
        ..TaskDescription::new(name, Duration::from_us(1), Duration::from_us(period))
    };
    let tasks = (0..cpus).map(|cpu| task(format!("t{cpu}"), cpu, 1013));
    Ok(System::new(Description {
        resources: vec![Resource::new("lock", Duration::from_us(1))],
        tasks: tasks.chain([task("below".to_owned(), 0, 2000)]).collect(),
        ..Description::default()
    })?)
}
