//! A task or an interrupt of a model, and how it stands among the others on its core.

use std::collections::BTreeSet;

use frap_model::{Duration, NonPreemptive, Priority, TaskDescription};

use super::activation::Activation;
use super::allocation::{Allocation, Urgency};
use super::demand::Demand;
use super::model::{Element, Refusal, Result, name};
use super::remarks::Remarks;
use crate::note::{Note, quoted};

/// A task or an interrupt that fits, with its work in nanoseconds.
pub(super) struct Process<'a> {
    pub(super) element: Element<'a>,
    pub(super) allocation: Allocation<'a>,
    pub(super) activation: Activation<'a>,
    pub(super) demand: Demand,
    pub(super) longest_stretch: Duration,
    pub(super) has_schedule_point: bool,
}

impl Process<'_> {
    pub(super) fn is_task(&self) -> bool {
        self.element.has_tag_name("tasks")
    }
}

/// For how long no other task preempts `task`.
pub(super) fn non_preemptive(
    remarks: &mut Remarks,
    task: &Process<'_>,
    all: &[&Process<'_>],
) -> NonPreemptive {
    let (own, preemption) = (&task.allocation, task.element.attribute("preemption"));
    let holds_off = |other: &&Process<'_>| match (own.urgency, other.allocation.urgency) {
        _ if own.group.is_none() || own.group != other.allocation.group => false,
        _ if own.cpu != other.allocation.cpu => false,
        (Urgency::Priority(own), Urgency::Priority(other)) => other > own,
        _ => task.element != other.element,
    };
    let mut remark = |remark| remarks.add(remark, name(task.element));
    // A stretch blocks the others as a whole job does, but does not count on not being preempted.
    let whole_stretch = NonPreemptive::Stretch(Duration::from_ns(task.demand.total()));
    match preemption {
        Some("non_preemptive") if !task.has_schedule_point => return NonPreemptive::WholeJob,
        Some("preemptive" | "cooperative" | "non_preemptive") => {}
        _ if own.is_preemptive => {}
        _ => {
            remark("what does not say whether it is preemptive is taken to hold off all others");
            return whole_stretch;
        }
    }
    if all.iter().any(holds_off) {
        remark("a task that its OSEK group does not preempt is taken to hold off all others too");
        return whole_stretch;
    }
    if preemption == Some("cooperative") {
        remark("a cooperative task is taken to hold off all others up to its next schedule point");
    }
    NonPreemptive::Stretch(task.longest_stretch)
}

/// Gives priorities, unless no task that may share a processor has one.
pub(super) fn prioritise<'a>(
    remarks: &mut Remarks,
    notes: &mut Vec<Note>,
    tasks: &[&Process<'a>],
    described: &mut [TaskDescription],
) -> Result<'a, ()> {
    let urgencies = tasks.iter().map(|task| task.allocation.urgency);
    let given = urgencies.filter_map(|urgency| match urgency {
        Urgency::Priority(priority) => Some(priority),
        Urgency::ByDeadline | Urgency::ByPeriod | Urgency::Unknown => None,
    });
    let shift = -given.min().unwrap_or(0).min(0);
    if shift > 0 {
        let text = format!("some priorities are negative, so all are raised by {shift}");
        notes.push(Note::new("negative priorities", text));
    }
    let periods: BTreeSet<_> = tasks.iter().map(|task| task.activation.period).collect();
    for (task, described) in tasks.iter().zip(described) {
        let is_prioritised = |other: &&&Process<'_>| {
            let cpus = task.allocation.cpu.zip(other.allocation.cpu);
            cpus.is_none_or(|(own, other)| own == other)
                && matches!(
                    other.allocation.urgency,
                    Urgency::Priority(_) | Urgency::ByPeriod
                )
        };
        let priority = match task.allocation.urgency {
            Urgency::Priority(priority) => (priority + shift) as u32,
            Urgency::ByPeriod => periods.range(task.activation.period..).count() as u32,
            urgency @ (Urgency::ByDeadline | Urgency::Unknown) => {
                if let Some(other) = tasks.iter().find(is_prioritised) {
                    let [own, other] = [task, other].map(|process| quoted(name(process.element)));
                    let cause = format!("task {own} has no priority, but {other} has one");
                    return Err(Refusal::at(task.element, cause));
                }
                if urgency == Urgency::Unknown {
                    let remark = "what has no priority gets one by its deadline";
                    remarks.add(remark, name(task.element));
                }
                continue;
            }
        };
        described.priority = Some(Priority(priority));
    }
    Ok(())
}
