//! Latency constraints on chains of events, as chains of tasks.

use std::collections::HashMap;

use frap_model::ChainDescription;
use frap_model::limits::MAX_CHAIN_LENGTH;

use super::model::{
    Element, Model, Picoseconds, Refusal, Result, Role, child, children, kind, name,
};
use super::process::Process;
use super::remarks::Remarks;
use super::unmet::Unmet;
use crate::note::quoted;
use crate::value::number::Round;

pub(super) fn is_read(constraint: Element<'_>) -> bool {
    kind(constraint) == "EventChainLatencyConstraint"
}

/// A chain for each latency constraint that has a bound. The others are unmet.
pub(super) fn of_constraints<'a>(
    model: &Model<'a>,
    tasks: &[&Process<'a>],
    (unmet, remarks): (&mut Unmet, &mut Remarks),
) -> Result<'a, Vec<ChainDescription>> {
    let constraints = model.all(Role::Constraint).iter().copied();
    let constraints: Vec<_> = constraints
        .filter(|&constraint| is_read(constraint))
        .collect();
    let mut reader = Reader {
        model,
        tasks,
        callers: HashMap::new(),
    };
    for &task in tasks.iter().filter(|_| !constraints.is_empty()) {
        for runnable in model.called_by(task.element)? {
            reader.callers.entry(name(runnable)).or_default().push(task);
        }
    }
    let mut chains: Vec<ChainDescription> = Vec::new();
    for constraint in constraints {
        match reader.chain(constraint, remarks) {
            Ok(mut chain) => {
                if chain.name.is_empty() || chains.iter().any(|other| other.name == chain.name) {
                    chain.name = format!("{} {}", chain.name, chains.len() + 1)
                        .trim()
                        .to_owned();
                }
                chains.push(chain);
            }
            Err(Refusal {
                misfit: Some(why), ..
            }) => unmet.add(constraint, format!("is not checked, since {why}")),
            Err(fault) => return Err(fault),
        }
    }
    Ok(chains)
}

struct Reader<'a, 'b> {
    model: &'b Model<'a>,
    tasks: &'b [&'b Process<'a>],
    /// The tasks that call each runnable.
    callers: HashMap<&'a str, Vec<&'b Process<'a>>>,
}

