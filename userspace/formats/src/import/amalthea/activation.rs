//! When a task is released.

use super::model::{
    Element, Model, Picoseconds, Refusal, Result, Role, child, children, kind, name,
};
use super::triggers::Triggers;
use crate::note::quoted;

#[derive(Clone, Copy, Default)]
pub(super) struct Activation<'a> {
    pub(super) period: Picoseconds,
    pub(super) offset: Picoseconds,
    pub(super) jitter: Picoseconds,
    /// Whether a job comes in every period, and not only at most that often.
    pub(super) is_periodic: bool,
    /// Whether a job of the first process of its line may lead to none of its own.
    pub(super) may_skip: bool,
    /// The process that triggers it. The period is then that of the first process of the line.
    pub(super) after: Option<Element<'a>>,
}

pub(super) fn of<'a>(
    model: &Model<'a>,
    triggers: &Triggers<'a>,
    process: Element<'a>,
) -> Result<'a, Activation<'a>> {
    let (mut first, mut after, mut may_skip) = (process, None, false);
    for _ in model.all(Role::Process) {
        let stimulus = stimulus(model, first).map_err(|refusal| of_trigger(refusal, after))?;
        if !kind(stimulus).starts_with("InterProcess") {
            let own = by_time(stimulus).map_err(|refusal| of_trigger(refusal, after))?;
            let (period, is_periodic) = (own.period, own.is_periodic && !may_skip);
            let released = Activation {
                period,
                is_periodic,
                may_skip,
                after,
                ..Activation::default()
            };
            return Ok(if after.is_some() { released } else { own });
        }
        first = triggers
            .source(stimulus)
            .map_err(|refusal| of_trigger(refusal, after))?;
        after = after.or(Some(first));
        may_skip |= triggers.may_skip(stimulus);
    }
    Err(Refusal::misfit(
        process,
        "is triggered only by tasks that trigger each other",
    ))
}

/// The refusal of a process whose trigger, if it has one, met `refusal`.
fn of_trigger<'a>(refusal: Refusal<'a>, trigger: Option<Element<'a>>) -> Refusal<'a> {
    match trigger.filter(|_| refusal.misfit.is_some()) {
        Some(trigger) => follows_misfit(trigger),
        None => refusal,
    }
}

pub(super) fn follows_misfit(trigger: Element<'_>) -> Refusal<'_> {
    let what = format!(
        "is triggered by {}, which frap's model cannot hold",
        quoted(name(trigger))
    );
    Refusal::misfit(trigger, what)
}

fn stimulus<'a>(model: &Model<'a>, process: Element<'a>) -> Result<'a, Element<'a>> {
    match model.targets(process, "stimuli", Role::Stimulus)?[..] {
        [only] => Ok(only),
        [] => Err(Refusal::misfit(
            process,
            "has no stimulus, so its period is unknown",
        )),
        _ => Err(Refusal::misfit(process, "has several stimuli")),
    }
}

fn by_time(stimulus: Element<'_>) -> Result<'_, Activation<'_>> {
    let misfit = |what: &str| {
        Refusal::misfit(
            stimulus,
            format!("is started by {}, {what}", quoted(name(stimulus))),
        )
    };
    let time = |tag| child(stimulus, tag).map(Picoseconds::of).transpose();
    let range = |tags: [&str; 2]| {
        let deviation = tags.iter().find_map(|tag| child(stimulus, tag));
        deviation.map(range).transpose()
    };
    let mut activation = Activation {
        offset: time("offset")?.unwrap_or_default(),
        is_periodic: kind(stimulus).starts_with("Periodic"),
        ..Activation::default()
    };
    let period = match kind(stimulus) {
        "Periodic" if stimulus.has_attribute("clock") => return Err(misfit("whose clock drifts")),
        "Periodic" | "PeriodicStimulus" => {
            activation.jitter = match range(["jitter", "stimulusDeviation"])? {
                None => Picoseconds(0),
                // A job that can come early is due that much earlier.
                Some((Some(least), Some(most))) => Picoseconds(most.0 - least.0.min(0)),
                Some(_) => return Err(misfit("whose jitter has no bound")),
            };
            time("recurrence")?
        }
        "Sporadic" | "SporadicStimulus" | "RelativePeriodicStimulus" => {
            range(["nextOccurrence", "stimulusDeviation"])?.and_then(|(least, _)| least)
        }
        other => return Err(misfit(&format!("a {}, which has no period", quoted(other)))),
    };
    let period = period.filter(|period| period.0 > 0);
    activation.period = period.ok_or_else(|| misfit("which has no least time between releases"))?;
    Ok(activation)
}

/// The least and the greatest time of a distribution, where it has them.
fn range(deviation: Element<'_>) -> Result<'_, (Option<Picoseconds>, Option<Picoseconds>)> {
    let ends = |tag| {
        let holders = [deviation]
            .into_iter()
            .chain(children(deviation, "entries"));
        let ends = holders.filter_map(|holder| child(holder, tag).or(child(holder, "value")));
        ends.map(Picoseconds::of).collect::<Result<'_, Vec<_>>>()
    };
    Ok((
        ends("lowerBound")?.into_iter().min(),
        ends("upperBound")?.into_iter().max(),
    ))
}
