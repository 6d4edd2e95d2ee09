//! Each call's error numbers.

use crate::support::*;
use frap_client::litmus::Params;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, proc, sched, table};
use libc::{EACCES, EBADF, EBUSY, EFAULT, EINVAL, ENOMEM, ENOSYS, ENOTTY, EPERM, ESRCH};
use std::fs::File;
use std::os::fd::AsFd;

cases! {
    1: bad_pointers_and_commands;
    1: parameters_are_checked_and_read_back;
    2: admission;
    2: a_parent_admits_a_sleeping_or_a_running_child;
    1: lock_types_and_descriptors;
    2: misuse_of_a_lock;
    1: privileges;
}

const UNMAPPED: u64 = 0x123;
const KERNEL: u64 = 0xffff_ffff_8100_0000;

fn valid() -> litmus_task_params {
    (&params(0, 5)).into()
}

fn bad_pointers_and_commands() {
    let by_pointer = [
        LITMUS_NULL_CALL,
        LITMUS_SET_TASK_PARAMS,
        LITMUS_GET_TASK_PARAMS,
        LITMUS_OPEN_LOCK,
        LITMUS_RELEASE_TASKS,
        LITMUS_GET_BUDGET,
        FRAP_SET_TABLE,
        FRAP_GET_TABLE,
    ];
    for bad in [UNMAPPED, KERNEL, u64::MAX] {
        for command in by_pointer {
            assert_eq!(errno(call(command, bad)), EFAULT, "{command}");
        }
        for command in [LITMUS_SET_TASK_PARAMS, LITMUS_GET_TASK_PARAMS] {
            let mut args = [sched::tid() as u64, bad, 0];
            assert_eq!(errno(call(command, address(&mut args))), EFAULT);
            args[1] = 0;
            assert_eq!(errno(call(command, address(&mut args))), EINVAL);
        }
        let mut args = [0, bad, 0];
        assert_eq!(errno(call(LITMUS_GET_BUDGET, address(&mut args))), EFAULT);
    }
    for command in [0, 2005, 2019, FRAP_SET_TABLE + (8 << 16)] {
        assert_eq!(errno(call(command, 0)), ENOTTY);
    }
    assert_eq!(errno(call(LITMUS_CREATE_RESERVATION, 0)), ENOSYS);
    assert!(ioctl::cycles().unwrap() < ioctl::cycles().unwrap());
}

fn parameters_are_checked_and_read_back() {
    let (me, valid) = (sched::tid(), valid());
    assert_eq!(errno(ioctl::set_params(-1, &valid)), EINVAL);
    assert_eq!(errno(ioctl::set_params(0, &valid)), ESRCH);
    assert_eq!(
        errno(ioctl::set_params(2, &valid)),
        ESRCH,
        "a kernel thread"
    );
    assert_eq!(errno(params_of(99_999)), ESRCH);
    let spoilers: [fn(&mut litmus_task_params); 6] = [
        |params| params.exec_cost = 0,
        |params| params.period = 0,
        |params| params.period -= 1,
        |params| params.relative_deadline -= 1,
        |params| params.task_class = 3,
        |params| params.budget_policy = 3,
    ];
    for spoil in spoilers {
        let mut params = valid;
        spoil(&mut params);
        assert_eq!(errno(ioctl::set_params(me, &params)), EINVAL, "{params:?}");
    }
    let implicit = litmus_task_params {
        relative_deadline: 0,
        ..valid
    };
    ioctl::set_params(me, &implicit).unwrap();
    assert_eq!(
        format!("{:?}", params_of(me).unwrap()),
        format!("{valid:?}")
    );
}

fn admission() {
    let me = sched::tid();
    let enter_with = |cpu, priority| {
        ioctl::set_params(me, &(&params(cpu, priority)).into()).unwrap();
        sched::set_real_time(0, true)
    };
    sched::pin(0, 0).unwrap();
    assert_eq!(errno(sched::set_real_time(0, true)), EINVAL);
    for (cpu, priority) in [(0, 0), (0, 512), (1, 5), (u32::MAX, 5)] {
        assert_eq!(errno(enter_with(cpu, priority)), EINVAL);
    }
    for call in [ioctl::complete_job(), wait_for_job(2)] {
        assert_eq!(errno(call), EINVAL);
    }
    assert_eq!(errno(ioctl::wait_for_release()), EPERM);
    for priority in [511, 1] {
        enter_with(0, priority).unwrap();
        assert_eq!(policy(0), 7);
        assert_eq!(errno(sched::set_real_time(0, true)), EINVAL);
        assert_eq!(errno(ioctl::set_params(me, &valid())), EBUSY);
        assert_eq!(errno(sched::pin(0, 1)), EPERM);
        sched::set_real_time(0, false).unwrap();
    }
}

