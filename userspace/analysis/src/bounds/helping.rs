//! The times that MrsP's helping takes.

use frap_model::{Duration, System};

use super::charges::{MIGRATION, moving};

/// How long a holder runs non-preemptively after it has migrated.
pub const NON_PREEMPTIVE: Duration = Duration::from_us(50);

/// The two times on which MrsP's bound depends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Times {
    /// The longest that one migration keeps a holder from running.
    pub migration: Duration,
    /// How long the holder then runs non-preemptively.
    pub non_preemptive: Duration,
}

impl Times {
    pub(crate) fn of(system: &System) -> Self {
        Self {
            migration: migration_time(system),
            non_preemptive: NON_PREEMPTIVE,
        }
    }
}

/// The longest that one migration keeps a holder from running.
///
/// With a table of overheads, that is all that the kernel does for it: a waiter notices, and moves the
/// holder, perhaps after another waiter has tried; there is a switch on each side; and a timer ends the
/// non-preemptive time.
pub fn migration_time(system: &System) -> Duration {
    system.overheads().map_or(MIGRATION, |o| {
        o.turn + o.lock + moving(system) * 2 + o.ipi + o.switch() * 2 + o.release + o.schedule
    })
}
