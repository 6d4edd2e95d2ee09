//! Measuring: every call goes to the C library, and frap gets a message of it. This needs no module.

use crate::glibc::{Condition, Mutex, holds, keeping_errno, without_cancellation};
use crate::mode::{Mode, Ticket};
use crate::tag::{State, TOO_MANY_SHARED, Tag};
use crate::time::{Patience, Until, wait_in_libc};
use crate::{loaded, real, thread};
use frap_posix::{ForeignLock, Message, Scheduling, SharedMemory, Sleep, is_real_time};
use frap_uapi::clock::{self, nanoseconds};
use frap_uapi::sched;
use libc::c_int;
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering::Relaxed};

struct Measuring {
    shared: SharedMemory,
    /// The number of the process's first thread.
    first_thread: AtomicU16,
    initialisations: AtomicU32,
    memory_is_locked: AtomicBool,
}

struct Tally {
    /// `None` until the thread has asked the shared memory for one.
    number: Cell<Option<Ticket>>,
    /// The processor time that went on waiting for mutexes, and on work that a run does not do.
    unbilled: Cell<u64>,
    unbilled_sleeps: Cell<u64>,
    waits: Cell<u64>,
    /// The kinds of other lock that it has noted since its last mutex or sleep.
    foreign_locks: Cell<u8>,
}

thread_local! {
    static TALLY: Tally = const {
        Tally {
            number: Cell::new(None),
            unbilled: Cell::new(0),
            unbilled_sleeps: Cell::new(0),
            waits: Cell::new(0),
            foreign_locks: Cell::new(0),
        }
    };
}

pub(crate) fn start(shared: SharedMemory) -> &'static dyn Mode {
    let number = shared.number_a_thread();
    let measuring = Box::leak(Box::new(Measuring {
        shared,
        first_thread: AtomicU16::new(number.unwrap_or_default()),
        initialisations: AtomicU32::new(0),
        memory_is_locked: AtomicBool::new(false),
    }));
    let (file, arguments) = (loaded::program_name(), loaded::hash_of_arguments());
    if let Some(number) = number {
        measuring
            .shared
            .send(number, &Message::Program { file, arguments });
    }
    measuring.thread_began(number);
    measuring.note_modules();
    measuring
}

fn own_time() -> u64 {
    nanoseconds(clock::thread_time()).saturating_sub(TALLY.with(|tally| tally.unbilled.get()))
}

fn sleeps_so_far() -> u64 {
    // SAFETY: The structure holds only numbers, and the kernel fills it in.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    usage.ru_nvcsw as u64
}

/// Runs `work`, whose time and sleeps are not the job's own.
fn unbilled<R>(work: impl FnOnce() -> R) -> R {
    let (time, sleeps, result) = (own_time(), sleeps_so_far(), work());
    let (slept, spent) = (sleeps_so_far() - sleeps, own_time() - time);
    TALLY.with(|tally| {
        tally.unbilled.update(|sum| sum + spent);
        tally.unbilled_sleeps.update(|sum| sum + slept);
    });
    result
}

impl Measuring {
    fn number(&self) -> Ticket {
        TALLY.with(|tally| tally.number.get()).unwrap_or_else(|| {
            let number = self.announce(self.first_thread.load(Relaxed), &thread::lineage(), false);
            self.thread_began(number);
            number
        })
    }

    fn announce(&self, parent: u16, lineage: &str, forked: bool) -> Ticket {
        let message = Message::Created {
            parent,
            lineage,
            forked,
        };
        (self.shared.number_a_thread()).inspect(|&number| self.shared.send(number, &message))
    }

    fn send(&self, message: &Message<'_>) {
        if let Some(number) = self.number() {
            self.shared.send(number, message);
        }
    }

    fn note_standing(&self) {
        if let Some(scheduling) = without_cancellation(|| Scheduling::of(sched::tid())) {
            self.send(&Message::Scheduled(scheduling));
        }
    }

    fn note_modules(&self) {
        loaded::each_after_a_load(|module| {
            let addresses = module.addresses();
            self.send(&Message::Loaded {
                path: module.path,
                build: &module.build_id(),
                base: module.base,
                start: addresses.start,
                end: addresses.end,
            });
        });
    }

    fn note_new(&self, mutex: &Mutex, site: usize, serial: Option<u32>) {
        unbilled(|| self.note_modules());
        let (mutex, site, shared) = (mutex.address() as u64, site as u64, mutex.is_shared());
        self.send(&Message::Met {
            mutex,
            site,
            serial,
            shared,
        });
    }

    fn note_first_use(&self, mutex: &Mutex, site: usize) {
        let used = |state| Some(State::Known(0)).filter(|&used| used != state);
        match Tag::of(mutex).map(|tag| tag.update(used)) {
            Some(Ok(State::Unused(serial))) => self.send(&Message::FirstUse {
                mutex: mutex.address() as u64,
                serial,
            }),
            Some(Ok(_)) => self.note_new(mutex, site, None),
            Some(Err(_)) => {}
            None => self.send(&Message::Complaint(TOO_MANY_SHARED)),
        }
    }

