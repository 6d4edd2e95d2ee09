//! Spin priorities and bounds in about one pass, for systems too large for the full analysis.
//!
//! Every wait is taken to meet the longest section of every other processor. That is what the full
//! analysis gives if no remote task has a bound, so it is safe. A task then depends on another's
//! response time only by a sleep or by `after`. With the budget that is left, [`refine`] counts the remote requests after all.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::demand::Rules;
use super::level::{Level, Waits};
use super::response::Responder;
use super::result::Basis;
use super::workload::{Slot, Spin, UNBOUNDED, Workload};
use super::{Schedulability, TaskResult};
use crate::Solver;
use crate::fixed_point::Effort;
use frap_model::{Cpu, Duration};

/// A table that keeps the `given` entries, and each task's result by slot.
///
/// A task is said to miss only if it does so [uncontended](Rules::Uncontended).
pub(crate) fn analyze(workload: &Workload, given: &[Option<usize>]) -> (Spin, Vec<TaskResult>) {
    let mut given: Vec<_> = (workload.accesses.iter().zip(given))
        .map(|(access, &given)| access.fixed_spin.or(given))
        .collect();
    let mut spin: Spin = given.iter().map(|entry| entry.unwrap_or(0)).collect();
    let mut responder = Responder::new(workload, Rules::Coarse, Effort::FULL);
    let mut results = Vec::new();
    for round in 0.. {
        results = sweep_all(&mut responder, &mut given, &mut spin);
        let mut again = false;
        for task in workload.tasks.iter().filter(|task| task.has_dependents) {
            let result = results[task.slot];
            let response = result.bound().map_or(UNBOUNDED, |_| result.response());
            again |= responder.publish(task.slot, response, round);
        }
        if again && workload.meter.is_spent() {
            let unsettled = workload
                .tasks
                .iter()
                .filter(|task| task.is_dependent && !task.is_background());
            let given_up = TaskResult::uncounted(Schedulability::GaveUp).based_on(Basis::Coarse);
            unsettled.for_each(|task| results[task.slot] = given_up);
        }
        if !again || workload.meter.is_spent() {
            break;
        }
    }
    (spin, results)
}

fn sweep_all(
    responder: &mut Responder,
    given: &mut [Option<usize>],
    spin: &mut Spin,
) -> Vec<TaskResult> {
    let workload = responder.evaluator.workload;
    let mut results = Vec::with_capacity(workload.tasks.len());
    for (cpu, processor) in workload.processors.iter().enumerate() {
        let mut found = Sweep::new(workload, cpu, given, spin).run(responder);
        let mut accesses = processor.accesses.clone();
        // An entry that was lowered for one task no longer blocks those above it either.
        if accesses.any(|access| given[access].is_none() && spin[access] > 0) {
            (processor.accesses.clone()).for_each(|access| given[access] = Some(spin[access]));
            let again = Sweep::new(workload, cpu, given, spin).run(responder);
            if !workload.meter.is_spent() {
                found = again;
            }
        }
        results.extend(found);
    }
    results
}

/// How long an access blocks, and which it is.
type Blocking = (Duration, usize);

/// Goes down one processor, keeping track of what can block the task that it has come to.
struct Sweep<'s, 'a> {
    workload: &'a Workload<'a>,
    cpu: Cpu,
    spin: &'s mut Spin,
    /// Blockings that no table avoids, each with the first rank that it reaches; the earliest last.
    upcoming: Vec<(usize, Blocking)>,
    /// Those of them that have been reached.
    unavoidable: BinaryHeap<Blocking>,
    /// The blockings of the free entries under the task, the longest last.
    avoidable: Vec<Blocking>,
    /// For each task passed, the waits of one job.
    own_waits: Vec<Duration>,
    /// For each number of preemptors, the longest wait of an access passed that has so many.
    longest_waits: Vec<Duration>,
}

