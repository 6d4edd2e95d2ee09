//! LITMUS^RT's own locks under contention, each rule staged and read from the trace.

use crate::guest::*;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, proc, sched};
use libc::{EBUSY, EFAULT, EINVAL, EPERM};
use std::thread::sleep;

const FMLP: u32 = LITMUS_LOCK_FMLP;
const MPCP: u32 = LITMUS_LOCK_MPCP;
const MPCP_VS: u32 = LITMUS_LOCK_MPCP_VS;
const DPCP: u32 = LITMUS_LOCK_DPCP;
const PCP: u32 = LITMUS_LOCK_PCP;
const DFLP: u32 = LITMUS_LOCK_DFLP;

/// Two locks of this type, on CPU 0. The type is printed, so that a failure shows it.
fn locks(kind: u32) -> [StockLock; 2] {
    println!("type {kind}");
    [1, 2].map(|id| StockLock { kind, id, cpu: 0 })
}

/// `cpu`, unless only the tasks of CPU 0 may take such a lock.
fn allowed(kind: u32, cpu: u32) -> u32 {
    if kind == PCP { 0 } else { cpu }
}

/// Executes for this many milliseconds under the lock with this descriptor.
fn work(descriptor: u32, length: u64) {
    holding(descriptor, || burn(ms(length)));
}

/// Holds the first lock asleep, so that even its own CPU's tasks get to ask for it.
fn doze(length: u64) {
    holding(1, || sleep(ms(length)));
}

#[test]
fn waiters_sleep_and_are_served_in_the_order_of_their_protocol() {
    in_guest(4, || {
        for kind in STOCK_TYPES {
            let (locks, cpu) = (&locks(kind), |cpu| allowed(kind, cpu));
            let play = Stage::new()
                .user(locks, (0, 5, 0), |_| doze(10))
                .user(locks, (cpu(1), 1, 6), |_| work(1, 1))
                .user(locks, (cpu(2), 9, 2), |_| work(1, 1))
                .user(locks, (cpu(3), 5, 4), |_| work(1, 1))
                .actor(cpu(1), 20, 7, |cast| assert_about(cast.time(), ms(7)))
                .play()
                .passed();
            let order = match kind {
                FMLP | DFLP => [0, 2, 3, 1],
                _ => [0, 1, 3, 2],
            };
            assert_eq!(play.who(FRAP_EVENT_ACQUIRE), order);
            assert_about(play.when(order[1], FRAP_EVENT_ACQUIRE), ms(10));
        }
    });
}

#[test]
fn a_holder_is_boosted_until_it_unlocks_except_under_pcp() {
    in_guest(1, || {
        for kind in STOCK_TYPES {
            let play = Stage::new()
                .user(&locks(kind), (0, 9, 0), |_| (0..2).for_each(|_| work(1, 5)))
                .actor(0, 1, 2, |_| ())
                .play()
                .passed();
            let start = if kind == PCP { 2 } else { 5 };
            assert_about(play.when(1, FRAP_EVENT_SWITCH_TO), ms(start));
        }
    });
}

/// On CPU 0, one task is handed the first lock at 5 ms, and another asked for the second at 2 ms, to
/// keep it for 10 ms. `remote` has the priorities of each lock's opener on CPU 1.
fn two_holders_on_one_cpu(kind: u32, remote: [u32; 2]) -> Play {
    let [first, second] = locks(kind);
    Stage::new()
        .user(&[first], (0, 9, 1), |_| work(1, 1))
        .user(&[second], (0, 1, 2), |_| work(1, 10))
        .user(&[first], (1, remote[0], 0), |_| work(1, 5))
        .user(&[second], (1, remote[1], 30), |_| ())
        .play()
        .passed()
}

#[test]
fn boosted_holders_rank_by_request_under_fmlp_and_by_ceiling_under_mpcp() {
    in_guest(2, || {
        for (kind, remote, acquired) in [
            (FMLP, [7, 2], [5, 2]),
            (MPCP, [2, 7], [5, 2]),
            (MPCP, [7, 2], [12, 2]),
            // The first task has the CPU's token until it unlocks.
            (MPCP_VS, [7, 2], [5, 6]),
        ] {
            let play = two_holders_on_one_cpu(kind, remote);
            for (actor, time) in acquired.into_iter().enumerate() {
                assert_about(play.when(actor, FRAP_EVENT_ACQUIRE), ms(time));
            }
        }
    });
}

