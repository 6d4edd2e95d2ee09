//! The calls of every lock, and of condition variables.

use super::call::{Hooked, fail, hooks};
use crate::arch::export_with_site;
use crate::glibc::{Condition, Mutex, keeping_errno};
use crate::lock::{Lock, Timeout};
use crate::time::Until;
use crate::{mode, running};
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, c_int, clockid_t};
use std::sync::atomic::Ordering::Relaxed;

hooks! {
    pthread_mutex_init | mtx_init => |call| initialise(call, mutex(call));
    pthread_mutex_timedlock => |call| take_until(call, mutex(call), CLOCK_REALTIME, 1) as usize;
    pthread_mutex_clocklock => |call| take_until(call, mutex(call), call.int(1), 2) as usize;
    pthread_mutex_getprioceiling => |call| match call.object::<Mutex>(0).replaced_ceiling() {
        Some(ceiling) => { call.put(1, ceiling.load(Relaxed)); 0 }
        None => call.pass_on(),
    };
    pthread_mutex_setprioceiling => |call| match call.object::<Mutex>(0).replaced_ceiling() {
        Some(ceiling) if (1..=99).contains(&call.int(1)) => { call.put(2, ceiling.swap(call.int(1), Relaxed)); 0 }
        _ => call.pass_on(),
    };

    mtx_lock => |call| as_in_c11(take(call, mutex(call), Timeout::Never));
    mtx_trylock => |call| as_in_c11(take(call, mutex(call), Timeout::Immediate));
    mtx_timedlock => |call| as_in_c11(take_until(call, mutex(call), CLOCK_REALTIME, 1));
    mtx_unlock => |call| as_in_c11(free(call, mutex(call)));

    pthread_spin_init => |call| initialise(call, spin(call));
    pthread_spin_lock => |call| take(call, spin(call), Timeout::Never) as usize;
    pthread_spin_trylock => |call| take(call, spin(call), Timeout::Immediate) as usize;
    pthread_spin_unlock => |call| free(call, spin(call)) as usize;

    pthread_rwlock_init => |call| initialise(call, writing(call));
    pthread_rwlock_rdlock => |call| take(call, reading(call), Timeout::Never) as usize;
    pthread_rwlock_wrlock => |call| take(call, writing(call), Timeout::Never) as usize;
    pthread_rwlock_tryrdlock => |call| take(call, reading(call), Timeout::Immediate) as usize;
    pthread_rwlock_trywrlock => |call| take(call, writing(call), Timeout::Immediate) as usize;
    pthread_rwlock_timedrdlock => |call| take_until(call, reading(call), CLOCK_REALTIME, 1) as usize;
    pthread_rwlock_timedwrlock => |call| take_until(call, writing(call), CLOCK_REALTIME, 1) as usize;
    pthread_rwlock_clockrdlock => |call| take_until(call, reading(call), call.int(1), 2) as usize;
    pthread_rwlock_clockwrlock => |call| take_until(call, writing(call), call.int(1), 2) as usize;
    pthread_rwlock_unlock => |call| free(call, writing(call)) as usize;

    sem_init => |call| initialise(call, semaphore(call));
    sem_wait => |call| with_errno(take(call, semaphore(call), Timeout::Never));
    sem_trywait => |call| with_errno(take(call, semaphore(call), Timeout::Immediate));
    sem_timedwait => |call| with_errno(take_until(call, semaphore(call), CLOCK_REALTIME, 1));
    sem_clockwait => |call| with_errno(take_until(call, semaphore(call), call.int(1), 2));
    sem_post => |call| with_errno(free(call, semaphore(call)));

    pthread_cond_wait @ c"GLIBC_2.3.2" => |call| wait_on(call, None) as usize;
    pthread_cond_timedwait @ c"GLIBC_2.3.2" => |call| wait_until(call, call.object::<Condition>(0).clock(), 2) as usize;
    pthread_cond_clockwait => |call| wait_until(call, call.int(2), 3) as usize;
    cnd_wait => |call| as_in_c11(wait_on(call, None));
    cnd_timedwait => |call| as_in_c11(wait_until(call, CLOCK_REALTIME, 2));
    pthread_cond_signal @ c"GLIBC_2.3.2" | cnd_signal => |call| signal(call, false);
    pthread_cond_broadcast @ c"GLIBC_2.3.2" | cnd_broadcast => |call| signal(call, true);
}

/// The clocks that a lock or a condition variable can be given.
const CLOCKS: [clockid_t; 2] = [CLOCK_REALTIME, CLOCK_MONOTONIC];