impl<'s, 'a> Sweep<'s, 'a> {
    fn new(
        workload: &'a Workload<'a>,
        cpu: Cpu,
        given: &[Option<usize>],
        spin: &'s mut Spin,
    ) -> Self {
        let processor = &workload.processors[cpu];
        let (mut upcoming, mut avoidable) = (Vec::new(), Vec::new());
        for index in processor.accesses.clone() {
            let access = &workload.accesses[index];
            if access.shared.is_none() {
                upcoming.push((access.ceiling, (access.length, index)));
                continue;
            }
            upcoming.push((0, (access.length, index)));
            let with_wait = (access.length + workload.longest_wait(access), index);
            match given[index] {
                Some(preemptors) => upcoming.push((preemptors, with_wait)),
                None => avoidable.push(with_wait),
            }
        }
        upcoming.sort_unstable_by_key(|&(rank, _)| Reverse(rank));
        avoidable.sort_unstable();
        Self {
            workload,
            cpu,
            spin,
            upcoming,
            unavoidable: BinaryHeap::new(),
            avoidable,
            own_waits: Vec::new(),
            longest_waits: vec![Duration::ZERO; processor.slots.len()],
        }
    }

    fn run(mut self, responder: &mut Responder) -> Vec<TaskResult> {
        let slots = self.workload.processors[self.cpu].slots.clone();
        let results = slots.map(|slot| {
            if self.workload.tasks[slot].is_background() {
                TaskResult::uncounted(Schedulability::Meets)
            } else {
                self.bound(slot, responder)
            }
        });
        results
            .map(|result| result.based_on(Basis::Coarse))
            .collect()
    }

    /// Puts the entries that the task cannot afford just under it, and returns its result.
    fn bound(&mut self, slot: Slot, responder: &mut Responder) -> TaskResult {
        let (workload, task) = (self.workload, &self.workload.tasks[slot]);
        let mut level = Level::unblocked(slot);
        level.waits = self.waits(slot);
        let unavoidable = self.unavoidable(slot);
        let below = workload.accesses_below(slot);
        workload.meter.spend(2 * self.avoidable.len());
        self.avoidable.retain(|(_, access)| below.contains(access));
        let costly = &self.avoidable[self
            .avoidable
            .partition_point(|&(time, _)| time <= unavoidable)..];
        let mut bound = |blocking: Option<&Blocking>, start| {
            level.arrivals[0].fixed = blocking.map_or(unavoidable, |&(time, _)| time);
            responder.bound(&level, start)
        };

        let mut result = bound(costly.last(), task.execution);
        if result.is_none() && !costly.is_empty() {
            let least = bound(None, task.execution).map(|least| least.first_window);
            let (kept, lowered) = costly.split_at(least.map_or(0, |start| {
                costly.partition_point(|blocking| bound(Some(blocking), start).is_some())
            }));
            for &(_, access) in lowered {
                self.spin[access] = task.reach;
            }
            result = least.and_then(|start| bound(kept.last(), start));
        }
        level.arrivals[0].fixed = unavoidable;
        let result = result.unwrap_or_else(|| failure(responder, &level));
        if workload.meter.is_spent() {
            TaskResult::uncounted(Schedulability::GaveUp)
        } else {
            result
        }
    }

    fn waits(&mut self, slot: Slot) -> Vec<Waits> {
        let workload = self.workload;
        for joining in workload.level_of(slot).skip(self.own_waits.len()) {
            self.own_waits.push(workload.longest_waits(joining));
            for index in workload.tasks[joining].accesses.clone() {
                let access = &workload.accesses[index];
                let again = workload.longest_wait(access) + workload.charges.per_cancellation;
                let longest = &mut self.longest_waits[self.spin[index]];
                *longest = (again * access.queue().is_some().into()).max(*longest);
            }
        }
        let (mut retry, mut waits) = (Duration::ZERO, Vec::new());
        for (&own, &longest) in self.own_waits.iter().zip(&self.longest_waits).rev() {
            waits.push(Waits { own, retry });
            retry = retry.max(longest);
        }
        waits.reverse();
        waits
    }

