//! The tasks and locks of a checked system.

use crate::limits::MAX_TIME;
use crate::{Activation, Duration, Priority};

/// A processor, from 0.
pub type Cpu = usize;
/// An index into [`System::tasks`](crate::System::tasks), which is in the description's order.
pub type TaskId = usize;
/// An index into [`System::locks`](crate::System::locks). Without nesting, it is the resource's
/// index.
pub type LockId = usize;

/// One resource's lock, or the group lock of resources joined by nesting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lock {
    /// The names of its resources, joined by `+`.
    pub name: String,
    /// Indices into the description's resources.
    pub resources: Vec<usize>,
}

/// All that one job does with one lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockUse {
    /// The lock.
    pub lock: LockId,
    /// How often the job takes it; at least once.
    pub count: u32,
    /// The longest that the job holds it, nested sections included; never zero.
    pub length: Duration,
    /// Whether every one of those requests only tries it, so that the task never waits for it.
    pub only_tries: bool,
    /// The spin priority if one was given, capped at the processor's top priority.
    pub spin_priority: Option<Priority>,
}

/// Critical sections of one length that a job has on one lock: one outermost request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Section {
    /// The lock.
    pub lock: LockId,
    /// How many of them a job has; at least one.
    pub count: u32,
    /// The length of each, nested sections included; never zero.
    pub length: Duration,
}

/// How much of a job runs without preemption, apart from what its locks bring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NonPreemptive {
    /// None of it.
    #[default]
    Never,
    /// Stretches of at most this length, outside locks. It can be preempted before and after each.
    Stretch(Duration),
    /// All of it from its start, its waits and critical sections included.
    WholeJob,
}

/// A task of a checked system.
///
/// # Invariants
///
/// - It has a priority and a deadline exactly if it is not a [background task](Activation::Background).
/// - Following `after` ends, at a real-time task with the same period, burst and offset.
/// - `suspension` and `suspensions` are zero together.
/// - `uses` sums up `sections`: it has each of their locks once, in the order of first use.
/// - Its [execution](Self::execution) is above zero and at most [`MAX_TIME`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    /// Unique in the system.
    pub name: String,
    /// Where it runs.
    pub cpu: Cpu,
    /// Other tasks of its processor may have the same. `None` compares as under every priority,
    /// which is where a background task runs.
    pub priority: Option<Priority>,
    /// Execution time outside critical sections.
    pub wcet: Duration,
    /// When its jobs come.
    pub activation: Activation,
    /// The task each of whose jobs releases one of this one's. A job is then due when that of the first
    /// task of the line was, and its jitter is not in `activation`, since only the analysis knows it.
    pub after: Option<TaskId>,
    /// Whether the kernel wakes a job when it is due, and the job then sleeps through its jitter. A
    /// POSIX thread times its own jobs, and so wakes only when one is ready.
    pub sleeps_until_ready: bool,
    /// From when a job is due; never zero. It may be past the period.
    pub deadline: Option<Duration>,
    /// When the first job is due. Bounds hold for every offset.
    pub offset: Duration,
    /// A wait for less urgent work that is bounded elsewhere. It adds to the arrival blocking.
    pub blocking: Duration,
    /// The longest that a job sleeps in all, outside locks.
    pub suspension: Duration,
    /// The most sleeps in one job.
    pub suspensions: u32,
    /// For how long no other task can preempt it. A stretch is never empty.
    pub non_preemptive: NonPreemptive,
    /// Whether placement must leave it where it is.
    pub pinned: bool,
    /// The critical sections of one job, in the order of its requests.
    pub sections: Vec<Section>,
    /// The locks that it takes, one at a time.
    pub uses: Vec<LockUse>,
}

impl Task {
    /// Whether it is an [ordinary thread](Activation::Background).
    pub fn is_background(&self) -> bool {
        self.activation == Activation::Background
    }

    /// A job's whole execution time: its `wcet`, and each critical section at its own length.
    pub fn execution(&self) -> Duration {
        let held = |section: &Section| section.length * section.count.into();
        self.wcet + self.sections.iter().map(held).sum()
    }

    /// The share of its processor that it needs, spinning apart.
    ///
    /// A background task needs none, but gets the least that a task of its length can have. So
    /// worst-fit placement spreads such tasks over processors that are otherwise equally loaded.
    pub fn utilisation(&self) -> f64 {
        (self.execution() * self.activation.burst())
            .ratio(self.activation.period().unwrap_or(MAX_TIME))
    }

    /// Its use of `lock`, if it has one.
    pub fn use_of(&self, lock: LockId) -> Option<&LockUse> {
        self.uses.iter().find(|used| used.lock == lock)
    }
}
