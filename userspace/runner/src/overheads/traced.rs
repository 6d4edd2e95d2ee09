//! A workload that meets every overhead, under Feather-Trace.

use super::clock::CycleClock;
use super::systems::{contended_system, helping_system, lone_system, pipeline_system};
use crate::pacer::{Pauses, idle};
use crate::recorder::in_traced_system;
use crate::synthetic::record_synthetic;
use crate::{Result, Setup};
use frap_analysis::{Budget, Solver, analyze};
use frap_client::raw;
use frap_model::{Protocol, SpinTable, System};
use frap_trace::feather;
use frap_uapi::bindings::{LITMUS_TS_LOCK_SUSPEND, litmus_overhead_record};
use frap_uapi::trace::Trace;
use frap_uapi::{clock, ioctl};
use frap_vm::Platform;
use std::ops::Range;
use std::time::Duration;

/// The kernel's buffers hold this much of the workload, so nothing need read them while it runs.
const ROUND: Duration = Duration::from_secs(5);
const PIPELINE: Duration = Duration::from_millis(200);
const KERNEL_LOCKS: usize = 500;
const HELPING: Duration = Duration::from_millis(150);

/// What one trace device gave.
#[derive(Clone, Debug)]
pub(super) struct TraceFile {
    /// A file name in the style of `ft-trace-overheads`.
    pub name: String,
    /// The records.
    pub records: Vec<litmus_overhead_record>,
}

/// A free lock is taken in user space, so without contention only this enters the kernel for one.
fn lock_in_kernel(cpu: usize, pauses: Pauses) -> Result<Range<Duration>> {
    let system = lone_system(cpu)?;
    let table = SpinTable::msrp(&system);
    let setup = Setup::new(&system, &table);
    in_traced_system(&setup, setup.config()?, Duration::ZERO, |loaded| {
        let _task = raw::begin_task(loaded, "task")?;
        let start = clock::now();
        for _ in 0..KERNEL_LOCKS {
            ioctl::lock_named(0).and_then(|()| ioctl::unlock_named(0))?;
            // On the virtual clock, a sample on another processor would otherwise hold this whole loop.
            idle(pauses.ever());
        }
        Ok(start..clock::now())
    })
}

fn run(setup: &Setup, seed: u64, duration: Duration, pauses: Pauses) -> Result<Range<Duration>> {
    let trailer = record_synthetic(setup, seed, duration, pauses, &mut |_| Ok(()))?;
    let start = Duration::from_nanos(trailer.start_ns);
    Ok(start..start + duration)
}

fn help(system: &System, pauses: Pauses) -> Result<Range<Duration>> {
    let table = analyze(system, Protocol::Mrsp, Solver::default(), Budget::UNLIMITED).table;
    let mut setup = Setup::new(system, &table);
    setup.protocol = Protocol::Mrsp;
    run(&setup, 0, HELPING, pauses)
}

/// Traces the workload on `cpus` for about `duration`. One alone has no cancellations, migrations or
/// interrupts from another.
///
/// The threads' start-up and exit are left out, as a running system has neither.
pub(super) fn trace(
    cpus: &[usize],
    duration: Duration,
    clock: &CycleClock,
    platform: Platform,
) -> Result<Vec<TraceFile>> {
    let pauses = match platform {
        // A turn of one step would be too short to tell from a rare path through the kernel. With no
        // pause, turns would begin at fixed times before each timer, and parts of them would recur.
        Platform::Turns | Platform::Lockstep => Pauses::Seldom,
        Platform::Hardware | Platform::HostClock => Pauses::AtEachStep,
    };
    let system = contended_system(cpus)?;
    let (mut traces, mut files) = (Vec::new(), Vec::new());
    for &cpu in cpus {
        traces.extend([Trace::overheads(cpu)?, Trace::messages(cpu)?]);
        files.extend(["cpu", "msg"].map(|stream| TraceFile {
            name: format!("overheads_{stream}={cpu}.bin"),
            records: Vec::new(),
        }));
    }
    let starts = feather::all().map(|overhead| overhead.id);
    let ids = starts.chain([LITMUS_TS_LOCK_SUSPEND]);
    let ids: Vec<u32> = ids.flat_map(|id| [id, id + 1]).collect();
    let mut traced = |ids: &[u32], work: &dyn Fn() -> Result<Range<Duration>>| -> Result<()> {
        ids.iter().try_for_each(|&id| traces[0].enable(id))?;
        let steady = work()?;
        ids.iter().try_for_each(|&id| traces[0].disable(id))?;
        let cycles = clock.cycles_at(steady.start)..clock.cycles_at(steady.end);
        for (trace, file) in traces.iter_mut().zip(&mut files) {
            trace.drain()?;
            file.records
                .extend(feather::within(&trace.records, &cycles));
            trace.records.clear();
        }
        Ok(())
    };

    let (spins, mut left) = (SpinTable::pwlp(&system), duration);
    for seed in 0.. {
        let round = left.min(ROUND);
        traced(&ids, &|| {
            run(&Setup::new(&system, &spins), seed, round, pauses)
        })?;
        left -= round;
        if left.is_zero() {
            break;
        }
    }
    traced(&ids, &|| lock_in_kernel(cpus[0], pauses))?;
    if let &[from, to, ..] = cpus {
        // Other releases are local timers, so only these send interrupts.
        let system = pipeline_system(from, to)?;
        let spins = SpinTable::pwlp(&system);
        traced(&ids, &|| {
            run(&Setup::new(&system, &spins), 0, PIPELINE, pauses)
        })?;
        // Its other samples hold work that only MrsP does, and which the analysis charges apart.
        let (system, id) = (helping_system(from, to)?, feather::MIGRATE.id);
        traced(&[id, id + 1], &|| help(&system, pauses))?;
    }
    Ok(files)
}
