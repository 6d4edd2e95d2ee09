//! What an analysis says about each task.

use strum::Display;

use super::chains::{self, ChainResult};
use super::workload::Window;
use frap_model::{Duration, Protocol, SpinTable, System, TaskId};

/// The parts of a response time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// C: the job's own execution, critical sections included.
    pub execution: Duration,
    /// S: the job's own sleep.
    pub suspension: Duration,
    /// E: waiting for remote tasks, by the job and by those that preempt it.
    pub spin_delay: Duration,
    /// B: a less urgent local task that waits for or holds a lock, or is non-preemptive, when the
    /// job arrives or wakes; and the task's given [blocking](frap_model::Task::blocking).
    pub arrival_blocking: Duration,
    /// W: waiting again after a cancellation; under MrsP, migrations.
    pub additional_blocking: Duration,
    /// I: the execution of local tasks that are more urgent or equal, and of devices' interrupts.
    pub interference: Duration,
    /// The kernel's costs, but for those that lengthen other tasks' jobs and sections.
    pub overhead: Duration,
}

/// The name of one of the [`Terms`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[expect(missing_docs, reason = "each is the field of the same name")]
pub enum Term {
    #[strum(to_string = "execution")]
    Execution,
    #[strum(to_string = "suspension")]
    Suspension,
    #[strum(to_string = "spin delay")]
    SpinDelay,
    #[strum(to_string = "arrival blocking")]
    ArrivalBlocking,
    #[strum(to_string = "additional blocking")]
    AdditionalBlocking,
    #[strum(to_string = "interference")]
    Interference,
    #[strum(to_string = "kernel overhead")]
    Overhead,
}

impl Terms {
    /// Each term with its name.
    pub fn parts(&self) -> [(Term, Duration); 7] {
        [
            (Term::Execution, self.execution),
            (Term::Suspension, self.suspension),
            (Term::SpinDelay, self.spin_delay),
            (Term::ArrivalBlocking, self.arrival_blocking),
            (Term::AdditionalBlocking, self.additional_blocking),
            (Term::Interference, self.interference),
            (Term::Overhead, self.overhead),
        ]
    }

    /// The sum of the terms.
    pub fn total(&self) -> Duration {
        self.parts().into_iter().map(|(_, time)| time).sum()
    }
}

/// Whether a task is shown to meet its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schedulability {
    /// It always does, whatever becomes of the other tasks; or it is a background task, with none.
    Meets,
    /// The analysis has no bound within the deadline.
    Misses,
    /// The search for a bound was cut short, or the protocol does not [admit](Protocol::admit)
    /// the system.
    GaveUp,
}

/// The analysis of one task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskResult {
    /// Whether there is a bound.
    pub schedulability: Schedulability,
    /// The parts of the bound, with the [jitter](Self::jitter) and the [lead](Self::lead). Without
    /// a bound, the demand up to the deadline, which shows what is too large but bounds nothing.
    pub terms: Terms,
    /// A task that has no bound, and without which this one can have none: a predecessor, or a
    /// local task at least as urgent that sleeps.
    pub lacks: Option<TaskId>,
    /// The window in which the terms were counted. It has no job if none were counted.
    pub(crate) window: Window,
    /// The length of the window that ends with the first job.
    pub(crate) first_window: Duration,
    /// How long the processor can stay busy at the task's priority, as far as that was followed.
    pub(crate) busy: Duration,
    jitter: Duration,
    lead: Duration,
    pub(crate) basis: Basis,
    /// The response time that [`Basis::Refined`] results assume of this task.
    pub(crate) assumed: Duration,
}

/// What a result assumes of the remote tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    /// Their own results.
    Full,
    /// A response time that may be longer than their results.
    Refined,
    /// Nothing.
    Coarse,
}

impl TaskResult {
    /// The result for a job that is due `lead` after the first in its `window`.
    pub(crate) fn new(
        schedulability: Schedulability,
        terms: Terms,
        window: Window,
        jitter: Duration,
        lead: Duration,
    ) -> Self {
        Self {
            schedulability,
            terms,
            window,
            first_window: window.length,
            busy: window.length,
            lacks: None,
            jitter,
            lead,
            basis: Basis::Full,
            assumed: Duration::MAX,
        }
    }

    /// The result of a task whose demand is not counted.
    pub(crate) fn uncounted(schedulability: Schedulability) -> Self {
        Self {
            schedulability,
            terms: Terms::default(),
            lacks: None,
            window: Window::default(),
            first_window: Duration::ZERO,
            busy: Duration::ZERO,
            jitter: Duration::ZERO,
            lead: Duration::ZERO,
            basis: Basis::Full,
            assumed: Duration::MAX,
        }
    }

    pub(crate) fn based_on(self, basis: Basis) -> Self {
        Self { basis, ..self }
    }

    /// The longest that any job takes from when it is due until it ends, if that is within the
    /// deadline. A background task has no bound, and needs none.
    pub fn bound(&self) -> Option<Duration> {
        (!self.fails() && self.jobs() > 0).then(|| self.demand())
    }

    /// Whether the task may miss a deadline.
    pub fn fails(&self) -> bool {
        self.schedulability != Schedulability::Meets
    }

    /// Jitter plus the terms, less the lead: the bound, if there is one.
    pub fn demand(&self) -> Duration {
        match self.terms.total() {
            Duration::MAX => Duration::MAX,
            total => self.jitter + total - self.lead,
        }
    }

    /// J: how long after it is due the job becomes ready. With `after`, that is the bound of the
    /// last predecessor that is not among the terms.
    pub fn jitter(&self) -> Duration {
        self.jitter
    }

    /// How many of the task's own jobs the terms count. The worst job is the last of them.
    pub fn jobs(&self) -> u64 {
        self.window.jobs
    }

    /// How much earlier than the worst job the first of those [jobs](Self::jobs) is due.
    pub fn lead(&self) -> Duration {
        self.lead
    }

    /// The response time that other tasks assume of this one.
    pub(crate) fn response(&self) -> Duration {
        self.jitter + self.window.length - self.lead
    }
}

/// The analysis of a system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Analysis {
    /// The protocol analysed.
    pub protocol: Protocol,
    /// The priorities at which the bounds assume that waiters spin.
    pub table: SpinTable,
    /// In the order of the system's tasks.
    pub tasks: Vec<TaskResult>,
    /// In the order of its chains.
    pub chains: Vec<ChainResult>,
}

impl Analysis {
    pub(crate) fn new(
        system: &System,
        protocol: Protocol,
        table: SpinTable,
        tasks: Vec<TaskResult>,
    ) -> Self {
        Self {
            protocol,
            table,
            chains: chains::results(system, |task| tasks[task].bound()).collect(),
            tasks,
        }
    }

    /// Whether the full analysis did not fit its [budget](crate::Budget). The bounds then hold all
    /// the same, but the full analysis may find lower ones, and some for tasks that have none.
    pub fn is_coarse(&self) -> bool {
        self.tasks.iter().any(|task| task.basis != Basis::Full)
    }

    /// Whether every task and every chain that has a deadline has a bound within it.
    pub fn schedulable(&self) -> bool {
        !self.tasks.iter().any(TaskResult::fails) && !self.chains.iter().any(ChainResult::fails)
    }
}
