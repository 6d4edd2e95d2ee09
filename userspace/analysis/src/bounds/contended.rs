//! How many critical sections in a window enter the kernel, where a free lock is taken without it.
//!
//! A section enters the kernel only for one of these reasons:
//!
//! - A remote task asks for the same lock. Each time, it can catch one local section in progress, and
//!   make the next one wait. It asks again after each cancellation.
//! - A tick or a wake-up on the task's own processor finds the section in progress, or lets another
//!   task run into the request for which the first was waiting.

use super::queues::Queues;
use super::workload::{Responses, Slot, Timing, Workload};
use crate::budget::DIVISION;
use frap_model::Duration;

/// All sections of the jobs of a task's level. `queues` must have those jobs counted.
pub(super) fn sections(queues: &Queues, slot: Slot) -> u64 {
    let level = &queues.workload.tasks[queues.workload.level_of(slot)];
    let each = level.iter().zip(&queues.releases);
    sum(each.map(|(task, &jobs)| task.sections.saturating_mul(jobs)))
}

/// The most that remote tasks send into the kernel. `queues` must have the window's jobs counted.
pub(super) fn remote_reasons(
    queues: &Queues,
    responses: &Responses,
    slot: Slot,
    window: Duration,
) -> u64 {
    let workload = queues.workload;
    let top = workload.tasks[slot].top;
    let by_remote_tasks = workload.shared_down_to(slot).iter().map(|shared| {
        let jobs = |user: Slot| queues.releases.get(user - top).copied().unwrap_or(0);
        let local = workload.local_requests(shared);
        let local = sum(local.map(|(user, count)| count.saturating_mul(jobs(user))));
        let attempts = workload.remote_processors(shared).map(|users| {
            let least_urgent = users.iter().map(|user| user.slot).max().unwrap_or(slot);
            let requests = sum(users.iter().map(|user| user.requests(&queues.jobs)));
            requests.saturating_add(wake_ups(
                workload,
                responses,
                workload.above(least_urgent),
                window,
            ))
        });
        local.min(sum(attempts).saturating_mul(2))
    });
    sum(by_remote_tasks)
}

/// The most that ticks and wake-ups on the task's own processor send into the kernel.
pub(super) fn local_reasons(
    workload: &Workload,
    responses: &Responses,
    slot: Slot,
    window: Duration,
) -> u64 {
    let local = workload.processors[workload.tasks[slot].cpu].slots.clone();
    wake_ups(workload, responses, local, window)
        .saturating_add(workload.charges.ticks_within(window))
}

fn wake_ups(
    workload: &Workload,
    responses: &Responses,
    slots: std::ops::Range<Slot>,
    window: Duration,
) -> u64 {
    workload.meter.spend(DIVISION * slots.len());
    // A release that was due before the window can come late, and so inside it.
    let window = window + workload.charges.latency;
    let jobs = |task: &Timing| {
        task.activation
            .jobs_due_in(window + responses.last_wake_up(task))
    };
    let tasks = workload.tasks[slots]
        .iter()
        .filter(|task| !task.is_background());
    sum(tasks.map(|task| jobs(task).saturating_mul(task.wake_ups)))
}

fn sum(counts: impl Iterator<Item = u64>) -> u64 {
    counts.fold(0, u64::saturating_add)
}
