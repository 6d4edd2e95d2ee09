//! MrsP and Hybrid: the kernel's own rules, on an ideal machine.
//!
//! Its one liberty is the migration. That takes a fixed time on no processor, and where the holder
//! lands is decided at its end.

use frap_analysis::mrsp;
use frap_model::{Cpu, Duration, Instant, LockId, PreemptedWaiter, System, TaskId};
use frap_protocol::persistent::{Help, SHELTER_NS};
use frap_protocol::{LockQueue, Parting, Seat};

use super::runtime::{Effect, Effects, Runtime};
use super::seating::Seating;

const SHELTER: Duration = Duration::from_ns(SHELTER_NS);
const _: () = assert!(SHELTER_NS == mrsp::NON_PREEMPTIVE.as_ns());

pub(super) struct Persistent<'a> {
    system: &'a System,
    helps: bool,
    seating: Seating,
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
    seat: Seat,
    /// If a waiter has set out to fetch it, from when it can land.
    arrival: Option<Instant>,
    sheltered_until: Option<Instant>,
}

fn no_bell(_: usize) {}

impl<'a> Persistent<'a> {
    pub fn new(system: &'a System, seating: Seating, preempted: PreemptedWaiter) -> Self {
        Self {
            system,
            helps: preempted == PreemptedWaiter::Helped,
            seating,
            locks: vec![Lock::default(); system.locks().len()],
        }
    }

    fn acquired(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        self.locks[lock].holder = Some(Holder {
            task,
            seat: self.seating.homes[task],
            arrival: None,
            sheltered_until: None,
        });
        effects.push((task, Effect::Acquired));
    }

    fn task_at(&self, seat: Seat) -> Option<TaskId> {
        let own = self.system.tasks_on(seat.cpu.into()).get(seat.slot.index());
        let mut holders = self.locks.iter().filter_map(|lock| lock.holder);
        (own.copied()).or_else(|| Some(holders.find(|holder| holder.seat == seat)?.task))
    }

    /// Takes a holder off the processor where it is, or puts it back.
    fn set_present(&mut self, holder: Holder, present: bool) {
        match holder.seat == self.seating.homes[holder.task] {
            true => (self.seating.processor(holder.seat)).set_absent(holder.seat.slot, !present),
            false => self.seating.set_ready(holder.seat, present),
        }
    }

    fn end_visit(&mut self, holder: Holder) {
        if holder.seat != self.seating.homes[holder.task] {
            (self.seating.processor(holder.seat)).remove(holder.seat.slot);
        }
    }

    fn would_run(&mut self, holder: Holder) -> bool {
        self.seating.processor(holder.seat).most_urgent() == Some(holder.seat.slot)
    }

    /// The first processor, from the holder's own to that of the last waiter, that would run it.
    fn host(&self, lock: LockId, holder: Holder) -> Option<Cpu> {
        let Lock { queue, help, .. } = &self.locks[lock];
        let home = self.seating.homes[holder.task].cpu.into();
        let mut hosts = [home].into_iter().chain(queue.waiters());
        hosts.find(|&cpu| help.is_welcome(&self.seating.processors[cpu], queue))
    }

    /// Finds the holder of `lock` a processor, if it has none.
    fn help(&mut self, lock: LockId, mut holder: Holder, now: Instant) -> Holder {
        if holder.sheltered_until.take_if(|end| *end <= now).is_some() {
            (self.seating.processor(holder.seat)).shelter(holder.seat.slot, false);
        }
        if holder.arrival.is_none() && !self.would_run(holder) {
            let Lock { queue, help, .. } = &mut self.locks[lock];
            help.stall(
                self.seating.homes[holder.task],
                holder.seat.cpu,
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
                (self.seating.processor(holder.seat)).shelter(holder.seat.slot, true);
                holder.sheltered_until = Some(now + SHELTER);
            }
        }
        holder
    }

    /// If no processor would run the holder by now, it waits where it was until one does.
    fn land(&mut self, lock: LockId, holder: Holder) -> Holder {
        let landing = self.host(lock, holder).and_then(|cpu| {
            let (Lock { queue, help, .. }, host) =
                (&mut self.locks[lock], &mut self.seating.processors[cpu]);
            let slot = help.receive(host, queue, holder.task as u32)?;
            Some(host.seat(slot))
        });
        self.set_present(holder, landing.is_none());
        landing.inspect(|_| self.end_visit(holder));
        Holder {
            seat: landing.unwrap_or(holder.seat),
            ..holder
        }
    }
}

impl Runtime for Persistent<'_> {
    fn wake(&mut self, task: TaskId) {
        self.seating.set_ready(self.seating.homes[task], true);
    }

    fn sleep(&mut self, task: TaskId) {
        self.seating.set_ready(self.seating.homes[task], false);
    }

    fn choose(&mut self, now: Instant, chosen: &mut [Option<TaskId>]) {
        let system = self.system;
        for lock in (0..self.locks.len()).filter(|&lock| system.is_global(lock)) {
            if let Some(holder) = self.locks[lock].holder.filter(|_| self.helps) {
                self.locks[lock].holder = Some(self.help(lock, holder, now));
            }
        }
        for (processor, choice) in self.seating.processors.iter().zip(chosen) {
            let slot = processor.most_urgent();
            let slot = slot.filter(|&slot| !processor.is_absent(slot));
            *choice = slot.and_then(|slot| self.task_at(processor.seat(slot)));
        }
    }

    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let (seat, access) = (self.seating.homes[task], self.seating.access(task, lock));
        let queue = &mut self.locks[lock].queue;
        let attempt = (self.seating.processor(seat)).try_lock(seat.slot, access, queue);
        effects.extend(attempt.requested.then_some((task, Effect::Requested)));
        if attempt.acquired.is_some() {
            self.acquired(task, lock, effects);
        }
    }

    fn preempt(&mut self, _: TaskId, _: LockId, _: &mut Effects) {}

    fn unlock(&mut self, task: TaskId, lock: LockId, _: Cpu, effects: &mut Effects) {
        let (home, holder) = (self.seating.homes[task], self.locks[lock].holder.take());
        holder.inspect(|&holder| self.end_visit(holder));
        let Lock { queue, help, .. } = &mut self.locks[lock];
        help.resume();
        let own = self.seating.processor(home);
        own.set_absent(home.slot, false);
        own.shelter(home.slot, false);
        // The machine chooses afresh before any task locks again.
        let _gives_way = own.unlock(home.slot, queue, Parting::Unlocked, no_bell);

        let Some(seat) = queue.spinner_on_offer() else {
            return;
        };
        let heir = self.system.tasks_on(seat.cpu.into())[seat.slot.index()];
        let access = self.seating.access(heir, lock);
        if (self.seating.processor(seat).grant(seat.slot, access, queue)).is_some() {
            self.acquired(heir, lock, effects);
        }
    }

    fn next_timer(&self, now: Instant) -> Instant {
        let holders = self.locks.iter().filter_map(|lock| lock.holder);
        let times = holders.flat_map(|holder| [holder.arrival, holder.sheltered_until]);
        let later = times.flatten().filter(|&time| time > now);
        later.min().unwrap_or(Instant::MAX)
    }
}
