//! FRAP's costs beside those of POSIX's mutexes and `SCHED_FIFO`. It boots itself in a guest where
//! each instruction takes a nanosecond, and then in one that is in lockstep.

mod charges;
mod programs;

use frap_model::{Description, Duration, SpinTable, System, TaskDescription};
use frap_runner::{Platform, Setup, Target, Work};
use frap_trace::Summary;
use frap_trace::feather::OVERHEADS;
use frap_uapi::bindings::*;
use frap_uapi::trace::Trace;
use frap_vm::{Arch, Vm};
use std::error::Error;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const CPUS: usize = 8;

fn main() -> Result<()> {
    match frap_vm::platform_here() {
        Platform::Turns => return scheduling().and_then(|()| rivals()),
        Platform::Lockstep => return charges::show(),
        Platform::Hardware | Platform::HostClock => {}
    }
    let arch = Arch::from_environment()?;
    programs::build(arch)?;
    if !arch.is_foreign() {
        heading("Nanoseconds, on the host", "PRIO_INHERIT");
        row(
            "uncontended pair",
            programs::run("native_pair", &["ordinary"])?,
        );
    }
    println!("\nThe rest are instructions, counted under emulation.");
    boot(Vm::new().cpus(CPUS as u32).shift(0))?;
    println!("\nThe rest are from emulation in lockstep.");
    boot(Vm::new().cpus(2).lockstep(true))
}

fn boot(machine: Vm) -> Result<()> {
    let program = match machine.kind()?.arch {
        arch if arch.is_foreign() => frap_host::cross::build(
            arch,
            &[
                "test",
                "--no-run",
                "--package=frap-runner",
                "--bench=kernel",
            ],
        )?,
        _ => std::env::current_exe()?,
    };
    let outcome = machine
        .env(programs::FOLDER, programs::path(""))
        .run([program])?;
    outcome.success().then_some(()).ok_or("it failed".into())
}

fn heading(title: &str, rival: &str) {
    println!("\n{title:32}    FRAP{rival:>14}  ratio");
}

fn row(name: &str, [ours, rival]: [f64; 2]) {
    println!("{name:32}{ours:8.1}{rival:14.1}{:7.3}", ours / rival);
}

fn rivals() -> Result<()> {
    let busy_threads = ["ordinary", "real-time", "forking"];
    // A member of a system pays for the module's hooks, so the rival runs before there is one.
    let fifo = busy_threads.map(|busy| programs::run("release", &["posix", busy]));
    let (system, protocols) = (programs::system(CPUS)?, ["0", "1", "2"]);
    let replaced = protocols.map(|protocol| programs::run("converted", &[protocol]));
    heading("Uncontended pair, with --posix", "glibc");
    let names = ["NONE", "INHERIT", "PROTECT"].map(|protocol| format!("PTHREAD_PRIO_{protocol}"));
    for ((name, protocol), replaced) in names.iter().zip(protocols).zip(replaced) {
        let ([ours], [theirs]) = (
            programs::run_converted("converted", &[protocol], &system)?,
            replaced?,
        );
        row(name, [ours, theirs]);
    }

    programs::load(&system)?;
    let [ours, inherit, protect] = programs::run("pair", &[])?;
    heading("Uncontended pair, from C", "rival");
    row("PTHREAD_PRIO_INHERIT", [ours, inherit]);
    row("PTHREAD_PRIO_PROTECT", [ours, protect]);

    heading("From one section to the next", "PRIO_INHERIT");
    for cpus in 2..=CPUS {
        let costs = programs::run("hand_over", &[&cpus.to_string()])?;
        row(&format!("{cpus} CPUs"), costs);
    }
    row(
        "2 CPUs, a tick in the section",
        programs::run("hand_over", &["2", "tick"])?,
    );

    heading("From a release to the task", "SCHED_FIFO");
    for (busy, fifo) in busy_threads.into_iter().zip(fifo) {
        let ([ours, our_longest], [fifo, longest]) =
            (programs::run("release", &["frap", busy])?, fifo?);
        row(&format!("the busy thread is {busy}"), [ours, fifo]);
        row("  at most", [our_longest, longest]);
    }
    Ok(())
}

/// All tasks are released together, so the ready queue is as long as it can be.
fn scheduling() -> Result<()> {
    let names = ["SCHED", "CXS", "RELEASE", "COMPLETE"];
    let overheads = names.map(|name| OVERHEADS.iter().find(|overhead| overhead.name == name));
    let mut medians = Vec::new();
    for tasks in [10, 100] {
        let (wcet, period) = (Duration::from_us(10), Duration::from_ms(5));
        let tasks = (0..tasks).map(|task| TaskDescription {
            cpu: Some(0),
            ..TaskDescription::new(format!("t{task}"), wcet, period)
        });
        let system = System::new(Description {
            tasks: tasks.collect(),
            ..Description::default()
        })?;
        let mut trace = Trace::overheads(0)?;
        for id in [
            LITMUS_TS_SCHED,
            LITMUS_TS_CXS,
            LITMUS_TS_RELEASE,
            FRAP_TS_COMPLETE,
        ] {
            trace.enable(id).and(trace.enable(id + 1))?;
        }
        let work = Work {
            duration: Duration::from_ms(200).into(),
            ..Work::default()
        };
        let table = SpinTable::msrp(&system);
        Target::here().record(
            &work,
            Some(&Setup::new(&system, &table)),
            1,
            &mut |_| Ok(()),
        )?;
        trace.drain()?;
        medians.push(overheads.map(|overhead| {
            let samples =
                overhead.and_then(|overhead| Summary::of(overhead.samples(&trace.records)));
            samples.map_or(f64::NAN, |summary| summary.median)
        }));
    }
    println!("\nMedian, with tasks on the CPU:   10     100  ratio");
    for (index, name) in names.into_iter().enumerate() {
        let [few, many] = [medians[0][index], medians[1][index]];
        println!("{name:27}{few:8.0}{many:8.0}{:7.2}", many / few);
    }
    Ok(())
}
