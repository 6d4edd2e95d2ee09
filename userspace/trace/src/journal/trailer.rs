//! What follows the records of a run.

use std::collections::BTreeSet;

use frap_model::{Duration, Instant, PosixNames};
use serde::{Deserialize, Serialize};

use crate::{Exit, Finding, RealTimeThread, RunFacts, Stop};

/// What a traced run leaves besides its records.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Trailer {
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
    pub posix: Option<PosixTrailer>,
}

/// What the preloaded library saw of a program as a whole.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PosixTrailer {
    /// What the program did that its file does not allow for.
    pub complaints: Vec<String>,
    /// A language of the program whose locks bypass the C library.
    pub language: Option<String>,
    /// While it was measured, a thread of each process that ended badly, and how if that is known.
    pub deaths: Vec<(i32, Option<Exit>)>,
    /// The ids of the threads that need no bound, so long as they stay idle.
    pub idle_threads: Vec<i32>,
    /// How many processors it takes to give each thread one that the program asked for.
    pub cpus_asked_for: usize,
    /// Whether Linux refused the program a real-time policy.
    pub lacks_privilege: bool,
}

impl Trailer {
    /// What it says of the run of a program whose file has the table `posix`, and whose threads with
    /// the ids `accounted_for` were tasks or are named among the table's omissions.
    pub fn facts(&self, posix: &PosixNames, accounted_for: &BTreeSet<i32>) -> RunFacts {
        let (mut posix, mut seen) = (posix.clone(), self.posix.clone().unwrap_or_default());
        seen.complaints
            .retain(|complaint| !posix.omitted.contains(complaint));
        posix.omitted.extend(seen.complaints);
        posix.language = seen.language.or(posix.language);
        let mut unbounded = self.real_time_threads.clone();
        let mut named = BTreeSet::new();
        unbounded.retain(|thread| {
            let is_excused = seen.idle_threads.contains(&thread.tid) && thread.is_idle();
            !accounted_for.contains(&thread.tid) && !is_excused && named.insert(thread.to_string())
        });
        let omissions = posix.omissions().into_iter().map(Finding::Omission);
        let exit = self.exit.filter(|&exit| exit != Exit::CLEAN);
        RunFacts {
            end: Instant::from_ns(self.length_ns),
            stop: self.stop,
            omissions: omissions
                .chain(unbounded.into_iter().map(Finding::UnboundedThread))
                .collect(),
            deaths: exit
                .iter()
                .map(|_| Finding::Death { of: None, exit })
                .collect(),
            lost_updates: self.lost_updates.clone(),
            ..RunFacts::uneventful(Duration::from_ns(self.duration_ns))
        }
    }
}
