//! Worst-fit placement and deadline-monotonic priorities.

use std::cmp::Reverse;
use std::iter::successors;

use crate::{Cpu, Interrupt, Priority, Task};

/// Puts each task that has no processor, by falling utilisation, on the least loaded
/// of the `open` processors.
pub fn worst_fit(
    tasks: &[(Option<Cpu>, f64)],
    interrupts: &[Interrupt],
    processors: usize,
    open: &[Cpu],
) -> Vec<Cpu> {
    let mut load = vec![0.0; processors];
    for interrupt in interrupts {
        load[interrupt.cpu] += interrupt.utilisation();
    }
    let mut cpus = vec![0; tasks.len()];
    let mut order: Vec<usize> = (0..tasks.len()).collect();
    order.sort_by(|&a, &b| {
        let placed_first = tasks[a].0.is_none().cmp(&tasks[b].0.is_none());
        placed_first.then(tasks[b].1.total_cmp(&tasks[a].1))
    });
    for task in order {
        let (given, utilisation) = tasks[task];
        let emptiest = || {
            open.iter()
                .copied()
                .min_by(|&a, &b| f64::total_cmp(&load[a], &load[b]))
        };
        cpus[task] = given.or_else(emptiest).unwrap_or(0);
        load[cpus[task]] += utilisation;
    }
    cpus
}

/// Priorities from 1 upward on each of `cpus`, and none for background tasks.
///
/// The order is by the time from a job's latest release to its deadline. Where that is the same,
/// a task is above those that it releases, and otherwise the earlier task is higher.
pub fn deadline_monotonic(
    tasks: &[Task],
    cpus: &[Cpu],
    processors: usize,
) -> Vec<Option<Priority>> {
    let depth = |task: &Task| successors(task.after, |&id| tasks[id].after).count();
    let key = |(id, task): (usize, &Task)| {
        let slack = task.deadline? - task.activation.jitter();
        Some(Reverse((slack, depth(task), id)))
    };
    let mut order: Vec<_> = (tasks.iter().enumerate()).filter_map(key).collect();
    order.sort_unstable();
    let mut highest = vec![0; processors];
    let mut priorities = vec![None; tasks.len()];
    for Reverse((_, _, task)) in order {
        let cpu = cpus[task];
        highest[cpu] += 1;
        priorities[task] = Some(Priority(highest[cpu]));
    }
    priorities
}
