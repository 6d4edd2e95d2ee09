//! Timing one processor's own work, where emulated processors take turns on one clock.
//!
//! A sample there can hold whole turns of the others. A job loses those only once for each wake-up or
//! hand-over, so they are left out of every sample, and the table has them as `turn`.

use crate::Result;
use crate::doctor::Machine;
use frap_model::{Duration, Overheads};
use frap_trace::feather::{self, Overhead};
use frap_uapi::Explain;
use frap_uapi::bindings::litmus_overhead_record as Record;
use frap_vm::Platform;
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// A time that is seen so many times is that of a path through the kernel.
const OFTEN: usize = 4;
/// The paths of one kind differ by less than this many of the shortest context switch.
const SPREAD_IN_SWITCHES: u64 = 5;

/// How the processors of a guest share its clock, on which a cycle is a nanosecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CountedClock {
    /// How many there are.
    pub processors: u64,
    /// Whether each gets an equal share, whatever it runs.
    pub lockstep: bool,
    /// How long one runs at a time. Without lockstep, this limits only Linux's own threads.
    pub turn_ns: u64,
}

impl CountedClock {
    /// That of the guest that this process is in, if it has one.
    pub(super) fn here(platform: Platform) -> Option<Self> {
        frap_vm::turn_here().map(|turn| Self {
            processors: Machine::this().online().len() as u64,
            lockstep: platform == Platform::Lockstep,
            turn_ns: turn.as_nanos() as u64,
        })
    }

    /// How much of the clock passes for each nanosecond of one processor's own work.
    pub(super) fn slowdown(self) -> f64 {
        if self.lockstep {
            self.processors as f64
        } else {
            1.0
        }
    }

    /// Leaves the clock to whichever processor is busy.
    pub(super) fn alone(self) -> Result<Alone> {
        Ok(Alone {
            other_cpus: File::open("/proc/other_cpus").explain("open /proc/other_cpus", &[])?,
            slowdown: self.slowdown(),
        })
    }

    /// How long a processor can stand still for the others, if they have these `costs`.
    pub(super) fn round(self, costs: &Overheads) -> Duration {
        let (turn, others) = (Duration::from_ns(self.turn_ns), self.processors - 1);
        if self.lockstep {
            return turn * others;
        }
        // A task gives way at each step of its own code, but not within this path through the kernel.
        let calls = costs.syscall * 2 + costs.lock + costs.unlock + costs.complete;
        ((calls + costs.switch() + costs.cancel) * others).max(turn * others.min(1))
    }

    /// By how much a processor's own samples of one overhead can differ. A timer of the emulator's can
    /// cut a turn a little short. On a slow kernel, the paths themselves differ by more than a turn.
    fn spread(self, shortest_switch: u64) -> u64 {
        (self.turn_ns * 3 / 4).max(shortest_switch * SPREAD_IN_SWITCHES)
    }

    /// Gives the samples of an overhead that hold no other processor's work.
    pub(super) fn own_samples(self, traces: &[&[Record]]) -> impl Fn(Overhead) -> Vec<u64> {
        let of_trace = |(index, trace)| feather::stamps(trace).map(move |stamp| (stamp, index));
        let mut stamps: Vec<_> = traces
            .iter()
            .copied()
            .enumerate()
            .flat_map(of_trace)
            .collect();
        stamps.sort_unstable();
        let switches = traces.iter().flat_map(|trace| feather::CXS.samples(trace));
        let spread = self.spread(switches.min().unwrap_or(0));
        move |overhead| {
            let is_own = |own, stretch: Range<u64>| {
                let later = &stamps[stamps.partition_point(|&(stamp, _)| stamp < stretch.start)..];
                let mut inside = later.iter().take_while(|&&(stamp, _)| stamp < stretch.end);
                inside.all(|&(_, trace)| trace == own)
            };
            let traces = traces.iter().enumerate();
            let samples = traces.flat_map(|(own, trace)| {
                overhead.samples_where(trace, &|stretch| is_own(own, stretch))
            });
            recurring(samples.collect(), spread)
        }
    }
}

/// Another processor's turn need not leave a record. But a whole one makes a sample longer than the
/// shortest by `spread` or more. And a path through the kernel takes exactly as long each time, while a
/// sample that holds part of a turn seldom does.
fn recurring(mut samples: Vec<u64>, spread: u64) -> Vec<u64> {
    samples.sort_unstable();
    if let Some(&least) = samples.first() {
        samples.retain(|&sample| sample - least < spread);
    }
    let longest_seen = |samples: &[u64], times: usize| {
        let mut runs = samples.windows(times).rev();
        runs.find(|run| run[0] == run[times - 1]).map(|run| run[0])
    };
    // Part of a turn can recur by chance. A rare variant of a path is near to the common one.
    if let Some(common) = longest_seen(&samples, OFTEN) {
        samples.retain(|&sample| sample <= common + common / 10);
    }
    if let Some(longest) = longest_seen(&samples, 2) {
        samples.retain(|&sample| sample <= longest);
    }
    samples
}

/// While this lasts, idle processors halt even in lockstep, so that a busy one has the clock to itself.
pub(super) struct Alone {
    other_cpus: File,
    /// What takes a time that is measured meanwhile to that in a run.
    pub(super) slowdown: f64,
}

impl Alone {
    /// A count that changes whenever another processor than the caller's wakes. There is none while
    /// one is awake.
    pub(super) fn wakings(&self) -> Option<[u8; 8]> {
        let mut count = [0; 8];
        self.other_cpus
            .read_exact_at(&mut count, 0)
            .ok()
            .map(|()| count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOCKSTEP: CountedClock = CountedClock {
        processors: 3,
        lockstep: true,
        turn_ns: 10_000,
    };

    #[test]
    fn a_sample_that_holds_a_turn_or_never_recurs_is_left_out() {
        let samples = vec![900, 800, 20_800, 20_800, 850, 900, 1_234];
        assert_eq!(recurring(samples, 7_500), [800, 850, 900, 900]);
        assert_eq!(recurring(vec![900, 800], 7_500), [800, 900]);
        let longest = |rare: &[u64]| recurring([&[2_000; 9], rare].concat(), 7_500).pop();
        assert_eq!(longest(&[2_100, 2_100, 4_200, 4_200]), Some(2_100));
        assert_eq!(longest(&[4_200; 4]), Some(4_200));
        assert_eq!(longest(&[10_800; 9]), Some(2_000));
    }

    #[test]
    fn a_slow_kernel_keeps_paths_that_differ_by_more_than_a_turn() {
        let samples = [[9_000; 4], [21_000; 4]].concat();
        let longest = |switch| recurring(samples.clone(), LOCKSTEP.spread(switch)).pop();
        assert_eq!([800, 3_000].map(longest), [Some(9_000), Some(21_000)]);
    }

    #[test]
    fn a_lone_processor_loses_no_turn() {
        let round = |processors, lockstep| {
            let clock = CountedClock {
                processors,
                lockstep,
                ..LOCKSTEP
            };
            let costs = Overheads {
                lock: Duration::from_us(6),
                ..Overheads::default()
            };
            clock.round(&costs).as_ns() / 1000
        };
        assert_eq!([1, 2, 4].map(|count| round(count, true)), [0, 10, 30]);
        assert_eq!([1, 2, 4].map(|count| round(count, false)), [0, 10, 18]);
    }
}
