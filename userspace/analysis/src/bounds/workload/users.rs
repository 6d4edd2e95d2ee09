//! The global locks as other processors see them: who may be ahead in a queue, and for how long.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::{INSTANT, Responses, Slot, Workload};
use crate::budget::DIVISION;
use crate::fixed_point::Effort;
use frap_model::limits::{MAX_PROCESSORS, MAX_TIME};
use frap_model::{Cpu, Duration, LockId};

/// Longer than any deadline, so as bad as any longer section.
const ENDLESS: Duration = Duration::from_ns(MAX_TIME.as_ns() + 1);
const _: () = assert!(ENDLESS.as_ns().checked_mul(MAX_PROCESSORS as u64).is_some());

/// One task's sections of one length on a global lock.
#[derive(Clone, Copy, Default)]
pub(crate) struct User {
    pub slot: Slot,
    /// In one job, or [`User::ANY_NUMBER`].
    pub count: u64,
    pub length: Duration,
    /// By how much the processor's next user is shorter; all of `length` for the last.
    pub drop: Duration,
    /// Whether its requests can wait. A try cannot, and a turn that is cancelled is no request.
    pub waits: bool,
    /// Whether it is the processor's first, and so longest, user.
    pub first: bool,
}

impl User {
    /// The count of turns that an interrupt holds up and that are then cancelled. They use up no
    /// request, so every wait can meet one.
    const ANY_NUMBER: u64 = u64::MAX;

    /// Its requests in a window that holds `jobs[slot]` jobs of each task.
    pub fn requests(&self, jobs: &[u64]) -> u64 {
        jobs[self.slot].saturating_mul(self.count)
    }
}

/// A global lock as one processor sees it.
#[derive(Default)]
pub(crate) struct Shared {
    pub lock: LockId,
    /// The rank of its most urgent local user.
    pub ceiling: usize,
    /// The longest that one request can wait.
    pub longest_wait: Duration,
    /// What it can lose besides, however seldom the other processors' tasks are released: the lock
    /// stands idle while a remote waiter is cancelled at its turn.
    pub abandoned: Duration,
    /// What it can lose to the kernel's interrupts on the other processors.
    pub interrupted: Duration,
    /// The users of this lock and of the processor's earlier ones.
    pub users_so_far: usize,
    local: Range<usize>,
    all: Range<usize>,
}

impl Shared {
    pub(super) fn new(lock: LockId, ceiling: usize) -> Self {
        Self {
            lock,
            ceiling,
            ..Self::default()
        }
    }
}

