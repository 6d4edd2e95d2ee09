//! Random calls, kills, signals and tracing on four parallel CPUs, between loads of the module.
//!
//! It is short on the ordinary kernel, and ten minutes on the debug kernel. `FRAP_SEED` changes the
//! calls, though not how they interleave.

#[path = "../guest/mod.rs"]
mod guest;

mod counters;
mod interference;
mod misuse;
mod named;
mod numbered;

use counters::Tally;
use frap_uapi::bindings::*;
use frap_uapi::trace::Trace;
use frap_uapi::{clock, ioctl, proc, sched};
use frap_vm::{Clock, Vm};
use guest::*;
use interference::{has_ended, torment};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::fs;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::sleep;
use std::time::Duration;

const CPUS: u32 = 4;
const LOCKS: u32 = 3;
/// Two of each type.
const STOCK_LOCKS: usize = 2 * STOCK_TYPES.len();
const WORKERS: usize = 10;
const PRIORITIES: std::ops::Range<u32> = 2..8;
const CYCLE: Duration = Duration::from_secs(6);

fn micros(random: &mut SmallRng, most: u64) -> Duration {
    Duration::from_micros(random.random_range(0..=most))
}

fn cycle(seed: u64, tally: &'static Tally) {
    let mut random = SmallRng::seed_from_u64(seed);
    tally.inside.iter().for_each(|it| it.store(0, SeqCst));
    proc::activate().unwrap();
    proc::set_watchdog(ms(200)).unwrap();
    let (by_name, tormentor) = (seed % 4 >= 2, params(0, 1));
    let discipline = [FRAP_CANCELLING, FRAP_MRSP, FRAP_HYBRID][seed as u32 as usize % 3];
    match by_name {
        true => named::make_random_system(&mut random, &tormentor, discipline),
        false => numbered::load_random_table(&mut random, discipline),
    }
    let traced = random.random_range(0..CPUS as usize);
    let mut events = Trace::events(traced).unwrap();
    let others = (Trace::schedule(traced), Trace::messages(traced));
    let overheads = (0..CPUS as usize).map(|cpu| Trace::overheads(cpu).unwrap());
    let mut overheads = Vec::from_iter(overheads);
    let ids = (0..210).chain(501..512).filter(|_| seed.is_multiple_of(2));
    // While these events are on, a lock that was waited for is always freed in the kernel.
    ids.chain((seed % 4 != 3).then_some(FRAP_ID_EVENTS))
        .chain([FRAP_TS_MIGRATE])
        .for_each(|id| events.enable(id).unwrap());

    handle(libc::SIGUSR1, 0);
    handle(libc::SIGUSR2, libc::SA_RESTART);
    sched::pin(0, 0).unwrap();
    ioctl::set_params(sched::tid(), &(&tormentor).into()).unwrap();
    sched::set_real_time(0, true).unwrap();
    let linux = misuse::LinuxLock::new();
    let spawn = |index, seed| match by_name {
        true => fork(|| named::run(index, seed, tally, linux)),
        false => fork(|| numbered::Worker::run(seed, tally, linux)),
    };
    let mut workers = Vec::from_iter((0..WORKERS).map(|index| spawn(index, random.random())));
    let end = clock::now() + CYCLE;
    while clock::now() < end {
        let index = random.random_range(0..WORKERS);
        match has_ended(&workers[index], &mut random, tally) {
            true => workers[index] = spawn(index, random.random()),
            false => torment(&workers[index], &mut random, tally),
        }
        sleep(micros(&mut random, 10_000));
    }
    workers.iter().for_each(|it| signal(it.0, libc::SIGKILL));
    while !workers.is_empty() {
        workers.retain(|it| !has_ended(it, &mut random, tally));
        sleep(ms(1));
    }

    sched::set_real_time(0, false).unwrap();
    assert_eq!(proc::real_time_tasks().unwrap(), 0);
    assert_eq!(proc::open_locks().unwrap(), 0);
    events.drain().unwrap();
    drop(others);
    // Members of a system take no lock of LITMUS^RT's, so each of their moves is MrsP's.
    for trace in overheads.iter_mut().filter(|_| by_name) {
        trace.drain().unwrap();
        let moves = (trace.records.iter()).filter(|it| u32::from(it.event) == FRAP_TS_MIGRATE);
        tally.moves.fetch_add(moves.count() as u64, SeqCst);
    }
    let cancelled = events
        .records
        .iter()
        .filter(|it| it.kind == FRAP_EVENT_CANCEL);
    tally
        .cancellations
        .fetch_add(cancelled.count() as u64, SeqCst);
    (tally.watchdog_kills).fetch_add(proc::watchdog_kills().unwrap(), SeqCst);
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

#[test]
fn random_calls_kills_and_signals() {
    let setting = |name| std::env::var(name).unwrap_or_default();
    let (kernel, seed) = (setting("FRAP_KERNEL"), setting("FRAP_SEED"));
    let cycles = if kernel == "debug" { 100 } else { 8 };
    let machine = Vm::new().cpus(CPUS).clock(Clock::Host);
    let machine = machine.env("FRAP_KERNEL", &kernel).env("FRAP_SEED", &seed);
    let seed: u64 = if seed.is_empty() {
        0
    } else {
        seed.parse().unwrap()
    };
    in_machine(machine.time_limit(CYCLE * 5 * cycles + ms(300_000)), || {
        let tally: &Tally = shared();
        for number in 0..cycles {
            let seed = seed << 32 | u64::from(number);
            assert_eq!(fork(|| cycle(seed, tally)).wait(), OK, "cycle {number}");
            assert_eq!(tally.overlaps.load(SeqCst), 0, "cycle {number}");
            // The last workers' own children may still be on their way out.
            let unload = "for try in 1 2 3 4 5; do rmmod frap && break; sleep 1; done";
            let reloaded = shell(&format!("{unload}; insmod $FRAP_MODULE"));
            assert!(reloaded.status.success(), "{reloaded:?}");
        }
        println!("{cycles} cycles of {CYCLE:?}");
        let types = ["FMLP", "MPCP", "MPCP_VS", "DPCP", "PCP", "DFLP"];
        let counts = [
            ("calls", &tally.calls),
            ("critical sections", &tally.sections),
            ("dead holders", &tally.dead_holders),
            ("cancellations on one CPU", &tally.cancellations),
            ("moves under MrsP", &tally.moves),
            ("signals", &tally.signals),
            ("stops by a tracer", &tally.tracer_stops),
            ("overwritten words", &tally.overwrites),
            ("watchdog kills", &tally.watchdog_kills),
        ];
        for (name, count) in counts
            .into_iter()
            .chain(types.into_iter().zip(&tally.stock_sections))
        {
            println!("{name}: {}", count.load(SeqCst));
            assert_ne!(count.load(SeqCst), 0, "the stress had no {name}");
        }
        if kernel == "debug" {
            assert_the_debug_kernel_found_nothing();
        }
    });
}
