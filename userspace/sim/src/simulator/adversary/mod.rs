//! Releases chosen as the schedule unfolds, to delay one job as long as possible.
//!
//! The adversary keeps to the model: no period has more than a burst of releases, and no job exceeds
//! its execution time, its sleeps or its requests. Within that it aims at each term of the bound:
//!
//! - arrival blocking: a lower task asks for a lock, or becomes non-preemptive, at the instant
//!   before the victim arrives or wakes;
//! - spin delay: just before each request on the victim's processor, every other processor asks
//!   for the same lock;
//! - additional blocking: a higher task arrives a nanosecond before a waiter would get its lock;
//!   under MrsP, a holder is [stalled](stalling) too;
//! - interference: the other higher and equal tasks and the interrupts arrive with the victim, as
//!   late as their jitter allows, and then as often as they may.
//!
//! A victim that another task releases has each job of its line delayed in turn. These compete for the same jobs, so each attempt mixes them at random.

mod stalling;

use frap_model::PreemptedWaiter;
use frap_model::{Cpu, Duration, Instant, LockId, NonPreemptive, Task, TaskId};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use self::stalling::Stalling;
use super::machine::Machine;
use super::releases::up_to;
use crate::JobSteps;
use crate::plan::Spread;
use frap_trace::Guarantee;

/// How many more jobs of a victim one attempt follows, if it can have several at once.
const JOBS_IN_A_ROW: usize = 16;

/// Makes `attempts` on each task, and returns how many of them every task got.
pub(super) fn provoke(
    machine: &mut Machine,
    guarantee: &Guarantee,
    attempts: u32,
    random: &mut ChaCha8Rng,
) -> u32 {
    let real_time = || guarantee.system.real_time_tasks();
    let victims = |round| real_time().map(move |victim| (round, victim));
    for (round, victim) in (0..attempts).flat_map(victims) {
        // Jobs are left under way only for want of events.
        if machine.is_spent() || machine.is_busy() {
            return round;
        }
        let mut line: Vec<_> = guarantee.system.predecessors(victim).collect();
        line.insert(0, victim);
        for stage in line.into_iter().rev() {
            delay(machine, guarantee, stage, random);
        }
        machine.drain();
    }
    attempts
}

/// Releases a job of `victim`, unless its predecessor has just done so, and delays it.
fn delay(machine: &mut Machine, guarantee: &Guarantee, victim: TaskId, random: &mut ChaCha8Rng) {
    let task = &guarantee.system.tasks()[victim];
    let local = guarantee.system.tasks_on(task.cpu);
    let rank = |id| guarantee.system.rank_of(id);
    let (level, lower) = local.split_at(local.partition_point(|&id| rank(id) <= rank(victim)));
    let higher: Vec<TaskId> = level.iter().copied().filter(|&id| id != victim).collect();
    let stalls = guarantee.preempted_waiter() == PreemptedWaiter::Helped && random.random_bool(0.5);
    // Stalling needs each release at its own moment, so no task is spent on anything else.
    let share = |random: &mut ChaCha8Rng| if stalls { 0.0 } else { any_share(random) };
    let lurking = share(random);
    let mut attempt = Attempt {
        guarantee,
        victim,
        cpu: task.cpu,
        higher: &higher,
        lower,
        lurks: higher.iter().map(|_| random.random_bool(lurking)).collect(),
        harassment: share(random) * share(random),
        stalling: None,
        machine,
        random,
    };
    if stalls {
        let remote = attempt.remote_cpus().collect();
        attempt.stalling = Some(Stalling::draw(remote, attempt.random));
    }
    if task.after.is_some() {
        return attempt.hinder();
    }
    let warm = share(attempt.random);
    attempt.warm_up(warm);
    attempt.block_arrival();
    attempt.pursue();
}

fn any_share(random: &mut ChaCha8Rng) -> f64 {
    f64::from(random.random_range(0..=2_u8)) / 2.0
}

struct Attempt<'a, 'm> {
    machine: &'a mut Machine<'m>,
    guarantee: &'a Guarantee<'a>,
    random: &'a mut ChaCha8Rng,
    victim: TaskId,
    cpu: Cpu,
    /// The victim's neighbours, most urgent first. Its equals count as higher.
    higher: &'a [TaskId],
    lower: &'a [TaskId],
    /// For each higher task, whether it puts off its release to preempt a waiter.
    lurks: Vec<bool>,
    /// The chance that a remote task arrives to preempt the remote requests, which hurts where
    /// those keep their place.
    harassment: f64,
    stalling: Option<Stalling>,
}