/// A task that a chain passes through, and the runnable in it if the event names one.
type Visit<'a, 'b> = (&'b Process<'a>, Option<Element<'a>>);

impl<'a, 'b> Reader<'a, 'b> {
    fn chain(
        &self,
        constraint: Element<'a>,
        remarks: &mut Remarks,
    ) -> Result<'a, ChainDescription> {
        let misfit = |why: String| Err(Refusal::misfit(constraint, why));
        let time = |tag| child(constraint, tag).map(Picoseconds::of).transpose();
        let (minimum, Some(maximum)) = (time("minimum")?.unwrap_or_default(), time("maximum")?)
        else {
            return misfit("it has no maximum".to_owned());
        };
        if minimum == maximum {
            remarks.add(
                "a latency whose minimum is its maximum is read as an upper limit",
                name(constraint),
            );
        } else if minimum.0 > 0 {
            return misfit("it has a minimum, and frap bounds no latency from below".to_owned());
        }
        let mut events = Vec::new();
        self.follow(
            self.model.required(constraint, "scope", Role::EventChain)?,
            &mut events,
            0,
        )?;
        events.dedup();
        let mut visits: Vec<Visit> = Vec::new();
        for &event in &events {
            let visit = self.visit(event)?;
            match visits.last_mut() {
                Some(last) if self.is_same_job(*last, visit) => {
                    *last = (visit.0, visit.1.or(last.1))
                }
                _ => visits.push(visit),
            }
        }
        // The age of data has the first task's period in it, and a reaction to its job does not.
        let from_release = (constraint.attributes())
            .any(|key| (key.namespace(), key.name(), key.value()) == (None, "type", "Reaction"));
        for (index, &(task, _)) in visits.iter().enumerate() {
            let is_released = match index.checked_sub(1) {
                Some(before) => {
                    task.activation.after == Some(visits[before].0.element)
                        && !task.activation.may_skip
                }
                None => from_release,
            };
            if !is_released && !task.activation.is_periodic {
                return misfit(format!(
                    "{} need not come in every period",
                    quoted(name(task.element))
                ));
            }
        }
        if visits.len() > MAX_CHAIN_LENGTH {
            return misfit(format!(
                "it passes through more than {MAX_CHAIN_LENGTH} tasks"
            ));
        }
        Ok(ChainDescription {
            name: name(constraint).to_owned(),
            tasks: visits
                .iter()
                .map(|(task, _)| name(task.element).to_owned())
                .collect(),
            deadline: Some(maximum.rounded(Round::Down)),
            from_release,
        })
    }

    /// Adds the events of a chain and of its segments, in order.
    fn follow(
        &self,
        chain: Element<'a>,
        events: &mut Vec<Element<'a>>,
        depth: usize,
    ) -> Result<'a, ()> {
        const MOST_EVENTS: usize = 10_000;
        if depth > MAX_CHAIN_LENGTH || events.len() > MOST_EVENTS {
            return Err(Refusal::misfit(
                chain,
                "its chain holds itself, or too many others",
            ));
        }
        if chain.attribute("itemType") == Some("parallel") || child(chain, "strands").is_some() {
            return Err(Refusal::misfit(chain, "its chain has parallel strands"));
        }
        events.push(self.model.required(chain, "stimulus", Role::Event)?);
        for item in children(chain, "items").chain(children(chain, "segments")) {
            let inner = child(item, "eventChain").filter(|inner| !inner.has_attribute("href"));
            let inner = inner.map_or_else(
                || self.model.required(item, "eventChain", Role::EventChain),
                Ok,
            )?;
            self.follow(inner, events, depth + 1)?;
        }
        events.push(self.model.required(chain, "response", Role::Event)?);
        Ok(())
    }

    fn visit(&self, event: Element<'a>) -> Result<'a, Visit<'a, 'b>> {
        let unknown = || {
            let why = format!(
                "its event {} is not that of one task which frap bounds",
                quoted(name(event))
            );
            Refusal::misfit(event, why)
        };
        let task = |key| {
            let process = self.model.target(event, key, Role::Process)?;
            Ok(self
                .tasks
                .iter()
                .copied()
                .find(|task| Some(task.element) == process))
        };
        match kind(event) {
            "ProcessEvent" => Ok((task("entity")?.ok_or_else(unknown)?, None)),
            "RunnableEvent" => {
                let runnable = self
                    .model
                    .target(event, "entity", Role::Runnable)?
                    .ok_or_else(unknown)?;
                let only_caller = match self.callers.get(name(runnable)).map(Vec::as_slice) {
                    Some(&[only]) => Some(only),
                    _ => None,
                };
                let task = task("process")?.or(only_caller).ok_or_else(unknown)?;
                match self.place_of(task, runnable) {
                    Some(_) => Ok((task, Some(runnable))),
                    None => {
                        let why = format!(
                            "{} is not called directly, once in every job",
                            quoted(name(runnable))
                        );
                        Err(Refusal::misfit(event, why))
                    }
                }
            }
            _ => Err(unknown()),
        }
    }

    /// Where among its calls a task makes its one call of a runnable, if every job does.
    fn place_of(&self, task: &Process<'a>, runnable: Element<'a>) -> Option<usize> {
        let calls = task
            .element
            .descendants()
            .filter(|&item| kind(item).ends_with("RunnableCall"));
        let is_its = |&(_, call): &(usize, Element<'a>)| {
            self.model
                .target(call, "runnable", Role::Runnable)
                .is_ok_and(|called| called == Some(runnable))
        };
        let [(place, call)] = calls.enumerate().filter(is_its).collect::<Vec<_>>()[..] else {
            return None;
        };
        let is_skipped = call
            .ancestors()
            .any(|outer| kind(outer).ends_with("Switch"))
            || child(call, "counter")
                .or(child(runnable, "executionCondition"))
                .is_some();
        (!is_skipped).then_some(place)
    }

    /// Data that a runnable writes reaches an earlier runnable of its task only in the next job.
    fn is_same_job(&self, (task, from): Visit<'a, 'b>, (next, to): Visit<'a, 'b>) -> bool {
        let place = |runnable: Option<Element<'a>>| self.place_of(task, runnable?);
        task.element == next.element
            && place(from)
                .zip(place(to))
                .is_none_or(|(from, to)| from <= to)
    }
}
