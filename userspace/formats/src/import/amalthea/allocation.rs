//! The core that each task runs on, and its priority there.

use std::collections::HashMap;

use super::hardware::Core;
use super::model::{Element, Model, Refusal, Result, Role, child, entry, kind, name, references};
use super::remarks::Remarks;
use crate::error::clip;
use crate::note::quoted;
use crate::schema::cpus::sort_key;

/// Where a task runs.
pub(super) struct Allocation<'a> {
    /// Its processor, or `None` if the model leaves that open.
    pub(super) cpu: Option<usize>,
    pub(super) scheduler: Option<Element<'a>>,
    pub(super) urgency: Urgency,
    /// Tasks of one OSEK group do not preempt each other.
    pub(super) group: Option<i64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Priority(i64),
    ByDeadline,
    ByPeriod,
    Unknown,
}

pub(super) struct Allocations<'a> {
    /// The CPUs, in the order of their numbers.
    pub(super) cores: Vec<Core<'a>>,
    of_process: HashMap<&'a str, Vec<Element<'a>>>,
    cores_of_scheduler: HashMap<&'a str, Vec<Element<'a>>>,
    /// Old models have each priority in its task, and leave it out if it is zero.
    priorities_are_in_tasks: bool,
}

impl<'a> Allocations<'a> {
    pub(super) fn new(model: &Model<'a>) -> Result<'a, Self> {
        let cores = model
            .all(Role::Core)
            .iter()
            .map(|&core| Core::new(model, core));
        let mut cores = cores.collect::<Result<'_, Vec<_>>>()?;
        cores.retain(|core| core.is_cpu());
        cores.sort_by_cached_key(|core| sort_key(name(core.element)));
        let (mut of_process, mut cores_of_scheduler) = (HashMap::new(), HashMap::new());
        for &allocation in model.all(Role::Allocation) {
            for key in ["task", "isr", "process"] {
                for process in model.targets(allocation, key, Role::Process)? {
                    (of_process.entry(name(process)).or_insert_with(Vec::new)).push(allocation);
                }
            }
        }
        for &allocation in model.all(Role::CoreAllocation) {
            let scheduler = name(model.required(allocation, "scheduler", Role::Scheduler)?);
            let cores = cores_of_scheduler.entry(scheduler).or_insert_with(Vec::new);
            for key in ["responsibility", "core"] {
                cores.extend(model.targets(allocation, key, Role::Core)?);
            }
        }
        let mut processes = model.all(Role::Process).iter();
        Ok(Self {
            cores,
            of_process,
            cores_of_scheduler,
            priorities_are_in_tasks: processes.any(|process| process.has_attribute("priority")),
        })
    }

    pub(super) fn of(
        &self,
        model: &Model<'a>,
        process: Element<'a>,
        remarks: &mut Remarks,
    ) -> Result<'a, Allocation<'a>> {
        let allocation = match self.of_process.get(name(process)).map(Vec::as_slice) {
            Some([only]) => Some(*only),
            Some(_) => return Err(Refusal::misfit(process, "is allocated more than once")),
            None => None,
        };
        let (mut scheduler, mut cores) = (None, Vec::new());
        if let Some(allocation) = allocation {
            scheduler = model.target(allocation, "scheduler", Role::Scheduler)?;
            scheduler = scheduler.or(model.target(allocation, "controller", Role::Scheduler)?);
            cores = model.targets(allocation, "affinity", Role::Core)?;
        }
        if cores.is_empty() {
            let of_scheduler =
                scheduler.and_then(|scheduler| self.cores_of_scheduler.get(name(scheduler)));
            cores = of_scheduler.cloned().unwrap_or_default();
        }
        cores.dedup();
        let cpu = match cores[..] {
            [] if self.cores.is_empty() => {
                return Err(Refusal::misfit(
                    process,
                    "has no core, so its times are unknown",
                ));
            }
            [] if self.cores.len() == 1 => {
                remarks.add(
                    "the only core runs what the model does not map",
                    name(process),
                );
                Some(0)
            }
            [] => None,
            [core] => match self.cores.iter().position(|known| known.element == core) {
                None => {
                    let what = format!("runs on {}, which is no CPU", quoted(name(core)));
                    return Err(Refusal::misfit(core, what));
                }
                cpu => cpu,
            },
            _ => return Err(Refusal::misfit(process, "may move between several cores")),
        };
        // Interrupts preempt everything here, so their order among themselves does not matter.
        let is_task = process.has_tag_name("tasks");
        let policy = scheduler
            .filter(|_| is_task)
            .map(policy)
            .transpose()?
            .flatten();
        let parameter = |keys: &[&str]| parameter(process, allocation, keys);
        let default = self.priorities_are_in_tasks.then_some(0);
        let priority = parameter(&["priority"])?.or(default).map(Urgency::Priority);
        Ok(Allocation {
            cpu,
            scheduler,
            urgency: policy.or(priority).unwrap_or(Urgency::Unknown),
            group: parameter(&["osekTaskGroup", "taskGroup"])?.filter(|&group| group != 0),
        })
    }
}

/// How a scheduler orders its tasks, unless that is by their priorities.
fn policy(scheduler: Element<'_>) -> Result<'_, Option<Urgency>> {
    let misfit = |what: String| {
        Refusal::misfit(
            scheduler,
            format!("is scheduled by {}, {what}", quoted(name(scheduler))),
        )
    };
    if child(scheduler, "parentAssociation").is_some() {
        return Err(misfit("which runs under another scheduler".to_owned()));
    }
    let algorithm =
        child(scheduler, "schedulingAlgorithm").map(|algorithm| kind(algorithm).to_owned());
    match algorithm
        .or(references(scheduler, "definition").next())
        .as_deref()
    {
        Some("OSEK" | "FixedPriorityPreemptive") => Ok(None),
        Some("DeadlineMonotonic") => Ok(Some(Urgency::ByDeadline)),
        Some("RateMonotonic") => Ok(Some(Urgency::ByPeriod)),
        Some(other) => Err(misfit(format!(
            "whose policy {} is not fixed priorities",
            quoted(other)
        ))),
        None => Err(misfit("which names no policy".to_owned())),
    }
}

/// A scheduling parameter under one of its names, wherever the model's version keeps it.
fn parameter<'a>(
    process: Element<'a>,
    allocation: Option<Element<'a>>,
    keys: &[&str],
) -> Result<'a, Option<i64>> {
    let found = keys.iter().find_map(|&key| {
        let attribute = |element: Element<'a>| Some((element, element.attribute(key)?));
        let value = |element: Element<'a>| (element, element.attribute("value").unwrap_or("0"));
        (allocation.and_then(|allocation| attribute(child(allocation, "schedulingParameters")?)))
            .or_else(|| entry(allocation?, "schedulingParameters", key).map(value))
            .or_else(|| attribute(process))
            .or_else(|| entry(process, "customProperties", key).map(value))
            .map(|found| (key, found))
    });
    let parsed = found.map(|(key, (element, text))| {
        let number = text.trim().parse::<i32>().map(i64::from);
        number.map_err(|_| {
            Refusal::at(
                element,
                format!("{key} `{}` is not a whole number", clip(text)),
            )
        })
    });
    parsed.transpose()
}
