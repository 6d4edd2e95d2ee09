//! The paper's spin-priority assignment, with its approximations by request rates.
//!
//! Each rate φ is multiplied by the period of the task under study, so it is
//! a number of requests in that period.

use crate::bounds::level::Level;
use crate::bounds::workload::{Access, Responses, Shared, Slot, Spin, Timing, User, Workload};
use frap_model::Duration;

pub(crate) fn assign(workload: &Workload) -> Spin {
    let rates = Rates::new(workload);
    let mut spin = vec![0; workload.accesses.len()];
    for (entry, access) in spin.iter_mut().zip(&workload.accesses) {
        let task = &workload.tasks[access.slot];
        let all_in_spin_delay = access.queue().is_none_or(|index| {
            let shared = &workload.shared_on(task.cpu)[index];
            let local = rates.local(access.slot, shared);
            rates
                .remote(access.slot, shared)
                .all(|(remote, _)| local >= remote)
        });
        *entry = (access.fixed_spin).unwrap_or(if all_in_spin_delay { task.rank } else { 0 });
    }
    for slot in (0..workload.tasks.len()).filter(|&slot| !workload.tasks[slot].is_background()) {
        reduce_arrival_blocking(&rates, slot, &mut spin);
    }
    spin
}

/// Lowers the spin priorities under a task, worst lock first, until Ψ is within its slack.
fn reduce_arrival_blocking(rates: &Rates, slot: Slot, spin: &mut Spin) {
    let workload = rates.workload;
    let task = &workload.tasks[slot];
    workload
        .meter
        .spend(workload.steps_to_lay_out(slot) + 2 * workload.steps_to_queue(slot));
    if workload
        .accesses_below(slot)
        .all(|access| spin[access] > task.rank)
    {
        return;
    }
    let period = task.window(task.activation.period().unwrap_or_default(), 1);
    let interference = workload.interference(slot, period, &rates.responses);
    let own = (task.execution + task.suspension) * task.activation.burst() + task.blocking;
    let slack = ns(rates.responses.longest_window(task, 0) - own - interference);
    if rates.most_blocking(slot) <= slack {
        return;
    }

    let level = Level::new(workload, slot, |access| spin[access]);
    let mut waiting = 0.0;
    let mut arrival_wait = vec![0.0; level.preemptors.len()];
    for (queue, shared) in workload.shared_down_to(slot).iter().enumerate() {
        let requests = rates.local(slot, shared) + rates.preemptions(slot, level.preemptors[queue]);
        for (remote, length) in rates.remote(slot, shared) {
            waiting += remote.min(requests) * length;
            arrival_wait[queue] += (remote - requests).clamp(0.0, 1.0) * length;
        }
    }

    let mut lowered = vec![false; workload.shared_on(task.cpu).len()];
    for arrival in &level.arrivals[1..] {
        let blocking = ns(arrival.fixed) + arrival.queue.map_or(0.0, |queue| arrival_wait[queue]);
        if let Some(lock) = arrival
            .access
            .and_then(|access| workload.accesses[access].shared)
        {
            lowered[lock] = waiting + blocking > slack && blocking > ns(level.arrivals[0].fixed);
        }
    }
    for access in workload.accesses_below(slot) {
        if workload.accesses[access]
            .shared
            .is_some_and(|lock| lowered[lock])
        {
            spin[access] = spin[access].max(task.reach);
        }
    }
}

fn ns(time: Duration) -> f64 {
    time.as_ns() as f64
}

struct Rates<'a> {
    workload: &'a Workload<'a>,
    /// The paper has no task whose jitter depends on one, so each is taken to be its deadline.
    responses: Responses<'a>,
    /// Each task's period, and its rate. A background task always has a request ready, so its
    /// period is zero and its rate infinite.
    periods: Vec<(f64, f64)>,
}

impl<'a> Rates<'a> {
    fn new(workload: &'a Workload<'a>) -> Self {
        let with_rate = |task: &Timing| {
            let period = ns(task.activation.period().unwrap_or_default());
            (period, period.recip() * task.activation.burst() as f64)
        };
        let periods = workload.tasks.iter().map(with_rate).collect();
        Self {
            workload,
            responses: Responses::new(workload),
            periods,
        }
    }

    /// The jobs of `other` in one period of `slot`.
    fn jobs(&self, slot: Slot, other: Slot) -> f64 {
        if other == slot {
            self.workload.tasks[slot].activation.burst() as f64
        } else {
            self.periods[slot].0 * self.periods[other].1
        }
    }

    /// The releases of the processor's top `preemptors` tasks.
    fn preemptions(&self, slot: Slot, preemptors: usize) -> f64 {
        let preempting = self.workload.above(slot).take(preemptors);
        preempting.map(|higher| self.jobs(slot, higher)).sum()
    }

    /// A quick upper bound on Ψ, in which every request meets every remote processor.
    fn most_blocking(&self, slot: Slot) -> f64 {
        let (workload, task) = (self.workload, &self.workload.tasks[slot]);
        let shared = workload.shared_on(task.cpu);
        let wait = |access: &Access| {
            access
                .shared
                .map_or(0.0, |index| ns(shared[index].longest_wait))
        };
        let requests = (workload.accesses[workload.accesses_down_to(slot)].iter())
            .map(|access| self.jobs(slot, access.slot) * access.count as f64 * wait(access));
        let retries = workload
            .shared_down_to(slot)
            .iter()
            .map(|shared| ns(shared.longest_wait));
        let arrivals = (workload.accesses[workload.accesses_below(slot)].iter())
            .map(|access| ns(access.length) + wait(access));
        requests.sum::<f64>()
            + retries.sum::<f64>() * self.preemptions(slot, task.rank)
            + arrivals.fold(0.0, f64::max)
    }

    /// φ of a task's level.
    fn local(&self, slot: Slot, shared: &Shared) -> f64 {
        let level = self.workload.level_of(slot);
        (self.workload.local_requests(shared))
            .filter(|(user, _)| level.contains(user))
            .map(|(user, count)| count as f64 * self.jobs(slot, user))
            .sum()
    }

    /// φ of each remote processor, back-to-back hits included, and its longest section.
    fn remote(&self, slot: Slot, shared: &Shared) -> impl Iterator<Item = (f64, f64)> {
        let requests = move |user: &User| user.count as f64 * (self.jobs(slot, user.slot) + 1.0);
        (self.workload.remote_processors(shared))
            .map(move |users| (users.iter().map(requests).sum(), ns(users[0].length)))
    }
}
