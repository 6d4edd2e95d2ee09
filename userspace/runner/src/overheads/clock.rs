//! The cycle counter of overhead records, set against the monotonic clock.

use crate::Result;
use frap_uapi::{clock, ioctl};
use std::time::Duration;

const CALIBRATION: Duration = Duration::from_millis(200);

pub(super) struct CycleClock {
    pub(super) mhz: f64,
    cycles: u64,
    time: Duration,
}

impl CycleClock {
    pub(super) fn calibrate() -> Result<Self> {
        let read = || ioctl::cycles().map(|cycles| (cycles, clock::now()));
        // The first reading only brings the code in.
        let (_, (first_cycles, first_time)) = (read()?, read()?);
        std::thread::sleep(CALIBRATION);
        let (_, (cycles, time)) = (read()?, read()?);
        let hz = cycles.wrapping_sub(first_cycles) as f64 / (time - first_time).as_secs_f64();
        let mhz = (hz / 1e4).round() / 100.0;
        Ok(Self { mhz, cycles, time })
    }

    /// The counter at a time after the calibration.
    pub(super) fn cycles_at(&self, time: Duration) -> u64 {
        let elapsed = time.saturating_sub(self.time).as_secs_f64() * self.mhz * 1e6;
        self.cycles.wrapping_add(elapsed as u64)
    }
}
