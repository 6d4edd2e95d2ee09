//! The time that a task loses to migrations in a window.

use std::cell::Cell;

use super::holders::{Disturbances, Holders, Site, interrupts_within};
use crate::bounds::level::Level;
use crate::bounds::queues::Queues;
use crate::bounds::workload::{Slot, User, Workload};
use crate::budget::DIVISION;
use frap_model::{Cpu, Duration};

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
    /// Whether those can grow with the window even if no more jobs come into it.
    pub grow_with_window: bool,
    /// The processor last counted for, whose tasks come one after another, and its locks' holders.
    cpu: Option<Cpu>,
    holders: Vec<Holders<'a>>,
    /// By processor and then by lock; empty until they are needed.
    spans: Vec<Vec<Span>>,
    /// By processor, the last window asked about and its interrupts, which many locks have in common.
    interrupts: Vec<Cell<Option<(Duration, Duration)>>>,
    /// By queue, whether a less urgent task's request for the lock can block the task.
    blocks: Vec<bool>,
}

/// The longest span of a lock's sections, and what can come in it.
struct Span {
    /// Zero if the disturbances do not depend on it.
    length: Duration,
    disturbances: Disturbances,
}

impl<'a> Migrations<'a> {
    /// Fills in `costs`. `queues` must have been built for this level and window.
    pub(super) fn count(&mut self, queues: &Queues<'a>, level: &Level, window: Duration) {
        let (workload, cpu) = (queues.workload, queues.workload.tasks[level.slot].cpu);
        self.costs.clear();
        self.grow_with_window = false;
        if queues.queues.is_empty() {
            return;
        }
        self.turn_to(workload, cpu);
        self.blocks.clear();
        self.blocks.resize(queues.queues.len(), false);
        for queue in level.arrivals.iter().filter_map(|arrival| arrival.queue) {
            self.blocks[queue] = true;
        }
        let interrupts_on = |cpu: Cpu| match self.interrupts[cpu].get() {
            Some((known, time)) if known == window => time,
            _ => {
                let time = interrupts_within(workload, cpu, window);
                self.interrupts[cpu].set(Some((window, time)));
                time
            }
        };
        let locks = self.holders.iter().zip(&self.spans[cpu]);
        for ((queue, &blocks), (holders, span)) in queues.queues.iter().zip(&self.blocks).zip(locks)
        {
            // What comes before or after the window delays nothing in it.
            let met = if window < span.length {
                holders.within(window, interrupts_on)
            } else {
                span.disturbances
            };
            self.grow_with_window |= window < span.length;
            let in_window = if met.remote_interrupts.is_zero() {
                Duration::ZERO
            } else {
                holders.remote_interrupts(interrupts_on)
            };
            let mut lost = |blocked| {
                let (time, sections) =
                    migrating(holders, met, queues, level.slot, queue.requests, blocked);
                // However many sections an interrupt could meet, it takes its time only once.
                let by_sections = met.remote_interrupts * sections;
                self.grow_with_window |= in_window < by_sections;
                time + by_sections.min(in_window)
            };
            let requests = lost(false);
            let arrival = if blocks { lost(true) } else { requests } - requests;
            self.costs.push(Cost { requests, arrival });
        }
    }

    fn turn_to(&mut self, workload: &'a Workload<'a>, cpu: Cpu) {
        if self.cpu.replace(cpu) == Some(cpu) {
            return;
        }
        let (processors, shared) = (workload.processors.len(), workload.shared_on(cpu).iter());
        self.holders = shared
            .map(|lock| Holders::new(workload, cpu, lock))
            .collect();
        self.interrupts.resize_with(processors, Cell::default);
        self.spans.resize_with(processors, Vec::new);
        if self.spans[cpu].is_empty() {
            self.spans[cpu] = spans(workload, cpu, &self.holders);
        }
    }
}

/// Locks come in the order of their ceilings. So when a lock's span needs the time that a job above
/// its ceiling can take, the locks of that job have been dealt with.
fn spans(workload: &Workload, cpu: Cpu, holders: &[Holders]) -> Vec<Span> {
    let slots = workload.processors[cpu].slots.clone();
    let deadlines = workload.tasks[slots.clone()]
        .iter()
        .map(|task| task.deadline);
    let longest_window = deadlines.max().unwrap_or_default();
    let (mut spans, mut stalls) = (Vec::<Span>::new(), Vec::new());
    for (shared, own) in workload.shared_on(cpu).iter().zip(holders) {
        if let Some(disturbances) = own.regardless_of_span() {
            let length = Duration::ZERO;
            spans.push(Span {
                length,
                disturbances,
            });
            continue;
        }
        for slot in slots.start + stalls.len()..slots.start + shared.ceiling {
            let task = &workload.tasks[slot];
            let most_lost = |lock: usize| holders[lock].most_lost(spans[lock].disturbances);
            let accesses = workload.accesses[task.accesses.clone()].iter();
            let lost = accesses.filter_map(|access| Some(most_lost(access.shared?) * access.count));
            stalls.push(task.execution + workload.longest_waits(slot) + lost.sum());
        }
        let length = own.span(&stalls, longest_window);
        let disturbances = own.within(length, |cpu| interrupts_within(workload, cpu, length));
        spans.push(Span {
            length,
            disturbances,
        });
    }
    spans
}

/// The time spent migrating, and the sections that can migrate, during so many `requests` of a
/// task's level and, if the task is `blocked`, during one of a less urgent task.
fn migrating(
    holders: &Holders,
    met: Disturbances,
    queues: &Queues,
    slot: Slot,
    requests: u64,
    blocked: bool,
) -> (Duration, u64) {
    let (workload, task) = (queues.workload, &queues.workload.tasks[slot]);
    let requests = requests.saturating_add(blocked.into());
    let (mut time, mut sections) = (Duration::ZERO, 0_u64);
    let mut take_longest = |site: &Site, mut left: u64, issued: &mut dyn FnMut(&User) -> u64| {
        workload.meter.spend(2 * DIVISION * site.users.len());
        for user in site.users {
            let taken = issued(user).min(left);
            time += holders.migrating(user.length, met) * taken;
            (left, sections) = (left - taken, sections.saturating_add(taken));
            if left == 0 {
                break;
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
    (time, sections)
}
