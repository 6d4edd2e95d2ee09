//! A user's program, and every process that it starts, as a system's workload.

use crate::ending::Ending;
use crate::family::Family;
use crate::posix::Preload;
use crate::recorder::{POSIX_START_UP, Recorder, Sink, in_traced_system};
use crate::{Result, Setup};
use std::process::Command;
use std::time::Duration;

/// A program may make many more requests than a rough file says. At 100,000 a second, half of this
/// lasts for more than a second in which the recorder gets no processor.
const FEWEST_RECORDS: u32 = 1 << 19;

/// Starts `program` in a traced system, and gives `sink` the records until the program and all its
/// children have ended, or `duration` is over. Then it stops them.
///
/// This is for a command that runs nothing else: it reaps every child of the process, and takes
/// over `SIGINT` and `SIGTERM`.
pub fn trace_program(
    setup: &Setup,
    mut program: Command,
    duration: Duration,
    sink: Sink,
) -> Result<Ending> {
    let preload = setup
        .posix
        .then(|| Preload::to_run(setup, &mut program, true));
    let preload = preload.transpose()?;
    let mut blueprint = setup.blueprint()?;
    blueprint.journal_capacity = FEWEST_RECORDS;
    in_traced_system(setup, blueprint, duration, |system| {
        let mut recorder = Recorder::new(system, duration, sink);
        if setup.posix {
            recorder.start_up = POSIX_START_UP;
        }
        let mut family = Family::start(&mut program)?;
        let ending = recorder.follow(&mut family)?;
        Ok(Ending {
            real_time_threads: family.real_time_threads(),
            posix: preload.as_ref().map(Preload::ending),
            ..ending
        })
    })
}
