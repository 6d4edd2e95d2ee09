//! The calls that the program makes. Each goes to the mode, or to the C library if there is none.

use crate::glibc::{Condition, Mutex, keeping_errno, tid_of};
use crate::real::{self, Routine};
use crate::time::{Patience, Until, sleep_for, sleep_of, wait_in_libc};
use crate::{mode, running, thread};
use frap_posix::{Sleep, is_real_time};
use libc::{c_int, c_uint, c_void, clockid_t, pid_t, pthread_t, sched_param, timespec};
use std::time::Duration;

/// Exports a call that jumps to `$inner` with its return address as one more argument, in `$register`.
macro_rules! with_site {
    ($($name:ident => $inner:ident, $register:literal;)*) => {$(
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!(concat!("mov ", $register, ", [rsp]"), "jmp {}", sym $inner)
        }
    )*};
}

with_site! {
    pthread_mutex_init => init, "rdx";
    pthread_mutex_lock => lock, "rsi";
    pthread_mutex_trylock => try_lock, "rsi";
    pthread_mutex_timedlock => timed_lock, "rdx";
    pthread_mutex_clocklock => clock_lock, "rcx";
    pthread_cond_wait => wait, "rdx";
    pthread_cond_timedwait => timed_wait, "rcx";
    pthread_cond_clockwait => clock_wait, "r8";
}

/// The clocks that a mutex or a condition variable can be given.
const LOCK_CLOCKS: [clockid_t; 2] = [libc::CLOCK_REALTIME, libc::CLOCK_MONOTONIC];

unsafe extern "C" fn init(mutex: &Mutex, attributes: *const c_void, site: usize) -> c_int {
    // SAFETY: The program vouches for the arguments.
    let result = unsafe { real::pthread_mutex_init(mutex, attributes) };
    if let Some(mode) = mode::get().filter(|_| result == 0) {
        keeping_errno(|| mode.initialised(mutex, site));
    }
    result
}

#[inline]
fn take(mutex: &Mutex, site: usize, patience: Patience<'_>) -> c_int {
    match mode::get() {
        Some(mode) => keeping_errno(|| mode.lock(mutex, site, patience)),
        None => patience.lock_in_libc(mutex),
    }
}

extern "C" fn lock(mutex: &Mutex, site: usize) -> c_int {
    #[inline(never)]
    extern "C" fn with_care(mutex: &Mutex, site: usize) -> c_int {
        take(mutex, site, Patience::Wait)
    }
    running::take_if_free(mutex, site, with_care)
}

extern "C" fn try_lock(mutex: &Mutex, site: usize) -> c_int {
    #[inline(never)]
    extern "C" fn with_care(mutex: &Mutex, site: usize) -> c_int {
        take(mutex, site, Patience::Try)
    }
    running::take_if_free(mutex, site, with_care)
}

extern "C" fn timed_lock(mutex: &Mutex, until: &timespec, site: usize) -> c_int {
    clock_lock(mutex, libc::CLOCK_REALTIME, until, site)
}

