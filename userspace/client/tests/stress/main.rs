//! Random calls, kills, signals and tracing on four parallel CPUs, between loads of the module.
//!
//! It is short on the ordinary kernel, and ten minutes on the debug kernel. `FRAP_SEED` changes the
//! calls, though not how they interleave. A second guest has bystanders, whose bound must hold meanwhile.

#[path = "../guest/mod.rs"]
mod guest;
#[path = "../support/mod.rs"]
mod support;

mod bystander;
mod counters;
mod interference;
mod misuse;
mod named;
mod numbered;

use counters::Counters;
use frap_uapi::bindings::*;
use frap_uapi::trace::Trace;
use frap_uapi::{clock, ioctl, proc, sched};
use frap_vm::{Clock, Vm};
use guest::in_machine;
use interference::{has_ended, interfere};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::fs;
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::sleep;
use std::time::Duration;
use support::*;

const CPUS: u32 = 4;
const LOCKS: u32 = 3;
/// Two of each type.
const LITMUS_LOCKS: usize = 2 * LITMUS_LOCK_TYPES.len();
const WORKERS: usize = 10;
const PRIORITIES: Range<u32> = 2..8;
/// A cycle lasts for the shorter time. On a busy host or a slow kernel it goes on until the workers have
/// made `CALLS_PER_CYCLE` calls, but not beyond the longer time.
const CYCLE: Range<Duration> = Duration::from_secs(3)..Duration::from_secs(6);
const CALLS_PER_CYCLE: u64 = 2800;
const MOST_FURTHER_CYCLES: usize = 20;

fn micros(random: &mut SmallRng, most: u64) -> Duration {
    Duration::from_micros(random.random_range(0..=most))
}

/// Whether the cycle with this number has a system of named tasks, and the discipline of its locks.
fn kind(number: u32) -> (bool, u32) {
    let discipline = [FRAP_CANCELLING, FRAP_MRSP, FRAP_HYBRID][number as usize % 3];
    (number % 4 >= 2, discipline)
}

fn cycle(seed: u64, counters: &'static Counters) {
    let mut random = SmallRng::seed_from_u64(seed);
    counters
        .inside
        .iter()
        .for_each(|holder| holder.store(0, SeqCst));
    proc::activate().unwrap();
    proc::set_watchdog(ms(100)).unwrap();
    let ((by_name, discipline), supervisor) = (kind(seed as u32), params(0, 1));
    if by_name {
        named::make_random_system(&mut random, &supervisor, discipline);
    } else {
        numbered::load_random_table(&mut random, discipline);
    }
    let traced = random.random_range(0..CPUS as usize);
    let others = (
        ScheduleTrace::open(traced),
        Trace::messages(traced).unwrap(),
    );
    let overheads = (0..CPUS as usize).map(|cpu| Trace::overheads(cpu).unwrap());
    let mut overheads: Vec<_> = overheads.collect();
    let ids = (0..210)
        .chain(SCHEDULE_IDS)
        .filter(|_| seed.is_multiple_of(2));
    for id in ids.chain([FRAP_TS_CANCEL, FRAP_TS_MIGRATE]) {
        overheads[traced].enable(id).unwrap();
    }

    handle(libc::SIGUSR1, 0);
    handle(libc::SIGUSR2, libc::SA_RESTART);
    sched::pin(0, 0).unwrap();
    ioctl::set_params(sched::tid(), &(&supervisor).into()).unwrap();
    sched::set_real_time(0, true).unwrap();
    let linux = misuse::LinuxLock::new();
    let spawn = |index, seed| {
        if by_name {
            fork(|| named::run(index, seed, counters, linux))
        } else {
            fork(|| numbered::Worker::run(seed, counters, linux))
        }
    };
    let mut workers: Vec<_> = (0..WORKERS)
        .map(|index| spawn(index, random.random()))
        .collect();
    let (start, calls_before) = (clock::now(), counters.calls.load(SeqCst));
    let length = || {
        if counters.calls.load(SeqCst) - calls_before < CALLS_PER_CYCLE {
            CYCLE.end
        } else {
            CYCLE.start
        }
    };
    while clock::now() < start + length() {
        let index = random.random_range(0..WORKERS);
        if has_ended(&workers[index], &mut random, counters) {
            workers[index] = spawn(index, random.random());
        } else {
            interfere(&workers[index], &mut random, counters);
        }
        sleep(micros(&mut random, 4000));
    }
    workers
        .iter()
        .for_each(|worker| signal(worker.0, libc::SIGKILL));
    while !workers.is_empty() {
        workers.retain(|worker| !has_ended(worker, &mut random, counters));
        sleep(ms(1));
    }

    sched::set_real_time(0, false).unwrap();
    assert_eq!(proc::real_time_tasks().unwrap(), 0);
    assert_eq!(counter("open locks"), 0);
    drop(others);
    for trace in &mut overheads {
        trace.drain().unwrap();
        let count = |id| {
            let events = trace.records.iter().map(|record| u32::from(record.event));
            events.filter(|&event| event == id).count() as u64
        };
        counters
            .cancellations
            .fetch_add(count(FRAP_TS_CANCEL), SeqCst);
        // A system's tasks take no lock of LITMUS^RT's, so each of their moves is MrsP's.
        if by_name {
            counters.moves.fetch_add(count(FRAP_TS_MIGRATE), SeqCst);
        }
    }
    counters
        .watchdog_kills
        .fetch_add(counter("watchdog kills"), SeqCst);
}

