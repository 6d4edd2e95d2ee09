//! The rules for the parts of a specification that go beyond its description.

use std::collections::HashMap;

use super::check::{at_most, in_range, new_name, positive, quoted};
use super::limits::{MAX_INTERRUPTS, MAX_PROCESSORS};
use super::{
    Cause, Entry, ExtraCause, ExtraError, NonPreemptive, Specification, TaskDescription, TaskExtras,
};

/// The key at fault, and what is wrong with it.
type Checked = Result<(), (&'static str, ExtraCause)>;

pub(super) fn check(specification: &Specification) -> Result<(), ExtraError> {
    let description = &specification.description;
    let at = |entry, subject: String| {
        move |(key, cause)| ExtraError {
            entry,
            subject,
            key,
            cause,
        }
    };
    let count = at_most(specification.interrupts.len(), MAX_INTERRUPTS);
    key("interrupts", count).map_err(|fault| at(Entry::System, "the system".to_owned())(fault))?;
    for (name, time) in specification.extra_overheads.entries() {
        key(name, in_range(time))
            .map_err(|fault| at(Entry::Overheads, "overheads".to_owned())(fault))?;
    }
    for (&id, extras) in &specification.task_extras {
        let Some(task) = description.tasks.get(id) else {
            let fault = ("tasks", ExtraCause::NoSuchTask { index: id });
            return Err(at(Entry::System, "the system".to_owned())(fault));
        };
        check_task(task, extras)
            .map_err(at(Entry::Task(id), format!("task {}", quoted(&task.name))))?;
    }
    let mut names = HashMap::new();
    for (index, interrupt) in specification.interrupts.iter().enumerate() {
        let subject = format!("interrupt {}", quoted(&interrupt.name));
        let cpu = match (interrupt.cpu, description.processors) {
            (cpu, Some(processors)) if cpu >= processors => {
                Err(Cause::NoSuchCpu { cpu, processors })
            }
            (cpu, _) => at_most(cpu, MAX_PROCESSORS - 1),
        };
        key("name", new_name(&interrupt.name, &mut names))
            .and(key("cpu", cpu))
            .and(key("wcet", positive(interrupt.wcet)))
            .and(key("period", positive(interrupt.period)))
            .map_err(at(Entry::Interrupt(index), subject))?;
    }
    Ok(())
}

fn key(key: &'static str, checked: Result<(), Cause>) -> Checked {
    checked.map_err(|cause| (key, ExtraCause::Common(cause)))
}

fn check_task(task: &TaskDescription, extras: &TaskExtras) -> Checked {
    key("jitter", in_range(extras.jitter))?;
    if let NonPreemptive::Stretch(stretch) = extras.non_preemptive {
        key("non_preemptive", in_range(stretch))?;
    }
    let spins = task.requests.iter().any(|it| it.spin_priority.is_some());
    if !extras.background {
        return Ok(());
    }
    if task.requests.is_empty() {
        return Err(("requests", ExtraCause::BackgroundWithoutLocks));
    }
    let real_time_keys = [
        ("priority", task.priority.is_some()),
        ("wcet", !task.wcet.is_zero()),
        ("period", !task.period.is_zero()),
        ("deadline", task.deadline.is_some()),
        ("offset", !task.offset.is_zero()),
        ("jitter", !extras.jitter.is_zero()),
        (
            "non_preemptive",
            extras.non_preemptive != NonPreemptive::Never,
        ),
        ("spin_priority", spins),
    ];
    match real_time_keys.into_iter().find(|&(_, given)| given) {
        Some((key, _)) => Err((key, ExtraCause::NotForBackground)),
        None => Ok(()),
    }
}
