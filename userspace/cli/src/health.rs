//! The doctor's findings, as the commands that load a system give them.

use frap_model::{Cpu, System};
use frap_rig::doctor::{Machine, Severity};
use miette::{Result, miette};

use crate::terminal;

/// The processors that have tasks.
pub fn cpus_of(system: &System) -> Vec<Cpu> {
    Vec::from_iter((0..system.processors()).filter(|&cpu| !system.tasks_on(cpu).is_empty()))
}

/// Fails if the protocol cannot hold on this machine, and otherwise returns the warnings.
pub fn require(cpus: &[Cpu]) -> Result<Vec<String>> {
    let machine = Machine::this().on(cpus.iter().copied());
    // Loading the system says that the module is absent, and until then the rest is beside the point.
    if !machine.has_module() {
        return Ok(Vec::new());
    }
    let findings = machine
        .check_settings()
        .into_iter()
        .filter_map(|check| check.finding);
    findings
        .map(|finding| match finding.severity {
            Severity::Warning => Ok(format!(
                "warning: {}\n   cure: {}",
                finding.problem, finding.cure
            )),
            _ => Err(miette!(
                help = finding.cure,
                "no system can be loaded here: {}",
                finding.problem
            )),
        })
        .collect()
}

/// Like [`require`], and prints the warnings.
pub fn review(system: &System) -> Result<()> {
    require(&cpus_of(system))?
        .into_iter()
        .for_each(terminal::note);
    Ok(())
}
