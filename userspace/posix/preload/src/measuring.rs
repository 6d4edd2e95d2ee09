//! Measuring: every call goes to the C library, and frap gets a message of it. This needs no module.

use crate::glibc::{Condition, Mutex, holds, keeping_errno};
use crate::lock::{Lock, Timeout, wait_in_libc};
use crate::mode::{Mode, Object, Ticket, Wait};
use crate::scheduling::Cpus;
use crate::tag::{State, TOO_MANY_LOCKS, Tag};
use crate::time::{Until, due_at, next_period};
use crate::{loaded, thread};
use frap_posix::{
    Call, Channel, Message, Policy, Scheduling, SharedMemory, is_real_time, lowest_cpu, policy_of,
};
use frap_uapi::clock::{self, nanoseconds};
use frap_uapi::sched;
use libc::c_int;
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

struct Measuring {
    shared: SharedMemory,
    /// The number of the process's first thread.
    first_thread: AtomicU16,
    initialisations: AtomicU32,
    /// Whether a real-time thread of this process has waited.
    has_jobs: AtomicBool,
}

struct Tally {
    /// `None` until the thread has asked the shared memory for one.
    number: Cell<Option<Ticket>>,
    /// The processor time that went on waiting for locks, and on work that a run does not do.
    unbilled: Cell<u64>,
    /// The sleeps in the calls that the library has seen, and in its own work.
    explained_sleeps: Cell<u64>,
    waits: Cell<u64>,
    /// How many locks it holds, and how many of those have raised it to their ceilings.
    locks: Cell<u32>,
    ceilings: Cell<u32>,
    /// Under `SCHED_DEADLINE`, when its period last began.
    period_start: Cell<Option<Duration>>,
}

thread_local! {
    static TALLY: Tally = const {
        Tally {
            number: Cell::new(None),
            unbilled: Cell::new(0),
            explained_sleeps: Cell::new(0),
            waits: Cell::new(0),
            locks: Cell::new(0),
            ceilings: Cell::new(0),
            period_start: Cell::new(None),
        }
    };
}

pub(crate) fn start(shared: SharedMemory) -> &'static dyn Mode {
    let number = shared.number_a_thread();
    let measuring = Box::leak(Box::new(Measuring {
        shared,
        first_thread: AtomicU16::new(number.unwrap_or_default()),
        initialisations: AtomicU32::new(0),
        has_jobs: AtomicBool::new(false),
    }));
    let message = Message::Program {
        file: loaded::program_name(),
        arguments: loaded::hash_of_arguments(),
        parent: std::os::unix::process::parent_id() as i32,
    };
    number.inspect(|&number| measuring.shared.send(number, &message));
    measuring.thread_began(number);
    measuring.note_modules();
    measuring
}

fn now() -> u64 {
    nanoseconds(clock::now())
}

fn own_time() -> u64 {
    nanoseconds(clock::thread_time()).saturating_sub(TALLY.with(|tally| tally.unbilled.get()))
}

/// The kernel's count of the thread's sleeps, less those that a call has explained.
fn unexplained_sleeps() -> u64 {
    // SAFETY: The structure holds only numbers, and the kernel fills it in.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    (usage.ru_nvcsw as u64).saturating_sub(TALLY.with(|tally| tally.explained_sleeps.get()))
}

/// Explains the sleeps since their count was `before`, and counts them.
fn explain_sleeps_since(before: u64) -> u32 {
    let sleeps = unexplained_sleeps().saturating_sub(before);
    TALLY.with(|tally| tally.explained_sleeps.update(|sum| sum + sleeps));
    sleeps as u32
}

/// Runs `work`, whose time is not the job's own.
fn unbilled<R>(work: impl FnOnce() -> R) -> R {
    let (before, result) = (own_time(), work());
    let spent = own_time().saturating_sub(before);
    TALLY.with(|tally| tally.unbilled.update(|sum| sum + spent));
    result
}

/// Runs `work`, which a run does not do in a job.
fn apart(work: impl FnOnce()) {
    let before = unexplained_sleeps();
    unbilled(|| thread::as_library(work));
    explain_sleeps_since(before);
}

fn count_hold(lock: Lock<'_>, change: i32) {
    TALLY.with(|tally| {
        tally
            .locks
            .update(|count| count.saturating_add_signed(change));
        if lock.mutex().is_some_and(Mutex::has_ceiling) {
            tally
                .ceilings
                .update(|count| count.saturating_add_signed(change));
        }
    });
}

