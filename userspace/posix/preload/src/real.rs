//! The C library's own versions of the calls that this library both stands in front of and makes.

use crate::glibc::{Condition, Mutex, ReadWriteLock, Semaphore};
use libc::{c_int, c_long, c_void, clockid_t, pthread_t, timespec};
use std::ffi::CStr;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};

pub(crate) type Routine = extern "C-unwind" fn(*mut c_void) -> *mut c_void;

/// The C library's call of this name, which is kept in `address` once it has been found.
#[inline]
pub(crate) fn find(address: &AtomicPtr<c_void>, name: &str, version: Option<&CStr>) -> *mut c_void {
    match address.load(Relaxed) {
        known if !known.is_null() => known,
        _ => look_up(address, name, version),
    }
}

/// Some calls have an older version with other arguments, which `dlsym` may give.
#[cold]
fn look_up(address: &AtomicPtr<c_void>, name: &str, version: Option<&CStr>) -> *mut c_void {
    let name = name.as_ptr().cast();
    // SAFETY: The name ends with a NUL.
    let found = unsafe {
        match version.filter(|_| crate::arch::HAS_OLDER_CALLS) {
            Some(version) => libc::dlvsym(libc::RTLD_NEXT, name, version.as_ptr()),
            None => libc::dlsym(libc::RTLD_NEXT, name),
        }
    };
    if found.is_null() {
        // The program must not find this error when it asks for its own.
        // SAFETY: It has no arguments.
        unsafe { libc::dlerror() };
    }
    address.store(found, Relaxed);
    found
}

macro_rules! calls {
    ($($name:ident($($argument:ident: $kind:ty),*) -> $result:ty, $version:expr;)*) => {
        $(
            mod $name {
                use std::ffi::c_void;
                use std::sync::atomic::AtomicPtr;

                static ADDRESS: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());

                #[inline]
                pub(super) fn address() -> *mut c_void {
                    $crate::real::find(&ADDRESS, concat!(stringify!($name), "\0"), $version)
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

const CONDITIONS: Option<&CStr> = Some(c"GLIBC_2.3.2");

calls! {
    pthread_create(thread: *mut pthread_t, attributes: *const c_void, routine: Routine, argument: *mut c_void) -> c_int, None;
    pthread_mutex_lock(mutex: &Mutex) -> c_int, None;
    pthread_mutex_trylock(mutex: &Mutex) -> c_int, None;
    pthread_mutex_clocklock(mutex: &Mutex, clock: clockid_t, until: &timespec) -> c_int, None;
    pthread_mutex_unlock(mutex: &Mutex) -> c_int, None;
    pthread_cond_wait(condition: &Condition, mutex: &Mutex) -> c_int, super::CONDITIONS;
    pthread_cond_clockwait(condition: &Condition, mutex: &Mutex, clock: clockid_t, until: &timespec) -> c_int, None;
    pthread_spin_trylock(lock: &AtomicU32) -> c_int, None;
    pthread_spin_lock(lock: &AtomicU32) -> c_int, None;
    pthread_spin_unlock(lock: &AtomicU32) -> c_int, None;
    pthread_rwlock_rdlock(lock: &ReadWriteLock) -> c_int, None;
    pthread_rwlock_wrlock(lock: &ReadWriteLock) -> c_int, None;
    pthread_rwlock_tryrdlock(lock: &ReadWriteLock) -> c_int, None;
    pthread_rwlock_trywrlock(lock: &ReadWriteLock) -> c_int, None;
    pthread_rwlock_clockrdlock(lock: &ReadWriteLock, clock: clockid_t, until: &timespec) -> c_int, None;
    pthread_rwlock_clockwrlock(lock: &ReadWriteLock, clock: clockid_t, until: &timespec) -> c_int, None;
    pthread_rwlock_unlock(lock: &ReadWriteLock) -> c_int, None;
    sem_wait(semaphore: &Semaphore) -> c_int, None;
    sem_trywait(semaphore: &Semaphore) -> c_int, None;
    sem_clockwait(semaphore: &Semaphore, clock: clockid_t, until: &timespec) -> c_int, None;
    sem_post(semaphore: *const Semaphore) -> c_int, None;
    syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_long, None;
}

/// A system call with up to six arguments. Like a lock call, it is no cancellation point.
///
/// # Safety
///
/// As for that call.
pub(crate) unsafe fn system_call<const N: usize>(number: c_long, given: [usize; N]) -> c_long {
    let [a, b, c, d, e, f] = std::array::from_fn(|index| given.get(index).copied().unwrap_or(0));
    // SAFETY: The caller vouches for the arguments.
    unsafe { syscall(number, a, b, c, d, e, f) }
}
