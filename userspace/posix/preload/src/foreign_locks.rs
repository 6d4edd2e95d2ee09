//! The C library's other locks. They stay with it, and the mode only learns that they are used.

use crate::glibc::keeping_errno;
use crate::{mode, real};
use frap_posix::ForeignLock::{self, *};
use libc::{c_int, c_void, clockid_t, off_t, sembuf};

type Object = *mut c_void;
type Time = *const c_void;

/// Exports calls that ask for a lock of this kind, if it is `Some`.
macro_rules! noted {
    ($($name:ident($($argument:ident: $type:ty),*), $kind:expr;)*) => {
        real::calls! { $($name($($argument: $type),*) -> c_int, None;)* }

        mod exported {
            use super::*;
            $(
                #[unsafe(no_mangle)]
                unsafe extern "C-unwind" fn $name($($argument: $type),*) -> c_int {
                    if let Some((mode, kind)) = mode::get().zip(Option::<ForeignLock>::from($kind)) {
                        keeping_errno(|| mode.foreign_lock(kind));
                    }
                    // SAFETY: The program vouches for the arguments.
                    unsafe { super::$name($($argument),*) }
                }
            )*
        }
    };
}

/// Like `sem_post`, an operation that only adds to a semaphore never waits.
fn waiting_in(operations: *const sembuf, count: usize) -> Option<ForeignLock> {
    // SAFETY: The program vouches for the array, unless it is null.
    let operation = |index| unsafe { operations.wrapping_add(index).read() };
    (!operations.is_null() && (0..count).any(|index| operation(index).sem_op <= 0))
        .then_some(Semaphore)
}

noted! {
    sem_wait(object: Object), Semaphore;
    sem_trywait(object: Object), Semaphore;
    sem_timedwait(object: Object, until: Time), Semaphore;
    sem_clockwait(object: Object, clock: clockid_t, until: Time), Semaphore;
    semop(id: c_int, operations: *const sembuf, count: usize), waiting_in(operations, count);
    semtimedop(id: c_int, operations: *const sembuf, count: usize, limit: Time), waiting_in(operations, count);
    pthread_spin_lock(object: Object), Spin;
    pthread_spin_trylock(object: Object), Spin;
    pthread_rwlock_rdlock(object: Object), ReadWrite;
    pthread_rwlock_wrlock(object: Object), ReadWrite;
    pthread_rwlock_tryrdlock(object: Object), ReadWrite;
    pthread_rwlock_trywrlock(object: Object), ReadWrite;
    pthread_rwlock_timedrdlock(object: Object, until: Time), ReadWrite;
    pthread_rwlock_timedwrlock(object: Object, until: Time), ReadWrite;
    pthread_rwlock_clockrdlock(object: Object, clock: clockid_t, until: Time), ReadWrite;
    pthread_rwlock_clockwrlock(object: Object, clock: clockid_t, until: Time), ReadWrite;
    mtx_lock(object: Object), C11;
    mtx_trylock(object: Object), C11;
    mtx_timedlock(object: Object, until: Time), C11;
    pthread_barrier_wait(object: Object), Barrier;
    flock(file: c_int, operation: c_int), File;
    lockf(file: c_int, operation: c_int, length: off_t), File;
    lockf64(file: c_int, operation: c_int, length: off_t), File;
}