extern "C" fn clock_lock(mutex: &Mutex, clock: clockid_t, until: &timespec, site: usize) -> c_int {
    if LOCK_CLOCKS.contains(&clock) {
        take(mutex, site, Patience::Until(Until(clock, until)))
    } else {
        libc::EINVAL
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    #[inline(never)]
    extern "C" fn with_care(mutex: &Mutex) -> c_int {
        match mode::get() {
            Some(mode) => keeping_errno(|| mode.unlock(mutex)),
            // SAFETY: The program vouches for the mutex.
            None => unsafe { real::pthread_mutex_unlock(mutex) },
        }
    }
    running::free_if_simple(mutex).unwrap_or_else(|| with_care(mutex))
}

fn wait_for(condition: &Condition, mutex: &Mutex, site: usize, until: Option<Until<'_>>) -> c_int {
    match mode::get() {
        Some(mode) => keeping_errno(|| mode.wait(condition, mutex, site, until)),
        None => wait_in_libc(condition, mutex, until),
    }
}

extern "C-unwind" fn wait(condition: &Condition, mutex: &Mutex, site: usize) -> c_int {
    wait_for(condition, mutex, site, None)
}

extern "C-unwind" fn timed_wait(
    condition: &Condition,
    mutex: &Mutex,
    until: &timespec,
    site: usize,
) -> c_int {
    clock_wait(condition, mutex, condition.clock(), until, site)
}

extern "C-unwind" fn clock_wait(
    condition: &Condition,
    mutex: &Mutex,
    clock: clockid_t,
    until: &timespec,
    site: usize,
) -> c_int {
    let until = Until(clock, until);
    if LOCK_CLOCKS.contains(&clock) && until.monotonic().is_some() {
        wait_for(condition, mutex, site, Some(until))
    } else {
        libc::EINVAL
    }
}

fn signal(condition: &Condition, call: unsafe fn(&Condition) -> c_int) -> c_int {
    // SAFETY: The program vouches for the condition variable.
    let call = || unsafe { call(condition) };
    mode::get().map_or_else(call, |mode| mode.signal(condition, &call))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_signal(condition: &Condition) -> c_int {
    signal(condition, real::pthread_cond_signal)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_broadcast(condition: &Condition) -> c_int {
    signal(condition, real::pthread_cond_broadcast)
}

fn sleep_by(sleep: Option<Sleep>, call: &dyn Fn() -> c_int) -> c_int {
    match mode::get().zip(sleep) {
        Some((mode, sleep)) => mode.sleep(sleep, call),
        None => call(),
    }
}

// The C library writes to `left`, which may be the same as `time`, so no reference to that is kept.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn clock_nanosleep(
    clock: clockid_t,
    flags: c_int,
    time: *const timespec,
    left: *mut timespec,
) -> c_int {
    // SAFETY: The program vouches for the arguments.
    let time = unsafe { time.as_ref().copied() };
    let sleep = time.and_then(|time| match flags & libc::TIMER_ABSTIME {
        0 => sleep_of(clock, &time),
        _ => Until(clock, &time).as_sleep(),
    });
    // SAFETY: As above.
    sleep_by(sleep, &|| unsafe {
        real::clock_nanosleep(clock, flags, time.as_ref(), left)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn nanosleep(length: *const timespec, left: *mut timespec) -> c_int {
    // SAFETY: The program vouches for the arguments.
    let length = unsafe { length.as_ref().copied() };
    let sleep = length.and_then(|length| sleep_of(libc::CLOCK_MONOTONIC, &length));
    // SAFETY: As above.
    sleep_by(sleep, &|| unsafe { real::nanosleep(length.as_ref(), left) })
}

#[unsafe(no_mangle)]
extern "C-unwind" fn usleep(microseconds: c_uint) -> c_int {
    let sleep = sleep_for(Duration::from_micros(microseconds.into()));
    // SAFETY: It takes a number.
    sleep_by(Some(sleep), &|| unsafe { real::usleep(microseconds) })
}

#[unsafe(no_mangle)]
extern "C-unwind" fn sleep(seconds: c_uint) -> c_uint {
    let sleep = sleep_for(Duration::from_secs(seconds.into()));
    // SAFETY: It takes a number.
    sleep_by(Some(sleep), &|| unsafe { real::sleep(seconds) as c_int }) as c_uint
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(
    thread: *mut pthread_t,
    attributes: *const c_void,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    // SAFETY: The program vouches for the arguments.
    unsafe { thread::create(thread, attributes, routine, argument) }
}

extern "C" fn note_exit(status: c_int, _: *mut c_void) {
    if let Some(mode) = mode::get() {
        mode.process_exits(status as u8);
    }
}

/// `exit` does not call the `_exit` below.
pub(crate) fn follow_exit() {
    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    // SAFETY: The handler ignores its argument, and the library is never unloaded.
    unsafe { on_exit(note_exit, std::ptr::null_mut()) };
}

#[unsafe(no_mangle)]
extern "C" fn _exit(status: c_int) -> ! {
    note_exit(status, std::ptr::null_mut());
    // SAFETY: It takes a number.
    unsafe { real::_exit(status) };
    std::process::abort()
}

#[unsafe(export_name = "_Exit")]
extern "C" fn exit_as_in_c99(status: c_int) -> ! {
    _exit(status)
}

/// Exports calls that succeed and do nothing if the system file governs the thread of this id.
macro_rules! unless_governed {
    ($($name:ident($($argument:ident: $kind:ty),*), $tid:expr;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $kind),*) -> c_int {
            if mode::get().is_some_and(|mode| $tid.is_some_and(|tid| mode.governs(tid))) {
                0
            } else {
                // SAFETY: The program vouches for the arguments.
                unsafe { real::$name($($argument),*) }
            }
        }
    )*};
}

// A thread that asks for an ordinary policy gets it, and so ends its task.
unless_governed! {
    sched_setscheduler(tid: pid_t, policy: c_int, param: *const sched_param), is_real_time(policy).then_some(tid);
    sched_setparam(tid: pid_t, param: *const sched_param), Some(tid);
    sched_setaffinity(tid: pid_t, size: usize, mask: *const c_void), Some(tid);
    pthread_setschedparam(thread: pthread_t, policy: c_int, param: *const sched_param), tid_of(thread).filter(|_| is_real_time(policy));
    pthread_setschedprio(thread: pthread_t, priority: c_int), tid_of(thread);
    pthread_setaffinity_np(thread: pthread_t, size: usize, mask: *const c_void), tid_of(thread);
}