impl<'a> Attempt<'a, '_> {
    fn task(&self, id: TaskId) -> &'a Task {
        &self.guarantee.system.tasks()[id]
    }

    fn remote_cpus(&self) -> impl Iterator<Item = Cpu> + use<> {
        let own = self.cpu;
        (0..self.guarantee.system.processors()).filter(move |&cpu| cpu != own)
    }

    /// Releases the task now, or the first of its line, if the model allows it.
    fn try_release(&mut self, id: TaskId, spread: Spread) -> bool {
        let now = self.machine.now();
        let id = self.guarantee.system.first_of_line(id);
        let allowed = self.machine.eligible(id).filter(|&from| from <= now);
        if let Some(from) = allowed {
            self.release(
                id,
                from.max(now - self.guarantee.system.tasks()[id].activation.jitter()),
                spread,
            );
        }
        allowed.is_some()
    }

    fn release(&mut self, id: TaskId, due: Instant, spread: Spread) {
        let plan = JobSteps::new(&self.guarantee.system.tasks()[id], self.random.random(), 0);
        self.machine.release(id, due, plan.spread(spread));
    }

    fn run_until(&mut self, time: Instant) {
        while self.machine.now() < time && !self.machine.is_spent() {
            self.machine.advance(time);
            self.machine.settle(None);
        }
    }

    /// Gives a job of this `share` of the other processors a head start, so that their successors can
    /// follow them closely.
    fn warm_up(&mut self, share: f64) {
        let mut leads: Vec<(Duration, TaskId)> = Vec::new();
        for cpu in self.remote_cpus() {
            let local = self.guarantee.system.tasks_on(cpu);
            if let Some(&id) = local.choose(self.random)
                && self.random.random_bool(share)
            {
                let wcet = self.task(id).wcet;
                let lead = up_to(wcet, self.random).max(up_to(wcet, self.random));
                leads.push((lead, id));
            }
        }
        leads.sort();
        let longest = leads.last().map_or(Duration::ZERO, |&(lead, _)| lead);
        let arrival = self.machine.all_eligible() + longest;
        for &(lead, id) in leads.iter().rev() {
            self.run_until(arrival - lead);
            self.try_release(id, Spread::AtEnd);
            self.machine.settle(None);
        }
        self.run_until(arrival);
    }

    /// Lets one lower task, or sometimes each in turn, make a request or become non-preemptive.
    fn block_arrival(&mut self) {
        let system = self.guarantee.system;
        let has_locks = |id: TaskId| !system.tasks()[id].uses.is_empty();
        let has_stretch = |id: TaskId| system.tasks()[id].non_preemptive != NonPreemptive::Never;
        let lower = self.lower.iter().rev().copied();
        let mut blockers: Vec<TaskId> = lower
            .filter(|&id| has_locks(id) || has_stretch(id))
            .collect();
        if self.random.random_ratio(3, 4) {
            blockers = blockers.choose(self.random).copied().into_iter().collect();
        }
        for id in blockers {
            let by_stretch = has_stretch(id) && self.random.random_bool(0.5);
            self.try_release(
                id,
                if by_stretch {
                    Spread::AtEnd
                } else {
                    Spread::AtStart
                },
            );
            self.settle_with_ambush();
        }
    }

    /// Releases the victim and hinders it, and then each job of it that had to wait for the last.
    fn pursue(&mut self) {
        let (victim, spread) = (self.task(self.victim), self.local_spread());
        self.try_release(self.victim, spread);
        self.start_interrupts();
        self.hinder();
        let may_queue =
            victim.deadline > victim.activation.period() || victim.activation.burst() > 1;
        for _ in 0..JOBS_IN_A_ROW * usize::from(may_queue) {
            match self.machine.eligible(self.victim) {
                Some(due) if due <= self.machine.now() => self.release(self.victim, due, spread),
                _ => return,
            }
            self.hinder();
        }
    }

    /// The victim's interrupts come with it. Others may come later, to meet a holder.
    fn start_interrupts(&mut self) {
        let (now, cpu, random) = (self.machine.now(), self.cpu, &mut *self.random);
        self.machine.start_interrupts(|interrupt| {
            let at_once = interrupt.cpu == cpu || random.random_bool(0.5);
            now + up_to(interrupt.period, random) * (!at_once).into()
        });
    }

    /// Hinders the victim's job until it ends or is far past its deadline.
    fn hinder(&mut self) {
        let give_up =
            self.machine.now() + self.task(self.victim).deadline.unwrap_or(Duration::MAX) * 2;
        while self.machine.has_job(self.victim)
            && self.machine.now() < give_up
            && !self.machine.is_spent()
        {
            let next_release = self.interfere();
            self.occupy_hosts();
            self.settle_with_ambush();
            if let Some(wake_up) = self.machine.wakes_at(self.victim) {
                self.run_until(wake_up - Duration::from_ns(1));
                self.block_arrival();
                self.machine.advance(wake_up);
                continue;
            }
            let next_strike = self.strike().min(self.stall());
            self.machine
                .advance(give_up.min(next_release).min(next_strike));
        }
    }

    fn local_spread(&mut self) -> Spread {
        if self.random.random_ratio(2, 3) {
            Spread::AtStart
        } else {
            Spread::any(self.random)
        }
    }

    /// Releases the higher tasks that have nothing to wait for. Returns when to look again.
    fn interfere(&mut self) -> Instant {
        let mut prey_below = self.machine.will_wait(self.victim);
        let mut next = Instant::MAX;
        for (index, &id) in self.higher.iter().enumerate().rev() {
            if !(self.lurks[index] && prey_below) {
                let spread = self.local_spread();
                self.try_release(id, spread);
            }
            prey_below |= self.machine.will_wait(id);
            let later = self
                .machine
                .eligible(self.guarantee.system.first_of_line(id))
                .filter(|&from| from > self.machine.now());
            next = next.min(later.unwrap_or(Instant::MAX));
        }
        next
    }

    /// Preempts a waiter that is about to get its lock. Returns when to look again.
    fn strike(&mut self) -> Instant {
        let Some((waiter, lock, grant)) = self.machine.next_grant(self.cpu) else {
            return Instant::MAX;
        };
        let last_moment = grant - Duration::from_ns(1);
        if last_moment > self.machine.now() {
            return last_moment;
        }
        let spin_priority = self.guarantee.table.get(waiter, lock);
        // The least urgent that can do it, which leaves the others for harder cases.
        for &id in self.higher.iter().rev() {
            if self.task(id).priority > spin_priority && self.try_release(id, Spread::AtEnd) {
                self.settle_with_ambush();
                break;
            }
        }
        Instant::MAX
    }

    /// Settles the machine, putting remote requests ahead of the one that is made here.
    fn settle_with_ambush(&mut self) {
        self.machine.settle(Some(self.cpu));
        let wanted = self.machine.about_to_request(self.cpu);
        if let Some(lock) = wanted.filter(|&lock| self.guarantee.system.is_global(lock)) {
            let ahead = match &self.stalling {
                Some(stalling) => stalling.ahead.clone(),
                None => self.remote_cpus().collect(),
            };
            for cpu in ahead {
                self.ambush(cpu, lock);
            }
            self.machine.settle(None);
            for cpu in self.remote_cpus() {
                self.harass(cpu);
            }
        }
        self.machine.settle(None);
    }

    fn ambush(&mut self, cpu: Cpu, lock: LockId) {
        // From the bottom up, so that a later recruit can preempt an earlier one.
        let mut recruits = self.guarantee.system.tasks_on(cpu).iter().rev();
        while !self.machine.hasten(cpu, lock) {
            let recruited = recruits.any(|&id| {
                self.task(id).use_of(lock).is_some() && self.try_release(id, Spread::AtEnd)
            });
            if !recruited {
                return;
            }
            self.machine.settle(Some(self.cpu));
        }
        self.machine.settle(Some(self.cpu));
    }

    fn harass(&mut self, cpu: Cpu) {
        for &id in self.guarantee.system.tasks_on(cpu).iter().rev() {
            if self.random.random_bool(self.harassment) {
                let spread = self.local_spread();
                self.try_release(id, spread);
                self.machine.settle(None);
            }
        }
    }
}
