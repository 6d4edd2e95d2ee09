//! When a task is released.

use super::model::{
    Element, Model, Picoseconds, Refusal, Result, Role, child, children, kind, name,
};
use crate::note::quoted;

#[derive(Clone, Copy, Default)]
pub(super) struct Activation {
    pub(super) period: Picoseconds,
    pub(super) offset: Picoseconds,
    pub(super) jitter: Picoseconds,
}

pub(super) fn of<'a>(model: &Model<'a>, process: Element<'a>) -> Result<'a, Activation> {
    let stimulus = match model.targets(process, "stimuli", Role::Stimulus)?[..] {
        [only] => only,
        [] => {
            return Err(Refusal::misfit(
                process,
                "has no stimulus, so its period is unknown",
            ));
        }
        _ => return Err(Refusal::misfit(process, "has several stimuli")),
    };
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
        "InterProcess" | "InterProcessStimulus" => {
            return Err(misfit("which another task triggers"));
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
