//! One recorded and judged run of a system, under one protocol.

use frap_analysis::{Analysis, Budget, Solver, analyze, analyze_table, is_schedulable};
use frap_model::{Protocol, SpinRule, System};
use frap_trace::journal::{Recording, Translator, Writer};
use frap_trace::{Guarantee, Judge, Judgement};
use frap_vm::Platform;

use crate::{Costs, Result, Setup, Target, Work};

/// All that the runs of one system have in common.
pub struct Runner<'a> {
    /// The system, as its file declares it.
    pub system: &'a System,
    /// The file's name.
    pub file: String,
    /// What the kernel costs there.
    pub costs: Costs,
    /// What runs.
    pub work: Work,
    /// Where it runs.
    pub target: &'a Target,
}

/// A run that has been made.
pub struct Run {
    /// What it ran on.
    pub platform: Platform,
    /// The costs that its bounds include.
    pub costs: Costs,
    /// Those bounds.
    pub analysis: Analysis,
    /// Whether the system is not schedulable, and would be without those costs.
    pub fails_by_costs: bool,
    /// How it went.
    pub judgement: Judgement,
    /// Its records, if they were to be kept.
    pub recording: Option<Recording>,
}

impl Runner<'_> {
    /// Runs the system, and judges the records as they come.
    pub fn run(&self, protocol: Protocol, keep_records: bool) -> Result<Run> {
        let mut cases = self.cases(protocol)?;
        let busy = cases
            .iter()
            .map(|(_, analysis)| analysis.longest_busy_period());
        let setup = Setup {
            protocol,
            file: self.file.clone(),
            longest_busy: busy.max().unwrap_or_default(),
            ..Setup::new(self.system, &cases[0].1.table)
        };
        let guarantees = cases
            .iter()
            .map(|(costs, analysis)| Guarantee::new(&costs.charged, analysis));
        let guarantees: Vec<_> = guarantees.collect();
        let judge = |guarantee| Judge::new(guarantee, self.system, self.costs.tolerances);
        let mut judges: Vec<_> = guarantees.iter().map(judge).collect();
        let mut translator = Translator::new(self.system);
        let file = keep_records.then(tempfile::tempfile).transpose()?;
        let mut writer = file.as_ref().map(Writer::new);
        let cpus = self.system.processors();
        let trailer = self
            .target
            .record(&self.work, Some(&setup), cpus, &mut |record| {
                translator.take(record, &mut |event| {
                    judges.iter_mut().for_each(|judge| judge.observe(event))
                });
                writer
                    .as_mut()
                    .map_or(Ok(()), |writer| writer.record(record))
            })?;
        writer.map(|writer| writer.finish(&trailer)).transpose()?;

        let chosen = if translator.saw_numbered_locks() {
            cases.len() - 1
        } else {
            0
        };
        let judgement = judges
            .swap_remove(chosen)
            .finish(translator.finish(&trailer));
        let (costs, analysis) = cases.swap_remove(chosen);
        let is_schedulable_at_no_cost = || {
            let free = self.system.with_overheads(None);
            free.is_ok_and(|free| {
                is_schedulable(&free, protocol, Solver::default(), Budget::UNLIMITED)
            })
        };
        Ok(Run {
            platform: self.target.platform(),
            fails_by_costs: !analysis.schedulable() && is_schedulable_at_no_cost(),
            costs,
            analysis,
            judgement,
            recording: file.map(Recording),
        })
    }

    /// The bounds, and then, if they differ, those of the same table for a program that takes its
    /// locks by number. Only the trace shows which kind of program it is.
    fn cases(&self, protocol: Protocol) -> Result<Vec<(Costs, Analysis)>> {
        let bounds = |costs: &Costs| {
            analyze(
                &costs.charged,
                protocol,
                Solver::default(),
                Budget::UNLIMITED,
            )
        };
        let named = (self.costs.clone(), bounds(&self.costs));
        let Some(costs) = self.costs.for_numbered_locks()? else {
            return Ok(vec![named]);
        };
        let analysis = if protocol.properties().spin_rule == SpinRule::PerRequest {
            analyze_table(&costs.charged, &named.1.table, Solver::default())
        } else {
            bounds(&costs)
        };
        // Hybrid chooses its spin priorities by the costs, and only one table can be loaded.
        let named = (analysis.table == named.1.table).then_some(named);
        Ok(named.into_iter().chain([(costs, analysis)]).collect())
    }
}
