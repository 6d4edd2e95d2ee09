//! A measured program, held to the conditions of a pass.

use frap_model::{Duration, Instant, System, Task, TaskDescription, spelling};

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
        let tasks = system.tasks().iter().zip(&measured.description.tasks);
        (findings.remarks)
            .extend(tasks.flat_map(|(before, after)| sleeps_and_bursts(before, after)));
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
    let task = || task.name.clone();
    let count = |times| Some(times).filter(|&times| times > 0);
    let slept = count(usage.unbounded_sleeps).map(|times| Finding::SleptInJob {
        task: task(),
        times,
    });
    let waited = count(usage.waits_for_threads).map(|times| Finding::AwaitedThread {
        task: task(),
        times,
    });
    slept.into_iter().chain(waited).collect()
}

/// The keys that the table of a measurement does not show, where they have changed.
fn sleeps_and_bursts(before: &Task, after: &TaskDescription) -> Vec<Finding> {
    let (length, pieces, jobs) = (
        after.suspension,
        after.suspensions.unwrap_or(1),
        after.burst.unwrap_or(1),
    );
    let sleeps = !length.is_zero() && (length, pieces) != (before.suspension, before.suspensions);
    let bursts = before.after.is_none() && u64::from(jobs) != before.activation.burst();
    let (task, period) = (|| after.name.clone(), after.period);
    let sleeps = sleeps.then(|| Finding::Sleeps {
        task: task(),
        length,
        pieces,
    });
    let bursts = bursts.then(|| Finding::Bursts {
        task: task(),
        jobs,
        period,
    });
    sleeps.into_iter().chain(bursts).collect()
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
