//! LITMUS^RT's own locks under contention, with a scenario for each rule.

use crate::scenario::*;
use crate::support::*;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, sched};
use libc::{EBUSY, EFAULT, EINVAL, EPERM};
use std::thread::sleep;

cases! {
    4: waiters_sleep_and_are_served_in_the_order_of_their_protocol;
    1: a_holder_is_boosted_until_it_unlocks_except_under_pcp;
    2: boosted_holders_rank_by_request_under_fmlp_and_by_ceiling_under_mpcp;
    1: the_ceiling_stops_a_request_for_a_free_lock_and_the_holder_inherits;
    2: a_distributed_section_runs_on_the_locks_cpu_and_leaves_its_own_free;
    2: only_a_fatal_signal_or_leaving_the_policy_ends_a_wait;
    3: a_holder_that_dies_or_closes_frees_its_lock_from_any_cpu;
    2: opening_and_nesting_give_litmus_errors;
}

const FMLP: u32 = LITMUS_LOCK_FMLP;
const MPCP: u32 = LITMUS_LOCK_MPCP;
const MPCP_VS: u32 = LITMUS_LOCK_MPCP_VS;
const DPCP: u32 = LITMUS_LOCK_DPCP;
const PCP: u32 = LITMUS_LOCK_PCP;
const DFLP: u32 = LITMUS_LOCK_DFLP;

/// Two locks of this type, on CPU 0. The type is printed, so that a failure shows it.
fn locks(kind: u32) -> [LitmusLock; 2] {
    println!("type {kind}");
    [1, 2].map(|id| LitmusLock { kind, id, cpu: 0 })
}

/// `cpu`, unless only the tasks of CPU 0 may take such a lock.
fn allowed(kind: u32, cpu: u32) -> u32 {
    if kind == PCP { 0 } else { cpu }
}

/// Does `work` under the lock with this descriptor.
fn hold(task: &Context, descriptor: u32, work: impl FnOnce()) {
    task.lock_descriptor(descriptor).unwrap();
    work();
    task.unlock_descriptor(descriptor).unwrap();
}

/// Executes for this many milliseconds under the lock with this descriptor.
fn work(task: &Context, descriptor: u32, length: u64) {
    hold(task, descriptor, || burn(ms(length)));
}

/// Holds the first lock asleep, so that even its own CPU's tasks get to ask for it.
fn hold_asleep(task: &Context, length: u64) {
    hold(task, 1, || sleep(ms(length)));
}

fn waiters_sleep_and_are_served_in_the_order_of_their_protocol() {
    for kind in LITMUS_LOCK_TYPES {
        let (locks, cpu) = (&locks(kind), |cpu| allowed(kind, cpu));
        let run = Scenario::new(Api::NoSystem)
            .task_using(locks, (0, 5, 0), |task| hold_asleep(task, 10))
            .task_using(locks, (cpu(1), 1, 6), |task| work(task, 1, 1))
            .task_using(locks, (cpu(2), 9, 2), |task| work(task, 1, 1))
            .task_using(locks, (cpu(3), 5, 4), |task| work(task, 1, 1))
            .task(cpu(1), 20, 7, |task| assert_about(task.time(), ms(7)))
            .run()
            .passed();
        let order = match kind {
            FMLP | DFLP => [0, 2, 3, 1],
            _ => [0, 1, 3, 2],
        };
        assert_eq!(run.who(Event::Acquire), order);
        assert_about(run.when(order[1], Event::Acquire), ms(10));
    }
}

fn a_holder_is_boosted_until_it_unlocks_except_under_pcp() {
    for kind in LITMUS_LOCK_TYPES {
        let run = Scenario::new(Api::NoSystem)
            .task_using(&locks(kind), (0, 9, 0), |task| {
                (0..2).for_each(|_| work(task, 1, 5))
            })
            .task(0, 1, 2, |_| ())
            .run()
            .passed();
        let start = if kind == PCP { 2 } else { 5 };
        assert_about(run.when(1, Event::SwitchTo), ms(start));
    }
}

/// On CPU 0, one task is handed the first lock at 5 ms, and another asked for the second at 2 ms, to
/// keep it for 10 ms. `remote` has the priorities of each lock's opener on CPU 1.
fn two_holders_on_one_cpu(kind: u32, remote: [u32; 2]) -> Run {
    let [first, second] = locks(kind);
    Scenario::new(Api::NoSystem)
        .task_using(&[first], (0, 9, 1), |task| work(task, 1, 1))
        .task_using(&[second], (0, 1, 2), |task| work(task, 1, 10))
        .task_using(&[first], (1, remote[0], 0), |task| work(task, 1, 5))
        .task_using(&[second], (1, remote[1], 30), |_| ())
        .run()
        .passed()
}

fn boosted_holders_rank_by_request_under_fmlp_and_by_ceiling_under_mpcp() {
    for (kind, remote, acquired) in [
        (FMLP, [7, 2], [5, 2]),
        (MPCP, [2, 7], [5, 2]),
        (MPCP, [7, 2], [12, 2]),
        // The first task has the CPU's token until it unlocks.
        (MPCP_VS, [7, 2], [5, 6]),
    ] {
        let run = two_holders_on_one_cpu(kind, remote);
        for (task, time) in acquired.into_iter().enumerate() {
            assert_about(run.when(task, Event::Acquire), ms(time));
        }
    }
}

fn the_ceiling_stops_a_request_for_a_free_lock_and_the_holder_inherits() {
    let locks = &locks(PCP);
    let run = Scenario::new(Api::NoSystem)
        .task_using(locks, (0, 9, 0), |task| work(task, 1, 10))
        .task_using(locks, (0, 2, 2), |task| work(task, 2, 1))
        .task(0, 5, 3, |_| burn(ms(5)))
        .task(0, 1, 4, |_| ())
        .run()
        .passed();
    assert_about(run.when(1, Event::Acquire), ms(10));
    assert_about(run.when(2, Event::SwitchTo), ms(11));
    assert_about(run.when(3, Event::SwitchTo), ms(4));
}

