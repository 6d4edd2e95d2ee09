//! The elements of a model, found by their names, and the values that they hold.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;

use frap_model::Duration;
use percent_encoding::percent_decode_str;
use roxmltree::Document;

use crate::error::{Fault, clip};
use crate::note::quoted;
use crate::value::number::{Decimal, DecimalMark, Notation, Round};

pub(super) type Element<'a> = roxmltree::Node<'a, 'a>;
pub(super) type Result<'a, T> = std::result::Result<T, Refusal<'a>>;

/// Why a model, or one task of it, cannot be read.
pub(super) struct Refusal<'a> {
    pub(super) element: Option<Element<'a>>,
    pub(super) fault: Fault,
    /// Set if the model is sound, and a task does something that ours cannot: the rest of a
    /// sentence that starts with the task's name.
    pub(super) misfit: Option<String>,
}

impl<'a> Refusal<'a> {
    /// A fault in the model.
    pub(super) fn at(element: Element<'a>, cause: impl Display) -> Self {
        Self {
            element: Some(element),
            fault: Fault::at(&element.range(), cause),
            misfit: None,
        }
    }

    pub(super) fn misfit(element: Element<'a>, what: impl Display) -> Self {
        Self {
            misfit: Some(what.to_string()),
            ..Self::at(element, what)
        }
    }

    pub(super) fn anywhere(cause: impl Display) -> Self {
        Self {
            element: None,
            fault: Fault::anywhere(cause),
            misfit: None,
        }
    }

    pub(super) fn help(mut self, help: impl Display) -> Self {
        self.fault = self.fault.help(help);
        self
    }
}

/// What an element is for, whatever its version calls it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Role {
    Process,
    Runnable,
    Label,
    Stimulus,
    Semaphore,
    Scheduler,
    Core,
    CoreType,
    Clock,
    Feature,
    /// A task's or an interrupt's place on a scheduler.
    Allocation,
    /// A scheduler's place on cores.
    CoreAllocation,
    /// A runnable's place on a scheduler.
    RunnableAllocation,
    Constraint,
    Event,
    EventChain,
    /// A cost of the operating system.
    Overhead,
    /// A latency or a data rate on the way to a memory.
    MemoryCost,
    /// A read or a write of data in memory.
    DataAccess,
}

impl Role {
    fn of(element: Element<'_>) -> Option<Self> {
        let parent = element.parent_element()?.tag_name().name();
        Some(match (parent, element.tag_name().name(), kind(element)) {
            // This one only refers to an element in another file.
            _ if element.has_attribute("href") => return None,
            ("swModel", "tasks" | "isrs", _) => Self::Process,
            ("swModel", "runnables", _) => Self::Runnable,
            ("swModel", "labels", _) => Self::Label,
            ("stimuliModel", "stimuli", _) => Self::Stimulus,
            ("osModel", "semaphores", _) => Self::Semaphore,
            ("osModel", "osOverheads" | "osInstructions", _) => Self::Overhead,
            ("taskSchedulers", "computationItems" | "runnableItems", _)
            | ("interruptControllers", "computationItems" | "runnableItems", _)
            | (_, "schedulingUnit", _) => Self::Overhead,
            (_, "readLatency" | "writeLatency" | "accessLatency" | "latencies" | "dataRate", _) => {
                Self::MemoryCost
            }
            (_, "osDataConsistency", _) => Self::Overhead,
            (_, "ports", "ComplexPort") => Self::MemoryCost,
            (.., "LabelAccess" | "ChannelSend" | "ChannelReceive")
            | (.., "SenderReceiverRead" | "SenderReceiverWrite") => Self::DataAccess,
            ("mappingModel", "runnableAllocation", _) => Self::RunnableAllocation,
            ("eventModel", "events", _) => Self::Event,
            ("constraintsModel", "eventChains", _) => Self::EventChain,
            ("constraintsModel", "customProperties", _) => return None,
            ("runnables", "deadline", _) => Self::Constraint,
            (_, "taskSchedulers" | "interruptControllers", _) => Self::Scheduler,
            ("microcontrollers", "cores", _) | (_, "modules", "ProcessingUnit") => Self::Core,
            (_, "coreTypes", _) | (_, "definitions", "ProcessingUnitDefinition") => Self::CoreType,
            (_, "quartzes", _) | (_, "domains", "FrequencyDomain") => Self::Clock,
            ("featureCategories", "features", _) => Self::Feature,
            ("mappingModel", "taskAllocation" | "isrAllocation" | "processAllocation", _) => {
                Self::Allocation
            }
            ("mappingModel", "schedulerAllocation" | "coreAllocation", _) => Self::CoreAllocation,
            ("constraintsModel", ..) => Self::Constraint,
            _ => return None,
        })
    }
}

