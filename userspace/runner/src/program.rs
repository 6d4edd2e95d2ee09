//! A user's program, and every process that it starts, as a system's workload.

use crate::pacer::Pauses;
use crate::posix::Preload;
use crate::processes::Processes;
use crate::recorder::{POSIX_START_UP, Recorder, in_traced_system};
use crate::{Result, Setup};
use frap_trace::journal::{Sink, Trailer};
use frap_uapi::{Explain, ioctl};
use frap_vm::Platform;
use std::process::Command;
use std::time::Duration;

/// A program may make many more requests than a rough file says. At 100,000 a second, half of this
/// lasts for more than a second in which the recorder gets no processor.
const FEWEST_RECORDS: u32 = 1 << 19;

/// Starts `program` in a traced system, and gives `sink` the records until the program and all its
/// children have ended, or `duration` is over. Then it stops them.
///
/// This is for a command that runs nothing else: it reaps every child of the process. If that
/// process is killed, the kernel ends the program's.
pub(crate) fn record_program(
    setup: &Setup,
    mut program: Command,
    duration: Duration,
    platform: Platform,
    sink: Sink,
) -> Result<Trailer> {
    let preload = setup
        .posix
        .then(|| Preload::to_run(setup, &mut program, true));
    let preload = preload.transpose()?;
    let mut config = setup.config()?;
    config.journal_capacity = FEWEST_RECORDS;
    in_traced_system(setup, config, duration, |system| {
        let mut recorder = Recorder::new(system, duration, Pauses::on(platform), sink);
        if setup.posix {
            recorder.start_up = POSIX_START_UP;
        }
        ioctl::supervise().explain("tie the program to frap", &[])?;
        let mut processes = Processes::start(&mut program)?;
        let trailer = recorder.follow(&mut processes)?;
        Ok(Trailer {
            real_time_threads: processes.real_time_threads(),
            posix: preload.as_ref().map(Preload::trailer),
            ..trailer
        })
    })
}
