//! A measured program, held to the conditions of a pass.

use frap_model::{Activation, Duration, Instant, System, Task, TaskDescription, spelling};

use crate::{Finding, Findings, Measured, RunFacts, TaskUsage, Verdict};

/// What measuring a program showed.
#[derive(Clone, Debug)]
pub struct Measurement {
    /// The system to write, and what its tasks did. A POSIX program with no periodic thread has none.
    pub measured: Option<Measured>,
    /// The time that it covers.
    pub length: Duration,
    /// What bears on its verdict, and where the program differs from its file.
    pub findings: Findings,
    /// Whether it took a lock by its number, which always enters the kernel.
    pub numbered_locks: bool,
}

impl Measurement {
    /// `found` is the system as it was run, with what was measured of it. `discovered` has the
    /// resources that its file lacked. A release may come `lateness` after its time.
    pub fn new(
        facts: RunFacts,
        found: Option<(&System, Measured)>,
        discovered: &[String],
        lateness: Duration,
    ) -> Self {
        let length = facts.end - Instant::ZERO;
        let Some((system, measured)) = found else {
            let findings = facts.judge(None, lateness);
            return Self {
                measured: None,
                length,
                findings,
                numbered_locks: false,
            };
        };
        let progress: Vec<_> = measured
            .tasks
            .iter()
            .map(|task| task.progress.clone())
            .collect();
        let mut findings = facts.judge(Some((system, &progress)), lateness);
        let tasks = system.tasks().iter().zip(&measured.tasks);
        (findings.doubts).extend(tasks.flat_map(|(task, usage)| beyond_the_file(task, usage)));
        findings
            .remarks
            .extend(changes(system, &measured, discovered));
        Self {
            measured: Some(measured),
            length,
            findings,
            numbered_locks: false,
        }
    }

    /// Each task as it is to be written, with what it did.
    pub fn tasks(&self) -> impl Iterator<Item = (&TaskDescription, &TaskUsage)> {
        let measured = self.measured.iter();
        measured.flat_map(|measured| measured.description.tasks.iter().zip(&measured.tasks))
    }

    /// Figures from a program that went wrong, or from nothing at all, must not replace the file's.
    pub fn is_sound(&self) -> bool {
        self.findings.faults.is_empty() && self.tasks().any(|(_, usage)| usage.jobs > 0)
    }

    /// Whether it meets every condition of a pass that a measurement can.
    pub fn passed(&self) -> bool {
        self.is_sound() && self.findings.verdict() == Verdict::Passed
    }
}

/// What the task did that the written file does not allow for either.
fn beyond_the_file(task: &Task, usage: &TaskUsage) -> Vec<Finding> {
    let Activation::Sporadic { period, jitter } = task.activation else {
        return Vec::new();
    };
    // The kernel's costs are not known here, and a wake-up is late by those.
    let slack = Duration::from_ns(period.as_ns() / 10);
    let slept = usage.sleeps > 0 && (jitter.is_zero() || usage.latest_wake_up > jitter + slack);
    let slept = slept.then(|| Finding::SleptInJob {
        task: task.name.clone(),
        times: usage.sleeps,
    });
    let early = usage
        .shortest_period
        .filter(|&gap| gap + jitter + slack < period);
    let early = early.map(|gap| Finding::EarlyJob {
        task: task.name.clone(),
        gap,
        period,
    });
    slept.into_iter().chain(early).collect()
}

fn changes(system: &System, measured: &Measured, discovered: &[String]) -> Vec<Finding> {
    let resources = &system.description().resources;
    let known: Vec<&str> = resources.iter().map(|resource| &*resource.name).collect();
    let opened = discovered.iter().map(|name| Finding::NewResource {
        name: name.clone(),
        resembles: spelling::nearest(name, &known).map(str::to_owned),
    });
    let named =
        |(task, resource): &(usize, String)| (system.tasks()[*task].name.clone(), resource.clone());
    let found = measured
        .found
        .iter()
        .map(named)
        .map(|(task, resource)| Finding::NewRequest { task, resource });
    let unseen = measured
        .unseen
        .iter()
        .map(named)
        .map(|(task, resource)| Finding::UnseenRequest { task, resource });
    opened.chain(found).chain(unseen).collect()
}