fn assert_the_debug_kernel_found_nothing() {
    const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";
    // An object is reported only when it is some seconds old and two scans find it unchanged.
    for _ in 0..2 {
        sleep(Duration::from_secs(6));
        fs::write(KMEMLEAK, "scan").unwrap();
    }
    assert_eq!(fs::read_to_string(KMEMLEAK).unwrap(), "");
    let lockdep = fs::read_to_string("/proc/lockdep_stats").unwrap();
    let still_on = |line: &str| line.split_whitespace().eq(["debug_locks:", "1"]);
    assert!(lockdep.lines().any(still_on), "{lockdep}");
}

/// The guest with this process's settings, whether it has the debug kernel, and the seed.
fn with_settings(machine: Vm) -> (Vm, bool, u64) {
    let setting = |name| std::env::var(name).unwrap_or_default();
    let (kernel, seed) = (setting("FRAP_KERNEL"), setting("FRAP_SEED"));
    let machine = machine.env("FRAP_KERNEL", &kernel).env("FRAP_SEED", &seed);
    let seed = if seed.is_empty() {
        0
    } else {
        seed.parse().unwrap()
    };
    (machine, kernel == "debug", seed)
}

#[test]
fn bystanders_keep_their_bound_while_others_are_killed_and_stopped() {
    let (machine, is_debug, seed) =
        with_settings(guest::machine(bystander::CPUS).lockstep(true).shift(1));
    // The debug kernel checks each access and each lock, so its own work takes many times as long.
    let (machine, allowance) = if is_debug {
        (machine.shift(0).time_limit(ms(1_800_000)), ms(5))
    } else {
        (machine, ms(1))
    };
    in_machine(machine, || {
        assert_eq!(fork(|| bystander::run(seed, allowance)).wait(), OK);
        if is_debug {
            assert_the_debug_kernel_found_nothing();
        }
    });
}

#[test]
fn random_calls_kills_and_signals() {
    let (machine, is_debug, seed) = with_settings(Vm::new().cpus(CPUS).clock(Clock::Host));
    let cycles = if is_debug { 100 } else { 8 };
    in_machine(
        machine.time_limit(CYCLE.end * 5 * cycles + ms(300_000)),
        || {
            let counters: &Counters = shared();
            // Few cycles can move a holder, and on a busy host those may have no such race.
            let helping = (cycles..).filter(|&number| kind(number) == (true, FRAP_MRSP));
            let more = helping.take_while(|_| counters.moves.load(SeqCst) == 0);
            for number in (0..cycles).chain(more.take(MOST_FURTHER_CYCLES)) {
                let seed = seed << 32 | u64::from(number);
                assert_eq!(fork(|| cycle(seed, counters)).wait(), OK, "cycle {number}");
                assert_eq!(counters.overlaps.load(SeqCst), 0, "cycle {number}");
                reload_module();
            }
            let types = ["FMLP", "MPCP", "MPCP_VS", "DPCP", "PCP", "DFLP"];
            let counts = [
                ("calls", &counters.calls),
                ("critical sections", &counters.sections),
                ("dead holders", &counters.dead_holders),
                ("cancellations", &counters.cancellations),
                ("moves under MrsP", &counters.moves),
                ("signals", &counters.signals),
                ("stops by a tracer", &counters.tracer_stops),
                ("overwritten words", &counters.overwrites),
                ("watchdog kills", &counters.watchdog_kills),
            ];
            for (name, count) in counts
                .into_iter()
                .chain(types.into_iter().zip(&counters.litmus_sections))
            {
                println!("{name}: {}", count.load(SeqCst));
                assert_ne!(count.load(SeqCst), 0, "the stress had no {name}");
            }
            if is_debug {
                assert_the_debug_kernel_found_nothing();
            }
        },
    );
}