fn channel_of(object: Object) -> Channel {
    let descriptor = match object {
        Object::Channel(channel) => return channel,
        Object::Descriptor(descriptor) => descriptor,
    };
    // SAFETY: The structure holds only numbers, and the kernel fills it in.
    let (result, file) = unsafe {
        let mut file = std::mem::zeroed();
        (libc::fstat(descriptor, &mut file), file)
    };
    match file.st_mode & libc::S_IFMT {
        _ if result != 0 => Channel::Unknown,
        libc::S_IFIFO => Channel::Numbered(file.st_ino),
        libc::S_IFREG if is_queue(descriptor) => Channel::Numbered(file.st_ino),
        libc::S_IFSOCK => Channel::Socket,
        0 => Channel::Counter,
        _ => Channel::Unknown,
    }
}

fn is_queue(descriptor: c_int) -> bool {
    // SAFETY: The structure holds only numbers, and the kernel fills it in.
    unsafe { libc::mq_getattr(descriptor, &mut std::mem::zeroed()) == 0 }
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

    /// A signal handler's message must not come between the pieces of another.
    fn send(&self, message: &Message<'_>) {
        thread::as_library(|| {
            self.number()
                .inspect(|&number| self.shared.send(number, message))
        });
    }

    fn note_scheduling(&self) {
        let is_raised = TALLY.with(|tally| tally.ceilings.get()) > 0;
        if let Some(scheduling) = Scheduling::of(sched::tid()).filter(|_| !is_raised) {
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

    fn note_code(&self) {
        loaded::bring_into_memory();
        self.note_modules();
        loaded::each_path_after_a_load(|path| self.send(&Message::HasCode(path)));
    }

    fn note_new(&self, lock: Lock<'_>, site: usize, serial: Option<u32>) {
        apart(|| self.note_modules());
        self.send(&Message::Met {
            lock: lock.address() as u64,
            kind: lock.kind(),
            site: site as u64,
            serial,
            shared: lock.may_be_shared(),
        });
    }

    fn note_first_use(&self, lock: Lock<'_>, site: usize) {
        let used = |state| Some(State::Known(0)).filter(|&used| used != state);
        match Tag::of(lock).map(|tag| tag.update(used)) {
            Some(Ok(State::Unused(serial))) => self.send(&Message::FirstUse {
                lock: lock.address() as u64,
                serial,
            }),
            Some(Ok(_)) => self.note_new(lock, site, None),
            Some(Err(_)) => {}
            None => self.send(&Message::Complaint(TOO_MANY_LOCKS)),
        }
    }

    fn note_locked(&self, lock: Lock<'_>, site: usize, tried: bool) {
        let (lock, site) = (lock.address() as u64, site as u64);
        self.send(&Message::Locked {
            own: own_time(),
            time: now(),
            lock,
            site,
            tried,
        });
    }

    /// Gives the thread's unexplained sleeps, unless the wait cannot bear on any job.
    fn note_wait(&self, wait: &Wait) -> Option<u64> {
        let time = now();
        let real_time = is_real_time(policy_of(0));
        if real_time {
            let waits = TALLY.with(|tally| tally.waits.replace(tally.waits.get() + 1) + 1);
            // Another thread may name or move this one late, or load a library.
            if waits.is_power_of_two() {
                apart(|| {
                    self.shared.live_tasks().store(1, Relaxed);
                    self.has_jobs.store(true, Relaxed);
                    self.note_scheduling();
                    self.note_code();
                });
            }
        } else if TALLY.with(|tally| tally.locks.get()) == 0 {
            // This spares a job the work.
            if thread::take_load() && self.has_jobs.load(Relaxed) {
                thread::as_library(|| self.note_code());
            }
            return None;
        }
        let unexplained = unexplained_sleeps();
        self.send(&Message::Waits {
            own: own_time(),
            time,
            call: wait.call,
            site: wait.site as u64,
            channel: channel_of(wait.object),
            due: wait.due,
            real_time,
            unexplained,
        });
        Some(unexplained)
    }

    fn wait_for_lock(&self, lock: Lock<'_>, site: usize, timeout: Timeout<'_>) -> c_int {
        let wait = Wait {
            call: lock.kind(),
            site,
            object: Object::at(lock.address()),
            due: timeout.due(),
        };
        self.wait(&wait, &|| lock.take_in_libc(timeout) as usize) as c_int
    }
}

impl Mode for Measuring {
    fn expect_thread(&self, lineage: &str, forked: bool) -> Ticket {
        let number = self.announce(self.number()?, lineage, forked)?;
        if forked {
            self.first_thread.store(number, Relaxed);
            self.has_jobs.store(false, Relaxed);
        } else {
            apart(loaded::bring_into_memory);
        }
        Some(number)
    }

    fn forget_thread(&self, ticket: Ticket) {
        ticket.inspect(|&number| self.shared.send(number, &Message::Ended));
    }

    fn thread_began(&self, ticket: Ticket) {
        TALLY.with(|tally| {
            tally.number.set(Some(ticket));
            [&tally.unbilled, &tally.explained_sleeps, &tally.waits].map(Cell::take)
        });
        let (tid, pid) = (sched::tid(), std::process::id() as i32);
        self.send(&Message::Began { tid, pid });
    }

    fn thread_ends(&self) {
        thread::as_library(|| self.note_scheduling());
        self.send(&Message::Ended);
    }

    fn process_exits(&self, status: u8) {
        self.shared.note_exit(std::process::id() as i32, status);
    }

    fn initialised(&self, lock: Lock<'_>, site: usize) {
        let serial = self.initialisations.fetch_add(1, Relaxed);
        Tag::of(lock).inspect(|tag| tag.set(State::Unused(serial)));
        self.note_new(lock, site, Some(serial));
    }

    fn lock(&self, lock: Lock<'_>, site: usize, timeout: Timeout<'_>) -> c_int {
        self.note_first_use(lock, site);
        let tried = timeout.is_immediate();
        let result = if lock.kind() == Call::Semaphore && !tried {
            self.wait_for_lock(lock, site, timeout)
        } else {
            match lock.take_in_libc(Timeout::Immediate) {
                // Linux spins for some locks, and the bounds count waiting themselves.
                libc::EBUSY if !tried => unbilled(|| self.wait_for_lock(lock, site, timeout)),
                result => result,
            }
        };
        if holds(result) {
            count_hold(lock, 1);
            self.note_locked(lock, site, tried);
        } else if [libc::EBUSY, libc::ETIMEDOUT].contains(&result) {
            self.send(&Message::Refused {
                own: own_time(),
                lock: lock.address() as u64,
                tried,
            });
        }
        result
    }

    fn unlock(&self, lock: Lock<'_>) -> c_int {
        // After a fork the first write to the thread's variables faults, and a run has that in the section.
        count_hold(lock, -1);
        let unlocked = Message::Unlocked {
            own: own_time(),
            time: now(),
            lock: lock.address() as u64,
        };
        let result = lock.free_in_libc();
        if result == 0 {
            self.send(&unlocked);
        }
        result
    }

    fn wait_on(
        &self,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int {
        self.send(&Message::Unlocked {
            own: own_time(),
            time: now(),
            lock: mutex.address() as u64,
        });
        let (object, due) = (Object::at(condition.address()), until.and_then(Until::due));
        let wait = Wait {
            call: Call::Condition,
            site,
            object,
            due,
        };
        let result = self.wait(&wait, &|| wait_in_libc(condition, mutex, until) as usize) as c_int;
        if holds(result) || result == libc::ETIMEDOUT {
            self.note_locked(Lock::Mutex(mutex), site, false);
        }
        result
    }

    fn wait(&self, wait: &Wait, call: &dyn Fn() -> usize) -> usize {
        let (before, result) = (keeping_errno(|| self.note_wait(wait)), call());
        if let Some(before) = before {
            keeping_errno(|| {
                self.send(&Message::Returned {
                    time: now(),
                    // Linux counts the wait for a deadline task's next period as a preemption.
                    sleeps: explain_sleeps_since(before).max((wait.call == Call::Yield).into()),
                });
                // Under `PREEMPT_RT`, asking for the count can sleep, if this thread has just preempted
                // one that reads about it in `/proc`, as frap does.
                explain_sleeps_since(before);
            });
        }
        result
    }

    /// Under `SCHED_DEADLINE` this waits for the next period. Linux does not tell when that begins, so
    /// the earliest wake-up stands for it.
    fn yields(&self, site: usize, call: &dyn Fn() -> usize) -> usize {
        let Some(policy) = Policy::of(0).filter(|policy| policy.number == libc::SCHED_DEADLINE)
        else {
            return call();
        };
        let next = TALLY
            .with(|tally| tally.period_start.get())
            .map(|start| next_period(start, &policy));
        let wait = Wait {
            call: Call::Yield,
            site,
            object: Object::UNKNOWN,
            due: next.map(due_at),
        };
        let result = self.wait(&wait, call);
        let start = next.unwrap_or(Duration::MAX).min(clock::now());
        TALLY.with(|tally| tally.period_start.set(Some(start)));
        result
    }

    fn wakes(&self, object: Object) {
        if self.shared.live_tasks().load(Relaxed) > 0 {
            keeping_errno(|| match channel_of(object) {
                Channel::Unknown => {}
                channel => self.send(&Message::Wakes {
                    time: now(),
                    channel,
                }),
            });
        }
    }

    fn keeps_cpus(&self, _tid: Option<c_int>, cpus: &Cpus) -> bool {
        lowest_cpu(cpus).inspect(|&cpu| self.send(&Message::AsksForCpu(cpu)));
        false
    }

    fn lacks_privilege(&self) {
        keeping_errno(|| self.send(&Message::LacksPrivilege));
    }
}
