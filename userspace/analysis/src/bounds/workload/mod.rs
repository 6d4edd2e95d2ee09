//! A system laid out for analysis, with its overheads charged.
//!
//! Tasks are numbered by *slot*: processor by processor, most urgent first.
//! A spin priority becomes the number of local tasks that can preempt the waiter.

mod lines;
mod responses;
mod steps;
mod timing;
mod users;

use std::ops::Range;

pub(crate) use self::responses::{Responses, UNBOUNDED};
pub(crate) use self::timing::{Timing, Window};
pub(crate) use self::users::{Shared, User};
use super::charges::{Charges, wake_ups, wakes_late};
use super::helping;
use crate::budget::{DIVISION, Meter};
use frap_model::{
    Activation, Cpu, Duration, LockId, LockUse, NonPreemptive, Priority, Protocol, SpinTable,
    System, TaskId,
};

pub(crate) type Slot = usize;

/// The shortest time that is not none.
const INSTANT: Duration = Duration::from_ns(1);

/// One task's use of one lock.
pub(crate) struct Access {
    pub slot: Slot,
    pub lock: LockId,
    /// How many requests of one job can wait: none, if the task only tries the lock.
    pub count: u64,
    /// The task's longest section on the lock.
    pub length: Duration,
    /// How many local tasks can preempt it while it holds the lock, if that is local.
    pub ceiling: usize,
    /// For a global lock, its index among the processor's shared locks.
    pub shared: Option<usize>,
    /// How many local tasks can preempt its wait, if no table can change that.
    pub fixed_spin: Option<usize>,
}

impl Access {
    /// The index of the shared lock that it can wait for.
    pub fn queue(&self) -> Option<usize> {
        self.shared.filter(|_| self.count > 0)
    }
}

/// What a lock's most urgent user on a processor fixes for the others.
#[derive(Clone, Copy)]
struct FirstUse {
    /// The rank of the first user that does not only try it.
    ceiling: Option<usize>,
    shared: Option<usize>,
}

pub(crate) struct Processor {
    pub slots: Range<Slot>,
    pub accesses: Range<usize>,
    shared: Range<usize>,
    sharers: Range<usize>,
}

/// For each access, how many of the processor's most urgent tasks can preempt its wait.
pub(crate) type Spin = Vec<usize>;

pub(crate) struct Workload<'a> {
    pub system: &'a System,
    pub charges: Charges,
    /// Only MrsP's analysis uses these.
    pub helping: helping::Times,
    pub meter: Meter,
    pub processors: Vec<Processor>,
    pub tasks: Vec<Timing>,
    pub accesses: Vec<Access>,
    /// Each task's slot, in the system's order.
    pub slots: Vec<Slot>,
    /// The slots and activations of the tasks that use a global lock.
    sharers: Vec<(Slot, Activation)>,
    /// Whether the users' lengths are no longer than they need be.
    pub exact: bool,
    /// By lock, then by processor, then longest first. No length is much more than
    /// the longest deadline, so one from each processor add up to less than 2⁶⁴.
    users: Vec<User>,
    shared: Vec<Shared>,
}

impl<'a> Workload<'a> {
    /// For the protocols that cancel a preempted waiter, whose costs are all the same.
    pub fn new(system: &'a System) -> Self {
        Self::under(system, Protocol::Frap)
    }

    pub fn under(system: &'a System, protocol: Protocol) -> Self {
        let uses = system.tasks().iter().map(|task| task.uses.len()).sum();
        let mut workload = Self {
            system,
            charges: Charges::new(system, protocol),
            helping: helping::Times::of(system),
            meter: Meter::unlimited(),
            processors: Vec::with_capacity(system.processors()),
            tasks: Vec::with_capacity(system.tasks().len()),
            accesses: Vec::with_capacity(uses),
            sharers: Vec::with_capacity(system.tasks().len()),
            slots: vec![0; system.tasks().len()],
            exact: true,
            users: Vec::new(),
            shared: Vec::with_capacity(uses),
        };
        let mut first_use = vec![None; system.locks().len()];
        for cpu in 0..system.processors() {
            workload.add_processor(cpu, &mut first_use);
        }
        workload.add_users();
        workload.add_stretches();
        workload.add_dependencies();
        workload
    }

