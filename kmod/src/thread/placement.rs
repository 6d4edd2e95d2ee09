// SPDX-License-Identifier: GPL-2.0

//! Which processor a real-time thread is on, and its migrations.

use crate::protocol::{self, Slot};

/// A processor, and a thread's slot in that processor's partition.
#[derive(Clone, Copy)]
pub(crate) struct Location {
    pub(crate) cpu: usize,
    pub(crate) slot: Slot,
}

impl From<protocol::TaskSlot> for Location {
    fn from(location: protocol::TaskSlot) -> Self {
        Self {
            cpu: location.cpu.into(),
            slot: location.slot,
        }
    }
}

impl From<Location> for protocol::TaskSlot {
    fn from(location: Location) -> Self {
        Self {
            cpu: location.cpu as u8,
            slot: location.slot,
        }
    }
}

/// Where a real-time thread is, and where it is going.
///
/// # Invariants
///
/// - The thread has the slot of `current`, and that of `home` too if it has migrated.
/// - Neither `home` nor `target` names the processor of `current`.
pub(crate) struct Placement {
    current: Location,
    /// Its slot on its own processor, which is kept for it while it is on another.
    home: Option<Location>,
    /// It is no longer ready where it is, and goes to this processor when it is switched out.
    target: Option<usize>,
}

impl Placement {
    pub(super) fn at_home(current: Location) -> Self {
        Self {
            current,
            home: None,
            target: None,
        }
    }

    #[inline(always)]
    pub(crate) fn current(&self) -> Location {
        self.current
    }

    /// `None` unless the thread has migrated.
    #[inline(always)]
    pub(crate) fn home(&self) -> Option<Location> {
        self.home
    }

    #[inline(always)]
    pub(crate) fn target(&self) -> Option<usize> {
        self.target
    }

    /// Makes `cpu` the target unless the thread is there, and returns whether it did.
    pub(crate) fn request_migration(&mut self, cpu: usize) -> bool {
        let migrates = cpu != self.current.cpu;
        if migrates {
            self.target = Some(cpu);
        }
        migrates
    }

    /// Ends the request, whether it is then carried out or refused, and returns its target.
    pub(crate) fn take_target(&mut self) -> Option<usize> {
        self.target.take()
    }

    /// The thread, which has no target, has been given this slot on another processor.
    pub(crate) fn migrate(&mut self, to: Location) {
        let home = self.home.unwrap_or(self.current);
        self.home = (to.cpu != home.cpu).then_some(home);
        self.current = to;
    }
}
