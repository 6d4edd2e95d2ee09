//! A program's calls for its threads' scheduling. For a task they succeed and change nothing, and read
//! back what the program has set.

use super::call::{Hooked, fail, hooks};
use crate::glibc::{errno, keeping_errno, tid_of};
use crate::mode::OwnScheduling;
use crate::scheduling::Cpus;
use frap_posix::{Policy, is_real_time};
use frap_uapi::bindings::LITMUS_POLICY;
use libc::{SCHED_RESET_ON_FORK, c_int, sched_param};

hooks! {
    sched_setscheduler => |call| set_scheduler(call, 0);
    sched_setattr => |call| set_attributes(call, 0);
    sched_setparam => |call| set_priority(call, call.int(0), call.value(1));
    pthread_setschedprio => |call| set_priority(call, thread(call), Some(call.int(1)));
    pthread_setschedparam => |call| {
        let result = set_policy(call, thread(call), 1);
        note_refusal(call, result as c_int, call.int(1));
        result
    };
    sched_setaffinity @ c"GLIBC_2.3.4" => |call| set_cpus(call, call.int(0));
    pthread_setaffinity_np @ c"GLIBC_2.3.4" => |call| set_cpus(call, thread(call));

    sched_getparam => |call| match own_policy(call, call.int(0)) {
        Some(policy) => { call.put(1, policy.priority); 0 }
        None => call.pass_on(),
    };
    pthread_getschedparam => |call| match own_policy(call, thread(call)) {
        Some(policy) => { call.put(1, policy.number); call.put(2, policy.priority); 0 }
        None => call.pass_on(),
    };
    sched_getaffinity @ c"GLIBC_2.3.4" => |call| get_cpus(call, call.int(0));
    pthread_getaffinity_np @ c"GLIBC_2.3.4" => |call| get_cpus(call, thread(call));

    sched_get_priority_min | sched_get_priority_max => |call| call.pass_on_with(0, of_linux(call.int(0)) as usize);
    pthread_attr_setschedpolicy => |call| call.pass_on_with(1, of_linux(call.int(1)) as usize);
}

/// The id of the thread that is the first argument. No thread has -1.
fn thread(call: &Hooked<'_>) -> c_int {
    tid_of(call.word(0) as _).unwrap_or(-1)
}

/// `sched_getscheduler` gives a task the plugin's policy, which the program may then ask for.
fn of_linux(policy: c_int) -> c_int {
    if policy & !SCHED_RESET_ON_FORK == LITMUS_POLICY as c_int {
        libc::SCHED_FIFO | policy & SCHED_RESET_ON_FORK
    } else {
        policy
    }
}

fn own_scheduling(call: &Hooked<'_>, tid: c_int) -> Option<OwnScheduling> {
    keeping_errno(|| call.mode.own_scheduling(tid))
}

fn own_policy(call: &Hooked<'_>, tid: c_int) -> Option<Policy> {
    own_scheduling(call, tid)?.policy
}

/// Linux refuses a priority that is not valid, so that is left to it.
fn keeps(call: &Hooked<'_>, tid: c_int, policy: Policy) -> bool {
    let is_valid = (1..=99).contains(&policy.priority)
        == [libc::SCHED_FIFO, libc::SCHED_RR].contains(&policy.number);
    is_valid && keeping_errno(|| call.mode.keeps_policy(tid, policy))
}

fn note_refusal(call: &Hooked<'_>, errno: c_int, policy: c_int) {
    if errno == libc::EPERM && is_real_time(policy) {
        call.mode.lacks_privilege();
    }
}

/// The policy is the argument at `index`, and its parameters are the next.
fn set_policy(call: &Hooked<'_>, tid: c_int, index: usize) -> usize {
    let number = of_linux(call.int(index));
    let policy = call.value(index + 1).map(|param: sched_param| Policy {
        number: number & !SCHED_RESET_ON_FORK,
        flags: u64::from(number & SCHED_RESET_ON_FORK != 0) * libc::SCHED_FLAG_RESET_ON_FORK as u64,
        priority: param.sched_priority,
        ..Policy::default()
    });
    if policy.is_some_and(|policy| keeps(call, tid, policy)) {
        0
    } else {
        call.pass_on_with(index, number as usize)
    }
}

/// The thread's id is the argument at `index`.
pub(super) fn set_scheduler(call: &Hooked<'_>, index: usize) -> usize {
    let result = set_policy(call, call.int(index), index + 1);
    if result as c_int != 0 {
        note_refusal(call, errno(), call.int(index + 1));
    }
    result
}

/// Likewise.
pub(super) fn set_attributes(call: &Hooked<'_>, index: usize) -> usize {
    let Some(policy) = call.value::<Policy>(index + 1) else {
        return fail(libc::EINVAL);
    };
    let tid = call.int(index);
    let is_unchanged = policy.number == LITMUS_POLICY as c_int && own_policy(call, tid).is_some();
    if is_unchanged || keeps(call, tid, policy) {
        return 0;
    }
    let result = call.pass_on();
    if result as c_int != 0 {
        note_refusal(call, errno(), policy.number);
    }
    result
}

fn set_priority(call: &Hooked<'_>, tid: c_int, priority: Option<c_int>) -> usize {
    match own_policy(call, tid).zip(priority) {
        Some((policy, priority)) if keeps(call, tid, Policy { priority, ..policy }) => 0,
        _ => call.pass_on(),
    }
}

/// How many bytes the caller's mask and ours have in common.
fn mask_bytes(call: &Hooked<'_>) -> usize {
    call.word(1).min(size_of::<Cpus>()) * usize::from(call.word(2) != 0)
}

fn set_cpus(call: &Hooked<'_>, tid: c_int) -> usize {
    let mut cpus = Cpus::default();
    if let bytes @ 1.. = mask_bytes(call) {
        // SAFETY: Both masks have that many bytes.
        unsafe {
            call.pointer::<u8>(2)
                .copy_to(cpus.as_mut_ptr().cast(), bytes)
        };
    }
    if cpus != Cpus::default() && keeping_errno(|| call.mode.keeps_cpus(Some(tid), &cpus)) {
        0
    } else {
        call.pass_on()
    }
}

fn get_cpus(call: &Hooked<'_>, tid: c_int) -> usize {
    let result = call.pass_on();
    if let Some(own) = own_scheduling(call, tid).filter(|_| result as c_int == 0) {
        // SAFETY: Both masks have that many bytes.
        unsafe {
            call.pointer::<u8>(2)
                .copy_from(own.cpus.as_ptr().cast(), mask_bytes(call))
        };
    }
    result
}