    fn add_processor(&mut self, cpu: Cpu, first_use: &mut [Option<FirstUse>]) {
        let (top, accesses, shared) = (self.tasks.len(), self.accesses.len(), self.shared.len());
        let (system, sharers) = (self.system, self.sharers.len());
        let urgency = |id: TaskId| system.tasks()[id].priority;
        for equals in (system.tasks_on(cpu)).chunk_by(|&a, &b| urgency(a) == urgency(b)) {
            let rank = self.tasks.len() - top;
            for &id in equals {
                self.add_task(id, top, rank..rank + equals.len(), shared, first_use);
            }
            for task in &mut self.tasks[top + rank..] {
                task.shared_so_far = self.shared.len() - shared;
            }
        }
        for task in self.tasks[top..].iter_mut().filter(|task| task.sleeps > 0) {
            task.shared_so_far = self.shared.len() - shared;
        }
        for access in &self.accesses[accesses..] {
            first_use[access.lock] = None;
        }
        self.processors.push(Processor {
            slots: top..self.tasks.len(),
            accesses: accesses..self.accesses.len(),
            shared: shared..self.shared.len(),
            sharers: sharers..self.sharers.len(),
        });
    }

    /// `equals` are the places, counted from `top`, of the tasks with this one's priority.
    fn add_task(
        &mut self,
        id: TaskId,
        top: Slot,
        equals: Range<usize>,
        first_shared: usize,
        first_use: &mut [Option<FirstUse>],
    ) {
        let task = &self.system.tasks()[id];
        let (slot, first_access, rank) = (self.tasks.len(), self.accesses.len(), equals.start);
        let whole_job = task.non_preemptive == NonPreemptive::WholeJob;
        for used in &task.uses {
            let first = first_use[used.lock].get_or_insert_with(|| FirstUse {
                ceiling: None,
                shared: self.system.is_global(used.lock).then(|| {
                    self.shared.push(Shared::new(used.lock, rank));
                    self.shared.len() - 1 - first_shared
                }),
            });
            first.ceiling = first.ceiling.or((!used.only_tries).then_some(rank));
            let waits_at_base = task.is_background() || used.only_tries;
            self.accesses.push(Access {
                slot,
                lock: used.lock,
                count: u64::from(used.count) * u64::from(!used.only_tries),
                length: used.length + self.charges.per_section + self.charges.per_hand_over,
                ceiling: if task.is_background() {
                    0
                } else {
                    first.ceiling.unwrap_or(rank)
                },
                shared: first.shared,
                fixed_spin: (whole_job.then_some(0)).or(waits_at_base.then_some(rank)),
            });
        }
        if (self.accesses[first_access..].iter()).any(|access| access.shared.is_some()) {
            self.sharers.push((slot, task.activation));
        }
        let (execution, charges) = (task.execution(), &self.charges);
        let all_sections = task.uses.iter().map(|used| u64::from(used.count)).sum();
        // A try that finds the lock held can enter the kernel, and no count of reasons covers that.
        let sections = self.accesses[first_access..]
            .iter()
            .map(|access| access.count)
            .sum();
        let wake_ups = wake_ups(self.system, task);
        let overhead = charges.per_wake_up * wake_ups
            + charges.per_successor * self.system.successors(id).len() as u64
            + (charges.per_section * all_sections - charges.per_kernel_section * sections);
        self.slots[id] = slot;
        self.tasks.push(Timing {
            id,
            slot,
            cpu: task.cpu,
            top,
            rank,
            reach: equals.end,
            activation: task.activation,
            released_by: None,
            suspension: task.suspension,
            sleeps: task.suspensions.into(),
            is_dependent: false,
            has_dependents: false,
            wakes_late: wakes_late(task),
            deadline: task.deadline.unwrap_or(Duration::MAX),
            execution: execution + overhead,
            overhead,
            blocking: task.blocking,
            sections,
            wake_ups,
            stretch: Duration::ZERO,
            stretch_below: None,
            // A release at the very instant at which the job would start still comes first.
            sheltered: (execution - INSTANT) * whole_job.into(),
            accesses: first_access..self.accesses.len(),
            shared_so_far: 0,
        });
    }

    /// Works out for how long each task can be non-preemptive, and which one blocks whom.
    fn add_stretches(&mut self) {
        let mut longest: Option<Slot> = None;
        for slot in (0..self.tasks.len()).rev() {
            let task = &self.tasks[slot];
            let stretch = match self.system.tasks()[task.id].non_preemptive {
                NonPreemptive::Never => Duration::ZERO,
                NonPreemptive::Stretch(stretch) => stretch,
                NonPreemptive::WholeJob => {
                    let calls = self.charges.per_kernel_section * task.sections;
                    task.execution + calls + self.longest_waits(slot)
                }
            };
            let stretch_below = match self.level_of(slot).end {
                end if end == self.processors[task.cpu].slots.end => {
                    longest.take_if(|&mut other| other >= end);
                    None
                }
                end if end == slot + 1 => longest,
                _ => self.tasks[slot + 1].stretch_below,
            };
            if stretch > longest.map_or(Duration::ZERO, |other| self.tasks[other].stretch) {
                longest = Some(slot);
            }
            (self.tasks[slot].stretch, self.tasks[slot].stretch_below) = (stretch, stretch_below);
        }
    }

