//! What a user should know about a measurement, besides its figures.

use frap_check::{Findings, Measured, RunFacts};
use frap_model::{Activation, Duration, System, TaskId, spelling};

use crate::units;

/// Holds a measurement to the conditions of a pass, and adds where the program turned out to differ
/// from `system`. `discovered` has the resources that the file lacked. A release may come `lateness`
/// after its time.
pub fn of(
    facts: RunFacts,
    (system, measured): (&System, &Measured),
    discovered: &[String],
    lateness: Duration,
) -> Findings {
    let progress = Vec::from_iter(measured.tasks.iter().map(|task| task.progress.clone()));
    let mut findings = facts.judge(Some((system, &progress)), lateness);
    let tasks = 0..measured.tasks.len();
    (findings.doubts).extend(tasks.flat_map(|id| beyond_the_file(system, measured, id)));
    findings
        .remarks
        .extend(changes(system, measured, discovered));
    findings
}

/// What the task did that the written file does not allow for either.
fn beyond_the_file(system: &System, measured: &Measured, id: TaskId) -> Vec<String> {
    let (task, usage) = (&system.tasks()[id], &measured.tasks[id]);
    let Activation::Sporadic { period, jitter } = task.activation else {
        return Vec::new();
    };
    // The kernel's costs are not known here, and a wake-up is late by those.
    let slack = Duration::from_ns(period.as_ns() / 10);
    let (name, mut doubts) = (&task.name, Vec::new());
    if usage.sleeps > 0 && (jitter.is_zero() || usage.latest_wake_up > jitter + slack) {
        let times = units::count(usage.sleeps as usize, "time");
        doubts.push(format!(
            "{name} slept in mid-job {times}, which no bound allows for"
        ));
    }
    if let Some(gap) = (usage.shortest_period).filter(|&gap| gap + jitter + slack < period) {
        let [gap, period] = [gap, period].map(units::time);
        doubts.push(format!(
            "two jobs of {name} came {gap} apart, but its `period` is {period}"
        ));
    }
    doubts
}

fn changes(system: &System, measured: &Measured, discovered: &[String]) -> Vec<String> {
    let name = |task: &TaskId| &system.tasks()[*task].name;
    let resources = &system.description().resources;
    let known: Vec<&str> = resources.iter().map(|resource| &*resource.name).collect();
    let opened = discovered.iter().map(|new| {
        let nearest = spelling::nearest(new, &known);
        let advice = nearest.map(|it| format!("; if {it:?} was meant, correct the program"));
        format!(
            "the program opened {new:?}, which the file lacked{}",
            advice.unwrap_or_default()
        )
    });
    let found = (measured.found.iter()).map(|(task, resource)| {
        format!(
            "{} takes {resource}, which the file did not list",
            name(task)
        )
    });
    let unseen = (measured.unseen.iter()).map(|(task, resource)| {
        format!(
            "{} never took {resource}, so that request is as it was",
            name(task)
        )
    });
    opened.chain(found).chain(unseen).collect()
}
