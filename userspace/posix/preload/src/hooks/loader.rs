//! `dlopen`, whose search depends on which file calls it.

use crate::arch::export_with_jump;
use crate::{real, thread};
use libc::c_void;
use std::sync::atomic::AtomicPtr;

export_with_jump!(dlopen => before_load);

extern "C" fn before_load() -> *mut c_void {
    thread::note_load();
    real::find(&AtomicPtr::default(), "dlopen\0", None)
}
