//! Ctrl-C, which ends a run early with the verdict so far.

use std::ffi::c_int;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, these signals [`request`] the end of the run, and no longer end the process.
pub(crate) fn catch(signals: &[c_int]) -> io::Result<()> {
    let catch = |&signal| signal_hook::flag::register(signal, REQUESTED.clone()).map(drop);
    signals.iter().try_for_each(catch)
}

pub(crate) fn request() {
    REQUESTED.store(true, Relaxed);
}

/// Whether there has been a request since the last call.
pub(crate) fn take() -> bool {
    REQUESTED.swap(false, Relaxed)
}
