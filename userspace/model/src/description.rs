//! A system as its author wrote it: nothing checked, no default filled in.

use crate::{
    Activation, Cpu, Duration, NonPreemptive, Overheads, PosixNames, Priority, SpinPriority,
};

/// An unchecked system. [`System::new`](super::System::new) checks it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// By default the highest `cpu` plus one, of which only [those named](Self::named_cpus) are used.
    pub processors: Option<usize>,
    /// What the tasks share.
    pub resources: Vec<Resource>,
    /// The tasks; results keep this order.
    pub tasks: Vec<TaskDescription>,
    /// The handlers of devices' interrupts.
    pub interrupts: Vec<Interrupt>,
    /// The paths of data whose latency matters.
    pub chains: Vec<ChainDescription>,
    /// The kernel's costs, which every analysis then charges.
    pub overheads: Option<Overheads>,
    /// The threads and mutexes of an unmodified program.
    pub posix: PosixNames,
}

impl Description {
    /// The processors that a task or an interrupt is given, in rising order, or else processor 0.
    pub fn named_cpus(&self) -> Vec<Cpu> {
        let of_tasks = self.tasks.iter().filter_map(|task| task.cpu);
        let of_interrupts = self.interrupts.iter().map(|interrupt| interrupt.cpu);
        let mut cpus: Vec<Cpu> = of_tasks.chain(of_interrupts).collect();
        cpus.sort_unstable();
        cpus.dedup();
        if cpus.is_empty() { vec![0] } else { cpus }
    }
}

/// Something that one task at a time may use.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Resource {
    /// Unique among the resources.
    pub name: String,
    /// The longest critical section, for requests that give no length of their own.
    pub length: Duration,
}

impl Resource {
    /// A resource with critical sections of at most `length`.
    pub fn new(name: impl Into<String>, length: Duration) -> Self {
        let name = name.into();
        Self { name, length }
    }
}

/// An unchecked task. Each field is the key of the same name in a system file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TaskDescription {
    /// Unique among the tasks.
    pub name: String,
    /// By default chosen worst-fit.
    pub cpu: Option<Cpu>,
    /// By default deadline-monotonic, from 1 upward on each processor.
    pub priority: Option<Priority>,
    /// Execution time outside critical sections.
    pub wcet: Duration,
    /// The least time between releases; zero if it has `after`.
    pub period: Duration,
    /// How many jobs may come in any `period`; by default one.
    pub burst: Option<u32>,
    /// The task each of whose jobs releases one of this task's, at any time up to its end.
    pub after: Option<String>,
    /// By default the period; with `after`, that of the first task of the line.
    pub deadline: Option<Duration>,
    /// The first release. Bounds hold for every offset.
    pub offset: Duration,
    /// A job may become ready this long after it is due. Its bound counts from when it is due.
    pub jitter: Duration,
    /// A wait for less urgent work that the author has bounded elsewhere.
    pub blocking: Duration,
    /// The longest that a job sleeps in all, outside locks.
    pub suspension: Duration,
    /// In at most how many pieces; by default one.
    pub suspensions: Option<u32>,
    /// For how long no other task can preempt it.
    pub non_preemptive: NonPreemptive,
    /// Whether it is an [ordinary thread](Activation::Background). It then has only a name, requests
    /// without spin priorities, and perhaps a `cpu` and `pinned`; its `wcet` and `period` are zero.
    pub background: bool,
    /// Whether placement must leave the task on its `cpu`.
    pub pinned: bool,
    /// The critical sections of one job.
    pub requests: Vec<Request>,
}

impl TaskDescription {
    /// A task with no requests and every default.
    pub fn new(name: impl Into<String>, wcet: Duration, period: Duration) -> Self {
        Self {
            name: name.into(),
            wcet,
            period,
            ..Self::default()
        }
    }
}

/// A task's use of a resource.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The resource's name.
    pub resource: String,
    /// Critical sections in a job or, if nested, in one enclosing section.
    pub count: u32,
    /// The length of one section outside its nested ones; by default the resource's.
    pub length: Option<Duration>,
    /// By default assigned. Only an outermost request can have one.
    pub spin_priority: Option<SpinPriority>,
    /// The key `try`: the task takes the lock only if it is free. Only an outermost request can.
    pub tries: bool,
    /// Requests made while this resource is held. Resources joined by nesting,
    /// in any task, share one group lock.
    pub nested: Vec<Request>,
}

impl Request {
    /// `count` sections on `resource`, with every default.
    pub fn new(resource: impl Into<String>, count: u32) -> Self {
        Self {
            resource: resource.into(),
            count,
            length: None,
            spin_priority: None,
            tries: false,
            nested: Vec::new(),
        }
    }
}

/// An unchecked chain: each of its tasks reads what the one before it wrote.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ChainDescription {
    /// Unique among the chains.
    pub name: String,
    /// The tasks' names, from the one that reads the input.
    pub tasks: Vec<String>,
    /// The longest that the last task may take to act on a change of the input.
    pub deadline: Option<Duration>,
    /// Whether that change is what makes the first task's job due, so that it waits for no period.
    pub from_release: bool,
}

/// A handler that preempts everything on its processor, holders of locks too.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interrupt {
    /// Unique among the interrupts.
    pub name: String,
    /// Where it runs. Placement does not move it.
    pub cpu: Cpu,
    /// The longest that it runs; never zero in a checked system.
    pub wcet: Duration,
    /// The least time between two of them; never zero in a checked system.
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

    /// When it comes.
    pub fn activation(&self) -> Activation {
        Activation::sporadic(self.period)
    }

    /// The share of its processor that it takes.
    pub fn utilisation(&self) -> f64 {
        self.wcet.ratio(self.period)
    }
}