    /// The longest that one request of an access can wait, whatever the other processors ask for.
    pub fn longest_wait(&self, access: &Access) -> Duration {
        let shared = self.shared_on(self.tasks[access.slot].cpu);
        let wait = |shared: &Shared| shared.longest_wait + shared.abandoned + shared.interrupted;
        (access.queue()).map_or(Duration::ZERO, |index| wait(&shared[index]))
    }

    /// The sum of [`longest_wait`](Self::longest_wait) over the requests of one job.
    pub(crate) fn longest_waits(&self, slot: Slot) -> Duration {
        let accesses = self.accesses[self.tasks[slot].accesses.clone()].iter();
        accesses
            .map(|access| self.longest_wait(access) * access.count)
            .sum()
    }

    /// The global locks used on a processor, in the order in which its tasks first use them.
    pub(crate) fn shared_on(&self, cpu: Cpu) -> &[Shared] {
        &self.shared[self.processors[cpu].shared.clone()]
    }

    /// The global locks used by the tasks of a [level](Self::level_of).
    pub(crate) fn shared_down_to(&self, slot: Slot) -> &[Shared] {
        let task = &self.tasks[slot];
        &self.shared_on(task.cpu)[..task.shared_so_far]
    }

    /// The slots and activations of the users of global locks, before and after a task's processor.
    pub(crate) fn remote_sharers(&self, slot: Slot) -> [&[(Slot, Activation)]; 2] {
        let local = &self.processors[self.tasks[slot].cpu].sharers;
        [&self.sharers[..local.start], &self.sharers[local.end..]]
    }

    /// I: the execution of the other tasks of `slot`'s level, and of devices' interrupts.
    pub fn interference(&self, slot: Slot, window: Window, responses: &Responses) -> Duration {
        let (level, cpu) = (self.level_of(slot), self.tasks[slot].cpu);
        self.meter.spend(DIVISION * level.len());
        let of = |others: &[Timing]| -> Duration {
            let each = others.iter();
            each.map(|other| other.execution * responses.releases(other, window))
                .sum()
        };
        of(&self.tasks[level.start..slot])
            + of(&self.tasks[slot + 1..level.end])
            + self.charges.devices_within(cpu, window.length)
    }

    /// The slots of the local tasks that are more urgent.
    pub fn above(&self, slot: Slot) -> Range<Slot> {
        let task = &self.tasks[slot];
        task.top..task.top + task.rank
    }

    /// A task's level: the slots of the local tasks that are at least as urgent, its own included.
    pub(crate) fn level_of(&self, slot: Slot) -> Range<Slot> {
        let task = &self.tasks[slot];
        task.top..task.top + task.reach
    }

    /// The accesses of a task's level.
    pub(crate) fn accesses_down_to(&self, slot: Slot) -> Range<usize> {
        let level = self.level_of(slot);
        self.tasks[level.start].accesses.start..self.tasks[level.end - 1].accesses.end
    }

    /// The accesses of the local tasks that are less urgent.
    pub(crate) fn accesses_below(&self, slot: Slot) -> Range<usize> {
        self.accesses_down_to(slot).end..self.processors[self.tasks[slot].cpu].accesses.end
    }

    /// The model's entry for an access.
    pub fn lock_use(&self, access: usize) -> &LockUse {
        let task = &self.tasks[self.accesses[access].slot];
        &self.system.tasks()[task.id].uses[access - task.accesses.start]
    }

    /// How many local tasks can preempt an access that waits at `priority`.
    pub fn preemptors(&self, access: usize, priority: Priority) -> usize {
        let cpu = self.tasks[self.accesses[access].slot].cpu;
        self.system.rank(cpu, priority) as usize - 1
    }

    /// Every access waits at its task's base priority.
    pub(crate) fn base_spin(&self) -> Spin {
        (self
            .accesses
            .iter()
            .map(|access| self.tasks[access.slot].rank))
        .collect()
    }

    pub(crate) fn spin_of(&self, table: &SpinTable) -> Spin {
        let rows = self.tasks.iter().flat_map(|task| table.row(task.id));
        (rows.enumerate())
            .map(|(access, &(_, priority))| self.preemptors(access, priority))
            .collect()
    }

    /// The table of `spin`, with local locks at base priority.
    pub(crate) fn table_of(&self, spin: &Spin) -> SpinTable {
        let mut next_access = vec![0; self.tasks.len()];
        for task in &self.tasks {
            next_access[task.id] = task.accesses.start;
        }
        let tasks = self.system.tasks();
        SpinTable::from_fn(self.system, |id, _| {
            let access = next_access[id];
            next_access[id] += 1;
            let like = match self.accesses[access].queue() {
                Some(_) => self.system.tasks_on(tasks[id].cpu)[spin[access]],
                None => id,
            };
            // Only a background task waits like one, and its entries have no effect.
            tasks[like].priority.unwrap_or_default()
        })
    }
}
