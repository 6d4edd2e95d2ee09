//! Starting a program, and ending it with every process that it has started.

use crate::process_scan::ProcessScan;
use crate::recorder::Workload;
use crate::{Error, Result, interruption};
use frap_trace::{Exit, RealTimeThread, Stop};
use rustix::process::{self, Pid, Signal, WaitOptions};
use std::process::Command;
use std::time::{Duration, Instant};

/// How long a program has to end after `SIGTERM`, before it is killed.
const GRACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(5);

/// Says that `program` could not be started.
pub(crate) fn cannot_start(program: &Command, cause: &std::io::Error) -> Error {
    let name = program.get_program().to_string_lossy();
    let advice = if cause.kind() == std::io::ErrorKind::NotFound
        && std::path::Path::new(&*name).is_file()
        && !name.contains('/')
    {
        format!("; for the one in this folder, write ./{name}")
    } else {
        String::new()
    };
    Error::Invalid(format!("cannot start {name}: {cause}{advice}"))
}

pub(crate) struct Processes {
    first: Pid,
    exit: Option<Exit>,
    scan: ProcessScan,
}

impl Processes {
    /// This takes over the reaping of children. The first process dies with the calling thread.
    pub(crate) fn start(program: &mut Command) -> Result<Self> {
        // A process that outlives its parent must not get out of reach, with its real-time threads.
        process::set_child_subreaper(Some(process::getpid())).map_err(std::io::Error::from)?;
        let child = frap_host::process::end_with_parent(program, Signal::KILL)
            .spawn()
            .map_err(|cause| cannot_start(program, &cause))?;
        Ok(Self {
            first: Pid::from_child(&child),
            exit: None,
            scan: ProcessScan::default(),
        })
    }

    /// The process that was started, whose status [`Workload::stop`] gives.
    pub(crate) fn first(&self) -> i32 {
        self.first.as_raw_nonzero().get()
    }

    /// The threads that the polls found under Linux's own real-time policies.
    pub(crate) fn real_time_threads(self) -> Vec<RealTimeThread> {
        self.scan.into_threads()
    }

    pub(crate) fn has_had_a_real_time_thread(&self) -> bool {
        self.scan.has_found_any()
    }

    /// Collects the children that have ended, and returns whether any is left.
    fn reap(&mut self) -> bool {
        loop {
            match process::wait(WaitOptions::NOHANG) {
                Ok(Some((pid, status))) if pid == self.first => {
                    let signal = status.terminating_signal().map(Exit::Signal);
                    self.exit = signal.or(status.exit_status().map(Exit::Status));
                }
                Ok(Some(_)) => {}
                Ok(None) => return true,
                Err(_) => return false,
            }
        }
    }
}

impl Workload for Processes {
    fn poll(&mut self) -> Result<Option<Stop>> {
        let alive = self.reap();
        self.scan.look()?;
        Ok(if interruption::take() {
            Some(Stop::Interrupted)
        } else {
            (!alive).then_some(Stop::Ended)
        })
    }

    fn stop(&mut self) -> Result<Option<Exit>> {
        let mut alive = self.reap();
        let (exit, asked) = (self.exit, Instant::now());
        let mut signal = Some(Signal::TERM);
        while alive {
            if let Some(signal) = signal {
                // A new scan, since a number that the old one knows may be another process's by now.
                // The signal fails only for a process that has just ended.
                ProcessScan::default()
                    .descendants()?
                    .into_iter()
                    .for_each(|pid| _ = process::kill_process(pid, signal));
            }
            std::thread::sleep(POLL);
            signal = (asked.elapsed() > GRACE).then_some(Signal::KILL);
            alive = self.reap();
        }
        Ok(exit)
    }
}
