//! A short synthetic run, kept whole in memory.

use crate::ending::report_lost_updates;
use crate::translator::Translator;
use crate::{Result, Setup, trace_synthetic};
use frap_check::{
    Audit, Claim, Event, EventKind, Observation, Outcome, Rule, RunFacts, Sign, Stop, Terms,
    Workload,
};
use frap_model::{SpinTable, System};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// What the kernel did in one run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recording {
    /// The schedule, timed from the system's origin.
    pub events: Vec<Event>,
    /// When the run began, on the kernel's monotonic clock.
    pub start_ns: u64,
    /// How long the run was.
    pub duration_ns: u64,
    /// Events that did not fit in the kernel's buffers.
    pub dropped_events: u64,
    /// For each lock, the updates that a second holder wiped out.
    pub lost_updates: Vec<u64>,
}

/// Runs a thread for each task for `duration`. The seed decides where in each job the requests fall.
///
/// For a run of any length, give the records of [`trace_synthetic`] to a [`Judge`](crate::Judge).
pub fn record(
    system: &System,
    spins: &SpinTable,
    duration: Duration,
    seed: u64,
) -> Result<Recording> {
    let (mut translator, mut events) = (Translator::new(system), Vec::new());
    let ending = trace_synthetic(&Setup::new(system, spins), seed, duration, &mut |record| {
        translator.take(record, &mut |observation| {
            if let Observation::Event(event) = observation {
                events.push(*event);
            }
        });
        Ok(())
    })?;
    // The threads' beginning is no part of the schedule.
    let mut released = vec![false; system.tasks().len()];
    events.retain(|event| {
        released[event.task as usize] |= matches!(event.kind, EventKind::Release { .. });
        released[event.task as usize]
    });
    Ok(Recording {
        events,
        start_ns: ending.start_ns,
        duration_ns: ending.length_ns,
        dropped_events: match ending.stop {
            Stop::Lost(records) => records,
            _ => 0,
        },
        lost_updates: ending.lost_updates,
    })
}

impl Recording {
    /// Judges the run. The kernel may take `tolerance` to react.
    ///
    /// Whatever keeps the recording from being evidence is a violation of [`Rule::SoundTrace`].
    pub fn check(&self, claim: &Claim, tolerance: frap_model::Duration) -> Outcome {
        // The claim's system may have an allowance in its times, and events do not show interrupts.
        let terms = Terms::new(Workload::Synthetic, Some(tolerance), None);
        let mut audit = Audit::new(claim, claim.system, terms);
        for task in
            (0..claim.system.tasks().len()).filter(|&id| claim.system.tasks()[id].is_background())
        {
            audit.observe(&Observation::Sign {
                time_ns: 0,
                task,
                sign: Sign::Sporadic,
            });
        }
        // Gaps would show as breaches of every rule, and hide their cause.
        let whole = self.dropped_events == 0;
        for event in self.events.iter().filter(|_| whole) {
            audit.observe(&Observation::Event(*event));
        }
        let judgement = audit.finish(RunFacts::uneventful(frap_model::Duration::from_ns(
            self.duration_ns,
        )));
        let overruns = judgement.overruns.iter().map(|sort| &sort.worst);
        let overruns =
            overruns.map(|it| format!("job {} of {} broke its `{}`", it.job, it.task, it.kind));
        let faults = match whole {
            true => overruns.chain(judgement.findings.doubts).collect(),
            false => vec![format!(
                "{} events were lost, as no CPU was free to read them",
                self.dropped_events
            )],
        };
        let mut outcome = judgement.outcome;
        for fault in faults {
            outcome.violate(Rule::SoundTrace, self.duration_ns, fault);
        }
        report_lost_updates(
            &mut outcome,
            claim.system,
            &self.lost_updates,
            self.duration_ns,
        );
        outcome
    }
}
