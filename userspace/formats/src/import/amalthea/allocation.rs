//! The core that each task runs on, and its priority there.

use std::collections::{BTreeSet, HashMap};

use super::hardware::Core;
use super::model::{
    Element, Model, Picoseconds, Refusal, Result, Role, child, children, entry, kind, name,
    references,
};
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
    /// Whether its scheduler is one that preempts, whatever a task leaves unsaid.
    pub(super) is_preemptive: bool,
    /// Tasks of one OSEK group do not preempt each other.
    pub(super) group: Option<i64>,
    /// The deadline among its scheduling parameters.
    pub(super) deadline: Option<Picoseconds>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Priority(i64),
    ByDeadline,
    ByPeriod,
    Unknown,
}

/// What the mapping model says of one process.
struct Mapping<'a> {
    allocation: Option<Element<'a>>,
    scheduler: Option<Element<'a>>,
    /// Empty if it names none.
    cores: Vec<Element<'a>>,
}

#[derive(Clone, Copy)]
struct Policy {
    /// How it orders its tasks, unless that is by their priorities.
    urgency: Option<Urgency>,
    /// Under OSEK, that is up to each task.
    is_preemptive: bool,
}

pub(super) struct Allocations<'a> {
    /// The CPUs, in the order of their numbers.
    pub(super) cores: Vec<Core<'a>>,
    /// The processor of each process that a constraint binds, by its name.
    pub(super) bound: HashMap<&'a str, usize>,
    of_process: HashMap<&'a str, Vec<Element<'a>>>,
    schedulers_of_runnable: HashMap<&'a str, Vec<Element<'a>>>,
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
        let mut schedulers_of_runnable = HashMap::new();
        for &allocation in model.all(Role::RunnableAllocation) {
            let runnable = name(model.required(allocation, "entity", Role::Runnable)?);
            let scheduler = model.required(allocation, "scheduler", Role::Scheduler)?;
            (schedulers_of_runnable
                .entry(runnable)
                .or_insert_with(Vec::new))
            .push(scheduler);
        }
        let mut processes = model.all(Role::Process).iter();
        Ok(Self {
            cores,
            bound: HashMap::new(),
            of_process,
            schedulers_of_runnable,
            cores_of_scheduler,
            priorities_are_in_tasks: processes.any(|process| process.has_attribute("priority")),
        })
    }

    pub(super) fn cores_of(&self, scheduler: Element<'a>) -> Vec<Element<'a>> {
        self.cores_of_scheduler
            .get(name(scheduler))
            .cloned()
            .unwrap_or_default()
    }

    /// The numbers of those of `cores` that are CPUs.
    pub(super) fn cpus(&self, cores: &[Element<'a>]) -> BTreeSet<usize> {
        (0..self.cores.len())
            .filter(|&cpu| cores.contains(&self.cores[cpu].element))
            .collect()
    }

    /// The processors that the mapping leaves to `process`. A fault in it is reported elsewhere.
    pub(super) fn open_to(&self, model: &Model<'a>, process: Element<'a>) -> BTreeSet<usize> {
        match self.mapping(model, process) {
            Ok(mapping) if !mapping.cores.is_empty() => self.cpus(&mapping.cores),
            _ => (0..self.cores.len()).collect(),
        }
    }

    fn mapping(&self, model: &Model<'a>, process: Element<'a>) -> Result<'a, Mapping<'a>> {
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
        if !self.schedulers_of_runnable.is_empty() {
            for runnable in model.called_by(process)? {
                let mapped = self.schedulers_of_runnable.get(name(runnable));
                if mapped
                    .into_iter()
                    .flatten()
                    .any(|other| scheduler.get_or_insert(*other) != other)
                {
                    let what = format!(
                        "calls {}, which is mapped to another scheduler than the rest of it",
                        quoted(name(runnable))
                    );
                    return Err(Refusal::misfit(runnable, what));
                }
            }
        }
        if cores.is_empty() {
            cores.extend(
                scheduler
                    .into_iter()
                    .flat_map(|scheduler| self.cores_of(scheduler)),
            );
        }
        cores.dedup();
        Ok(Mapping {
            allocation,
            scheduler,
            cores,
        })
    }

    /// The scheduler of `process` may be any that is in charge of its processor, if it has one.
    fn possible_schedulers(&self, model: &Model<'a>, cpu: Option<usize>) -> Vec<Element<'a>> {
        let is_possible = |scheduler: &Element<'a>| {
            let cores = self.cores_of(*scheduler);
            let cpus = self.cpus(&cores);
            scheduler.has_tag_name("taskSchedulers")
                && (cores.is_empty() || cpus.iter().any(|&own| cpu.is_none_or(|cpu| cpu == own)))
        };
        model
            .all(Role::Scheduler)
            .iter()
            .copied()
            .filter(is_possible)
            .collect()
    }

    /// Where `process` runs, whose jobs are a `period` apart.
    pub(super) fn of(
        &self,
        model: &Model<'a>,
        (process, period): (Element<'a>, Picoseconds),
        remarks: &mut Remarks,
    ) -> Result<'a, Allocation<'a>> {
        let Mapping {
            allocation,
            scheduler,
            mut cores,
        } = self.mapping(model, process)?;
        if let Some(&cpu) = self.bound.get(name(process)) {
            cores = vec![self.cores[cpu].element];
        }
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
        let schedulers =
            scheduler.map_or_else(|| self.possible_schedulers(model, cpu), |own| vec![own]);
        let schedulers = schedulers
            .into_iter()
            .filter(|_| process.has_tag_name("tasks"));
        let mut policies = schedulers.map(policy).collect::<Result<'_, Vec<_>>>()?;
        let is_preemptive =
            !policies.is_empty() && policies.iter().all(|policy| policy.is_preemptive);
        policies.dedup_by_key(|policy| policy.urgency);
        let policy = match policies[..] {
            [] => None,
            [only] => only.urgency,
            _ => {
                return Err(Refusal::misfit(
                    process,
                    "is mapped to no scheduler, and they differ in their policies",
                ));
            }
        };
        allocation.map_or(Ok(()), |allocation| {
            refuse_other_parameters(allocation, period)
        })?;
        let deadline =
            allocation.and_then(|allocation| entry(allocation, "schedulingParameters", "deadline"));
        let property = entry(process, "customProperties", "deadline");
        let deadlines = [deadline, property, child(process, "deadline")]
            .into_iter()
            .flatten();
        let deadlines = deadlines
            .map(Picoseconds::of)
            .collect::<Result<'_, Vec<_>>>()?;
        let parameter = |keys: &[&str]| parameter(process, allocation, keys);
        let default = self.priorities_are_in_tasks.then_some(0);
        let priority = parameter(&["priority"])?.or(default).map(Urgency::Priority);
        Ok(Allocation {
            cpu,
            scheduler,
            is_preemptive,
            deadline: deadlines
                .into_iter()
                .filter(|deadline| deadline.0 > 0)
                .min(),
            urgency: policy.or(priority).unwrap_or(Urgency::Unknown),
            group: parameter(&["osekTaskGroup", "taskGroup"])?.filter(|&group| group != 0),
        })
    }
}

fn policy(scheduler: Element<'_>) -> Result<'_, Policy> {
    let policy = |urgency, is_preemptive| {
        Ok(Policy {
            urgency,
            is_preemptive,
        })
    };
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
        Some("OSEK") => policy(None, false),
        Some("FixedPriorityPreemptive") => policy(None, true),
        Some("DeadlineMonotonic") => policy(Some(Urgency::ByDeadline), true),
        Some("RateMonotonic") => policy(Some(Urgency::ByPeriod), true),
        Some(other) => Err(misfit(format!(
            "whose policy {} is not fixed priorities",
            quoted(other)
        ))),
        None => Err(misfit("which names no policy".to_owned())),
    }
}

/// A budget or a time slice would hold a job back, and another period would change its rank.
fn refuse_other_parameters(allocation: Element<'_>, period: Picoseconds) -> Result<'_, ()> {
    const READ: [&str; 4] = ["priority", "deadline", "taskgroup", "osektaskgroup"];
    let own = children(allocation, "schedulingParameters")
        .chain(children(allocation, "parameterExtensions"));
    for parameters in own {
        let key = references(parameters, "key").next();
        let held = parameters
            .children()
            .filter(|part| part.is_element() && key.is_none());
        let held = held.filter(|&part| Picoseconds::of(part).ok() != Some(Picoseconds(0)));
        for key in held
            .map(|part| part.tag_name().name().to_owned())
            .chain(key.clone())
        {
            let word = key.rsplit('/').next().unwrap_or_default().to_lowercase();
            let time = || Picoseconds::of(child(parameters, "value")?).ok();
            let is_read = READ.contains(&&*word) || word == "period" && time() == Some(period);
            if !is_read || parameters.has_tag_name("parameterExtensions") {
                let what = format!(
                    "has the scheduling parameter {}, which frap cannot hold",
                    quoted(&key)
                );
                return Err(Refusal::misfit(parameters, what));
            }
        }
    }
    Ok(())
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
            .or_else(|| attribute(allocation.filter(|_| !process.has_tag_name("tasks"))?))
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
