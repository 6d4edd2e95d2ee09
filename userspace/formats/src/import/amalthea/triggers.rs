//! Which process releases those that have an inter-process stimulus.

use std::collections::HashMap;

use super::body::repeats;
use super::model::{Element, Model, Refusal, Result, Role, child, kind, name};
use crate::note::quoted;

/// Runnables that each call the next several times could take for ever to follow.
const MAX_STEPS: usize = 2_000_000;

/// For each stimulus, by its name, the activities that trigger it.
#[derive(Default)]
pub(super) struct Triggers<'a>(HashMap<&'a str, Vec<Trigger<'a>>>);

#[derive(Clone, Copy)]
struct Trigger<'a> {
    process: Element<'a>,
    /// Whether one job can come to it more than once.
    is_repeated: bool,
    /// Whether a job can pass it by.
    is_conditional: bool,
}

impl<'a> Triggers<'a> {
    pub(super) fn find(model: &Model<'a>) -> Result<'a, Self> {
        let mut triggers = Self::default();
        let is_needed = |&stimulus: &Element<'_>| kind(stimulus).starts_with("InterProcess");
        if !model.all(Role::Stimulus).iter().any(is_needed) {
            return Ok(triggers);
        }
        let plain = |process| Trigger {
            process,
            is_repeated: false,
            is_conditional: false,
        };
        let processes = model.all(Role::Process).iter();
        let mut bodies: Vec<_> = processes
            .map(|&process| (process, plain(process)))
            .collect();
        let mut steps = 0;
        while let Some((body, outer)) = bodies.pop() {
            for item in body.descendants() {
                steps += 1;
                if steps > MAX_STEPS {
                    return Err(Refusal::at(
                        body,
                        "this makes calls without end, or too many to follow",
                    ));
                }
                let here = || {
                    let is_branch = |outer: Element<'_>| kind(outer).ends_with("Switch");
                    let conditions = [
                        (item, "counter"),
                        (item, "statistic"),
                        (body, "executionCondition"),
                    ];
                    Ok(Trigger {
                        is_repeated: outer.is_repeated || repeats(item)? > 1,
                        is_conditional: outer.is_conditional
                            || item.ancestors().any(is_branch)
                            || conditions
                                .iter()
                                .any(|&(owner, tag)| child(owner, tag).is_some()),
                        ..outer
                    })
                };
                if kind(item).ends_with("RunnableCall") {
                    bodies.push((model.required(item, "runnable", Role::Runnable)?, here()?));
                } else if matches!(kind(item), "InterProcessTrigger" | "InterProcessActivation") {
                    for stimulus in model.targets(item, "stimulus", Role::Stimulus)? {
                        triggers.0.entry(name(stimulus)).or_default().push(here()?);
                    }
                }
            }
        }
        Ok(triggers)
    }

    /// The task each of whose jobs triggers `stimulus` at most once.
    pub(super) fn source(&self, stimulus: Element<'a>) -> Result<'a, Element<'a>> {
        let what = match self.0.get(name(stimulus)).map_or(&[][..], Vec::as_slice) {
            [] => "which nothing triggers",
            [only] if !only.process.has_tag_name("tasks") => "which an interrupt triggers",
            [only] if !only.is_repeated => return Ok(only.process),
            _ => "which is triggered from more than one place, or more than once in a job",
        };
        Err(Refusal::misfit(
            stimulus,
            format!("is started by {}, {what}", quoted(name(stimulus))),
        ))
    }

    /// Whether some job of its source may leave the process with this stimulus out.
    pub(super) fn may_skip(&self, stimulus: Element<'a>) -> bool {
        let mut triggers = self.0.get(name(stimulus)).into_iter().flatten();
        triggers.any(|trigger| trigger.is_conditional) || child(stimulus, "counter").is_some()
    }
}