#[test]
fn the_ceiling_stops_a_request_for_a_free_lock_and_the_holder_inherits() {
    in_guest(1, || {
        let locks = &locks(PCP);
        let play = Stage::new()
            .user(locks, (0, 9, 0), |_| work(1, 10))
            .user(locks, (0, 2, 2), |_| work(2, 1))
            .actor(0, 5, 3, |_| burn(ms(5)))
            .actor(0, 1, 4, |_| ())
            .play()
            .passed();
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(10));
        assert_about(play.when(2, FRAP_EVENT_SWITCH_TO), ms(11));
        assert_about(play.when(3, FRAP_EVENT_SWITCH_TO), ms(4));
    });
}

#[test]
fn a_distributed_section_runs_on_the_locks_cpu_and_leaves_its_own_free() {
    in_guest(2, || {
        for kind in [DPCP, DFLP] {
            let play = Stage::new()
                .user(&locks(kind), (1, 9, 1), |_| {
                    holding(1, || {
                        assert_eq!(current_cpu(), 0);
                        burn(ms(5));
                    });
                    assert_eq!(current_cpu(), 1);
                })
                .actor(0, 1, 0, |cast| {
                    burn(ms(3));
                    assert_about(cast.time(), ms(8));
                })
                .actor(1, 20, 2, |cast| assert_about(cast.time(), ms(2)))
                .play()
                .passed();
            assert_about(play.when(0, FRAP_EVENT_ACQUIRE), ms(1));
        }
    });
}

#[test]
fn only_a_fatal_signal_or_leaving_the_policy_ends_a_wait() {
    in_guest(2, || {
        for kind in STOCK_TYPES {
            let (locks, cpu) = (&locks(kind), allowed(kind, 1));
            let play = Stage::new()
                .user(locks, (0, 5, 0), |_| doze(100))
                .user(locks, (cpu, 6, 1), |_| work(1, 1))
                .user(locks, (cpu, 7, 2), |_| work(1, 1))
                .user(locks, (cpu, 8, 3), |_| {
                    assert_eq!(errno(ioctl::lock(1)), EPERM)
                })
                .user(locks, (cpu, 9, 4), |_| {
                    handle(libc::SIGUSR1, 0);
                    work(1, 1);
                })
                .actor(1, 1, 10, |cast| {
                    signal(cast.pid(1), libc::SIGKILL);
                    signal(cast.pid(2), libc::SIGQUIT);
                    sched::set_real_time(cast.pid(3), false).unwrap();
                    signal(cast.pid(4), libc::SIGUSR1);
                    sleep(ms(60));
                    assert_eq!([1, 2].map(|actor| state(cast.pid(actor))), ['Z'; 2]);
                })
                .play();
            let quit = End::Killed(libc::SIGQUIT);
            assert_eq!(play.ends, [OK, KILLED, quit, OK, OK, OK]);
            assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 4]);
            assert_about(play.when(4, FRAP_EVENT_ACQUIRE), ms(100));
        }
    });
}

#[test]
fn a_holder_that_dies_or_closes_frees_its_lock_from_any_cpu() {
    let partings: [fn(); 3] = [
        || exit(0),
        || ioctl::close_lock(1).unwrap(),
        || {
            sched::set_real_time(0, false).unwrap();
            sched::pin(0, 2).unwrap();
            exit(0)
        },
    ];
    in_guest(3, || {
        for (kind, parting) in STOCK_TYPES
            .into_iter()
            .flat_map(|it| partings.map(|p| (it, p)))
        {
            let (locks, cpu) = (&locks(kind), allowed(kind, 1));
            let play = Stage::new()
                .user(locks, (cpu, 5, 0), |_| {
                    ioctl::lock(1).unwrap();
                    sleep(ms(5));
                    parting();
                })
                .user(locks, (cpu, 6, 1), |_| work(1, 1))
                .play()
                .passed();
            let acquired = play.when(1, FRAP_EVENT_ACQUIRE);
            assert!((ms(5)..ms(30)).contains(&acquired), "{acquired:?}");
        }
        assert_eq!(proc::open_locks().unwrap(), 0);
    });
}

#[test]
fn opening_and_nesting_give_litmus_errors() {
    in_guest(2, || {
        let on = |kind, cpu| StockLock { kind, id: 1, cpu };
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
        let [outer, inner] = locks(PCP).map(|it| it.open().unwrap());
        let remote = StockLock {
            id: 3,
            ..on(PCP, 1)
        }
        .open()
        .unwrap();
        assert_eq!(errno(ioctl::lock(remote)), EPERM);
        let all = [fmlp, dflp, outer, spin];
        for (held, asked) in all.into_iter().flat_map(|it| all.map(|asked| (it, asked))) {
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
        holding(outer, || work(inner, 0));

        holding(fmlp, || {
            sched::set_real_time(0, false).unwrap();
            assert_eq!(errno(sched::set_real_time(0, true)), EBUSY);
        });
        sched::set_real_time(0, true).unwrap();
        work(dflp, 0);
    });
}
