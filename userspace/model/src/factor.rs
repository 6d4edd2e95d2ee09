//! The number by which a system's execution times are scaled.

use std::fmt;

use crate::Duration;

/// A multiplier of execution times, in thousandths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Factor(u64);

impl Factor {
    /// No change.
    pub const ONE: Self = Self(1000);

    /// So many thousandths.
    pub const fn from_thousandths(thousandths: u64) -> Self {
        Self(thousandths)
    }

    /// The factor in thousandths.
    pub const fn thousandths(self) -> u64 {
        self.0
    }

    /// The factor as a number.
    pub fn as_f64(self) -> f64 {
        self.0 as f64 / 1000.0
    }

    /// The product, rounded up to a whole nanosecond.
    pub fn times(self, time: Duration) -> Duration {
        let product = (u128::from(time.as_ns()) * u128::from(self.0)).div_ceil(1000);
        u64::try_from(product).map_or(Duration::MAX, Duration::from_ns)
    }
}

impl fmt::Display for Factor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}.{:03}", self.0 / 1000, self.0 % 1000))
    }
}
