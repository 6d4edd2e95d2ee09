// SPDX-License-Identifier: GPL-2.0

//! Whether threads may become real-time, and how many have.

use crate::sys::memory::Global;
use crate::sys::spinlock::{spinlock, SpinLock};
use kernel::prelude::*;

pub(crate) static ADMISSION: Global<Admission> = Global::new();

pub(crate) struct Admission {
    state: SpinLock<State>,
}

#[derive(Default)]
struct State {
    active: bool,
    threads: usize,
}

impl Admission {
    pub(crate) fn new() -> impl Init<Self, Error> {
        kernel::try_init!(Self {
            state: spinlock!("frap_admission", State::default()),
        })
    }

    /// Whether P-FP is the active plugin.
    pub(crate) fn is_active(&self) -> bool {
        self.state.lock().active
    }

    pub(crate) fn set_active(&self, active: bool) -> Result {
        let mut state = self.state.lock();
        if state.threads > 0 {
            return Err(EBUSY);
        }
        state.active = active;
        Ok(())
    }

    pub(crate) fn threads(&self) -> usize {
        self.state.lock().threads
    }

    /// Counts one more real-time thread, until [`Admission::leave`].
    pub(crate) fn enter(&self) -> Result {
        let mut state = self.state.lock();
        if !state.active {
            return Err(EINVAL);
        }
        state.threads += 1;
        Ok(())
    }

    pub(crate) fn leave(&self) {
        self.state.lock().threads -= 1;
    }
}