fn a_parent_admits_a_sleeping_or_a_running_child() {
    for wait in [|| std::thread::sleep(ms(50)), frap_uapi::arch::pause] as [fn(); 2] {
        sched::pin(0, 0).unwrap();
        let child = fork(|| {
            while policy(0) != 7 {
                wait();
            }
            wait_for_job(3).unwrap();
        });
        sched::pin(0, 1).unwrap();
        std::thread::sleep(ms(10));
        ioctl::set_params(child.0, &(&Params::periodic(0, 5, ms(10), ms(10))).into()).unwrap();
        sched::set_real_time(child.0, true).unwrap();
        assert_eq!(child.wait(), OK);
    }
    assert_eq!(proc::real_time_tasks().unwrap(), 0);
}

fn lock_types_and_descriptors() {
    for lock_type in [-1, 8, 10] {
        assert_eq!(errno(open_as(lock_type, 0)), EINVAL);
    }
    let mut closed_file = [999 | 7 << 32, 0, 0u64];
    assert_eq!(
        errno(call(LITMUS_OPEN_LOCK, address(&mut closed_file))),
        EBADF
    );
    assert_eq!(errno(open_as(LITMUS_LOCK_SRP as i32, 0)), EPERM);

    assert!((0..85).all(|id| open(id) == id));
    assert_eq!(errno(open_as(FRAP_LOCK as i32, 85)), ENOMEM);
    assert_eq!(counter("open locks"), 85);
    assert_eq!(errno(ioctl::lock(0)), EPERM);
    assert_eq!(errno(ioctl::unlock(0)), EINVAL);
    ioctl::close_lock(3).unwrap();
    for descriptor in [3, 85, u32::MAX] {
        for call in [ioctl::lock, ioctl::unlock, ioctl::close_lock] {
            assert_eq!(errno(call(descriptor)), EINVAL);
        }
    }
    assert_eq!(open(1000), 3);
}

fn misuse_of_a_lock() {
    let task = enter(0, 5);
    let (lock, other) = (open(0), open(1));
    let as_srp = open_as(LITMUS_LOCK_SRP as i32, 0).unwrap();
    let elsewhere = ioctl::open_lock(File::open("/").unwrap().as_fd(), 7, 0).unwrap();
    assert_eq!(counter("open locks"), 3);

    ioctl::lock(lock).unwrap();
    for nested in [lock, other, as_srp] {
        assert_eq!(errno(ioctl::lock(nested)), EBUSY);
    }
    for unheld in [other, elsewhere] {
        assert_eq!(errno(ioctl::unlock(unheld)), EINVAL);
    }
    ioctl::unlock(as_srp).unwrap();
    assert_eq!(errno(ioctl::unlock(lock)), EINVAL);

    ioctl::lock(lock).unwrap();
    drop(task);
    sched::pin(0, 1).unwrap();
    ioctl::unlock(lock).unwrap();
}

fn privileges() {
    let parent = sched::tid();
    ioctl::device().unwrap();
    let unprivileged = fork(|| {
        // SAFETY: It takes a number.
        os(unsafe { libc::setuid(1000) }).unwrap();
        ioctl::set_params(sched::tid(), &valid()).unwrap();
        assert_eq!(errno(sched::set_real_time(0, true)), EPERM);
        assert_eq!(errno(ioctl::set_params(parent, &valid())), EPERM);
        assert_eq!(
            table::load(FRAP_CANCELLING, &[]).unwrap_err().errno(),
            EPERM
        );
        assert_eq!(table::clear().unwrap_err().errno(), EPERM);
        assert_eq!(proc::set_watchdog(ms(0)).unwrap_err().errno(), EACCES);
    });
    assert_eq!(unprivileged.wait(), OK);
}
