//! From a run's records to its verdict.

use crate::ending::{Ending, report_lost_updates};
use crate::translator::Translator;
use frap_check::{Audit, Claim, Judgement, Terms};
use frap_model::{Duration, System};
use frap_uapi::journal::Record;

/// Judges a run one record at a time. Its memory does not grow with their number.
pub struct Judge<'a> {
    declared: &'a System,
    translator: Translator<'a>,
    audit: Audit<'a>,
}

impl<'a> Judge<'a> {
    /// `declared` is the system as its file has it. That of `claim` may have an allowance added.
    pub fn new(claim: &'a Claim<'a>, declared: &'a System, terms: Terms) -> Self {
        Self {
            declared,
            translator: Translator::new(declared),
            audit: Audit::new(claim, declared, terms),
        }
    }

    /// Takes the next record.
    pub fn take(&mut self, record: &Record) {
        (self.translator).take(record, &mut |observation| self.audit.observe(observation));
    }

    /// Whether a task has taken a lock by its number. Bounds with a `fast_path` are then too low.
    pub fn saw_numbered_locks(&self) -> bool {
        self.translator.saw_numbered_locks()
    }

    /// The verdict on a run that ended this way.
    pub fn finish(self, ending: &Ending) -> Judgement {
        let mut judgement = self.audit.finish(self.translator.finish(ending));
        let (lost, end) = (&ending.lost_updates, ending.length_ns);
        report_lost_updates(&mut judgement.outcome, self.declared, lost, end);
        judgement
    }
}

/// The longest that a kernel with the overheads of `system` takes to run the most urgent task, or to
/// hand a lock over.
///
/// All tasks of a processor can be released in one interrupt. Where the processors `take_turns` on one
/// clock, as in a guest that is not in lockstep, those of the others delay it too.
pub fn tolerance(system: &System, take_turns: bool) -> Duration {
    let costs = system.overheads().copied().unwrap_or_default();
    let on = |cpu| system.real_time_tasks_on(cpu).len() as u64;
    let counts = (0..system.processors()).map(on);
    let releases = match take_turns {
        true => counts.sum(),
        false => counts.max().unwrap_or(0),
    };
    let call = costs.syscall
        + costs.lock.max(costs.unlock).max(
            system
                .overheads()
                .map_or(Duration::ZERO, |table| table.complete),
        );
    let switch = costs.ipi + costs.cancel + costs.schedule + costs.context_switch;
    // A measured latency is that of the last of several releases, so the two overlap.
    let interrupt =
        (costs.release_latency + costs.release).max(costs.tick + costs.release * releases);
    interrupt + call + switch
}
