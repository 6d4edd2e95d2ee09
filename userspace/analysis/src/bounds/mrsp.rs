//! MrsP with migration costs, after Zhao, Garrido, Burns and Wellings (2017).
//!
//! Tasks wait for a lock and hold it at its local ceiling. A preempted holder
//! moves to a processor on which a task spins for it. Unlike the published
//! analysis, this one lets a remote request help one local request and then block the next.

pub use super::charges::MIGRATION;
use super::charges::moving;
use super::level::{Arrival, Level};
use super::queues::Queues;
use super::workload::{Shared, Slot, Spin, Workload};
use crate::budget::DIVISION;
use crate::fixed_point::{Effort, least_window};
use crate::limits::MAX_TIME;
use crate::{Cpu, Duration, System};

/// How long a holder runs non-preemptively after it has migrated.
pub const NON_PREEMPTIVE: Duration = Duration::from_us(50);

/// The longest that one migration keeps a holder from running.
///
/// With a table of overheads, that is all that the kernel does for it: a waiter notices, and moves the
/// holder, perhaps after another waiter has tried; there is a switch on each side; and a timer ends the
/// non-preemptive time.
pub fn migration_time(system: &System) -> Duration {
    system.overheads().map_or(MIGRATION, |o| {
        let switch = o.schedule + o.context_switch;
        o.lock + moving(system) * 2 + o.ipi + switch * 2 + o.release + o.schedule
    })
}

pub(crate) fn spin(workload: &Workload) -> Spin {
    (workload.accesses.iter().map(|access| access.ceiling)).collect()
}

pub(crate) fn level(workload: &Workload, slot: Slot) -> Level {
    let rank = workload.tasks[slot].rank;
    let mut level = Level::new(workload, slot, |access| workload.accesses[access].ceiling);
    level.preemptors.fill(0);
    level.arrivals[0] = Arrival::longest_hold(workload, slot, |access| access.ceiling <= rank);
    let mut below = workload.accesses[workload.accesses_below(slot)].iter();
    if below.any(|access| access.ceiling > rank) {
        // A real holder is non-preemptive from the move on, and the timer that ends that can be late.
        let system = workload.system;
        let longer = (system.overheads()).map(|o| migration_time(system) + o.release_latency);
        level.arrivals.push(Arrival {
            fixed: NON_PREEMPTIVE + longer.unwrap_or_default(),
            ..Arrival::default()
        });
    }
    level
}

/// The index of the worst arrival, B, and the migrations during the requests of the task and those
/// above it.
pub(crate) fn blocking(
    workload: &Workload,
    queues: &mut Queues,
    level: &Level,
) -> (usize, Duration, Duration) {
    let cpu = workload.tasks[level.slot].cpu;
    let shared = workload.shared_on(cpu);
    let (jobs, queues) = (&queues.jobs, &mut queues.queues);
    let costs: Vec<Migrations> = (shared.iter().zip(&*queues))
        .map(|(shared, queue)| migrations(workload, cpu, shared, jobs, queue.requests))
        .collect();

    let blocking = |arrival: &Arrival| {
        let wait = arrival
            .queue
            .map(|queue| queues[queue].first + costs[queue].next);
        arrival.fixed + wait.unwrap_or_default()
    };
    let all = level.arrivals.iter().map(blocking).enumerate();
    let (index, worst) = all.max_by_key(|&(_, time)| time).unwrap_or_default();
    if let Some(queue) = level.arrivals[index].queue {
        queues[queue].taken = 1;
    }
    (index, worst, costs.iter().map(|cost| cost.requests).sum())
}

/// The time spent migrating for one lock.
#[derive(Default)]
pub(crate) struct Migrations {
    /// During the local requests.
    pub requests: Duration,
    /// During one more request.
    pub next: Duration,
}

