//! `syscall`, by which programs reach futexes, and the calls for scheduling that glibc lacks.

use super::call::{Hooked, hooks};
use super::scheduling::{set_attributes, set_scheduler};
use super::waits::{after, at, signal_for};
use crate::mode::Object;
use frap_posix::Call;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, c_long};

hooks! {
    syscall => |call| match call.word(0) as c_long {
        libc::SYS_futex => futex(call),
        libc::SYS_tgkill => call.wake(signal_for(call.int(2))),
        libc::SYS_sched_setattr => set_attributes(call, 1),
        libc::SYS_sched_setscheduler => set_scheduler(call, 1),
        _ => call.pass_on(),
    };
}

fn futex(call: &Hooked<'_>) -> usize {
    let (word, operation) = (Object::at(call.word(1)), call.int(2));
    let clock = if operation & libc::FUTEX_CLOCK_REALTIME == 0 {
        CLOCK_MONOTONIC
    } else {
        CLOCK_REALTIME
    };
    match operation & libc::FUTEX_CMD_MASK {
        libc::FUTEX_WAIT => call.wait(Call::Futex, word, after(call, 4)),
        libc::FUTEX_WAIT_BITSET | libc::FUTEX_WAIT_REQUEUE_PI => {
            call.wait(Call::Futex, word, at(call, clock, 4))
        }
        libc::FUTEX_LOCK_PI | libc::FUTEX_LOCK_PI2 => call.wait(Call::Futex, word, None),
        _ => call.wake(word),
    }
}