fn a_distributed_section_runs_on_the_locks_cpu_and_leaves_its_own_free() {
    for kind in [DPCP, DFLP] {
        let run = Scenario::new(Api::NoSystem)
            .task_using(&locks(kind), (1, 9, 1), |task| {
                hold(task, 1, || {
                    assert_eq!(current_cpu(), 0);
                    burn(ms(5));
                });
                assert_eq!(current_cpu(), 1);
            })
            .task(0, 1, 0, |task| {
                burn(ms(3));
                assert_about(task.time(), ms(8));
            })
            .task(1, 20, 2, |task| assert_about(task.time(), ms(2)))
            .run()
            .passed();
        assert_about(run.when(0, Event::Acquire), ms(1));
    }
}

fn only_a_fatal_signal_or_leaving_the_policy_ends_a_wait() {
    for kind in LITMUS_LOCK_TYPES {
        let (locks, cpu) = (&locks(kind), allowed(kind, 1));
        let run = Scenario::new(Api::NoSystem)
            .task_using(locks, (0, 5, 0), |task| hold_asleep(task, 100))
            .task_using(locks, (cpu, 6, 1), |task| work(task, 1, 1))
            .task_using(locks, (cpu, 7, 2), |task| work(task, 1, 1))
            .task_using(locks, (cpu, 8, 3), |task| {
                assert_eq!(errno(task.lock_descriptor(1)), EPERM)
            })
            .task_using(locks, (cpu, 9, 4), |task| {
                handle(libc::SIGUSR1, 0);
                work(task, 1, 1);
            })
            .task(1, 1, 10, |task| {
                signal(task.pid(1), libc::SIGKILL);
                signal(task.pid(2), libc::SIGQUIT);
                sched::set_real_time(task.pid(3), false).unwrap();
                signal(task.pid(4), libc::SIGUSR1);
                sleep(ms(60));
                assert_eq!([1, 2].map(|index| state(task.pid(index))), ['Z'; 2]);
            })
            .run();
        let quit = End::Killed(libc::SIGQUIT);
        assert_eq!(run.ends, [OK, KILLED, quit, OK, OK, OK]);
        assert_eq!(run.who(Event::Acquire), [0, 4]);
        assert_about(run.when(4, Event::Acquire), ms(100));
    }
}

fn a_holder_that_dies_or_closes_frees_its_lock_from_any_cpu() {
    let endings: [fn(); 3] = [
        || exit(0),
        || ioctl::close_lock(1).unwrap(),
        || {
            sched::set_real_time(0, false).unwrap();
            sched::pin(0, 2).unwrap();
            exit(0)
        },
    ];
    for (kind, ending) in LITMUS_LOCK_TYPES
        .into_iter()
        .flat_map(|kind| endings.map(|ending| (kind, ending)))
    {
        let (locks, cpu) = (&locks(kind), allowed(kind, 1));
        let run = Scenario::new(Api::NoSystem)
            .task_using(locks, (cpu, 5, 0), |task| {
                task.lock_descriptor(1).unwrap();
                sleep(ms(5));
                ending();
            })
            .task_using(locks, (cpu, 6, 1), |task| work(task, 1, 1))
            .run()
            .passed();
        let acquired = run.when(1, Event::Acquire);
        assert!((ms(5)..ms(30)).contains(&acquired), "{acquired:?}");
    }
    assert_eq!(counter("open locks"), 0);
}

fn opening_and_nesting_give_litmus_errors() {
    let on = |kind, cpu| LitmusLock { kind, id: 1, cpu };
    for kind in [MPCP, MPCP_VS, DPCP, PCP] {
        assert_eq!(errno(on(kind, 0).open()), EPERM);
    }
    for kind in [DPCP, PCP, DFLP] {
        assert_eq!(errno(on(kind, 2).open()), EINVAL);
        assert_eq!(errno(on(kind, -1).open()), EINVAL);
    }
    assert_eq!(errno(open_as(DFLP as i32, 1)), EFAULT);
    let fmlp = on(FMLP, 0).open().unwrap();
    assert_eq!(errno(ioctl::lock(fmlp)), EPERM);

    let _task = enter(0, 5);
    let (spin, dflp) = (open(1), on(DFLP, 1).open().unwrap());
    assert_eq!(errno(on(DFLP, 0).open()), EINVAL);
    let [outer, inner] = locks(PCP).map(|lock| lock.open().unwrap());
    let remote = LitmusLock {
        id: 3,
        ..on(PCP, 1)
    }
    .open()
    .unwrap();
    assert_eq!(errno(ioctl::lock(remote)), EPERM);
    let all = [fmlp, dflp, outer, spin];
    for (held, asked) in all
        .into_iter()
        .flat_map(|held| all.map(|asked| (held, asked)))
    {
        holding(held, || {
            // Away from home, a PCP lock is another CPU's.
            let refusal = if (held, asked) == (dflp, outer) {
                EPERM
            } else {
                EBUSY
            };
            assert_eq!(errno(ioctl::lock(asked)), refusal, "{asked} in {held}");
        });
        assert_eq!(errno(ioctl::unlock(held)), EINVAL);
    }
    holding(outer, || holding(inner, || ()));

    holding(fmlp, || {
        sched::set_real_time(0, false).unwrap();
        assert_eq!(errno(sched::set_real_time(0, true)), EBUSY);
    });
    sched::set_real_time(0, true).unwrap();
    holding(dflp, || ());
}
