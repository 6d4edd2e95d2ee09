//! Workers that use LITMUS^RT's calls, under the global table.

use crate::counters::Counters;
use crate::misuse::{LinuxLock, misuse};
use crate::support::*;
use crate::{CPUS, LITMUS_LOCKS, LOCKS, PRIORITIES, micros};
use frap_client::litmus::ControlPage;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, sched, table};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::sync::atomic::Ordering::SeqCst;
use std::thread::sleep;

/// A process whose descriptor for each spin lock is the lock's id.
pub struct Worker {
    random: SmallRng,
    page: ControlPage,
    counters: &'static Counters,
    linux: &'static LinuxLock,
    /// The descriptor of each of LITMUS^RT's own locks, while it is open.
    litmus_locks: [Option<u32>; LITMUS_LOCKS],
}

impl Worker {
    pub fn run(seed: u64, counters: &'static Counters, linux: &'static LinuxLock) {
        assert!((0..LOCKS).all(|id| open(id) == id));
        let mut worker = Self {
            random: SmallRng::seed_from_u64(seed),
            page: ControlPage::map().unwrap(),
            counters,
            linux,
            litmus_locks: [None; LITMUS_LOCKS],
        };
        loop {
            counters.calls.fetch_add(1, SeqCst);
            match worker.random.random_range(0..15) {
                _ if policy(0) != 7 => worker.enter(),
                0..7 => worker.section(),
                7 => worker.misuse(),
                8 => drop(ioctl::complete_job()),
                9..14 => worker.litmus_section(None),
                _ => sleep(micros(&mut worker.random, 8000)),
            }
        }
    }

    fn misuse(&mut self) {
        misuse(&mut self.random, &self.page, self.linux);
    }

    fn enter(&mut self) {
        let random = &mut self.random;
        let period = random.random_range(1_000_000..10_000_000);
        let params = litmus_task_params {
            exec_cost: random.random_range(1..=period),
            period,
            phase: random.random_range(0..period),
            cpu: random.random_range(0..CPUS),
            priority: random.random_range(PRIORITIES),
            budget_policy: random.random_range(0..3),
            release_policy: random.random_range(0..3),
            ..Default::default()
        };
        let _ = sched::pin(0, params.cpu);
        let _ = ioctl::set_params(sched::tid(), &params);
        let _ = sched::set_real_time(0, true);
    }

    fn section(&mut self) {
        let lock = self.random.random_range(0..LOCKS);
        let told = match ioctl::lock(lock).map_err(|error| error.raw_os_error().unwrap()) {
            Ok(()) => false,
            Err(libc::EOWNERDEAD) => true,
            Err(libc::EINTR | libc::EPERM | libc::EACCES) => return,
            Err(errno) => panic!("lock gave errno {errno}"),
        };
        self.counters.section(lock, told, || self.work());
        if self.random.random_ratio(1, 20) {
            ioctl::close_lock(lock).unwrap();
            // The table may not list this task, and only a real-time one is refused the open.
            while open_as(FRAP_LOCK as i32, lock).is_err() {
                sched::set_real_time(0, false).unwrap();
            }
        } else {
            ioctl::unlock(lock).unwrap();
        }
    }

    fn work(&mut self) {
        match self.random.random_range(0..20) {
            0 => self.misuse(),
            _ => burn(micros(&mut self.random, 500)),
        }
    }

    /// Takes any of LITMUS^RT's own locks, or the twin of the one that it is `inside`.
    fn litmus_section(&mut self, inside: Option<usize>) {
        let any = self.random.random_range(0..LITMUS_LOCKS);
        let index = inside.map_or(any, |outer| {
            (outer + LITMUS_LOCK_TYPES.len()) % LITMUS_LOCKS
        });
        let lock = LitmusLock {
            kind: LITMUS_LOCK_TYPES[index % LITMUS_LOCK_TYPES.len()],
            id: index as u32,
            // DPCP and PCP share a CPU's ceiling.
            cpu: 1,
        };
        self.litmus_locks[index] = self.litmus_locks[index].or_else(|| lock.open().ok());
        let Some(descriptor) = self.litmus_locks[index] else {
            return;
        };
        match ioctl::lock(descriptor).map_err(|error| error.raw_os_error().unwrap()) {
            Ok(()) => assert!(inside.is_none() || lock.kind == LITMUS_LOCK_PCP),
            Err(libc::EPERM) => return,
            Err(libc::EBUSY) if inside.is_some() => return,
            Err(errno) => panic!("{lock:?} gave errno {errno}"),
        }
        self.counters.litmus_section(index, || {
            if inside.is_none() && self.random.random_ratio(1, 4) {
                self.litmus_section(Some(index));
            } else {
                self.work();
            }
        });
        match self.litmus_locks[index].take_if(|_| self.random.random_ratio(1, 20)) {
            Some(_) => ioctl::close_lock(descriptor).unwrap(),
            None => ioctl::unlock(descriptor).unwrap(),
        }
    }
}

pub fn load_random_table(random: &mut SmallRng, discipline: frap_discipline) {
    let mut entries = Vec::new();
    for (cpu, priority) in (0..CPUS).flat_map(|cpu| PRIORITIES.map(move |priority| (cpu, priority)))
    {
        for lock in 0..LOCKS - 1 {
            let spin = random.random_range(0..=priority * 2).min(priority);
            entries.push(entry(lock, cpu, priority, spin, 0));
        }
        entries.extend((cpu == 1).then(|| entry(LOCKS - 1, cpu, priority, 2, FRAP_ENTRY_LOCAL)));
    }
    if discipline == FRAP_CANCELLING && random.random_ratio(1, 3) {
        table::clear().unwrap();
    } else {
        table::load(discipline, &entries).unwrap();
    }
}