    fn unavoidable(&mut self, slot: Slot) -> Duration {
        let (task, below) = (
            &self.workload.tasks[slot],
            self.workload.accesses_below(slot),
        );
        while let Some((_, blocking)) = self.upcoming.pop_if(|&mut (rank, _)| rank <= task.rank) {
            self.unavoidable.push(blocking);
        }
        while (self.unavoidable.peek()).is_some_and(|(_, access)| !below.contains(access)) {
            self.unavoidable.pop();
        }
        let by_lock = self.unavoidable.peek().map(|&(blocking, _)| blocking);
        let by_stretch = task
            .stretch_below
            .map(|lower| self.workload.tasks[lower].stretch);
        by_lock.max(by_stretch).unwrap_or_default()
    }
}

/// Coarse terms are too high to prove anything, so a miss is shown with terms that are too low.
fn failure(responder: &mut Responder, level: &Level) -> TaskResult {
    let mut result = responder.failure(level);
    let task = &responder.evaluator.workload.tasks[level.slot];
    let rules = std::mem::replace(&mut responder.evaluator.rules, Rules::Uncontended);
    let uncontended = responder.bound(&Level::unblocked(level.slot), task.execution);
    responder.evaluator.rules = rules;
    // The response times that a dependent task assumes are coarse too.
    if uncontended.is_some() || !responder.effort.exact || task.is_dependent {
        result.schedulability = Schedulability::GaveUp;
    }
    result
}

/// About how often [`refine`] counts a task's demand.
const PASSES_TO_REFINE: u64 = 4;

/// Bounds the tasks again by the full analysis, as far as the budget allows: all of them, or else
/// those that it gave up on. Each remote task is assumed to take its coarse bound, or its deadline.
pub(crate) fn refine(workload: &Workload, spin: &Spin, results: &mut [TaskResult]) {
    let steps = workload.steps_by_task();
    let with_outcome = |outcomes: &[Schedulability]| -> Vec<Slot> {
        let counted = (0..results.len()).filter(|&slot| results[slot].jobs() > 0);
        counted
            .filter(|&slot| outcomes.contains(&results[slot].schedulability))
            .collect()
    };
    let choices = [
        with_outcome(&[Schedulability::GaveUp, Schedulability::Meets]),
        with_outcome(&[Schedulability::GaveUp]),
    ];
    let cost = |slots: &[Slot]| slots.iter().map(|&slot| steps[slot]).sum::<u64>();
    let affordable = |slots: &Vec<Slot>| cost(slots) * PASSES_TO_REFINE <= workload.meter.left();
    let Some(slots) = choices.into_iter().find(affordable) else {
        return;
    };

    let mut responder = Responder::new(workload, Rules::Cancelling(Solver::Greedy), Effort::FULL);
    for (assumed, result) in responder
        .evaluator
        .responses
        .times
        .iter_mut()
        .zip(&*results)
    {
        *assumed = result.bound().unwrap_or(UNBOUNDED);
    }
    for &slot in &slots {
        let assumed = &mut responder.evaluator.responses.times[slot];
        *assumed = workload.tasks[slot].deadline.min(*assumed);
    }
    let level = |slot| Level::new(workload, slot, |access| spin[access]);
    let bounds = responder.bounds_of(&slots, level, false);
    if workload.meter.is_spent() {
        return;
    }
    for slot in slots {
        // A task that had a bound keeps it, should the search for a lower one be cut short.
        results[slot] = bounds[slot].map_or(results[slot], |bound| bound.based_on(Basis::Refined));
    }
    for (result, &assumed) in results.iter_mut().zip(&responder.evaluator.responses.times) {
        result.assumed = assumed;
    }
}
