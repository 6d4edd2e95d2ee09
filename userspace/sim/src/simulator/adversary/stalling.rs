//! Under MrsP: keeping a holder from running, so that it migrates in one period after another.
//!
//! A section that gets on while the victim's processor runs tasks above the ceiling costs the victim
//! nothing, and nor does a migration then. So the adversary occupies every processor that could run
//! the holder for just that time, and makes the holder move when the victim's processor is free.

use frap_analysis::mrsp;
use frap_model::{Cpu, Duration, Instant, LockId, TaskId};
use rand::Rng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{Attempt, up_to};
use crate::plan::Spread;

const INSTANT: Duration = Duration::from_ns(1);

/// How one attempt stalls holders.
#[derive(Clone)]
pub(super) struct Stalling {
    /// How long before the victim's processor is taken the other processors are. With more than a
    /// migration's time the holder first moves to the victim's, but they may be free again too soon.
    lead: Duration,
    /// Whether a holder is also preempted wherever it runs, as soon as a task may be released there.
    eager: bool,
    /// The processors whose requests come ahead of a local one, in that order. The last has the
    /// fewest hosts, and so is the easiest to stall.
    pub ahead: Vec<Cpu>,
    /// The processor whose requests come behind a local one instead, to host its holder.
    behind: Option<Cpu>,
}

impl Stalling {
    pub fn draw(mut remote: Vec<Cpu>, random: &mut ChaCha8Rng) -> Self {
        let landed = mrsp::MIGRATION + INSTANT;
        let lead = match random.random_range(0..4) {
            0 => Duration::ZERO,
            1 => landed,
            2 => mrsp::MIGRATION + mrsp::NON_PREEMPTIVE,
            _ => landed + up_to(mrsp::NON_PREEMPTIVE * 4, random),
        };
        remote.shuffle(random);
        Self {
            lead,
            eager: random.random_ratio(1, 4),
            behind: remote.pop_if(|_| random.random_bool(0.5)),
            ahead: remote,
        }
    }
}

impl<'a> Attempt<'a, '_> {
    /// Releases tasks above the ceiling on the processors that could run a holder, if it is time to.
    /// Nothing is settled, so that they can arrive together with the local ones.
    pub(super) fn occupy_hosts(&mut self) {
        let Some(&Stalling { eager, .. }) = self.stalling.as_ref() else {
            return;
        };
        for lock in self.requested_locks() {
            let is_time = self.machine.now() >= self.time_to_occupy(lock);
            for cpu in self.hosts(lock) {
                if is_time || eager && self.machine.running_on(cpu) == self.machine.holder(lock) {
                    self.occupy(cpu, lock);
                }
            }
        }
    }

    /// Hinders the holder of each lock that is wanted or held here. Returns when to look again.
    pub(super) fn stall(&mut self) -> Instant {
        if self.stalling.is_none() {
            return Instant::MAX;
        }
        self.recruit_host();
        self.occupy_hosts();
        self.machine.settle(None);
        let mut wake_ups = Vec::new();
        for lock in self.requested_locks() {
            let hosts = self.hosts(lock);
            let preemptors = hosts.iter().flat_map(|&cpu| self.preemptors(cpu, lock));
            wake_ups.extend(preemptors.filter_map(|&id| self.machine.eligible(id)));
            wake_ups.push(self.time_to_occupy(lock));
            wake_ups.extend(self.free_a_host(lock, &hosts));
        }
        let later = wake_ups
            .into_iter()
            .filter(|&time| time > self.machine.now());
        later.min().unwrap_or(Instant::MAX)
    }

    /// Has a remote task queue behind a local holder, which otherwise has nowhere to move to.
    fn recruit_host(&mut self) {
        let Some(cpu) = self.stalling.as_ref().and_then(|stalling| stalling.behind) else {
            return;
        };
        for lock in self.requested_locks() {
            if (self.machine.holder(lock)).is_some_and(|id| self.task(id).cpu == self.cpu) {
                self.ambush(cpu, lock);
            }
        }
    }

    /// The global locks that a local task waits for or holds.
    fn requested_locks(&self) -> Vec<LockId> {
        let system = self.guarantee.system;
        let local = system.tasks_on(self.cpu).iter();
        let locks = local.filter_map(|&id| self.machine.requested_lock(id));
        locks.filter(|&lock| system.is_global(lock)).collect()
    }

    /// The other processors that could run the lock's holder.
    fn hosts(&self, lock: LockId) -> Vec<Cpu> {
        let has_request = |&cpu: &Cpu| {
            let mut tasks = self.guarantee.system.tasks_on(cpu).iter();
            tasks.any(|&id| self.machine.requested_lock(id) == Some(lock))
        };
        self.remote_cpus().filter(has_request).collect()
    }

    /// The lead before the next local task above the ceiling arrives; past, if one has a job.
    fn time_to_occupy(&self, lock: LockId) -> Instant {
        let local = self.preemptors(self.cpu, lock).iter();
        let arrivals = local.map(|&id| self.machine.eligible(id).unwrap_or(Instant::ZERO));
        (arrivals.min().zip(self.stalling.as_ref()))
            .map_or(Instant::MAX, |(arrival, stalling)| arrival - stalling.lead)
    }

    /// The tasks of a processor that are above the lock's ceiling there.
    fn preemptors(&self, cpu: Cpu, lock: LockId) -> &'a [TaskId] {
        let system = self.guarantee.system;
        let (tasks, ceiling) = (system.tasks_on(cpu), system.ceiling(lock, cpu));
        &tasks[..tasks.partition_point(|&id| self.task(id).priority > ceiling)]
    }

    fn pending_preemptors(&self, cpu: Cpu, lock: LockId) -> Vec<TaskId> {
        let all = self.preemptors(cpu, lock).iter().copied();
        all.filter(|&id| self.machine.eligible(id).is_none())
            .collect()
    }

    /// Releases one task above the ceiling unless one has a job, which leaves the others for later.
    fn occupy(&mut self, cpu: Cpu, lock: LockId) {
        if self.pending_preemptors(cpu, lock).is_empty() {
            let mut preemptors = self.preemptors(cpu, lock).iter();
            preemptors.any(|&id| self.try_release(id, Spread::AtEnd));
        }
    }

    /// A holder that has stalled here would go on at no cost once this processor is free. So another
    /// is freed an instant sooner, and the holder sets out for it. Returns when that must be.
    fn free_a_host(&mut self, lock: LockId, hosts: &[Cpu]) -> Option<Instant> {
        let &[last] = &self.pending_preemptors(self.cpu, lock)[..] else {
            return None;
        };
        let moment = self.machine.end_of_job(last)? - INSTANT * 2;
        let site = self.machine.site(self.machine.holder(lock)?);
        if moment == self.machine.now() && site == self.cpu {
            let mut alone = hosts.iter().map(|&cpu| self.pending_preemptors(cpu, lock));
            if let Some(pending) = alone.find(|pending| pending.len() == 1) {
                self.machine.skip_computing(pending[0]);
            }
        }
        Some(moment)
    }
}
