//! Releases that are fixed beforehand: periodic and sporadic.

use std::ops::Range;

use frap_model::limits::MAX_TIME;
use frap_model::{Duration, Instant, System, TaskId};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::machine::Machine;
use crate::JobSteps;
use crate::plan::Spread;

pub(super) fn periodic(machine: &mut Machine, duration: Duration, random: &mut ChaCha8Rng) {
    let (system, start) = (machine.system, machine.all_eligible());
    let periods = periods(system);
    let due = system.tasks().iter().map(|task| start + task.offset);
    let due = due.collect();
    machine.start_interrupts(|_| start);
    run(
        machine,
        start..start + duration,
        due,
        random,
        |id, random| {
            (
                JobSteps::new(&system.tasks()[id], random.random(), 0),
                periods[id],
            )
        },
    );
}

pub(super) fn sporadic(machine: &mut Machine, duration: Duration, random: &mut ChaCha8Rng) {
    let (system, start) = (machine.system, machine.all_eligible());
    let periods = periods(system);
    let mut first = |period: Duration| start + up_to(period.min(duration), random);
    let due = periods.iter().map(|&period| first(period)).collect();
    machine.start_interrupts(|interrupt| first(interrupt.period));
    run(
        machine,
        start..start + duration,
        due,
        random,
        |id, random| {
            let mut plan =
                JobSteps::new(&system.tasks()[id], random.random(), 0).spread(Spread::any(random));
            // A shorter job is not always harmless: its requests come at other times.
            if random.random_ratio(1, 5) {
                plan = plan.shortened();
            }
            let mut gap = periods[id];
            if random.random_ratio(1, 3) {
                gap += up_to(periods[id], random);
            }
            (plan, gap)
        },
    );
}

/// Each task's period. A background task takes its locks as often as the fastest task runs.
fn periods(system: &System) -> Vec<Duration> {
    let periods = || system.tasks().iter().map(|task| task.activation.period());
    let shortest = periods().flatten().min().unwrap_or(MAX_TIME);
    periods().map(|own| own.unwrap_or(shortest)).collect()
}

/// How long after it is due a job becomes ready. The extremes are worst, so they are common.
fn lateness(jitter: Duration, random: &mut ChaCha8Rng) -> Duration {
    if jitter.is_zero() {
        return jitter;
    }
    match random.random_range(0..3) {
        0 => Duration::ZERO,
        1 => jitter,
        _ => up_to(jitter, random),
    }
}

/// A random time from zero to just under `limit`.
pub(super) fn up_to(limit: Duration, random: &mut ChaCha8Rng) -> Duration {
    Duration::from_ns(random.random_range(0..limit.as_ns().max(1)))
}

/// Releases jobs within a span, each task's from when it is first `due`. `next_job` gives a job and
/// the time until the next burst is due.
fn run(
    machine: &mut Machine,
    Range { start, end }: Range<Instant>,
    mut due: Vec<Instant>,
    random: &mut ChaCha8Rng,
    mut next_job: impl FnMut(TaskId, &mut ChaCha8Rng) -> (JobSteps, Duration),
) {
    let jitter = |id: TaskId| machine.system.tasks()[id].activation.jitter();
    let jitters: Vec<Duration> = (0..due.len()).map(jitter).collect();
    let mut ready: Vec<Instant> = (due.iter().zip(&jitters))
        .map(|(&due, &jitter)| due + lateness(jitter, random))
        .collect();
    let (mut timer, mut jobs, tasks) = (start, vec![0; due.len()], machine.system.tasks());
    while machine.now() < end && !machine.is_spent() {
        machine.advance(timer);
        let now = machine.now();
        timer = end;
        // An overdue job follows its predecessor at once. A job due just now comes after the
        // requests of this instant, which is the worse order for it.
        for overdue_only in [true, false] {
            let all = due.iter_mut().zip(&mut ready).enumerate();
            for (id, (due, ready)) in all.filter(|&(id, _)| tasks[id].after.is_none()) {
                let is_ready = if overdue_only {
                    *ready < now
                } else {
                    *ready == now && now < end
                };
                if is_ready && !machine.has_job(id) {
                    let (plan, gap) = next_job(id, random);
                    machine.release(id, *due, plan);
                    jobs[id] += 1;
                    *due += gap * (jobs[id] % tasks[id].activation.burst() == 0).into();
                    *ready = *due + lateness(jitters[id], random);
                }
                if *ready > now {
                    timer = timer.min(*ready);
                }
            }
            machine.settle(None);
        }
    }
    machine.drain();
}
