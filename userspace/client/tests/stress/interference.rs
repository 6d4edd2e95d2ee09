//! What is done to a worker from outside: signals, changes of policy, and tracing.

use crate::CPUS;
use crate::counters::Counters;
use crate::support::*;
use frap_uapi::{clock, ioctl, sched};
use rand::{Rng, rngs::SmallRng};
use std::sync::atomic::Ordering::SeqCst;

fn ptrace(request: u32, worker: &Child, data: i32) -> std::io::Result<i64> {
    // SAFETY: The requests that are made here use no memory.
    os(unsafe { libc::ptrace(request, worker.0, 0usize, data as usize) })
}

/// Also lets a traced worker go on, if it has stopped.
pub fn has_ended(worker: &Child, random: &mut SmallRng, counters: &Counters) -> bool {
    let mut status = 0;
    // SAFETY: `status` is writable.
    let changed = os(unsafe { libc::waitpid(worker.0, &mut status, libc::WNOHANG) }).unwrap() != 0;
    let failed = libc::WIFEXITED(status) && libc::WEXITSTATUS(status) != 0;
    assert!(!failed, "a worker failed");
    if libc::WIFSTOPPED(status) {
        counters.tracer_stops.fetch_add(1, SeqCst);
        let request = [libc::PTRACE_SYSCALL, libc::PTRACE_DETACH][random.random_range(0..2)];
        let _ = ptrace(request, worker, 0);
    }
    changed && !libc::WIFSTOPPED(status)
}

pub fn interfere(worker: &Child, random: &mut SmallRng, counters: &Counters) {
    use libc::{SIGCONT, SIGKILL, SIGSTOP, SIGUSR1, SIGUSR2};
    let signals = [SIGUSR1, SIGUSR2, SIGSTOP, SIGCONT, SIGCONT, SIGCONT];
    match random.random_range(0..100) {
        0..3 => signal(worker.0, SIGKILL),
        3..15 => return drop(sched::set_real_time(worker.0, random.random())),
        15..20 => return drop(sched::pin(worker.0, random.random_range(0..CPUS))),
        20..25 => return drop(params_of(worker.0)),
        25..35 => return drop(ioctl::release_tasks(clock::now() + ms(5))),
        35..38 => return drop(ptrace(libc::PTRACE_SEIZE, worker, libc::PTRACE_O_TRACEEXIT)),
        38..42 => return drop(ptrace(libc::PTRACE_INTERRUPT, worker, 0)),
        42..46 => {
            let sched_priority = [1, 99][random.random_range(0..2)];
            let params = libc::sched_param { sched_priority };
            // SAFETY: It reads a structure that outlives the call.
            return drop(os(unsafe {
                libc::sched_setscheduler(worker.0, libc::SCHED_FIFO, &params)
            }));
        }
        _ => signal(worker.0, signals[random.random_range(0..signals.len())]),
    }
    counters.signals.fetch_add(1, SeqCst);
}
