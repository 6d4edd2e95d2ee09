//! The one list of a task's keys. The reader, the writer and the task tables all go by it.

use frap_model::{Cpu, Duration, NonPreemptive, Priority, Request, TaskDescription};

use super::times::TimeKind;

/// A key of a task, which has the name of its field in the description.
pub(crate) struct TaskKey {
    pub(crate) name: &'static str,
    pub(super) kind: Kind,
}

/// What a key holds, and where.
pub(super) enum Kind {
    /// Every task needs it.
    Name(Accessor<String>),
    /// The name of another task.
    Task(Accessor<Option<String>>),
    /// By default one.
    Count(Accessor<Option<u32>>),
    Cpu(Accessor<Option<Cpu>>),
    Priority(Accessor<Option<Priority>>),
    /// By default false.
    Flag(Accessor<bool>),
    /// Every task needs it, unless it [goes without](TaskKey::is_needless_for).
    RequiredTime(Accessor<Duration>, TimeKind),
    /// By default zero.
    Time(Accessor<Duration>, TimeKind),
    /// The model chooses its default.
    OptionalTime(Accessor<Option<Duration>>, TimeKind),
    NonPreemptive(Accessor<NonPreemptive>),
    Requests(Accessor<Vec<Request>>),
}

/// One field of any task.
pub(super) struct Accessor<T> {
    pub(super) get: fn(&TaskDescription) -> &T,
    pub(super) get_mut: fn(&mut TaskDescription) -> &mut T,
}

macro_rules! task_keys {
    ($($field:ident: $kind:ident $(($time:ident))?,)*) => {
        /// The keys, in the order in which they are read and written.
        pub(crate) const TASK_KEYS: &[TaskKey] = &[$(TaskKey {
            name: stringify!($field),
            kind: Kind::$kind(
                Accessor { get: |task| &task.$field, get_mut: |task| &mut task.$field }
                $(, TimeKind::$time)?
            ),
        }),*];

        pub(super) const TASK_KEY_NAMES: &[&str] = &[$(stringify!($field)),*];

        // This does not compile until every field of a task is in the list.
        const _: fn(TaskDescription) = |TaskDescription { $($field: _),* }| ();
    };
}

// `background` and `after` decide whether the required times are required, so they come first.
task_keys! {
    name: Name,
    cpu: Cpu,
    pinned: Flag,
    background: Flag,
    priority: Priority,
    after: Task,
    wcet: RequiredTime(Cost),
    period: RequiredTime(Period),
    burst: Count,
    deadline: OptionalTime(Deadline),
    offset: Time(Offset),
    jitter: Time(Cost),
    blocking: Time(Cost),
    suspension: Time(Cost),
    suspensions: Count,
    non_preemptive: NonPreemptive,
    requests: Requests,
}

impl TaskKey {
    /// Whether a task has no use for this key, although most need it.
    pub(super) fn is_needless_for(&self, task: &TaskDescription) -> bool {
        task.background || task.after.is_some() && self.name == "period"
    }

    /// Whether it holds a single value, as a cell does.
    pub(crate) fn is_scalar(&self) -> bool {
        !matches!(self.kind, Kind::Requests(_))
    }

    /// Whether it can hold a time.
    pub(crate) fn takes_time(&self) -> bool {
        match self.kind {
            Kind::RequiredTime(..)
            | Kind::Time(..)
            | Kind::OptionalTime(..)
            | Kind::NonPreemptive(_) => true,
            Kind::Name(_)
            | Kind::Task(_)
            | Kind::Count(_)
            | Kind::Cpu(_)
            | Kind::Priority(_)
            | Kind::Flag(_)
            | Kind::Requests(_) => false,
        }
    }
}
