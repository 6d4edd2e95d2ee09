//! Totals over random systems, in parallel. They are integers, so their order does not matter.

use frap_model::System;
use rayon::prelude::*;
use rustix::time::{ClockId, clock_gettime};

use crate::{GenerateError, Generator};

/// Which random systems are drawn for each setting.
pub struct Sampler<'a> {
    /// The same seed gives the same systems.
    pub seed: u64,
    /// How many.
    pub count: u64,
    /// Called after each.
    pub progress: &'a (dyn Fn() + Sync),
}

impl Sampler<'_> {
    /// The mean of each of the figures that `measure` gives for a system.
    pub(super) fn means<const N: usize>(
        &self,
        generator: &Generator,
        measure: impl Fn(&System) -> [u64; N] + Sync,
    ) -> Result<Vec<f64>, GenerateError> {
        let one = |index| {
            let figures = generator
                .system(self.seed, index)
                .map(|system| measure(&system));
            (self.progress)();
            figures
        };
        let add = |a: [u64; N], b: [u64; N]| Ok(std::array::from_fn(|n| a[n].saturating_add(b[n])));
        let totals = (0..self.count)
            .into_par_iter()
            .map(one)
            .try_reduce(|| [0; N], add);
        let mean = |total| total as f64 / self.count as f64;
        Ok(totals?.map(mean).to_vec())
    }
}

/// The figure whose mean is the percentage of systems for which something holds.
pub(super) fn percent(holds: bool) -> u64 {
    100 * u64::from(holds)
}

/// The result of `work`, and the nanoseconds of CPU time that this thread spent on it.
pub(super) fn timed<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let now =
        || std::time::Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let start = now();
    let result = std::hint::black_box(work());
    (result, now().saturating_sub(start).as_nanos() as u64)
}
