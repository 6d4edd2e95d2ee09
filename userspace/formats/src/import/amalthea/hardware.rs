//! A model's cores, and how long work takes on each.

use frap_model::Duration;

use super::model::{self, Element, Model, Refusal, Result, Role, child, name};
use crate::note::quoted;
use crate::value::number::Round;

/// Ratios and rates are counted in millionths, and rounded down, so a core is never too fast.
const MILLIONTHS: u64 = 1_000_000;

#[derive(Clone, Copy)]
pub(super) struct Core<'a> {
    pub(super) element: Element<'a>,
    pub(super) definition: Option<Element<'a>>,
}

impl<'a> Core<'a> {
    pub(super) fn new(model: &Model<'a>, element: Element<'a>) -> Result<'a, Self> {
        let definition = model.target(element, "definition", Role::CoreType)?;
        let definition = definition.or(model.target(element, "coreType", Role::CoreType)?);
        Ok(Self {
            element,
            definition,
        })
    }

    /// Whether it is neither a GPU nor another accelerator.
    pub(super) fn is_cpu(self) -> bool {
        let kind = self
            .definition
            .and_then(|definition| definition.attribute("puType"));
        matches!(kind, None | Some("CPU" | "_undefined_"))
    }

    fn lacks(self, what: &str) -> Refusal<'a> {
        let cause = format!(
            "runs on {}, which has no {what}",
            quoted(name(self.element))
        );
        Refusal::misfit(self.element, cause)
    }

    pub(super) fn clock(self, model: &Model<'a>) -> Result<'a, Clock> {
        const UNITS: [(&str, u64); 5] = [
            ("", 1),
            ("Hz", 1),
            ("kHz", 1_000),
            ("MHz", 1_000_000),
            ("GHz", 1_000_000_000),
        ];
        let (source, ratio) = match child(self.element, "prescaler") {
            Some(prescaler) => (
                model.target(prescaler, "quartz", Role::Clock)?,
                model::number(prescaler, "clockRatio", MILLIONTHS, Round::Down)?,
            ),
            None => (
                model.target(self.element, "frequencyDomain", Role::Clock)?,
                MILLIONTHS,
            ),
        };
        let hertz = match source.map(|source| {
            (
                source,
                child(source, "defaultValue").or(child(source, "frequency")),
            )
        }) {
            Some((_, Some(frequency))) => model::quantity(frequency, &UNITS, Round::Down)?,
            Some((quartz, None)) => model::number(quartz, "frequency", 1, Round::Down)?,
            None => 0,
        };
        match u128::from(hertz) * u128::from(ratio) / u128::from(MILLIONTHS) {
            0 => Err(self.lacks("frequency")),
            hertz => Ok(Clock { hertz }),
        }
    }

    /// The cycles that it takes for `amount` of a `need`, such as instructions.
    pub(super) fn cycles_for(self, model: &Model<'a>, need: &str, amount: u64) -> Result<'a, u64> {
        let mut per_cycle = 0;
        if let Some(definition) = self.definition {
            let serves = |feature: &Element<'_>| {
                (feature.parent_element())
                    .is_some_and(|category| name(category).eq_ignore_ascii_case(need))
            };
            let features = model.targets(definition, "features", Role::Feature)?;
            per_cycle = match features.into_iter().find(serves) {
                Some(feature) => model::number(feature, "value", MILLIONTHS, Round::Down)?,
                None if need == "Instructions" => {
                    model::number(definition, "instructionsPerCycle", MILLIONTHS, Round::Down)?
                }
                None => 0,
            };
        }
        if per_cycle == 0 {
            return Err(self.lacks(&format!("number of {} for each cycle", quoted(need))));
        }
        let cycles = (u128::from(amount) * u128::from(MILLIONTHS)).div_ceil(per_cycle.into());
        Ok(u64::try_from(cycles).unwrap_or(u64::MAX))
    }
}

/// Whether all work takes the same time on each of `cores`.
pub(super) fn are_alike<'a>(model: &Model<'a>, cores: &[Core<'a>]) -> bool {
    let speed = |core: &Core<'a>| (core.definition, core.clock(model).ok());
    cores
        .windows(2)
        .all(|pair| speed(&pair[0]) == speed(&pair[1]))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Clock {
    hertz: u128,
}

impl Clock {
    /// The time that `cycles` take, rounded up, and whether that was needed.
    pub(super) fn time(self, cycles: u64) -> (Duration, bool) {
        let scaled = u128::from(cycles) * 1_000_000_000;
        let ns = u64::try_from(scaled.div_ceil(self.hertz)).unwrap_or(u64::MAX);
        (Duration::from_ns(ns), scaled % self.hertz > 0)
    }
}
