//! Costs timed from user space, on an otherwise idle machine.

use super::counted_clock::Alone;
use super::mutex::{Mutex, enter_fifo};
use super::sample::{Sample, lengths};
use super::systems::lone_system;
use crate::recorder::{in_system, in_traced_system};
use crate::{Error, Result, Setup};
use frap_client::litmus::ControlPage;
use frap_client::{Task, raw};
use frap_model::SpinTable;
use frap_trace::Summary;
use frap_trace::feather::TICK;
use frap_uapi::system::LoadedSystem;
use frap_uapi::trace::Trace;
use frap_uapi::{clock, ioctl};
use serde::{Deserialize, Serialize};
use std::time::Duration;

const BATCHES: usize = 101;
const BATCH: u32 = 100;
const INTERRUPTS: usize = 100;
/// Far more than any of these measurements takes.
const LONGEST: Duration = Duration::from_secs(5);
const NAP: Duration = Duration::from_micros(100);
const SETTLING: Duration = Duration::from_millis(200);

/// The median cost of locking and unlocking with no contention, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pairs {
    /// A named FRAP lock, through the client library.
    pub frap: f64,
    /// A mutex with a priority ceiling above the `SCHED_FIFO` caller.
    pub pthread_prio_protect: f64,
    /// A mutex with priority inheritance.
    pub pthread_prio_inherit: f64,
}

/// Costs that no trace holds, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Direct {
    /// A call that does nothing; each sample is the mean of a hundred.
    pub null_call_ns: Summary,
    /// Taking and freeing a free lock in a traced program; likewise.
    pub fast_path_ns: Summary,
    /// What a running task loses to one interrupt, nearly always the tick.
    pub interrupt_ns: Summary,
    /// The part of those ticks that a trace shows.
    pub tick_handler_ns: Option<Summary>,
    /// The time between ticks.
    pub tick_period_ns: u64,
}

fn summary(samples: Vec<u64>) -> Summary {
    Summary::of(samples).expect("every measurement takes samples")
}

/// Times batches of `work`. A batch is taken again if `interrupts` changes during it.
fn cost<E>(
    interrupts: impl Fn() -> u64,
    mut work: impl FnMut() -> std::result::Result<(), E>,
) -> Result<Summary>
where
    Error: From<E>,
{
    let mut samples = Vec::with_capacity(BATCHES);
    for attempt in 0.. {
        let (before, start) = (interrupts(), clock::now());
        for _ in 0..BATCH {
            work()?;
        }
        let elapsed = clock::now() - start;
        // On a slow enough machine, every batch is interrupted.
        if interrupts() == before || attempt > 10 * BATCHES {
            samples.push(clock::nanoseconds(elapsed));
        }
        if samples.len() == BATCHES {
            break;
        }
    }
    Ok(summary(samples).times(1.0 / f64::from(BATCH)))
}

/// Runs until an interrupt, and returns what that took.
fn next_interrupt(page: &ControlPage) -> Duration {
    let read = || (clock::now(), page.read().irq_count);
    let [mut earlier, mut last] = [read(), read()];
    loop {
        let latest = read();
        // The interrupt came between two readings of the count, so between the times around them.
        if last.1 != earlier.1 {
            return latest.0 - earlier.0;
        }
        (earlier, last) = (last, latest);
    }
}

fn interrupt_cost(page: &ControlPage, alone: Option<&Alone>) -> Summary {
    let samples = [(); INTERRUPTS].map(|()| {
        let sample = Sample::take(alone, || next_interrupt(page));
        // While one of Linux's threads waits behind this task, as is usual under PREEMPT_RT, each tick
        // wakes other processors too.
        if !sample.is_own {
            clock::sleep_until(clock::now() + NAP);
        }
        sample
    });
    summary(lengths(&samples))
}

pub(super) fn tick_period() -> Duration {
    let mut resolution = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `resolution` is writable. The coarse clock always exists, and moves at each tick.
    unsafe { libc::clock_getres(libc::CLOCK_MONOTONIC_COARSE, &mut resolution) };
    Duration::from_nanos(resolution.tv_nsec as u64)
}

/// Runs `work` as a lone task on `cpu`, with its control page and its lock. A checked run is `traced`,
/// which adds to its costs.
fn as_lone_task<T: Send>(
    cpu: usize,
    traced: bool,
    work: impl FnOnce(Task, &ControlPage, &frap_client::Mutex<()>) -> Result<T> + Send,
) -> Result<T> {
    let system = lone_system(cpu)?;
    let table = SpinTable::msrp(&system);
    let setup = Setup::new(&system, &table);
    let mut config = setup.config()?;
    // Linux is still freeing what earlier threads left.
    config.lead = SETTLING;
    // A slice for Linux would be taken for the cost of an interrupt, whatever limit the machine has.
    config.starvation = LONGEST;
    let work = |system: &LoadedSystem| {
        let (page, lock) = (ControlPage::map()?, raw::open_mutex(system, "lock", ())?);
        work(raw::begin_task(system, "task")?, &page, &lock)
    };
    if traced {
        in_traced_system(&setup, config, Duration::ZERO, work)
    } else {
        in_system(&setup, &config, work)
    }
}

impl Direct {
    pub(super) fn measure(cpu: usize, cpu_mhz: f64, alone: Option<&Alone>) -> Result<Self> {
        let slowdown = alone.map_or(1.0, |alone| alone.slowdown);
        let mut trace = Trace::overheads(cpu)?;
        as_lone_task(cpu, true, |_task, page, lock| {
            let interrupts = || page.read().irq_count;
            trace.enable(TICK.id).and(trace.enable(TICK.id + 1))?;
            let interrupt_ns = interrupt_cost(page, alone).times(slowdown);
            trace.drain()?;
            let handlers = Summary::of(TICK.samples(&trace.records));
            Ok(Self {
                interrupt_ns,
                tick_handler_ns: handlers.map(|cycles| cycles.times(slowdown * 1000.0 / cpu_mhz)),
                fast_path_ns: cost(interrupts, || lock.lock().map(drop))?.times(slowdown),
                null_call_ns: cost(interrupts, ioctl::null_call)?.times(slowdown),
                tick_period_ns: clock::nanoseconds(tick_period()),
            })
        })
    }
}

impl Pairs {
    /// Unlike the overheads, this needs the right to use `SCHED_FIFO`.
    pub fn measure(cpu: usize) -> Result<Self> {
        as_lone_task(cpu, false, |task, page, lock| {
            let interrupts = || page.read().irq_count;
            let frap = cost(interrupts, || lock.lock().map(drop))?.median;
            drop(task);

            enter_fifo()?;
            let pair = |protocol| -> Result<f64> {
                let mut mutex = Mutex::new(protocol)?;
                Ok(cost(interrupts, || mutex.lock_and_unlock())?.median)
            };
            Ok(Self {
                frap,
                pthread_prio_protect: pair(libc::PTHREAD_PRIO_PROTECT)?,
                pthread_prio_inherit: pair(libc::PTHREAD_PRIO_INHERIT)?,
            })
        })
    }
}
