//! How a traced run ended.

use crate::census::RealTimeThread;
use frap_check::{Rule, RunFacts, Stop};
use frap_model::{Duration, Instant, PosixNames, System};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fmt;

/// How a process ended by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    /// With this status.
    Status(i32),
    /// By this signal.
    Signal(i32),
}

impl Exit {
    pub(crate) const CLEAN: Self = Self::Status(0);

    /// That of a status as `wait` gives it.
    pub(crate) fn of_wait_status(status: i32) -> Self {
        match libc::WTERMSIG(status) {
            0 => Self::Status(libc::WEXITSTATUS(status)),
            signal => Self::Signal(signal),
        }
    }
}

/// What follows the name of the process.
impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Status(status) => write!(f, "exited with status {status}"),
            Self::Signal(signal) => match signal_hook::low_level::signal_name(signal) {
                Some(name) => write!(f, "was killed by {name}"),
                None => write!(f, "was killed by signal {signal}"),
            },
        }
    }
}

/// What a traced run leaves besides its records.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ending {
    /// When the run began, on the kernel's monotonic clock.
    pub start_ns: u64,
    /// How long it was meant to last.
    pub duration_ns: u64,
    /// The time that the records cover.
    pub length_ns: u64,
    /// How many records there were, by which a reader knows that it has them all.
    pub records: u64,
    /// Why the tracing stopped.
    pub stop: Stop,
    /// How the program's first process ended, unless frap stopped it.
    pub exit: Option<Exit>,
    /// For each lock of a synthetic workload, the updates that a second holder wiped out.
    pub lost_updates: Vec<u64>,
    /// The resources that a measured program opened and its file lacks.
    pub discovered: Vec<String>,
    /// The program's threads that were seen under Linux's own real-time policies.
    pub real_time_threads: Vec<RealTimeThread>,
    /// What the preloaded library saw of a POSIX program.
    pub posix: Option<PosixEnding>,
}

/// What the preloaded library saw of a program as a whole.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PosixEnding {
    /// What the program did that its file does not allow for.
    pub complaints: Vec<String>,
    /// A language of the program whose locks bypass the C library.
    pub language: Option<String>,
    /// While it was measured, a thread of each process that ended badly, and how if that is known.
    pub deaths: Vec<(i32, Option<Exit>)>,
}

impl Ending {
    /// What the ending says of the run of a program whose file has the table `posix`, and whose
    /// threads with the ids `accounted_for` were tasks or are named among the table's omissions.
    pub(crate) fn facts(&self, posix: &PosixNames, accounted_for: &BTreeSet<i32>) -> RunFacts {
        let (mut posix, seen) = (posix.clone(), self.posix.clone().unwrap_or_default());
        let new = seen
            .complaints
            .into_iter()
            .filter(|it| !posix.omitted.contains(it));
        posix.omitted.extend(Vec::from_iter(new));
        posix.language = seen.language.or(posix.language);
        let mut omissions = posix.omissions();
        let unbounded =
            (self.real_time_threads.iter()).filter(|it| !accounted_for.contains(&it.tid));
        omissions.extend(BTreeSet::from_iter(unbounded.map(ToString::to_string)));
        let exit = self.exit.filter(|&exit| exit != Exit::CLEAN);
        RunFacts {
            end: Instant::from_ns(self.length_ns),
            stop: self.stop,
            omissions,
            deaths: Vec::from_iter(exit.map(|exit| format!("the program {exit}"))),
            ..RunFacts::uneventful(Duration::from_ns(self.duration_ns))
        }
    }
}

pub(crate) fn report_lost_updates(
    outcome: &mut frap_check::Outcome,
    system: &System,
    lost: &[u64],
    time_ns: u64,
) {
    for (lock, &lost) in system
        .locks()
        .iter()
        .zip(lost)
        .filter(|(_, lost)| **lost > 0)
    {
        let message = format!("{lost} updates under {} were lost", lock.name);
        outcome.violate(Rule::MutualExclusion, time_ns, message);
    }
}
