//! The time that a task loses to migrations in a window.

use super::holders::{Disturbances, Holders, Site};
use crate::bounds::level::Level;
use crate::bounds::queues::Queues;
use crate::bounds::workload::{Slot, User, Workload};
use crate::budget::DIVISION;
use crate::{Cpu, Duration};

/// The time lost for one lock.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    /// During the requests of the task's level.
    pub requests: Duration,
    /// What the request of a less urgent task adds, if that can block the task.
    pub arrival: Duration,
}

/// Working space, kept between calls.
#[derive(Default)]
pub(crate) struct Migrations<'a> {
    /// From the last count, for each queue.
    pub costs: Vec<Cost>,
    /// The processor last counted for, whose tasks come one after another, and its locks.
    cpu: Option<Cpu>,
    locks: Vec<Lock<'a>>,
}

/// What is the same for a lock in every window.
struct Lock<'a> {
    holders: Holders<'a>,
    reach: Reach,
}

/// What can disturb one section.
#[derive(Clone, Copy)]
enum Reach {
    Fixed(Disturbances),
    /// Whatever comes in a span of this length.
    Span(Duration),
}

impl<'a> Migrations<'a> {
    /// Fills in `costs`. `queues` must have been built for this level and window.
    pub(super) fn count(&mut self, queues: &Queues<'a>, level: &Level, window: Duration) {
        let cpu = queues.workload.tasks[level.slot].cpu;
        if self.cpu.replace(cpu) != Some(cpu) {
            self.locks = locks_on(queues.workload, cpu);
        }
        let (workload, shared) = (queues.workload, queues.workload.shared_on(cpu));
        let lost = |index: usize, blocked| {
            (workload.meter).spend(2 * DIVISION * workload.users(&shared[index]).len());
            let requests = queues.queues[index].requests;
            self.locks[index].time_lost(queues, level.slot, window, requests, blocked)
        };
        self.costs.clear();
        self.costs
            .extend((0..queues.queues.len()).map(|index| Cost {
                requests: lost(index, false),
                arrival: Duration::ZERO,
            }));
        for index in level.arrivals.iter().filter_map(|arrival| arrival.queue) {
            self.costs[index].arrival = lost(index, true) - self.costs[index].requests;
        }
    }

    /// Whether the last costs can grow with the window even if no more jobs come into it.
    pub fn grow_with_window(&self) -> bool {
        (self.locks.iter()).any(|lock| matches!(lock.reach, Reach::Span(_)))
    }
}

/// Locks come in the order of their ceilings. So when a lock's span needs the time that a job above
/// its ceiling can take, the locks of that job have been dealt with.
fn locks_on<'a>(workload: &'a Workload<'a>, cpu: Cpu) -> Vec<Lock<'a>> {
    let slots = workload.processors[cpu].slots.clone();
    let deadlines = workload.tasks[slots.clone()].iter().map(|it| it.deadline);
    let longest_window = deadlines.max().unwrap_or_default();
    let (mut locks, mut stalls) = (Vec::<Lock>::new(), Vec::new());
    for shared in workload.shared_on(cpu) {
        let holders = Holders::new(workload, cpu, shared);
        let reach = holders.regardless_of_span().map(Reach::Fixed);
        let reach = reach.unwrap_or_else(|| {
            for slot in slots.start + stalls.len()..slots.start + shared.ceiling {
                let task = &workload.tasks[slot];
                let accesses = workload.accesses[task.accesses.clone()].iter();
                let lost = accesses.filter_map(|it| Some(locks[it.shared?].most_lost() * it.count));
                stalls.push(task.execution + workload.longest_waits(slot) + lost.sum());
            }
            Reach::Span(holders.span(&stalls, longest_window))
        });
        locks.push(Lock { holders, reach });
    }
    locks
}

impl Lock<'_> {
    /// What comes before or after the window delays nothing in it.
    fn disturbances(&self, window: Duration) -> Disturbances {
        match self.reach {
            Reach::Fixed(disturbances) => disturbances,
            Reach::Span(span) => self.holders.within(span.min(window)),
        }
    }

    /// The most that one request can lose, with the longest section of every processor.
    fn most_lost(&self) -> Duration {
        let (holders, met) = (&self.holders, self.disturbances(Duration::MAX));
        let of = |site: &Site| holders.migrating(site.users[0].length, met) + met.remote_interrupts;
        holders.preemptible().map(of).sum()
    }

    /// The time lost in so many `requests` of a task's level, and if the task is `blocked`, in one of
    /// a less urgent task too.
    fn time_lost(
        &self,
        queues: &Queues,
        slot: Slot,
        window: Duration,
        requests: u64,
        blocked: bool,
    ) -> Duration {
        let (holders, met) = (&self.holders, self.disturbances(window));
        let (task, requests) = (
            &queues.workload.tasks[slot],
            requests.saturating_add(blocked.into()),
        );
        let (mut migrating, mut sections) = (Duration::ZERO, 0_u64);
        let mut take_longest =
            |site: &Site, mut left: u64, issued: &mut dyn FnMut(&User) -> u64| {
                for user in site.users {
                    let taken = issued(user).min(left);
                    if taken > 0 {
                        migrating += holders.migrating(user.length, met) * taken;
                        (left, sections) = (left - taken, sections.saturating_add(taken));
                    }
                }
            };
        let mut remote = |user: &User| user.requests(&queues.jobs);
        for site in holders.preemptible() {
            if site.cpu != task.cpu {
                take_longest(site, requests, &mut remote);
                continue;
            }
            // A local holder moves only to a remote request behind it, which is served before its next.
            let users = holders.sites.iter().flat_map(|site| site.users);
            let helpers = users.map(&mut remote).fold(0, u64::saturating_add);
            let mut blockers = u64::from(blocked);
            let mut local = |user: &User| match queues.releases.get(user.slot - task.top) {
                Some(&jobs) => user.count.saturating_mul(jobs),
                None => std::mem::take(&mut blockers),
            };
            take_longest(site, requests.min(helpers), &mut local);
        }
        if met.remote_interrupts.is_zero() {
            return migrating;
        }
        // However many sections an interrupt could meet, it takes its time only once.
        migrating + (met.remote_interrupts * sections).min(holders.remote_interrupts(window))
    }
}
