//! How strictly a real run is judged.

use frap_model::{Duration, System};

/// What ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// frap's own threads, whose every job does all that the file allows.
    Synthetic,
    /// A user's program, whose jobs may do less.
    Program,
}

/// The kernel's own time that falls inside a job, and so is not held against the program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slack {
    /// For each job.
    pub job: Duration,
    /// For each critical section, at the most.
    pub section: Duration,
    /// The part of `section` for each of its two calls that does enter the kernel.
    pub lock_call: Duration,
    /// For each time that a job is given its processor.
    pub switch: Duration,
}

impl Slack {
    /// What the bounds of `system` charge for these, with this allowance.
    pub fn charged(system: &System, allowance: Duration) -> Self {
        let costs = system.overheads().cloned().unwrap_or_default();
        let fast_path = costs.fast_path;
        let call = costs.lock.max(costs.unlock) + costs.syscall + costs.turn;
        let (calls, lock_call) = if fast_path.is_zero() {
            (
                costs.lock + costs.unlock + (costs.syscall + costs.turn) * 2,
                Duration::ZERO,
            )
        } else {
            (call * 2, call)
        };
        Self {
            lock_call,
            job: allowance + costs.syscall + costs.complete + costs.release + costs.turn,
            section: allowance + fast_path + calls,
            switch: costs.switch() + costs.cancel + costs.turn,
        }
    }

    /// The larger of each, for a section that enters the kernel and for one that does not.
    pub fn max(self, other: Self) -> Self {
        let section = self.section.max(other.section);
        let calls = section - self.free_section().max(other.free_section());
        Self {
            job: self.job.max(other.job),
            section,
            lock_call: Duration::from_ns(calls.as_ns() / 2),
            switch: self.switch.max(other.switch),
        }
    }

    /// For a section that makes no system call.
    pub(crate) fn free_section(self) -> Duration {
        self.section - self.lock_call * 2
    }

    /// The same time for each.
    pub fn flat(time: Duration) -> Self {
        Self {
            job: time,
            section: time,
            lock_call: Duration::ZERO,
            switch: time,
        }
    }
}

/// How strictly a real run is judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tolerances {
    /// What ran.
    pub workload: Workload,
    /// How long the kernel may take to react, as for [`check`](crate::check). `None` suits a clock
    /// that can stall: then only order and counts are checked.
    pub reaction: Option<Duration>,
    /// `None` if the run does not show a job's own time, which is then not held to the file.
    pub slack: Option<Slack>,
}

/// The longest that a kernel with the overheads of `system` takes to run the most urgent task, or to
/// hand a lock over.
///
/// All tasks of a processor can be released in one interrupt, and with `serial` those of the others
/// delay it too. A processor may lose a turn before it begins to react, and in lockstep another
/// before it is done.
pub fn reaction_time(system: &System) -> Duration {
    let costs = system.overheads().cloned().unwrap_or_default();
    let interrupts = (0..system.processors())
        .map(|cpu| costs.tick + costs.release * system.real_time_tasks_on(cpu).len() as u64);
    let interrupts = if costs.serial {
        interrupts.sum()
    } else {
        interrupts.max().unwrap_or_default()
    };
    let turns = if costs.serial { 1 } else { 2 };
    let switch = costs.ipi + costs.cancel + costs.switch();
    // A job that has ended releases its successors before it gives way.
    let successors = (0..system.tasks().len()).map(|task| system.successors(task).len());
    let interrupts = interrupts + costs.release * successors.max().unwrap_or(0) as u64;
    costs.longest_hold_up() + interrupts + costs.longest_call() + switch + costs.turn * turns
}
