// SPDX-License-Identifier: GPL-2.0

//! `/proc/litmus`.

use crate::job::{sync_release::WAITERS, watchdog};
use crate::partition::starvation;
use crate::shared::ADMISSION;
use crate::sys::procfs::{Entry, File, Text};
use crate::sys::{cpu, settings, task};
use crate::thread::Thread;
use crate::{lock, semaphore};
use core::fmt::{self, Write};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::sync::{new_mutex, Mutex};
use kernel::{c_str, fmt, prelude::*};

const INACTIVE: &str = "Linux";
const ACTIVE: &str = "P-FP";

/// Fields are dropped from the top down, so files go before their directories.
pub(crate) struct Files {
    _active_plugin: File<ActivePlugin>,
    _limits: [File<Limit>; 2],
    _reports: [File<Report>; 5],
    _subdirectories: [Entry; 3],
    _directory: Entry,
}

impl Files {
    pub(crate) fn new() -> Result<Self> {
        let directory = Entry::directory(c_str!("litmus"))?;
        let subdirectories = [
            Entry::directory(c_str!("litmus/plugins"))?,
            Entry::directory(c_str!("litmus/cpus"))?,
            Entry::directory(c_str!("litmus/domains"))?,
        ];
        let masks = KBox::pin_init(new_mutex!(KVec::new()), GFP_KERNEL)?;
        let active_plugin = ActivePlugin { masks };
        if settings::is_active_at_load() {
            active_plugin.store(ACTIVE.as_bytes())?;
        }
        Ok(Self {
            _active_plugin: File::new(fmt!("litmus/active_plugin"), active_plugin)?,
            _limits: [
                File::new(fmt!("litmus/watchdog_ms"), Limit(&watchdog::LIMIT_MS))?,
                File::new(fmt!("litmus/starvation_ms"), Limit(&starvation::LIMIT_MS))?,
            ],
            _reports: [
                File::new(fmt!("litmus/plugins/loaded"), Report(plugins))?,
                File::new(fmt!("litmus/stats"), Report(stats))?,
                File::new(fmt!("litmus/frap_stats"), Report(frap_stats))?,
                File::new(fmt!("litmus/cpu_users"), Report(cpu_users))?,
                File::new(fmt!("litmus/preemption"), Report(preemption))?,
            ],
            _subdirectories: subdirectories,
            _directory: directory,
        })
    }
}

struct Report(fn(&mut dyn Write) -> fmt::Result);

impl Text for Report {
    fn show(&self, out: &mut dyn Write) -> fmt::Result {
        self.0(out)
    }
}

fn plugins(out: &mut dyn Write) -> fmt::Result {
    writeln!(out, "{ACTIVE}\n{INACTIVE}")
}

fn preemption(out: &mut dyn Write) -> fmt::Result {
    writeln!(out, "{}", settings::preemption_model())
}

fn stats(out: &mut dyn Write) -> fmt::Result {
    writeln!(out, "real-time tasks   = {}", ADMISSION.threads())?;
    writeln!(out, "ready for release = {}", WAITERS.count())
}

fn frap_stats(out: &mut dyn Write) -> fmt::Result {
    let holder_sleeps = watchdog::HOLDER_SLEEPS.load(Relaxed);
    let open_locks = lock::REGISTRY.open_locks() + semaphore::REGISTRY.open_locks();
    writeln!(out, "open locks     = {open_locks}")?;
    writeln!(out, "systems' CPUs  = {}", ADMISSION.leased_processors())?;
    writeln!(out, "holder sleeps  = {holder_sleeps}")?;
    writeln!(out, "watchdog kills = {}", watchdog::KILLS.load(Relaxed))?;
    writeln!(out, "Linux slices   = {}", starvation::SLICES.load(Relaxed))
}

/// A line for each thread that keeps a system off some processors: its process, and those.
fn cpu_users(out: &mut dyn Write) -> fmt::Result {
    for thread in Thread::all() {
        let state = thread.lock();
        let (system, location) = (state.system().cloned(), state.location());
        drop(state);
        let uses = |&cpu: &usize| match &system {
            Some(system) => system.lease.covers(cpu),
            None => location.is_some_and(|location| location.cpu == cpu),
        };
        let process = task::visible_process_id(&thread.task);
        if process != 0 && (system.is_some() || location.is_some()) {
            write!(out, "{process}")?;
            (cpu::online().filter(uses)).try_for_each(|cpu| write!(out, " {cpu}"))?;
            writeln!(out)?;
        }
    }
    Ok(())
}

struct ActivePlugin {
    /// The files of `cpus` and `domains`, which exist while P-FP is active.
    masks: Pin<KBox<Mutex<KVec<File<Mask>>>>>,
}

impl Text for ActivePlugin {
    const WRITABLE: bool = true;

    fn show(&self, out: &mut dyn Write) -> fmt::Result {
        let active = ADMISSION.is_active();
        writeln!(out, "{}", if active { ACTIVE } else { INACTIVE })
    }

    fn store(&self, name: &[u8]) -> Result {
        let active = match core::str::from_utf8(name) {
            Ok(ACTIVE) => true,
            Ok(INACTIVE) => false,
            _ => return Err(ESRCH),
        };
        let mut masks = self.masks.lock();
        ADMISSION.set_active(active)?;
        *masks = KVec::new();
        // Domain i is processor i, so both directories hold the same masks.
        for cpu in cpu::online().filter(|_| active) {
            for directory in ["cpus", "domains"] {
                let file = File::new(fmt!("litmus/{directory}/{cpu}"), Mask(cpu))?;
                masks.push(file, GFP_KERNEL)?;
            }
        }
        Ok(())
    }
}

/// A mask with this one bit set.
struct Mask(usize);

impl Text for Mask {
    fn show(&self, out: &mut dyn Write) -> fmt::Result {
        write!(out, "{:x}", 1u32 << (self.0 % 32))?;
        (0..self.0 / 32).try_for_each(|_| out.write_str(",00000000"))?;
        writeln!(out)
    }
}

/// A number of milliseconds.
struct Limit(&'static AtomicU32);

impl Text for Limit {
    const WRITABLE: bool = true;

    fn show(&self, out: &mut dyn Write) -> fmt::Result {
        writeln!(out, "{}", self.0.load(Relaxed))
    }

    fn store(&self, value: &[u8]) -> Result {
        if !task::may_set_priorities() {
            return Err(EPERM);
        }
        let limit = core::str::from_utf8(value)?.parse().map_err(|_| EINVAL)?;
        self.0.store(limit, Relaxed);
        Ok(())
    }
}