    fn note_locked(&self, mutex: &Mutex, site: usize) {
        TALLY.with(|tally| tally.foreign_locks.take());
        self.send(&Message::Locked {
            own: own_time(),
            mutex: mutex.address() as u64,
            site: site as u64,
        });
    }

    /// A run keeps the process in memory, so its jobs take no page faults. Under a limit, doing so
    /// here could make the program's later allocations fail.
    fn lock_memory(&self) {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: `limit` is writable.
        let is_free = unsafe {
            libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit);
            libc::geteuid() == 0 || limit.rlim_cur == libc::RLIM_INFINITY
        };
        if is_free && !self.memory_is_locked.swap(true, Relaxed) {
            let _ = sched::lock_memory();
        }
    }

    fn note_sleep(&self, sleep: Sleep) {
        // SAFETY: It takes a number.
        if !is_real_time(unsafe { libc::sched_getscheduler(0) }) {
            return self.send(&Message::Sleeps);
        }
        let waits = TALLY.with(|tally| tally.waits.replace(tally.waits.get() + 1) + 1);
        // Another thread may name or move this one late.
        if waits.is_power_of_two() {
            unbilled(|| {
                self.lock_memory();
                self.note_standing();
                loaded::each_path_after_a_load(|path| self.send(&Message::HasCode(path)));
            });
        }
        TALLY.with(|tally| tally.foreign_locks.take());
        self.send(&Message::Waits {
            own: own_time(),
            sleep,
            sleeps: sleeps_so_far().saturating_sub(TALLY.with(|tally| tally.unbilled_sleeps.get())),
        });
    }
}

impl Mode for Measuring {
    fn expect_thread(&self, lineage: &str, forked: bool) -> Ticket {
        let number = self.announce(self.number()?, lineage, forked)?;
        if forked {
            self.first_thread.store(number, Relaxed);
            self.memory_is_locked.store(false, Relaxed);
        } else {
            unbilled(|| self.lock_memory());
        }
        Some(number)
    }

    fn forget_thread(&self, ticket: Ticket) {
        if let Some(number) = ticket {
            self.shared.send(number, &Message::Ended);
        }
    }

    fn thread_began(&self, ticket: Ticket) {
        TALLY.with(|tally| {
            tally.number.set(Some(ticket));
            [&tally.unbilled, &tally.unbilled_sleeps, &tally.waits].map(Cell::take)
        });
        let (tid, pid) = (sched::tid(), std::process::id() as i32);
        self.send(&Message::Began { tid, pid });
    }

    fn thread_ends(&self) {
        self.note_standing();
        self.send(&Message::Ended);
    }

    fn process_exits(&self, status: u8) {
        self.shared.note_exit(std::process::id() as i32, status);
    }

    fn foreign_lock(&self, kind: ForeignLock) {
        let noted = TALLY.with(|tally| {
            tally
                .foreign_locks
                .replace(tally.foreign_locks.get() | kind.bit())
        });
        if noted & kind.bit() == 0 {
            self.send(&Message::Asks(kind));
        }
    }

    fn initialised(&self, mutex: &Mutex, site: usize) {
        let serial = self.initialisations.fetch_add(1, Relaxed);
        if let Some(tag) = Tag::of(mutex) {
            tag.set(State::Unused(serial));
        }
        self.note_new(mutex, site, Some(serial));
    }

    fn lock(&self, mutex: &Mutex, site: usize, patience: Patience<'_>) -> c_int {
        self.note_first_use(mutex, site);
        let mut result = Patience::Try.lock_in_libc(mutex);
        if result == libc::EBUSY && !matches!(patience, Patience::Try) {
            // Linux spins for a mutex that inherits priority, and the bounds count waiting themselves.
            result = unbilled(|| patience.lock_in_libc(mutex));
        }
        if holds(result) {
            self.note_locked(mutex, site);
        } else if [libc::EBUSY, libc::ETIMEDOUT].contains(&result) {
            let (own, mutex) = (own_time(), mutex.address() as u64);
            self.send(&Message::Refused { own, mutex });
        }
        result
    }

    fn unlock(&self, mutex: &Mutex) -> c_int {
        let (own, address) = (own_time(), mutex.address() as u64);
        // SAFETY: The program vouches for the mutex.
        let result = unsafe { real::pthread_mutex_unlock(mutex) };
        if result == 0 {
            self.send(&Message::Unlocked {
                own,
                mutex: address,
            });
        }
        result
    }

    fn wait(
        &self,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int {
        let (own, address) = (own_time(), mutex.address() as u64);
        self.send(&Message::Unlocked {
            own,
            mutex: address,
        });
        self.send(&Message::Sleeps);
        let result = wait_in_libc(condition, mutex, until);
        if holds(result) || result == libc::ETIMEDOUT {
            self.note_locked(mutex, site);
        }
        result
    }

    fn sleep(&self, sleep: Sleep, call: &dyn Fn() -> c_int) -> c_int {
        keeping_errno(|| self.note_sleep(sleep));
        call()
    }
}
