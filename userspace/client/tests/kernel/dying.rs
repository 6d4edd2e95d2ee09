//! The end of a task delays no other, and no other keeps it from its end.

use crate::case::Setting;
use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::{Params, RealTime};
use frap_uapi::{clock, proc, sched};
use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

cases! {
    1: a_long_exit_on_the_only_cpu_takes_no_more_than_the_tasks_budget;
    2: a_long_exit_delays_no_task_on_any_cpu;
    1: a_killed_task_goes_within_its_budget_beside_a_long_job;
    2: a_killed_task_with_no_budget_left_goes_on_another_cpu;
    1: a_killed_task_goes_in_a_slice_behind_a_runaway;
    2: a_killed_task_needs_no_slice_behind_a_runaway_if_a_cpu_is_free;
}

/// Freeing this takes many times as long as any task here may be late.
const LARGE: usize = 64 << 20;

/// The memory is there at once, since the process is locked.
fn map_memory() {
    let (access, flags) = (libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: A new mapping changes no memory.
    let memory = unsafe { libc::mmap(std::ptr::null_mut(), LARGE, access, flags, -1, 0) };
    assert_ne!(memory, libc::MAP_FAILED);
}

/// Its memory is freed only as the process's files are closed.
fn fill_a_nameless_file() {
    // SAFETY: The name is a C string, and the descriptor is new.
    let file = unsafe { File::from_raw_fd(os(libc::memfd_create(c"large".as_ptr(), 0)).unwrap()) };
    // SAFETY: It takes numbers.
    os(unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, LARGE as i64) }).unwrap();
    std::mem::forget(file);
}

/// Starts a task that runs `job` in each period, and returns once it has begun.
fn start(params: Params, prepare: fn(), job: impl Fn(&RealTime)) -> Child {
    let begun: &AtomicBool = shared();
    let child = fork(|| {
        sched::lock_memory().unwrap();
        prepare();
        let mut task = RealTime::enter(&params).unwrap();
        begun.store(true, SeqCst);
        loop {
            task.wait_next_period().unwrap();
            job(&task);
        }
    });
    wait_until(|| begun.load(SeqCst));
    child
}

fn assert_exits_keep_to_the_budget(cpus: u32) {
    let budget = Duration::from_micros(300);
    let _pattern = Setting::change("/proc/sys/kernel/core_pattern", "|/bin/dd of=/dev/null");
    let ways: [(fn(), i32); 3] = [
        (map_memory, libc::SIGKILL),
        (fill_a_nameless_file, libc::SIGKILL),
        (map_memory, libc::SIGQUIT),
    ];
    // A core dump has no `pause`, so on the virtual clock it would stop any other CPU.
    let is_timed = |&(_, cause): &(fn(), i32)| cpus == 1 || cause != libc::SIGQUIT;
    for (prepare, cause) in ways.into_iter().filter(is_timed) {
        let victim = start(Params::periodic(0, 1, budget, ms(4)), prepare, |_| ());
        let latest: &AtomicU64 = shared();
        let note_lateness = |task: &RealTime| {
            let late = clock::now() - task.page().release();
            latest.fetch_max(clock::nanoseconds(late), SeqCst);
        };
        let bystander = |cpu| {
            start(
                Params::periodic(cpu, 2, budget, ms(5)),
                || (),
                note_lateness,
            )
        };
        let bystanders: Vec<_> = (0..cpus).map(bystander).collect();
        sleep(ms(20));
        latest.store(0, SeqCst);
        let killed = clock::now();
        signal(victim.0, cause);
        assert_eq!(victim.wait(), End::Killed(cause));
        let took = clock::now() - killed;
        sleep(ms(10));
        let latest = Duration::from_nanos(latest.load(SeqCst));
        assert!(took > ms(5), "an exit of {took:?} shows nothing");
        assert!(latest < budget + 2 * SLACK, "signal {cause}: {latest:?}");
        bystanders
            .into_iter()
            .for_each(|task| _ = time_to_die(task));
    }
}

fn a_long_exit_on_the_only_cpu_takes_no_more_than_the_tasks_budget() {
    assert_exits_keep_to_the_budget(1);
}

fn a_long_exit_delays_no_task_on_any_cpu() {
    assert_exits_keep_to_the_budget(2);
}

fn time_to_die(task: Child) -> Duration {
    let killed = clock::now();
    signal(task.0, libc::SIGKILL);
    assert_eq!(task.wait(), KILLED);
    clock::now() - killed
}

/// Keeps the CPU until the process has ended, or `until`. Returns whether it has.
fn run_until_gone(pid: i32, until: Duration) -> bool {
    let is_alive = || {
        let stat = procfs::process::Process::new(pid).and_then(|process| process.stat());
        stat.is_ok_and(|stat| stat.state != 'Z')
    };
    while is_alive() && clock::now() < until {
        // On the virtual clock, the other CPUs run only during this.
        burn(ms(2));
    }
    !is_alive()
}

/// A job of 300 ms kills an urgent task, whose every job takes its whole budget of 1 ms.
fn assert_gone_during_a_long_job(period: Duration) {
    let victim = start(
        Params::periodic(0, 1, ms(1), period),
        || (),
        |_| burn(ms(1)),
    );
    sleep(period + ms(2));
    let _task = enter(0, 9);
    let killed = clock::now();
    signal(victim.0, libc::SIGKILL);
    run_until_gone(victim.0, killed + ms(300));
    let took = clock::now() - killed;
    assert!(took < ms(100), "{took:?}");
}

fn a_killed_task_goes_within_its_budget_beside_a_long_job() {
    assert_gone_during_a_long_job(ms(4));
}

fn a_killed_task_with_no_budget_left_goes_on_another_cpu() {
    assert_gone_during_a_long_job(ms(500));
}

/// The less urgent task is killed by the runaway, once as it sleeps and once as it is preempted.
fn assert_gone_behind_a_runaway(within: Duration) {
    let ways: [fn(&Context); 2] = [|_| sleep(ms(60_000)), |_| spin_while(|| true)];
    for victim in ways {
        let run = Scenario::new(Api::Untraced)
            .task(0, 9, 0, victim)
            .task(0, 1, 1, |task| {
                signal(task.pid(0), libc::SIGKILL);
                assert!(run_until_gone(task.pid(0), task.start() + within));
            })
            .run();
        assert_eq!(run.ends, [KILLED, OK]);
    }
}

fn a_killed_task_goes_in_a_slice_behind_a_runaway() {
    proc::set_starvation_limit(ms(200)).unwrap();
    assert_gone_behind_a_runaway(ms(700));
}

fn a_killed_task_needs_no_slice_behind_a_runaway_if_a_cpu_is_free() {
    assert_gone_behind_a_runaway(ms(400));
    assert_eq!(counter("Linux slices"), 0);
}
