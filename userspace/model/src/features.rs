//! What a system has beyond the paper's model, so that whatever cannot take it can say so.

use std::fmt;

use super::{NonPreemptive, System, TaskId};
use crate::Protocol;

/// Something that the paper's model does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Feature {
    /// Two real-time tasks of one processor have the same priority.
    EqualPriorities,
    /// A task has [release jitter](super::TaskExtras::jitter).
    Jitter,
    /// A task's deadline is past its period.
    LateDeadlines,
    /// A task is [non-preemptive](NonPreemptive), in whole or in part.
    NonPreemptive,
    /// The system has [interrupts](super::Interrupt).
    Interrupts,
    /// A task has [sections](System::sections) of different lengths on one lock.
    MixedLengths,
    /// A task is a [background task](super::TaskExtras::background).
    Background,
}

impl Feature {
    /// Every feature.
    pub const ALL: &[Self] = &[
        Self::EqualPriorities,
        Self::Jitter,
        Self::LateDeadlines,
        Self::NonPreemptive,
        Self::Interrupts,
        Self::MixedLengths,
        Self::Background,
    ];
}

impl fmt::Display for Feature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::EqualPriorities => "equal priorities",
            Self::Jitter => "`jitter`",
            Self::LateDeadlines => "a `deadline` past the `period`",
            Self::NonPreemptive => "`non_preemptive`",
            Self::Interrupts => "`interrupts`",
            Self::MixedLengths => "sections of different lengths on one lock",
            Self::Background => "a `background` task",
        })
    }
}

/// A protocol or command was given a system with a feature that it cannot take.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{refuser} cannot take {feature} ({subject})")]
#[non_exhaustive]
pub struct Unsupported {
    /// The protocol or command, in words.
    pub refuser: String,
    /// The first feature that it cannot take.
    pub feature: Feature,
    /// The first task or interrupt that has the feature, in words.
    pub subject: String,
}

impl System {
    /// The features that the system uses, in the order of [`Feature::ALL`].
    pub fn features(&self) -> Vec<Feature> {
        let all = Feature::ALL.iter().copied();
        all.filter(|&feature| self.first_with(feature).is_some())
            .collect()
    }

    /// Refuses, in the name of `refuser`, any feature that is not among the `supported` ones.
    pub fn require_only(
        &self,
        supported: &[Feature],
        refuser: impl fmt::Display,
    ) -> Result<(), Unsupported> {
        let mut others = Feature::ALL.iter().filter(|it| !supported.contains(it));
        match others.find_map(|&feature| Some((feature, self.first_with(feature)?))) {
            None => Ok(()),
            Some((feature, subject)) => Err(Unsupported {
                refuser: refuser.to_string(),
                feature,
                subject,
            }),
        }
    }

    fn first_with(&self, feature: Feature) -> Option<String> {
        let first_task = |has: &dyn Fn(TaskId) -> bool| {
            let id = (0..self.tasks().len()).find(|&id| has(id))?;
            Some(format!("task {:?}", self.tasks()[id].name))
        };
        let task = |id: TaskId| &self.tasks()[id];
        match feature {
            Feature::EqualPriorities => first_task(&|id| self.has_equal(id)),
            Feature::Jitter => first_task(&|id| !self.extras(id).jitter.is_zero()),
            Feature::LateDeadlines => first_task(&|id| task(id).deadline > task(id).period),
            Feature::NonPreemptive => {
                first_task(&|id| self.extras(id).non_preemptive != NonPreemptive::Never)
            }
            Feature::Interrupts => {
                (self.interrupts().first()).map(|first| format!("interrupt {:?}", first.name))
            }
            Feature::MixedLengths => first_task(&|id| self.execution(id) < task(id).execution()),
            Feature::Background => first_task(&|id| self.is_background(id)),
        }
    }

    fn has_equal(&self, id: TaskId) -> bool {
        let task = &self.tasks()[id];
        let second = self
            .real_time_tasks_on(task.cpu)
            .get(self.rank_of(id) as usize);
        second.is_some_and(|&other| self.tasks()[other].priority == task.priority)
    }
}

impl Protocol {
    /// Refuses a system with a feature that this protocol's analysis does not cover.
    pub fn admit(self, system: &System) -> Result<(), Unsupported> {
        let supported = match self {
            Self::Frap | Self::Msrp | Self::Pwlp | Self::PwlpHolistic => Feature::ALL,
            Self::Mrsp | Self::Hybrid => &[Feature::MixedLengths],
        };
        system.require_only(supported, format_args!("protocol {self}"))
    }
}
