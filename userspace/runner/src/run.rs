//! One traced and judged run of a system, under one protocol.

use std::collections::BTreeMap;
use std::fs::File;

use frap_analysis::{Analysis, Budget, Solver, analyze, analyze_table, is_schedulable};
use frap_check::{Claim, Judgement};
use frap_model::{Duration, Protocol, SpinRule, System};
use frap_rig::{Ending, Judge, Setup, stream};
use miette::{IntoDiagnostic, Result};
use serde_json::Value;

use super::costs::Costs;
use crate::guest::Guest;
use crate::launch::Work;
use crate::{calibration, outcome, terminal};

/// All that the runs of one command have in common.
pub struct Plan<'a> {
    pub system: &'a System,
    /// The file's name.
    pub file: String,
    pub costs: Costs,
    pub work: Work,
    pub guest: &'a Guest,
}

/// A run that has been made.
pub struct Trial {
    /// Those that the bounds include.
    pub costs: Costs,
    pub analysis: Analysis,
    pub judgement: Judgement,
    pub ending: Ending,
}

/// What `run` adds to the JSON of a checked schedule.
#[derive(serde::Serialize)]
struct Json {
    allowance_ns: u64,
    overheads_measured: bool,
    overheads_ns: Option<BTreeMap<&'static str, u64>>,
    /// `null` if times were not checked.
    tolerance_ns: Option<u64>,
    /// Absent outside a guest.
    #[serde(skip_serializing_if = "Option::is_none")]
    emulated_clock: Option<String>,
    lockstep: bool,
    preempted_waiters: Option<u64>,
}

impl Plan<'_> {
    /// Runs the system. The records also go to `spool`, from which a report is made.
    pub fn run(&self, protocol: Protocol, spool: Option<&mut File>) -> Result<Trial> {
        let cases = self.cases(protocol)?;
        let mut setup = Setup::new(self.system, &cases[0].1.table);
        (setup.protocol, setup.file) = (protocol, self.file.clone());
        let busy = cases.iter().map(|(_, it)| it.longest_busy_period());
        setup.longest_busy = busy.max().unwrap_or_default();

        let claims = cases
            .iter()
            .map(|(costs, it)| Claim::new(&costs.charged, it));
        let claims = Vec::from_iter(claims);
        let judge = |claim| Judge::new(claim, self.system, self.costs.terms);
        let mut judges = Vec::from_iter(claims.iter().map(judge));
        let mut spool = spool.map(stream::Writer::new);
        let ending = self.work.trace(&setup, self.guest, &mut |record| {
            judges.iter_mut().for_each(|judge| judge.take(record));
            spool.as_mut().map_or(Ok(()), |spool| spool.record(record))
        })?;
        spool
            .map_or(Ok(()), |spool| spool.finish(&ending))
            .into_diagnostic()?;

        let chosen = (cases.len() - 1) * usize::from(judges[0].saw_numbered_locks());
        let (costs, analysis) = cases[chosen].clone();
        Ok(Trial {
            judgement: judges.swap_remove(chosen).finish(&ending),
            costs,
            analysis,
            ending,
        })
    }

    /// The bounds, and then, if they differ, those of the same table for a program that takes its
    /// locks by number. Only the trace shows which kind of program it is.
    fn cases(&self, protocol: Protocol) -> Result<Vec<(Costs, Analysis)>> {
        let analysis = analyze(
            &self.costs.charged,
            protocol,
            Solver::default(),
            Budget::UNLIMITED,
        );
        if !analysis.schedulable()
            && is_schedulable(self.system, protocol, Solver::default(), Budget::UNLIMITED)
        {
            let cause = match self.costs.measured {
                true => "the kernel's overheads make",
                false => "the allowance makes",
            };
            terminal::note(format!(
                "note: only {cause} this system unschedulable under {protocol}"
            ));
        }
        let numbered = self.costs.for_numbered_locks()?.map(|costs| {
            let analysis = if protocol.properties().spin_rule == SpinRule::PerRequest {
                analyze_table(&costs.charged, &analysis.table, Solver::default())
            } else {
                analyze(
                    &costs.charged,
                    protocol,
                    Solver::default(),
                    Budget::UNLIMITED,
                )
            };
            (costs, analysis)
        });
        // Hybrid chooses its spin priorities by the costs, and only one table can be loaded.
        match numbered {
            Some(numbered) if numbered.1.table != analysis.table => Ok(vec![numbered]),
            _ => Ok(Vec::from_iter(
                [(self.costs.clone(), analysis)].into_iter().chain(numbered),
            )),
        }
    }
}

impl Trial {
    pub fn json(&self, guest: &Guest) -> Result<Value> {
        let costs = &self.costs;
        let more = Json {
            allowance_ns: costs.allowance.as_ns(),
            overheads_measured: costs.measured,
            overheads_ns: costs.charged.overheads().map(calibration::in_ns),
            tolerance_ns: costs.terms.tolerance.map(Duration::as_ns),
            emulated_clock: guest.clock().map(|clock| clock.to_string()),
            lockstep: guest.clock().is_some() && guest.is_lockstep(),
            preempted_waiters: self.judgement.preempted_waiters,
        };
        let included = costs.included(self.analysis.protocol);
        outcome::json(&self.judgement, &included, &more)
    }
}