#[derive(Default)]
pub(super) struct Model<'a> {
    by_role: HashMap<Role, Vec<Element<'a>>>,
    by_name: HashMap<(Role, String), Vec<Element<'a>>>,
}

impl<'a> Model<'a> {
    pub(super) fn new(documents: &'a [Document<'a>]) -> Self {
        let mut model = Self::default();
        for element in documents
            .iter()
            .flat_map(Document::descendants)
            .filter(Element::is_element)
        {
            if let Some(role) = Role::of(element) {
                model.by_role.entry(role).or_default().push(element);
                let name = match (role, element.parent_element()) {
                    (Role::Feature, Some(category)) => {
                        format!("{}/{}", name(category), name(element))
                    }
                    _ => name(element).to_owned(),
                };
                model.by_name.entry((role, name)).or_default().push(element);
            }
        }
        model
    }

    pub(super) fn all(&self, role: Role) -> &[Element<'a>] {
        self.by_role.get(&role).map_or(&[], Vec::as_slice)
    }

    /// The runnables that `process` calls, itself or through others.
    pub(super) fn called_by(&self, process: Element<'a>) -> Result<'a, Vec<Element<'a>>> {
        let (mut called, mut seen, mut next) = (vec![process], HashSet::new(), 0);
        while let Some(&caller) = called.get(next) {
            for call in caller
                .descendants()
                .filter(|item| kind(*item).ends_with("RunnableCall"))
            {
                let runnable = self.required(call, "runnable", Role::Runnable)?;
                called.extend(seen.insert(name(runnable)).then_some(runnable));
            }
            next += 1;
        }
        Ok(called.split_off(1))
    }

    /// The elements that `element` refers to under `key`.
    pub(super) fn targets(
        &self,
        element: Element<'a>,
        key: &str,
        role: Role,
    ) -> Result<'a, Vec<Element<'a>>> {
        let find = |name: String| {
            // A reference may start with the namespace of its target.
            let unqualified = || {
                name.rsplit_once(['/', '.'])
                    .map(|(_, last)| last.to_owned())
            };
            let found = (self.by_name.get(&(role, name.clone())))
                .or_else(|| self.by_name.get(&(role, unqualified()?)));
            let refusal = |what| {
                Refusal::at(
                    element,
                    format!("`{key}` refers to {}, {what}", quoted(&name)),
                )
            };
            match found.map(Vec::as_slice) {
                Some([only]) => Ok(*only),
                Some(_) => Err(refusal("which is defined more than once")),
                None => Err(refusal("which is not in the model")
                    .help("if the model is split over several files, give their folder")),
            }
        };
        references(element, key).map(find).collect()
    }

    pub(super) fn target(
        &self,
        element: Element<'a>,
        key: &str,
        role: Role,
    ) -> Result<'a, Option<Element<'a>>> {
        Ok(self.targets(element, key, role)?.first().copied())
    }

    pub(super) fn required(
        &self,
        element: Element<'a>,
        key: &str,
        role: Role,
    ) -> Result<'a, Element<'a>> {
        let target = self.target(element, key, role)?;
        target.ok_or_else(|| Refusal::at(element, format!("this element needs `{key}`")))
    }
}

/// The names in the attribute `key`, and in the children that refer to other files.
pub(super) fn references<'a>(element: Element<'a>, key: &str) -> impl Iterator<Item = String> {
    let own = element
        .attribute(key)
        .unwrap_or_default()
        .split_whitespace();
    let foreign = children(element, key).filter_map(|child| child.attribute("href"));
    own.chain(foreign).map(|reference| {
        let reference = reference.rsplit('#').next().unwrap_or_default();
        let name = reference.split('?').next().unwrap_or_default();
        percent_decode_str(&name.replace('+', " "))
            .decode_utf8_lossy()
            .into_owned()
    })
}

