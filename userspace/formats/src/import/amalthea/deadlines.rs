//! By when each job and each interrupt's handler must end.

use std::collections::HashMap;

use frap_model::Duration;

use super::allocation::Urgency;
use super::model::{Element, Model, Picoseconds, Result, Role, child, kind, name};
use super::process::Process;
use super::unmet::Unmet;
use super::{affinity, chains};
use crate::note::quoted;
use crate::value::number::Round;

/// A deadline, and the element that gives it.
type Deadline<'a> = (Picoseconds, Element<'a>);

/// The earliest deadline of each of the `tasks` that has any, by its name. Those of interrupts are
/// checked here, since a system has none. Any constraint that is no deadline, and is about neither
/// affinity nor a chain, is unmet.
pub(super) fn of_tasks<'a>(
    model: &Model<'a>,
    processes: &[Process<'a>],
    idle: &[Element<'a>],
    unmet: &mut Unmet,
) -> Result<'a, HashMap<&'a str, Picoseconds>> {
    let mut stated: Vec<(Element<'a>, Deadline<'a>)> = (processes.iter())
        .filter_map(|process| {
            Some((
                process.element,
                (process.allocation.deadline?, process.element),
            ))
        })
        .collect();
    for &constraint in model.all(Role::Constraint) {
        let limit = child(constraint, "limit").filter(|limit| {
            kind(constraint) == "ProcessRequirement"
                && limit.attribute("metric") == Some("ResponseTime")
                && limit.attribute("limitType") == Some("UpperLimit")
        });
        if let Some(value) = limit.and_then(|limit| child(limit, "limitValue")) {
            let process = model.required(constraint, "process", Role::Process)?;
            stated.push((process, (Picoseconds::of(value)?, constraint)));
        } else if !affinity::is_read(constraint) && !chains::is_read(constraint) {
            unmet.add(constraint, "is a constraint that frap does not check");
        }
    }
    let by_name: HashMap<_, _> = (processes.iter())
        .map(|process| (name(process.element), process))
        .collect();
    let mut deadlines = HashMap::new();
    for (element, (deadline, source)) in stated {
        match by_name.get(name(element)) {
            Some(task) if task.is_task() => {
                let earliest = deadlines.entry(name(element)).or_insert(deadline);
                *earliest = deadline.min(*earliest);
            }
            Some(interrupt) => {
                let deadline = deadline.rounded(Round::Down);
                if !meets(interrupt, processes, deadline) {
                    let name = quoted(name(element));
                    unmet.add(
                        source,
                        format!(
                            "may not hold: the interrupt {name} may miss its deadline of {deadline}"
                        ),
                    );
                }
            }
            None if idle.contains(&element) => {
                unmet.add(
                    source,
                    format!(
                        "is not checked, since {} has no work",
                        quoted(name(element))
                    ),
                );
            }
            // The user has had it left out.
            None => {}
        }
    }
    Ok(deadlines)
}

/// Whether every handling of `own` ends in time. It ends within the busy period of the interrupts
/// that are not known to be less urgent, which one of the others may block: a model does not say
/// whether handlers nest.
fn meets(own: &Process<'_>, all: &[Process<'_>], deadline: Duration) -> bool {
    const MOST_STEPS: usize = 10_000;
    let is_below = |other: &&Process<'_>| match (own.allocation.urgency, other.allocation.urgency) {
        (Urgency::Priority(own), Urgency::Priority(other)) => other < own,
        _ => false,
    };
    let local =
        (all.iter()).filter(|other| !other.is_task() && other.allocation.cpu == own.allocation.cpu);
    let (below, level): (Vec<_>, Vec<_>) = local.partition(is_below);
    let work = |process: &Process<'_>| Duration::from_ns(process.demand.work);
    let jitter = |process: &Process<'_>| process.activation.jitter.rounded(Round::Up);
    let blocking = below.into_iter().map(work).max().unwrap_or_default();
    let mut window = work(own);
    for _ in 0..MOST_STEPS {
        let each = level.iter().map(|other| {
            let period = other
                .activation
                .period
                .rounded(Round::Down)
                .max(Duration::from_ns(1));
            work(other) * (window + jitter(other)).div_ceil(period)
        });
        let demand = blocking + each.sum();
        if demand == window || jitter(own) + demand > deadline {
            return jitter(own) + demand <= deadline;
        }
        window = demand;
    }
    false
}
