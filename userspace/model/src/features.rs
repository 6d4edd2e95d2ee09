//! What a system has beyond the paper's model, so that whatever cannot take it can say so.

use std::fmt;

use strum::{Display, VariantArray};

use crate::{NonPreemptive, System, Task, TaskId};

/// Something that the paper's model does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Display, VariantArray)]
pub enum Feature {
    /// Two real-time tasks of one processor have the same priority.
    #[strum(to_string = "equal priorities")]
    EqualPriorities,
    /// A task has [release jitter](crate::Activation::jitter).
    #[strum(to_string = "`jitter`")]
    Jitter,
    /// A task's deadline is past its period.
    #[strum(to_string = "a `deadline` past the `period`")]
    LateDeadlines,
    /// A task is [non-preemptive](NonPreemptive), in whole or in part.
    #[strum(to_string = "`non_preemptive`")]
    NonPreemptive,
    /// The system has [interrupts](crate::Interrupt).
    #[strum(to_string = "`interrupts`")]
    Interrupts,
    /// A task has [sections](Task::sections) of different lengths on one lock.
    #[strum(to_string = "sections of different lengths on one lock")]
    MixedLengths,
    /// A task is a [background task](crate::Activation::Background).
    #[strum(to_string = "a `background` task")]
    Background,
    /// A task is [released by another](Task::after).
    #[strum(to_string = "`after`")]
    After,
    /// A task's jobs come in [bursts](crate::Activation::burst).
    #[strum(to_string = "`burst`")]
    Burst,
    /// A task's jobs [sleep](Task::suspension).
    #[strum(to_string = "`suspension`")]
    Suspension,
    /// A task [only tries](crate::LockUse::only_tries) a lock.
    #[strum(to_string = "`try`")]
    Tries,
}

/// A protocol or command was given a system with a feature that it cannot take.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{refuser} cannot take {feature} ({subject})")]
pub struct Unsupported {
    /// The protocol or command, in words.
    pub refuser: String,
    /// The first feature that it cannot take.
    pub feature: Feature,
    /// The first task or interrupt that has the feature, in words.
    pub subject: String,
}

impl System {
    /// The features that the system uses, in the order in which they are declared.
    pub fn features(&self) -> Vec<Feature> {
        let all = Feature::VARIANTS.iter().copied();
        all.filter(|&feature| self.first_with(feature).is_some())
            .collect()
    }

    /// Refuses, in the name of `refuser`, any feature that is not among the `supported` ones.
    pub fn require_only(
        &self,
        supported: &[Feature],
        refuser: impl fmt::Display,
    ) -> Result<(), Unsupported> {
        let mut others = Feature::VARIANTS
            .iter()
            .filter(|feature| !supported.contains(feature));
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
            Feature::Jitter => first_task(&|id| !task(id).activation.jitter().is_zero()),
            Feature::LateDeadlines => {
                first_task(&|id| task(id).deadline > task(id).activation.period())
            }
            Feature::NonPreemptive => {
                first_task(&|id| task(id).non_preemptive != NonPreemptive::Never)
            }
            Feature::Interrupts => {
                (self.interrupts().first()).map(|first| format!("interrupt {:?}", first.name))
            }
            Feature::MixedLengths => first_task(&|id| has_mixed_lengths(task(id))),
            Feature::Background => first_task(&|id| task(id).is_background()),
            Feature::After => first_task(&|id| task(id).after.is_some()),
            Feature::Burst => first_task(&|id| task(id).activation.burst() > 1),
            Feature::Suspension => first_task(&|id| task(id).suspensions > 0),
            Feature::Tries => first_task(&|id| task(id).uses.iter().any(|used| used.only_tries)),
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

/// A use counts each of its sections as the longest, so it adds up to more if any is shorter.
fn has_mixed_lengths(task: &Task) -> bool {
    let as_longest = task.uses.iter().map(|used| used.length * used.count.into());
    task.execution() < task.wcet + as_longest.sum()
}
