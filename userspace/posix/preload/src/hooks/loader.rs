//! `dlopen`, whose search depends on which file calls it.

use crate::arch::export_with_jump;
use crate::{real, thread};
use libc::c_void;
use std::sync::atomic::AtomicPtr;

export_with_jump!(dlopen => before_load);

extern "C" fn before_load() -> *mut c_void {
    static REAL: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    thread::note_load();
    real::find(&REAL, "dlopen\0", None)
}
