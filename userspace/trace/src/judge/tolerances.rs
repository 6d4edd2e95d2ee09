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
        let costs = system.overheads().copied().unwrap_or_default();
        let fast_path = costs.fast_path;
        let call = costs.lock.max(costs.unlock) + costs.syscall;
        let (calls, lock_call) = if fast_path.is_zero() {
            (
                costs.lock + costs.unlock + costs.syscall * 2,
                Duration::ZERO,
            )
        } else {
            (call * 2, call)
        };
        Self {
            lock_call,
            job: allowance + costs.syscall + costs.complete + costs.release,
            section: allowance + fast_path + calls,
            switch: costs.schedule + costs.context_switch + costs.cancel,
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
/// All tasks of a processor can be released in one interrupt. Where the processors `take_turns` on one
/// clock, as in a guest that is not in lockstep, those of the others delay it too.
pub fn reaction_time(system: &System, take_turns: bool) -> Duration {
    let costs = system.overheads().copied().unwrap_or_default();
    let counts = (0..system.processors()).map(|cpu| system.real_time_tasks_on(cpu).len() as u64);
    let releases = if take_turns {
        counts.sum()
    } else {
        counts.max().unwrap_or(0)
    };
    let call = costs.syscall + costs.lock.max(costs.unlock).max(costs.complete);
    let switch = costs.ipi + costs.cancel + costs.schedule + costs.context_switch;
    // A measured latency is that of the last of several releases, so the two overlap.
    let interrupt =
        (costs.release_latency + costs.release).max(costs.tick + costs.release * releases);
    interrupt + call + switch
}
