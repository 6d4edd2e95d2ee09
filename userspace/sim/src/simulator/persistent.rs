//! MrsP and Hybrid: the kernel's own rules, on an ideal machine.
//!
//! Its one liberty is the migration. That takes a fixed time on no processor, and where the holder
//! lands is decided at its end.

use frap_analysis::mrsp;
use frap_model::{Cpu, Duration, Instant, LockId, PreemptedWaiter, System, TaskId};
use frap_protocol::persistent::{Help, NON_PREEMPTIVE_NS};
use frap_protocol::{LockQueue, ReleaseCause, TaskSlot};

use super::runtime::{Effect, Effects, Runtime};
use super::slots::Slots;

const SHELTER: Duration = Duration::from_ns(NON_PREEMPTIVE_NS);
const _: () = assert!(NON_PREEMPTIVE_NS == mrsp::NON_PREEMPTIVE.as_ns());

pub(super) struct Persistent<'a> {
    system: &'a System,
    helps: bool,
    slots: Slots,
    locks: Vec<Lock>,
}

#[derive(Clone, Default)]
struct Lock {
    queue: LockQueue,
    help: Help,
    holder: Option<Holder>,
}

#[derive(Clone, Copy)]
struct Holder {
    task: TaskId,
    /// Where it runs, or last ran.
    task_slot: TaskSlot,
    /// If a waiter has set out to fetch it, from when it can land.
    arrival: Option<Instant>,
    sheltered_until: Option<Instant>,
}

fn no_bell(_: usize) {}

impl<'a> Persistent<'a> {
    pub fn new(system: &'a System, slots: Slots, preempted: PreemptedWaiter) -> Self {
        Self {
            system,
            helps: preempted == PreemptedWaiter::Helped,
            slots,
            locks: vec![Lock::default(); system.locks().len()],
        }
    }

    fn acquired(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        self.locks[lock].holder = Some(Holder {
            task,
            task_slot: self.slots.homes[task],
            arrival: None,
            sheltered_until: None,
        });
        effects.push((task, Effect::Acquired));
    }

    fn task_at(&self, task_slot: TaskSlot) -> Option<TaskId> {
        let own = self
            .system
            .tasks_on(task_slot.cpu.into())
            .get(task_slot.slot.index());
        let mut holders = self.locks.iter().filter_map(|lock| lock.holder);
        (own.copied()).or_else(|| Some(holders.find(|holder| holder.task_slot == task_slot)?.task))
    }

    /// Takes a holder off the processor where it is, or puts it back.
    fn set_present(&mut self, holder: Holder, present: bool) {
        if holder.task_slot == self.slots.homes[holder.task] {
            (self.slots.processor(holder.task_slot)).set_absent(holder.task_slot.slot, !present)
        } else {
            self.slots.set_ready(holder.task_slot, present)
        }
    }

    fn end_visit(&mut self, holder: Holder) {
        if holder.task_slot != self.slots.homes[holder.task] {
            (self.slots.processor(holder.task_slot)).remove(holder.task_slot.slot);
        }
    }

    fn would_run(&mut self, holder: Holder) -> bool {
        self.slots.processor(holder.task_slot).most_urgent() == Some(holder.task_slot.slot)
    }

    /// The first processor, from the holder's own to that of the last waiter, that would run it.
    fn host(&self, lock: LockId, holder: Holder) -> Option<Cpu> {
        let Lock { queue, help, .. } = &self.locks[lock];
        let home = self.slots.homes[holder.task].cpu.into();
        let mut hosts = [home].into_iter().chain(queue.waiters());
        hosts.find(|&cpu| help.would_run_on(&self.slots.processors[cpu], queue))
    }