/// Every processor that uses the lock is a target, for every holder.
pub(crate) fn migrations(
    workload: &Workload,
    cpu: Cpu,
    shared: &Shared,
    jobs: &[u64],
    requests: u64,
) -> Migrations {
    let top = workload.processors[cpu].slots.start;
    let mut holders = Holders::default();
    let (mut longest, mut helpers) = (workload.local_users(shared)[0].length, 0_u64);
    for users in workload.remote_processors(shared) {
        let issued = users.iter().map(|user| user.requests(jobs));
        let issued = issued.fold(0, u64::saturating_add);
        let most_urgent = users.iter().map(|user| user.slot).min().unwrap_or(top);
        holders.add(workload, most_urgent, issued, requests);
        longest = longest.max(users[0].length);
        helpers = helpers.saturating_add(issued);
    }
    // A local holder moves only to a remote request behind it, which is served before its next.
    holders.add(workload, top + shared.ceiling, helpers, requests);
    let work = workload.users(shared).len() + 4 * holders.periods.len();
    workload.meter.spend(2 * DIVISION * work);
    let each = match workload.system.overheads() {
        None if holders.processors < 2 => MIGRATION * 2,
        None => holders.cost(longest, MIGRATION, Duration::ZERO),
        Some(_) if holders.processors == 0 => Duration::ZERO,
        Some(_) => holders.real_cost(workload, shared, longest),
    };
    Migrations {
        requests: each * holders.during_requests,
        next: each * holders.during_next,
    }
}

/// The holders of one lock that can be preempted.
#[derive(Default)]
struct Holders {
    /// How many processors have a task above the ceiling.
    processors: u64,
    /// The periods of all those tasks.
    periods: Vec<Duration>,
    during_requests: u64,
    during_next: u64,
}

impl Holders {
    /// Adds the processor on which `most_urgent_user` sets the ceiling. Up to `sections`
    /// of its sections can migrate, one during each local request.
    fn add(&mut self, workload: &Workload, most_urgent_user: Slot, sections: u64, requests: u64) {
        let above = &workload.tasks[workload.above(most_urgent_user)];
        if !above.is_empty() {
            self.processors += 1;
            self.periods.extend(above.iter().map(|task| task.period));
            self.during_requests = self.during_requests.saturating_add(sections.min(requests));
            self.during_next += u64::from(sections > requests);
        }
    }

    /// The migrations of one of them, if each takes `migration` and a release can be `late`.
    fn cost(&self, section: Duration, migration: Duration, late: Duration) -> Duration {
        let by_sections = migration * section.div_ceil(NON_PREEMPTIVE).saturating_add(1);
        let mut by_releases = |migrating: Duration| {
            let releases =
                (self.periods.iter()).map(|&period| (section + migrating + late).div_ceil(period));
            migration * releases.fold(1, u64::saturating_add)
        };
        let start = migration * (1 + self.periods.len() as u64);
        let mut effort = Effort::NONE;
        least_window(&mut by_releases, start, by_sections, &mut effort).unwrap_or(by_sections)
    }

    /// Like `cost`, on a real kernel.
    ///
    /// There the section meets the interrupts of each processor that it can visit. The holder's move
    /// back to its own processor is paid once more, since it takes the helper's time, and the helper
    /// may be the next holder. And a move can be in vain if the holder resumes first, so one
    /// preemptible processor is no special case.
    fn real_cost(&self, workload: &Workload, shared: &Shared, section: Duration) -> Duration {
        let (charges, migration) = (&workload.charges, migration_time(workload.system));
        let hosts = workload.remote_processors(shared);
        let hosts = Vec::from_iter(hosts.map(|users| workload.tasks[users[0].slot].cpu));
        let interrupts: usize = hosts.iter().map(|&cpu| charges.interrupt_count(cpu)).sum();
        let mut demand = |window| {
            (workload.meter).spend(DIVISION * (interrupts + 4 * self.periods.len()));
            let met = hosts.iter().map(|&cpu| charges.kernel_within(cpu, window));
            let longer = section + met.sum();
            longer + self.cost(longer, migration, charges.per_window) + migration
        };
        let window = least_window(&mut demand, section, MAX_TIME, &mut { Effort::NONE });
        window.map_or(Duration::MAX, |window| window - section)
    }
}
