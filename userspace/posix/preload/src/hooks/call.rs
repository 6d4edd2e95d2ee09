//! One call of the program, whatever its arguments, and the table in which such calls are exported.

use crate::arch::Frame;
use crate::glibc::set_errno;
use crate::mode::{self, Mode, Object, Wait};
use frap_posix::{Call, Due};
use libc::{c_int, c_void};

/// The result -1.
pub(super) const FAILED: usize = usize::MAX;

/// A call whose arguments and result are all numbers or pointers.
///
/// # Invariants
///
/// `real` is the C library's function of the same name, or null if it has none. The program vouches
/// for the arguments, so a pointer among them is null or valid for what that function does with it.
pub(super) struct Hooked<'a> {
    pub(super) frame: &'a Frame,
    pub(super) real: *mut c_void,
    pub(super) mode: &'static dyn Mode,
}

pub(super) fn pass_on(real: *mut c_void, [a, b, c, d, e, f, g]: [usize; 7]) -> usize {
    type Function =
        unsafe extern "C-unwind" fn(usize, usize, usize, usize, usize, usize, usize) -> usize;
    if real.is_null() {
        return fail(libc::ENOSYS);
    }
    // SAFETY: By the invariant. A function ignores the arguments that it does not have.
    unsafe { std::mem::transmute::<*mut c_void, Function>(real)(a, b, c, d, e, f, g) }
}

pub(super) fn fail(errno: c_int) -> usize {
    set_errno(errno);
    FAILED
}

/// Gives the call to `handler`, unless the library has not started or is the caller.
#[inline(always)]
pub(super) fn dispatch(
    frame: &Frame,
    real: *mut c_void,
    handler: impl FnOnce(&Hooked<'_>) -> usize,
) -> usize {
    match mode::get() {
        Some(mode) => handler(&Hooked { frame, real, mode }),
        None => pass_on(real, frame.arguments),
    }
}

impl Hooked<'_> {
    pub(super) fn word(&self, index: usize) -> usize {
        self.frame.arguments[index]
    }

    pub(super) fn int(&self, index: usize) -> c_int {
        self.word(index) as c_int
    }

    pub(super) fn pointer<T>(&self, index: usize) -> *mut T {
        std::ptr::with_exposed_provenance_mut(self.word(index))
    }

    /// A copy of what an argument points to, which the call may overwrite.
    pub(super) fn value<T: Copy>(&self, index: usize) -> Option<T> {
        let pointer = self.pointer::<T>(index);
        // SAFETY: By the invariant.
        (!pointer.is_null()).then(|| unsafe { pointer.read_unaligned() })
    }

    /// Writes a result to where an argument points, unless that is null.
    pub(super) fn put<T>(&self, index: usize, value: T) {
        if !self.pointer::<T>(index).is_null() {
            // SAFETY: By the invariant.
            unsafe { self.pointer::<T>(index).write_unaligned(value) };
        }
    }

    /// An object of the C library, all of whose fields are atomic. The C library takes no null for one.
    pub(super) fn object<T>(&self, index: usize) -> &T {
        // SAFETY: By the invariant.
        unsafe { &*self.pointer(index) }
    }

    pub(super) fn pass_on(&self) -> usize {
        pass_on(self.real, self.frame.arguments)
    }

    /// Passes it on with another value for one argument.
    pub(super) fn pass_on_with(&self, index: usize, value: usize) -> usize {
        let mut arguments = self.frame.arguments;
        arguments[index] = value;
        pass_on(self.real, arguments)
    }

    /// Passes it on as a call that may sleep.
    pub(super) fn wait(&self, call: Call, object: Object, due: Option<Due>) -> usize {
        let site = self.frame.site;
        self.mode.wait(
            &Wait {
                call,
                site,
                object,
                due,
            },
            &|| self.pass_on(),
        )
    }

    /// Passes it on as a call that may end another thread's wait.
    pub(super) fn wake(&self, object: Object) -> usize {
        self.mode.wakes(object);
        self.pass_on()
    }
}

/// Exports each call with its handler, and defines `find_all`. A call is followed by `@` and a version
/// if the C library also has an older one with other arguments.
macro_rules! hooks {
    ($($($name:ident $(@ $version:literal)?)|+ => $handler:expr;)*) => {
        $($(
            #[allow(non_snake_case, unused_imports)]
            mod $name {
                use super::*;
                use std::sync::atomic::AtomicPtr;

                static REAL: AtomicPtr<libc::c_void> = AtomicPtr::new(std::ptr::null_mut());

                pub(super) fn find_real() -> *mut libc::c_void {
                    let version = None$(.or(Some($version)))?;
                    $crate::real::find(&REAL, concat!(stringify!($name), "\0"), version)
                }

                extern "C-unwind" fn handle(frame: &$crate::arch::Frame) -> usize {
                    $crate::hooks::call::dispatch(frame, find_real(), $handler)
                }

                $crate::arch::export_with_frame!($name => handle);
            }
        )+)*

        pub(super) fn find_all() {
            $($($name::find_real();)+)*
        }
    };
}

pub(super) use hooks;