    /// Finds the holder of `lock` a processor, if it has none.
    fn help(&mut self, lock: LockId, mut holder: Holder, now: Instant) -> Holder {
        if holder.sheltered_until.take_if(|end| *end <= now).is_some() {
            (self.slots.processor(holder.task_slot))
                .set_non_preemptive(holder.task_slot.slot, false);
        }
        if holder.arrival.is_none() && !self.would_run(holder) {
            let Lock { queue, help, .. } = &mut self.locks[lock];
            help.stall(
                self.slots.homes[holder.task],
                holder.task_slot.cpu,
                queue,
                no_bell,
            );
            if let Some(host) = self.host(lock, holder) {
                let Lock { queue, help, .. } = &mut self.locks[lock];
                help.call(host as u8, queue, no_bell);
                holder.arrival = Some(now + mrsp::MIGRATION);
                self.set_present(holder, false);
            }
        }
        match holder.arrival {
            Some(arrival) if arrival > now => return holder,
            Some(_) => holder = self.land(lock, holder),
            None => {}
        }
        if self.would_run(holder) {
            holder.arrival = None;
            if self.locks[lock].help.resume() {
                (self.slots.processor(holder.task_slot))
                    .set_non_preemptive(holder.task_slot.slot, true);
                holder.sheltered_until = Some(now + SHELTER);
            }
        }
        holder
    }

    /// If no processor would run the holder by now, it waits where it was until one does.
    fn land(&mut self, lock: LockId, holder: Holder) -> Holder {
        let landing = self.host(lock, holder).and_then(|cpu| {
            let (Lock { queue, help, .. }, host) =
                (&mut self.locks[lock], &mut self.slots.processors[cpu]);
            let slot = help.receive(host, queue, holder.task as u32)?;
            Some(host.task_slot(slot))
        });
        self.set_present(holder, landing.is_none());
        if landing.is_some() {
            self.end_visit(holder);
        }
        Holder {
            task_slot: landing.unwrap_or(holder.task_slot),
            ..holder
        }
    }
}

impl Runtime for Persistent<'_> {
    fn wake(&mut self, task: TaskId) {
        self.slots.set_ready(self.slots.homes[task], true);
    }

    fn sleep(&mut self, task: TaskId) {
        self.slots.set_ready(self.slots.homes[task], false);
    }

    fn choose(&mut self, now: Instant, chosen: &mut [Option<TaskId>]) {
        let system = self.system;
        for lock in (0..self.locks.len()).filter(|&lock| system.is_global(lock)) {
            if let Some(holder) = self.locks[lock].holder.filter(|_| self.helps) {
                self.locks[lock].holder = Some(self.help(lock, holder, now));
            }
        }
        for (processor, choice) in self.slots.processors.iter().zip(chosen) {
            let slot = processor.most_urgent();
            let slot = slot.filter(|&slot| !processor.is_absent(slot));
            *choice = slot.and_then(|slot| self.task_at(processor.task_slot(slot)));
        }
    }

    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let (task_slot, access) = (self.slots.homes[task], self.slots.access(task, lock));
        let queue = &mut self.locks[lock].queue;
        let attempt = (self.slots.processor(task_slot)).try_lock(task_slot.slot, access, queue);
        effects.extend(attempt.requested.then_some((task, Effect::Requested)));
        if attempt.acquired.is_some() {
            self.acquired(task, lock, effects);
        }
    }

    fn preempt(&mut self, _: TaskId, _: LockId, _: &mut Effects) {}

    fn unlock(&mut self, task: TaskId, lock: LockId, _: Cpu, effects: &mut Effects) {
        let (home, holder) = (self.slots.homes[task], self.locks[lock].holder.take());
        if let Some(holder) = holder {
            self.end_visit(holder);
        }
        let Lock { queue, help, .. } = &mut self.locks[lock];
        help.resume();
        let own = self.slots.processor(home);
        own.set_absent(home.slot, false);
        own.set_non_preemptive(home.slot, false);
        // The machine chooses afresh before any task locks again.
        let _gives_way = own.unlock(home.slot, queue, ReleaseCause::Unlocked, no_bell);

        let Some(task_slot) = queue.spinner_to_grant() else {
            return;
        };
        let next = self.system.tasks_on(task_slot.cpu.into())[task_slot.slot.index()];
        let access = self.slots.access(next, lock);
        if (self
            .slots
            .processor(task_slot)
            .grant(task_slot.slot, access, queue))
        .is_some()
        {
            self.acquired(next, lock, effects);
        }
    }

    fn next_timer(&self, now: Instant) -> Instant {
        let holders = self.locks.iter().filter_map(|lock| lock.holder);
        let times = holders.flat_map(|holder| [holder.arrival, holder.sheltered_until]);
        let later = times.flatten().filter(|&time| time > now);
        later.min().unwrap_or(Instant::MAX)
    }
}
