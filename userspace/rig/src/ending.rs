//! How a traced run ended.

use frap_analysis::{Duration, System};
use frap_check::{Judgement, Rule};
use serde::{Deserialize, Serialize};

/// Why the tracing stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stop {
    /// The run had lasted its time.
    TimeUp,
    /// The program ended by itself.
    Ended,
    /// No thread had become a task after this many seconds.
    NeverBegan(u64),
    /// frap was told to stop.
    Interrupted,
    /// Records were lost, so nothing after them could be judged.
    Lost,
}

/// How a program ended by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Exit {
    /// With this status.
    Status(i32),
    /// By this signal.
    Signal(i32),
}

/// What a traced run leaves besides its records.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ending {
    /// When the run began, on the kernel's monotonic clock.
    pub start_ns: u64,
    /// The time that the records cover.
    pub length_ns: u64,
    /// How many records there were, by which a reader knows that it has them all.
    pub records: u64,
    /// Records that did not fit in the journal.
    pub dropped: u64,
    /// Why the tracing stopped.
    pub stop: Stop,
    /// How the program ended, unless frap stopped it.
    pub exit: Option<Exit>,
    /// For each lock of a synthetic workload, the updates that a second holder wiped out.
    pub lost_updates: Vec<u64>,
    /// The resources that a measured program opened and its file lacks.
    pub discovered: Vec<String>,
    /// What a POSIX program did that its file does not allow for.
    pub complaints: Vec<String>,
}

/// The name of a signal, such as `SIGSEGV`.
pub(crate) fn signal_name(signal: i32) -> String {
    let name = signal_hook::low_level::signal_name(signal);
    name.map_or_else(|| format!("signal {signal}"), str::to_owned)
}

impl Ending {
    /// What went wrong with the program as a whole.
    pub fn fault(&self) -> Option<String> {
        match self.exit.filter(|_| self.stop != Stop::Interrupted)? {
            Exit::Status(0) => None,
            Exit::Status(status) => Some(format!("the program exited with status {status}")),
            Exit::Signal(signal) => {
                Some(format!("the program was killed by {}", signal_name(signal)))
            }
        }
    }

    /// Why the run was cut short, if it was.
    pub fn doubt(&self) -> Option<String> {
        let length = Duration::from_ns(self.length_ns);
        match self.stop {
            Stop::TimeUp | Stop::Ended => None,
            Stop::NeverBegan(seconds) => Some(format!(
                "no thread had become a task after {seconds} s, so the program was stopped"
            )),
            Stop::Interrupted => Some(format!("the run was interrupted after {length}")),
            Stop::Lost => Some(format!(
                "the trace breaks off after {length}, where {} records were lost; either no CPU was \
                 free to read them, or the program overwrote them",
                self.dropped
            )),
        }
    }

    pub(crate) fn add_to(&self, judgement: &mut Judgement, system: &System) {
        judgement.faults.extend(self.fault());
        let complaints = self.complaints.iter().cloned();
        (judgement.doubts).splice(..0, complaints.chain(self.doubt()));
        report_lost_updates(
            &mut judgement.outcome,
            system,
            &self.lost_updates,
            self.length_ns,
        );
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
