//! What a trace does not show, and yet may keep a processor from reacting: interrupts,
//! non-preemptive stretches, and the kernel's work in moving a holder.

use frap_analysis::{mrsp, with_interrupts};
use frap_model::{Cpu, Duration, NonPreemptive, PreemptedWaiter, TaskId};

use crate::Guarantee;

pub(super) struct Delays {
    /// For each processor, the longest run of handlers.
    by_interrupts: Vec<Duration>,
    /// For each task, its longest stretch with the handlers that can fall in it.
    by_task: Vec<Duration>,
    /// How long a holder may take from one processor to another.
    pub migration: Duration,
}

impl Delays {
    pub fn new(guarantee: &Guarantee) -> Self {
        let system = guarantee.system;
        let moves = guarantee.preempted_waiter() == PreemptedWaiter::Helped;
        let moving = system
            .overheads()
            .map_or(Duration::ZERO, |costs| costs.migration)
            * 2
            * u64::from(moves);
        // The reaction itself must find an instant that no handler takes.
        let instant = Duration::from_ns(1);
        let until_reaction = |cpu, work| with_interrupts(system, cpu, work + instant) - instant;
        let by_interrupts: Vec<Duration> = (0..system.processors())
            .map(|cpu| until_reaction(cpu, moving))
            .collect();
        let tasks = system.tasks().iter();
        let by_task = tasks.map(|task| match task.non_preemptive {
            NonPreemptive::Stretch(stretch) => until_reaction(task.cpu, stretch),
            NonPreemptive::Never | NonPreemptive::WholeJob => by_interrupts[task.cpu],
        });
        Self {
            by_task: by_task.collect(),
            by_interrupts,
            migration: mrsp::migration_time(system),
        }
    }

    /// How late `cpu` may react, whatever it runs.
    pub(crate) fn of_processor(&self, cpu: Cpu) -> Duration {
        self.by_interrupts[cpu]
    }

    /// How late a processor may switch away from this task, if it is outside locks.
    pub fn of_task(&self, task: TaskId) -> Duration {
        self.by_task[task]
    }
}
