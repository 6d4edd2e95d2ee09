//! Finds what on a running machine would delay real-time tasks beyond their bounds, and its cure.
//!
//! Nothing here changes the machine.

mod hardware;
mod kernel;
mod machine;

use frap_model::{Cpu, System};
pub use machine::Machine;
pub(crate) use machine::{list, parse_list};
use serde::Serialize;

use crate::{Error, Result};

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The protocol holds, but a task may be delayed for longer than the bounds allow.
    Warning,
    /// The protocol's rules cannot be kept, so no system is loaded.
    Refusal,
}

/// Something that is wrong with a machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    /// How much it matters.
    pub severity: Severity,
    /// What is wrong, and what follows from it.
    pub problem: String,
    /// What to do about it.
    pub cure: String,
}

/// One thing that was looked at.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Check {
    /// What it is, such as `idle states`.
    pub topic: &'static str,
    /// `None` if all is well.
    pub finding: Option<Problem>,
}

impl Problem {
    fn warning(problem: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            problem: problem.into(),
            cure: cure.into(),
        }
    }

    fn refusal(problem: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            severity: Severity::Refusal,
            ..Self::warning(problem, cure)
        }
    }
}

impl Machine {
    /// Whether the module is there, and this user may load a system.
    pub fn check_module(&self) -> Check {
        Check {
            topic: "module",
            finding: kernel::module(self),
        }
    }

    /// Looks at each of the machine's settings.
    pub fn check_settings(&self) -> Vec<Check> {
        let checks = [
            ("preemption model", kernel::preemption(self)),
            ("lockup detectors", kernel::lockup_detectors(self)),
            ("NUMA balancing", kernel::numa_balancing(self)),
            ("compaction", kernel::compaction(self)),
            ("frequency scaling", hardware::frequency(self)),
            ("idle states", hardware::idle_states(self)),
            ("SMT", hardware::siblings(self)),
            ("device interrupts", hardware::interrupts(self)),
        ];
        Vec::from(checks.map(|(topic, finding)| Check { topic, finding }))
    }
}

/// The processors that have tasks.
pub fn cpus_of(system: &System) -> Vec<Cpu> {
    (0..system.processors())
        .filter(|&cpu| !system.tasks_on(cpu).is_empty())
        .collect()
}

/// Fails if the protocol cannot hold on these processors of this machine, and otherwise returns the
/// warnings.
pub fn require(cpus: &[Cpu]) -> Result<Vec<Problem>> {
    let machine = Machine::this().on(cpus.iter().copied());
    // Loading the system says that the module is absent, and until then the rest is beside the point.
    if !machine.has_module() {
        return Ok(Vec::new());
    }
    let found = machine
        .check_settings()
        .into_iter()
        .filter_map(|check| check.finding);
    let admit = |found: Problem| match found.severity {
        Severity::Warning => Ok(found),
        Severity::Refusal => Err(Error::Curable {
            problem: format!("no system can be loaded here: {}", found.problem),
            cure: found.cure,
        }),
    };
    found.map(admit).collect()
}
