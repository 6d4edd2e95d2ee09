//! The C library's own versions of the calls that this library stands in front of.

use crate::glibc::{Condition, Mutex};
use libc::{c_int, c_uint, c_void, clockid_t, pid_t, pthread_t, sched_param, timespec};
use std::ffi::CStr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

pub(crate) type Routine = extern "C-unwind" fn(*mut c_void) -> *mut c_void;

/// Some calls have an older version with other arguments, which `dlsym` may give.
#[cold]
pub(crate) fn find(address: &AtomicPtr<c_void>, name: &str, version: Option<&CStr>) -> *mut c_void {
    let name = name.as_ptr().cast();
    // SAFETY: The name ends with a NUL.
    let found = unsafe {
        match version {
            Some(version) => libc::dlvsym(libc::RTLD_NEXT, name, version.as_ptr()),
            None => libc::dlsym(libc::RTLD_NEXT, name),
        }
    };
    address.store(found, Relaxed);
    found
}

macro_rules! calls {
    ($($name:ident($($argument:ident: $kind:ty),*) -> $result:ty, $version:expr;)*) => {
        $(
            mod $name {
                use std::ffi::c_void;
                use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

                static ADDRESS: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());

                #[inline]
                pub(super) fn address() -> *mut c_void {
                    match ADDRESS.load(Relaxed) {
                        known if !known.is_null() => known,
                        _ => $crate::real::find(&ADDRESS, concat!(stringify!($name), "\0"), $version),
                    }
                }
            }

            /// # Safety
            ///
            /// As for the C library's call of this name.
            #[inline]
            pub(crate) unsafe fn $name($($argument: $kind),*) -> $result {
                type Call = unsafe extern "C-unwind" fn($($kind),*) -> $result;
                // SAFETY: glibc has had this call, with this type, since 2.30.
                unsafe { std::mem::transmute::<*mut c_void, Call>($name::address())($($argument),*) }
            }
        )*

        /// Looks each call up now, so that no job has to.
        pub(crate) fn find_all() {
            $($name::address();)*
        }
    };
}

pub(crate) use calls;

const CONDITIONS: Option<&CStr> = Some(c"GLIBC_2.3.2");
const AFFINITY: Option<&CStr> = Some(c"GLIBC_2.3.4");

calls! {
    pthread_create(thread: *mut pthread_t, attributes: *const c_void, routine: Routine, argument: *mut c_void) -> c_int, None;
    pthread_mutex_init(mutex: &Mutex, attributes: *const c_void) -> c_int, None;
    pthread_mutex_lock(mutex: &Mutex) -> c_int, None;
    pthread_mutex_trylock(mutex: &Mutex) -> c_int, None;
    pthread_mutex_clocklock(mutex: &Mutex, clock: clockid_t, until: &timespec) -> c_int, None;
    pthread_mutex_unlock(mutex: &Mutex) -> c_int, None;
    pthread_cond_wait(condition: &Condition, mutex: &Mutex) -> c_int, super::CONDITIONS;
    pthread_cond_clockwait(condition: &Condition, mutex: &Mutex, clock: clockid_t, until: &timespec) -> c_int, None;
    pthread_cond_signal(condition: &Condition) -> c_int, super::CONDITIONS;
    pthread_cond_broadcast(condition: &Condition) -> c_int, super::CONDITIONS;
    clock_nanosleep(clock: clockid_t, flags: c_int, time: Option<&timespec>, left: *mut timespec) -> c_int, None;
    nanosleep(length: Option<&timespec>, left: *mut timespec) -> c_int, None;
    usleep(microseconds: c_uint) -> c_int, None;
    sleep(seconds: c_uint) -> c_uint, None;
    sched_setscheduler(tid: pid_t, policy: c_int, param: *const sched_param) -> c_int, None;
    sched_setparam(tid: pid_t, param: *const sched_param) -> c_int, None;
    sched_setaffinity(tid: pid_t, size: usize, mask: *const c_void) -> c_int, super::AFFINITY;
    pthread_setschedparam(thread: pthread_t, policy: c_int, param: *const sched_param) -> c_int, None;
    pthread_setschedprio(thread: pthread_t, priority: c_int) -> c_int, None;
    pthread_setaffinity_np(thread: pthread_t, size: usize, mask: *const c_void) -> c_int, super::AFFINITY;
    _exit(status: c_int) -> c_int, None;
}
