//! All that an author can write about a system: a [`Description`], and what goes beyond it.

use std::collections::BTreeMap;

use super::{Cpu, Description, ExtraOverheads, PosixNames, TaskId};
use crate::Duration;

/// An unchecked system with every feature of the model.
/// [`System::from_specification`](super::System::from_specification) checks it.
///
/// ```
/// use frap_analysis::*;
///
/// let ms = Duration::from_ms;
/// let mut specification = Specification::from(Description {
///     tasks: vec![TaskDescription::new("sensor", ms(3), ms(10))],
///     ..Description::default()
/// });
/// specification.extras_mut(0).jitter = ms(2);
/// specification.interrupts.push(Interrupt::new("network", 0, ms(1), ms(20)));
///
/// let system = System::from_specification(specification)?;
/// assert_eq!(system.features(), [Feature::Jitter, Feature::Interrupts]);
/// # Ok::<(), SpecificationError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Specification {
    /// The processors, resources, tasks and overheads.
    pub description: Description,
    /// More about some of the tasks, by their index in the description.
    pub task_extras: BTreeMap<TaskId, TaskExtras>,
    /// The handlers of devices' interrupts.
    pub interrupts: Vec<Interrupt>,
    /// The rest of the description's table of overheads.
    pub extra_overheads: ExtraOverheads,
    /// The threads and mutexes of an unmodified program.
    pub posix: PosixNames,
}

impl From<Description> for Specification {
    fn from(description: Description) -> Self {
        Self {
            description,
            ..Self::default()
        }
    }
}

impl Specification {
    /// The extras of a task, which are the defaults if it has none.
    pub fn extras(&self, task: TaskId) -> TaskExtras {
        self.task_extras.get(&task).copied().unwrap_or_default()
    }

    /// The extras of a task, to be changed.
    pub fn extras_mut(&mut self, task: TaskId) -> &mut TaskExtras {
        self.task_extras.entry(task).or_default()
    }
}

/// The keys of a task that a [`TaskDescription`](super::TaskDescription) does not hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskExtras {
    /// A job may become ready this long after it is due. Its bound counts from when it is due.
    pub jitter: Duration,
    /// For how long no other task can preempt it.
    pub non_preemptive: NonPreemptive,
    /// Whether it is an ordinary thread, which runs when no real-time task is ready.
    ///
    /// It may take its locks at any time. Every real-time task preempts it while it waits for one,
    /// and none while it holds one. Its description has only a name, requests without spin
    /// priorities, and perhaps a `cpu` and `pinned`; its `wcet` and `period` are zero.
    pub background: bool,
}

/// How much of a job runs without preemption, apart from what its locks bring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NonPreemptive {
    /// None of it.
    #[default]
    Never,
    /// Stretches of at most this length, outside locks. It can be preempted before and after each.
    Stretch(Duration),
    /// All of it from its start, its waits and critical sections included.
    WholeJob,
}

/// A handler that preempts everything on its processor, holders of locks too.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interrupt {
    /// Unique among the interrupts.
    pub name: String,
    /// Where it runs. Placement does not move it.
    pub cpu: Cpu,
    /// The longest that it runs; never zero.
    pub wcet: Duration,
    /// The least time between two of them; never zero.
    pub period: Duration,
}

impl Interrupt {
    /// A handler on `cpu` that runs for `wcet` at most once in each `period`.
    pub fn new(name: impl Into<String>, cpu: Cpu, wcet: Duration, period: Duration) -> Self {
        Self {
            name: name.into(),
            cpu,
            wcet,
            period,
        }
    }
}
