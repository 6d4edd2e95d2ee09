//! Which of the kernel's costs a verdict includes.

use frap_analysis::mrsp;
use frap_model::{Duration, Overheads, PreemptedWaiter, Protocol, System};
use frap_runner::Run;
use serde::Serialize;

use crate::units;

/// The kernel's costs that some bounds include.
#[derive(Serialize)]
pub struct KernelCosts {
    /// Whether there are any.
    charged: bool,
    /// The keys of the `[overheads]` table that are not zero.
    overheads: Vec<&'static str>,
    /// Added to each job and critical section.
    allowance_ns: u64,
    /// The protocol pays for migrations, and the table gives no cost for them.
    #[serde(skip)]
    assumes_migration: bool,
    /// Where frap measured them, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    machine: Option<String>,
    /// That is where this run was made.
    #[serde(skip)]
    measured: bool,
}

impl KernelCosts {
    /// Those of a system that has had `allowance` added.
    pub fn new(system: &System, protocol: Protocol, allowance: Duration) -> Self {
        let stated = system.overheads().into_iter().flat_map(Overheads::entries);
        let costs = stated.filter(|&(key, time)| !time.is_zero() && key != "tick_period");
        let shares = (0..system.locks().len()).any(|lock| system.is_global(lock));
        let migrates = protocol.properties().preempted_waiter == PreemptedWaiter::Helped && shares;
        let keys = costs.map(|(key, _)| key);
        let overheads: Vec<_> = keys.filter(|&key| migrates || key != "migration").collect();
        Self {
            assumes_migration: migrates
                && !overheads.is_empty()
                && !overheads.contains(&"migration"),
            charged: !overheads.is_empty() || !allowance.is_zero(),
            overheads,
            machine: system.overheads().and_then(|table| table.machine.clone()),
            measured: false,
            allowance_ns: allowance.as_ns(),
        }
    }

    /// Those of a run.
    pub(crate) fn of_run(run: &Run) -> Self {
        Self {
            measured: run.costs.measured,
            ..Self::new(
                &run.costs.charged,
                run.analysis.protocol,
                run.costs.allowance,
            )
        }
    }

    /// The costs in words, to follow "with".
    pub(crate) fn phrase(&self) -> String {
        let overheads = match &self.machine {
            Some(machine) => format!("the kernel's overheads, as measured on {machine:?}"),
            None => format!("the kernel's overheads ({})", self.overheads.join(", ")),
        };
        let allowance = format!(
            "an allowance of {} on each job and critical section",
            units::time(Duration::from_ns(self.allowance_ns))
        );
        match (self.overheads.is_empty(), self.allowance_ns == 0) {
            (true, true) => "no kernel cost".to_owned(),
            (true, false) => allowance,
            (false, true) => overheads,
            (false, false) => format!("{overheads} and {allowance}"),
        }
    }

    /// The sentence that goes with each verdict of a batch.
    pub fn sentence(&self) -> String {
        if self.measured && self.allowance_ns == 0 {
            let assumption = self.assumption();
            return format!(
                "The bounds include the overheads that were measured on this kernel.{assumption}"
            );
        }
        let caveat = if self.overheads.contains(&"fast_path") {
            " With `fast_path`, they hold only for a program that opens its locks by name."
        } else {
            ""
        };
        format!(
            "The bounds include {}.{caveat}{}",
            self.phrase(),
            self.assumption()
        )
    }

    /// A sentence, with a space before it, on a cost that had to be assumed. It is usually empty.
    fn assumption(&self) -> String {
        let time = units::time(mrsp::MIGRATION);
        if self.assumes_migration {
            format!(" The table has no `migration`, so that is taken to be {time}.")
        } else {
            String::new()
        }
    }

    /// The sentence, and where to get costs if there are none.
    pub fn advice(&self) -> String {
        let more = " A real kernel has some: `frap overheads` measures them for --overheads.";
        self.sentence() + if self.charged { "" } else { more }
    }
}
