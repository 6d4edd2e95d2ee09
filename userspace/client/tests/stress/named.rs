//! Workers that are the tasks of a system, and so take free locks in user space.
//!
//! The first two workers are corrupters. They share a lock of their own, and overwrite its word, their pages and
//! the journal, none of which may harm the other locks.

use crate::counters::Counters;
use crate::misuse::{LinuxLock, misuse};
use crate::support::*;
use crate::{CPUS, LOCKS, PRIORITIES, WORKERS, micros};
use frap_client::Task;
use frap_client::litmus::{ControlPage, Params};
use frap_client::raw::{self, RawMutex};
use frap_protocol::word::{SLOW, VACATED};
use frap_uapi::bindings::*;
use frap_uapi::system::{ManifestResource, ManifestTask, SystemConfig};
use frap_uapi::{clock, ioctl};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::sleep;

const CORRUPTERS: usize = 2;
const BACKGROUND: usize = WORKERS - 1;
/// Each of these workers but the first is released by an earlier one.
const PIPELINE: std::ops::Range<usize> = CORRUPTERS..CORRUPTERS + 3;
const PAGE_WORDS: usize = 512;

fn locks_of(worker: usize) -> std::ops::Range<u32> {
    if worker < CORRUPTERS {
        LOCKS..LOCKS + 1
    } else {
        0..LOCKS
    }
}

/// Makes a system with a task for each worker, and one more for their supervisor.
pub fn make_random_system(random: &mut SmallRng, supervisor: &Params, discipline: frap_discipline) {
    let mut system = SystemConfig::default();
    for worker in 0..WORKERS {
        let (cpu, priority) = (
            random.random_range(0..CPUS),
            random.random_range(PRIORITIES),
        );
        let period = ms(random.random_range(1..10));
        let mut task = frap_system_task {
            params: (&Params::periodic(cpu, priority, period / 2, period)).into(),
            flags: FRAP_TASK_BACKGROUND * u32::from(worker == BACKGROUND),
            after: 0,
        };
        if !PIPELINE.contains(&worker) {
            task.params.budget_policy = random.random_range(0..3);
        } else if worker > PIPELINE.start {
            (task.flags, task.after) = (
                FRAP_TASK_AFTER,
                random.random_range(PIPELINE.start..worker) as u32,
            );
        }
        system.tasks.push(task);
        system
            .uses
            .extend(locks_of(worker).map(|lock_id| frap_system_use {
                task: worker as u32,
                lock_id,
                raised: random.random_range(0..=priority * 2).min(priority),
                flags: 0,
            }));
        system.manifest.tasks.push(ManifestTask {
            name: worker.to_string(),
            cpu,
            non_preemptive: false,
            locks: locks_of(worker).collect(),
            tries: Vec::new(),
        });
    }
    system.tasks.push(frap_system_task {
        params: supervisor.into(),
        ..Default::default()
    });
    for lock in 0..=LOCKS {
        system.manifest.resources.push(ManifestResource {
            name: lock.to_string(),
            lock,
        });
    }
    (system.locks, system.discipline) = (LOCKS + 1, discipline);
    system.journal_capacity = u32::from(random.random::<bool>()) << 16;
    system.load().unwrap();
}

/// The first page at this offset of the control device, if there is one.
fn map(offset: u64, sharing: i32) -> Option<&'static [AtomicU64; PAGE_WORDS]> {
    let (access, device) = (libc::PROT_READ | libc::PROT_WRITE, ioctl::device().unwrap());
    // SAFETY: The mapping is new, a page long, and never removed.
    unsafe {
        let page = libc::mmap(
            std::ptr::null_mut(),
            4096,
            access,
            sharing,
            device,
            offset as i64,
        );
        (page != libc::MAP_FAILED).then(|| &*page.cast())
    }
}

/// The words that a corrupter overwrites.
fn targets() -> Vec<&'static AtomicU64> {
    let word = map(
        FRAP_LOCK_OFFSET + u64::from(LOCKS) * frap_uapi::arch::page_size() as u64,
        libc::MAP_SHARED,
    )
    .unwrap();
    let own = &map(0, libc::MAP_PRIVATE).unwrap()[FRAP_THREAD_PAGE_OFFSET as usize / 8..][..4];
    let journal =
        map(FRAP_JOURNAL_OFFSET.into(), libc::MAP_SHARED).map_or(&[][..], |page| &page[..32]);
    let word = std::iter::repeat_n(&word[0], 16);
    word.chain(own.iter().cycle().take(16))
        .chain(journal)
        .collect()
}

pub fn run(worker: usize, seed: u64, counters: &Counters, linux: &LinuxLock) {
    let (random, page) = (
        &mut SmallRng::seed_from_u64(seed),
        ControlPage::map().unwrap(),
    );
    let system = raw::process_system().unwrap();
    let open = |lock: u32| (lock, RawMutex::open(system, &lock.to_string()).unwrap());
    let mutexes: Vec<_> = locks_of(worker).map(open).collect();
    let targets = (worker < CORRUPTERS).then(targets);
    let mut task = None;
    loop {
        counters.calls.fetch_add(1, SeqCst);
        let (lock, mutex) = &mutexes[random.random_range(0..mutexes.len())];
        match random.random_range(0..20) {
            0 => misuse(random, &page, linux),
            1 => drop(ioctl::complete_job()),
            2..4 => sleep(micros(random, 8000)),
            4 => drop(ioctl::end_job()),
            5 => drop(ioctl::start_job()),
            _ => {}
        }
        let (result, may_give_up) = match random.random_range(0..8) {
            0 => (mutex.try_lock(), Some(libc::EBUSY)),
            1 => (
                mutex.lock_until(clock::now() + micros(random, 500)),
                Some(libc::ETIMEDOUT),
            ),
            _ => (mutex.lock(), None),
        };
        match (result, &targets) {
            (libc::EPERM | libc::EINVAL, _) if result == libc::EPERM || worker == BACKGROUND => {
                drop(task.take());
                task = Task::begin(&worker.to_string()).ok();
            }
            (_, Some(targets)) => {
                // Small numbers are lock ids, and those just over 2^16 are the tokens of real threads.
                let values = [
                    random.random(),
                    random.random_range(0..8),
                    random.random_range(0..12) | 2 << 16,
                    random.random_range(0..12) | 2 << 16 | SLOW,
                    VACATED,
                ];
                let value = values[random.random_range(0..values.len())];
                targets[random.random_range(0..targets.len())].store(value, SeqCst);
                counters.overwrites.fetch_add(1, SeqCst);
                let _ = (mutex.unlock(), ioctl::unlock_named(*lock));
            }
            (0 | libc::EOWNERDEAD, None) => {
                counters.section(*lock, result != 0, || match random.random_range(0..20) {
                    0 => misuse(random, &page, linux),
                    1..10 => burn(micros(random, 500)),
                    _ => {}
                });
                assert_eq!(mutex.unlock(), 0);
            }
            _ => assert_eq!(Some(result), may_give_up),
        }
    }
}
