//! Summaries of samples.

use serde::{Deserialize, Serialize};

/// The size and spread of a set of samples. Percentiles interpolate between neighbouring samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// How many samples there are.
    pub count: usize,
    /// The 50th percentile.
    pub median: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The largest sample.
    pub max: f64,
}

impl Summary {
    /// `None` if there are no samples.
    ///
    /// ```
    /// let summary = frap_trace::Summary::of(vec![40, 10, 30, 20]).unwrap();
    /// assert_eq!((summary.count, summary.median, summary.max), (4, 25.0, 40.0));
    /// assert!((summary.p99 - 39.7).abs() < 1e-9);
    /// ```
    pub fn of(mut samples: Vec<u64>) -> Option<Self> {
        samples.sort_unstable();
        let last = samples.len().checked_sub(1)?;
        let percentile = |share: f64| {
            let place = last as f64 * share;
            let [below, above] = [place.floor(), place.ceil()].map(|i| samples[i as usize] as f64);
            below + (above - below) * place.fract()
        };
        Some(Self {
            count: samples.len(),
            median: percentile(0.5),
            p99: percentile(0.99),
            max: percentile(1.0),
        })
    }

    /// The same samples in another unit.
    pub fn times(self, factor: f64) -> Self {
        Self {
            count: self.count,
            median: self.median * factor,
            p99: self.p99 * factor,
            max: self.max * factor,
        }
    }
}