impl Workload<'_> {
    pub(super) fn add_users(&mut self) {
        let mut effort = Effort::SLIGHT;
        let mut found = Vec::with_capacity(self.accesses.len());
        for cpu in 0..self.processors.len() {
            self.find_users(cpu, &mut found, &mut effort);
        }
        self.exact = effort.exact;

        // A counting sort by lock, which keeps each lock's processors in order.
        let mut starts = vec![0; self.system.locks().len() + 1];
        found.iter().for_each(|&(lock, _)| starts[lock + 1] += 1);
        for lock in 1..starts.len() {
            starts[lock] += starts[lock - 1];
        }
        let mut next = starts.clone();
        self.users = vec![User::default(); found.len()];
        for (lock, user) in found {
            self.users[next[lock]] = user;
            next[lock] += 1;
        }

        next.copy_from_slice(&starts);
        let mut totals = vec![[Duration::ZERO; 3]; self.system.locks().len()];
        for processor in &self.processors {
            let mut users_so_far = 0;
            for shared in &mut self.shared[processor.shared.clone()] {
                shared.all = starts[shared.lock]..starts[shared.lock + 1];
                users_so_far += shared.all.len();
                shared.users_so_far = users_so_far;
                let rest = &mut self.users[next[shared.lock]..shared.all.end];
                let count = rest.partition_point(|user| user.slot < processor.slots.end);
                shared.local = next[shared.lock]..next[shared.lock] + count;
                next[shared.lock] += count;
                order_by_length(&mut rest[..count]);
                let [longest, abandoned, interrupted] = &mut totals[shared.lock];
                *longest += rest[0].length;
                *abandoned += shared.abandoned;
                *interrupted += shared.interrupted;
            }
        }
        for shared in &mut self.shared {
            let [longest, abandoned, interrupted] = totals[shared.lock];
            shared.longest_wait = longest - self.users[shared.local.start].length;
            shared.abandoned = abandoned - shared.abandoned;
            shared.interrupted = interrupted - shared.interrupted;
        }
    }

    /// Lists a processor's users, and leaves in `abandoned` and `interrupted` what it adds to the
    /// waits of others.
    fn find_users(&mut self, cpu: Cpu, found: &mut Vec<(LockId, User)>, effort: &mut Effort) {
        let (system, charges, processor) = (self.system, &self.charges, &self.processors[cpu]);
        let user = |slot, count, length| User {
            slot,
            count,
            length,
            ..User::default()
        };
        let first = found.len();
        for slot in processor.slots.clone() {
            let task = &system.tasks()[self.tasks[slot].id];
            let tried = task.uses.iter().filter(|used| used.only_tries);
            let tried: HashSet<LockId> = tried.map(|used| used.lock).collect();
            for section in task
                .sections
                .iter()
                .filter(|section| system.is_global(section.lock))
            {
                let length =
                    ENDLESS.min(section.length + charges.per_section + charges.per_hand_over);
                let user = User {
                    waits: !tried.contains(&section.lock),
                    ..user(slot, section.count.into(), length)
                };
                found.push((section.lock, user));
            }
        }

        if charges.exported_count(cpu) == 0 && charges.per_abandonment.is_zero() {
            return;
        }
        found[first..].sort_by_key(|(_, user)| user.length);
        let (mut in_section, mut in_longest) = (charges.interruptions(cpu), HashMap::new());
        for (lock, user) in &mut found[first..] {
            let met = in_section(user.length, effort);
            user.length = ENDLESS.min(user.length + met.devices);
            in_longest.insert(*lock, met.kernel);
        }
        let shared = &mut self.shared[processor.shared.clone()];
        for shared in &mut *shared {
            shared.interrupted = ENDLESS.min(in_longest[&shared.lock]);
        }

        let in_abandonment = charges.interruptions(cpu)(charges.per_abandonment, effort);
        // A cancellation that is free must still wait for devices, as an instant of work does.
        let by_devices = if charges.per_abandonment.is_zero() && charges.has_devices(cpu) {
            ENDLESS.min(charges.interruptions(cpu)(INSTANT, effort).devices)
        } else {
            Duration::ZERO
        };
        let mut seen = vec![false; shared.len()];
        for access in &self.accesses[processor.accesses.clone()] {
            let task = &self.tasks[access.slot];
            // Other ordinary threads preempt a background task, and no release is charged for that.
            let preemptible = access.fixed_spin.unwrap_or(task.rank) > 0 || task.is_background();
            let Some(index) = access.queue().filter(|_| preemptible) else {
                continue;
            };
            let (shared, unreleased) = (&mut shared[index], task.is_background().into());
            let abandoned = in_abandonment.devices + charges.per_abandonment * unreleased;
            shared.abandoned = ENDLESS.min(abandoned).max(shared.abandoned);
            if !std::mem::replace(&mut seen[index], true) {
                shared.interrupted = ENDLESS.min(shared.interrupted + in_abandonment.kernel);
                if !by_devices.is_zero() {
                    found.push((access.lock, user(access.slot, User::ANY_NUMBER, by_devices)));
                }
            }
        }
    }

    /// The time for which the kernel's interrupts on other processors keep `cpu` waiting in a window.
    /// Each takes its time only once, however many of the waits it could meet `at_most`.
    pub(crate) fn remote_interrupts(
        &self,
        cpu: Cpu,
        window: Duration,
        at_most: Duration,
        responses: &Responses,
    ) -> Duration {
        let mut total = Duration::ZERO;
        for (other, processor) in self.processors.iter().enumerate() {
            if total >= at_most {
                break;
            }
            if other != cpu && !processor.shared.is_empty() {
                self.meter
                    .spend(DIVISION * self.charges.exported_count(other));
                total += self
                    .charges
                    .exported_within(other, window, |id| responses.of(id));
            }
        }
        total.min(at_most)
    }

    pub(crate) fn local_users(&self, shared: &Shared) -> &[User] {
        &self.users[shared.local.clone()]
    }

    /// The requests that can wait, in one job of each local task that has any.
    pub(crate) fn local_requests(&self, shared: &Shared) -> impl Iterator<Item = (Slot, u64)> {
        let users = self.local_users(shared).iter();
        (users.filter(|user| user.waits)).map(|user| (user.slot, user.count))
    }

    pub fn users(&self, shared: &Shared) -> &[User] {
        &self.users[shared.all.clone()]
    }

    /// The remote users, one processor at a time.
    pub(crate) fn remote_processors(&self, shared: &Shared) -> impl Iterator<Item = &[User]> {
        let sides = [
            shared.all.start..shared.local.start,
            shared.local.end..shared.all.end,
        ];
        let sides = sides.into_iter().map(|side| &self.users[side]);
        sides.flat_map(|users| users.chunk_by(|_, next| !next.first))
    }

    pub(crate) fn user_count(&self) -> usize {
        self.users.len()
    }
}

/// Puts one processor's users of a lock in the order in which a waiter is taken to meet them.
fn order_by_length(users: &mut [User]) {
    users.sort_by_key(|user| Reverse(user.length));
    let mut shorter = Duration::ZERO;
    for user in users.iter_mut().rev() {
        (user.drop, shorter) = (user.length - shorter, user.length);
    }
    users[0].first = true;
}
