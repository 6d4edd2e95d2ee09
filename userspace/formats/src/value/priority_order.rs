//! Files in which the smaller priority is the more urgent. In the model it is always the larger.

use std::cmp::Ordering;
use std::str::FromStr;

use frap_model::{Cause, Cpu, Description, ModelError, Place, Priority, SpinPriority, System};
use thiserror::Error;

use super::legend;

/// Which of two priorities a file means as the more urgent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum PriorityOrder {
    /// `larger-first`, as in POSIX, OSEK and the model.
    #[default]
    LargerFirst,
    /// `smaller-first`, as in most textbooks.
    SmallerFirst,
}

/// Some text names no order of priorities.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[error("is neither larger-first nor smaller-first")]
pub struct UnknownOrder;

impl PriorityOrder {
    /// The order in which a more urgent task's number compares so with a less urgent one's.
    pub(crate) fn of(comparison: Ordering) -> Option<Self> {
        match comparison {
            Ordering::Greater => Some(Self::LargerFirst),
            Ordering::Equal => None,
            Ordering::Less => Some(Self::SmallerFirst),
        }
    }

    /// A base or spin priority of `system` on `cpu`, as a file in this order has it.
    pub fn shown(self, system: &System, cpu: Cpu, priority: Priority) -> Priority {
        match self {
            Self::LargerFirst => priority,
            Self::SmallerFirst => system.mirrored(cpu, priority),
        }
    }

    /// `system`'s description, with its priorities as a file in this order has them.
    pub(crate) fn written(self, system: &System) -> Description {
        self.mirror(system.description().clone(), system)
    }

    /// Checks a description whose priorities are in this order.
    pub(crate) fn check(self, written: Description) -> Result<System, ModelError> {
        if self == Self::LargerFirst {
            return System::new(written);
        }
        // The mirror needs each task's processor, which does not depend on the priorities.
        let mut without_spins = written.clone();
        let tasks = without_spins.tasks.iter_mut();
        for request in tasks.flat_map(|task| &mut task.requests) {
            request.spin_priority = None;
        }
        let placed = System::new(without_spins)?;
        refuse_spins_past_base(&written, &placed)?;
        System::new(self.mirror(written, &placed))
    }

    fn mirror(self, mut description: Description, placed: &System) -> Description {
        let tasks = description.tasks.iter_mut();
        for (task, cpu) in tasks.zip(placed.tasks().iter().map(|task| task.cpu)) {
            task.priority = task.priority.map(|base| self.shown(placed, cpu, base));
            for request in &mut task.requests {
                if let Some(SpinPriority::At(spin)) = &mut request.spin_priority {
                    *spin = self.shown(placed, cpu, *spin);
                }
            }
        }
        description
    }
}

/// The model would refuse these too, but with mirrored numbers that the user never wrote.
fn refuse_spins_past_base(written: &Description, placed: &System) -> Result<(), ModelError> {
    for (id, (task, checked)) in (written.tasks.iter().zip(placed.tasks())).enumerate() {
        // The model refuses every spin priority of a background task, and names no number.
        let Some(default) = checked.priority else {
            continue;
        };
        let base = (task.priority).unwrap_or(placed.mirrored(checked.cpu, default));
        for (index, request) in task.requests.iter().enumerate() {
            if let Some(SpinPriority::At(spin)) = request.spin_priority
                && spin > base
            {
                return Err(ModelError {
                    place: Place::Request {
                        task: id,
                        path: vec![index],
                    },
                    subject: format!("task {:?}, request for {:?}", task.name, request.resource)
                        .into(),
                    key: "spin_priority",
                    cause: Cause::SpinUnderBase { spin, base },
                });
            }
        }
    }
    Ok(())
}

/// Beside the two names, this takes the legends that tables have, such as `1 = highest`.
impl FromStr for PriorityOrder {
    type Err = UnknownOrder;

    fn from_str(text: &str) -> Result<Self, UnknownOrder> {
        legend::stated(text).and_then(Self::of).ok_or(UnknownOrder)
    }
}
