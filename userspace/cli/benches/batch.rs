//! What `frap assign --method paper --json` costs for each system of a batch, beside the library.
//!
//! All times are CPU time on one core, the kernel's share included.

use std::fs;
use std::hint::black_box;
use std::path::Path;
use std::process::{Command, Stdio};

use frap_analysis::{Budget, Explainer, Generator, Method, assign};
use frap_model::{Description, System};
use rustix::time::{ClockId, clock_gettime};

const SEED: u64 = 1;
const PASSES: usize = 7;

fn own_seconds() -> f64 {
    let now = clock_gettime(ClockId::ThreadCPUTime);
    now.tv_sec as f64 + now.tv_nsec as f64 / 1e9
}

/// The time of the children that have been waited for, which Linux counts in hundredths.
fn children_seconds() -> f64 {
    let status = fs::read_to_string("/proc/self/stat").unwrap();
    let after_name = status.rsplit_once(") ").unwrap().1.split(' ');
    let user_and_system = after_name.skip(13).take(2);
    user_and_system
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

fn timed(clock: fn() -> f64, work: impl FnOnce()) -> f64 {
    let start = clock();
    work();
    clock() - start
}

fn frap(arguments: &str, file: &Path) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_frap"));
    command.args(arguments.split(' ')).arg(file);
    command.env("RAYON_NUM_THREADS", "1").stdout(Stdio::null());
    let status = command.status().unwrap();
    assert!(
        matches!(status.code(), Some(0 | 1)),
        "{command:?}: {status}"
    );
}

/// What the command has to ask of the library for one line of its output.
fn answer(description: Description) {
    let system = System::new(description).unwrap();
    let analysis = assign(&system, Method::Paper, Budget::UNLIMITED).analysis;
    if !analysis.schedulable() {
        let explainer = Explainer::new(&system, &analysis);
        for (task, result) in analysis.tasks.iter().enumerate() {
            black_box(result.bound().is_none().then(|| explainer.explain(task)));
        }
    }
    black_box(system.describe(&analysis.table));
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and unoptimised.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let count: u64 = if measuring { 4000 } else { 2 };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("systems.jsonl");
    frap(&format!("generate --count {count} --seed {SEED} -o"), &file);
    let draw = |index| Generator::default().system(SEED, index).unwrap();
    let systems: Vec<System> = (0..count).map(draw).collect();

    // The three take turns, so that a busy moment of the host does not favour one.
    let mut quickest = [f64::INFINITY; 3];
    for _ in 0..PASSES {
        let assign_one = |system| drop(black_box(assign(system, Method::Paper, Budget::UNLIMITED)));
        let descriptions: Vec<_> = systems.iter().map(|it| it.description().clone()).collect();
        let pass = [
            timed(own_seconds, || systems.iter().for_each(assign_one)),
            timed(own_seconds, || descriptions.into_iter().for_each(answer)),
            timed(children_seconds, || {
                frap("assign --method paper --json", &file)
            }),
        ];
        quickest = [0, 1, 2].map(|row| quickest[row].min(pass[row]));
    }
    let [assigning, library, command] = quickest.map(|seconds| seconds * 1e6 / count as f64);
    println!(
        "{count} systems with the paper's defaults; for each, in the quickest of {PASSES} passes:"
    );
    println!("  the whole command                             {command:>6.0} µs");
    for (label, us) in [
        ("the library: check, assign, explain, describe", library),
        ("the library: assign alone", assigning),
    ] {
        println!(
            "  {label:<46}{us:>6.0} µs, of which the command is {:.2}×",
            command / us
        );
    }
}