fn mutex<'a>(call: &'a Hooked<'_>) -> Lock<'a> {
    Lock::Mutex(call.object(0))
}

fn spin<'a>(call: &'a Hooked<'_>) -> Lock<'a> {
    Lock::Spin(call.object(0))
}

fn reading<'a>(call: &'a Hooked<'_>) -> Lock<'a> {
    Lock::Read(call.object(0))
}

fn writing<'a>(call: &'a Hooked<'_>) -> Lock<'a> {
    Lock::Write(call.object(0))
}

fn semaphore<'a>(call: &'a Hooked<'_>) -> Lock<'a> {
    Lock::Semaphore(call.object(0))
}

/// The result of a call of `<threads.h>` for this error number.
pub(super) fn as_in_c11(errno: c_int) -> usize {
    match errno {
        0 => 0,
        libc::EBUSY => 1,
        libc::ENOMEM => 3,
        libc::ETIMEDOUT => 4,
        _ => 2,
    }
}

fn with_errno(errno: c_int) -> usize {
    match errno {
        0 => 0,
        libc::EBUSY => fail(libc::EAGAIN),
        _ => fail(errno),
    }
}

fn initialise(call: &Hooked<'_>, lock: Lock<'_>) -> usize {
    let result = call.pass_on();
    if result as c_int == 0 {
        keeping_errno(|| call.mode.initialised(lock, call.frame.site));
    }
    result
}

fn take(call: &Hooked<'_>, lock: Lock<'_>, timeout: Timeout<'_>) -> c_int {
    keeping_errno(|| call.mode.lock(lock, call.frame.site, timeout))
}

/// The time is the argument at `index`.
fn take_until(call: &Hooked<'_>, lock: Lock<'_>, clock: clockid_t, index: usize) -> c_int {
    match call.value(index).filter(|_| CLOCKS.contains(&clock)) {
        Some(time) => take(call, lock, Timeout::At(Until(clock, &time))),
        None => libc::EINVAL,
    }
}

fn free(call: &Hooked<'_>, lock: Lock<'_>) -> c_int {
    keeping_errno(|| call.mode.unlock(lock))
}

fn wait_on(call: &Hooked<'_>, until: Option<Until<'_>>) -> c_int {
    keeping_errno(|| (call.mode).wait_on(call.object(0), call.object(1), call.frame.site, until))
}

fn wait_until(call: &Hooked<'_>, clock: clockid_t, index: usize) -> c_int {
    let is_valid = |time: &_| CLOCKS.contains(&clock) && Until(clock, time).monotonic().is_some();
    match call.value(index).filter(is_valid) {
        Some(time) => wait_on(call, Some(Until(clock, &time))),
        None => libc::EINVAL,
    }
}

/// A waiter that wakes may destroy the condition variable, so the mode gets only its address.
fn signal(call: &Hooked<'_>, all: bool) -> usize {
    let result = call.wake(mode::Object::at(call.word(0)));
    keeping_errno(|| call.mode.signal(call.word(0), all));
    result
}

// These three must be no slower than the C library's, so they build no frame.
export_with_site!(pthread_mutex_lock => lock);
export_with_site!(pthread_mutex_trylock => try_lock);

#[inline]
fn take_mutex(mutex: &Mutex, site: usize, timeout: Timeout<'_>) -> c_int {
    match mode::get() {
        Some(mode) => keeping_errno(|| mode.lock(Lock::Mutex(mutex), site, timeout)),
        None => Lock::Mutex(mutex).take_in_libc(timeout),
    }
}

extern "C" fn lock(mutex: &Mutex, site: usize) -> c_int {
    #[inline(never)]
    extern "C" fn with_care(mutex: &Mutex, site: usize) -> c_int {
        take_mutex(mutex, site, Timeout::Never)
    }
    running::take_if_free(mutex, site, with_care)
}

extern "C" fn try_lock(mutex: &Mutex, site: usize) -> c_int {
    #[inline(never)]
    extern "C" fn with_care(mutex: &Mutex, site: usize) -> c_int {
        take_mutex(mutex, site, Timeout::Immediate)
    }
    running::take_if_free(mutex, site, with_care)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    #[inline(never)]
    extern "C" fn with_care(mutex: &Mutex) -> c_int {
        match mode::get() {
            Some(mode) => keeping_errno(|| mode.unlock(Lock::Mutex(mutex))),
            None => Lock::Mutex(mutex).free_in_libc(),
        }
    }
    running::free_if_simple(mutex).unwrap_or_else(|| with_care(mutex))
}