pub(super) fn name<'a>(element: Element<'a>) -> &'a str {
    element.attribute("name").unwrap_or_default()
}

/// The element's `xsi:type` without its prefix, or nothing.
pub(super) fn kind<'a>(element: Element<'a>) -> &'a str {
    let kind = element.attribute(("http://www.w3.org/2001/XMLSchema-instance", "type"));
    kind.and_then(|kind| kind.rsplit(':').next())
        .unwrap_or_default()
}

pub(super) fn children<'a>(element: Element<'a>, tag: &str) -> impl Iterator<Item = Element<'a>> {
    element
        .children()
        .filter(move |child| child.tag_name().name() == tag)
}

pub(super) fn child<'a>(element: Element<'a>, tag: &str) -> Option<Element<'a>> {
    children(element, tag).next()
}

/// The element that holds the value under `key`, among the entries called `tag`.
pub(super) fn entry<'a>(element: Element<'a>, tag: &str, key: &str) -> Option<Element<'a>> {
    let is_key = |name: String| {
        name.rsplit('/')
            .next()
            .is_some_and(|last| last.eq_ignore_ascii_case(key))
    };
    let mut entries = children(element, tag);
    child(
        entries.find(|&entry| references(entry, "key").any(is_key))?,
        "value",
    )
}

/// The attribute `key` times `factor`. A model leaves out what is zero.
pub(super) fn number<'a>(
    element: Element<'a>,
    key: &str,
    factor: u64,
    round: Round,
) -> Result<'a, u64> {
    let text = element.attribute(key).unwrap_or("0");
    let number = Decimal::parse(text, Notation::Known(DecimalMark::Point));
    match number.and_then(|number| number.times_rounded(factor, round)) {
        Ok(rounded) => Ok(rounded.value),
        Err(error) => Err(Refusal::at(
            element,
            format!("{key} `{}` {error}", clip(text)),
        )),
    }
}

/// The element's `value` in its `unit`, each of which is worth so much in `units`.
pub(super) fn quantity<'a>(
    element: Element<'a>,
    units: &[(&str, u64)],
    round: Round,
) -> Result<'a, u64> {
    let unit = element
        .attribute("unit")
        .filter(|&unit| unit != "_undefined_");
    match units
        .iter()
        .find(|(known, _)| *known == unit.unwrap_or_default())
    {
        Some(&(_, factor)) => number(element, "value", factor, round),
        None if number(element, "value", 1, Round::Up)? == 0 => Ok(0),
        None => Err(Refusal::at(
            element,
            match unit {
                Some(unit) => format!("the unit {} is unknown", quoted(unit)),
                None => "this value has no unit".to_owned(),
            },
        )),
    }
}

/// A time in picoseconds, the finest unit of a model.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Picoseconds(pub(super) i128);

impl Picoseconds {
    /// A time that may be negative, as an end of a range of jitter is.
    pub(super) fn of(element: Element<'_>) -> Result<'_, Self> {
        const UNITS: [(&str, i128); 5] = [
            ("ps", 1),
            ("ns", 1_000),
            ("us", 1_000_000),
            ("ms", 1_000_000_000),
            ("s", 1_000_000_000_000),
        ];
        let text = element.attribute("value").unwrap_or("0");
        let value = text.trim().parse::<i64>().map_err(|_| {
            Refusal::at(
                element,
                format!("the time `{}` is not a whole number", clip(text)),
            )
        })?;
        match UNITS
            .iter()
            .find(|(unit, _)| element.attribute("unit") == Some(unit))
        {
            Some((_, factor)) => Ok(Self(i128::from(value) * factor)),
            None if value == 0 => Ok(Self(0)),
            None => Err(Refusal::at(
                element,
                "this time needs a unit: s, ms, us, ns or ps",
            )),
        }
    }

    pub(super) fn is_whole(self) -> bool {
        self.0 % 1000 == 0
    }

    /// A negative time is none.
    pub(super) fn rounded(self, round: Round) -> Duration {
        let ns = (self.0.max(0) + if round == Round::Up { 999 } else { 0 }) / 1000;
        Duration::from_ns(u64::try_from(ns).unwrap_or(u64::MAX))
    }
}
