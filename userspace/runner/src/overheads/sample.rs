//! Delays that a task times itself, on a clock that other processors may share.

use super::counted_clock::Alone;
use frap_uapi::clock;
use std::time::Duration;

/// A time for which a task was kept waiting.
pub(super) struct Sample {
    length: Duration,
    /// No other processor took a turn on the same clock meanwhile.
    pub(super) is_own: bool,
}

impl Sample {
    pub(super) fn take(alone: Option<&Alone>, measure: impl FnOnce() -> Duration) -> Self {
        let (before, length) = (alone.map(Alone::wakings), measure());
        Self {
            length,
            is_own: before != Some(None) && before == alone.map(Alone::wakings),
        }
    }
}

/// The lengths of the samples that are a processor's own. Beside another that is seldom idle, too few
/// of those would be left to show the longest, so then all count.
pub(super) fn lengths(samples: &[Sample]) -> Vec<u64> {
    let has_enough = samples.iter().filter(|sample| sample.is_own).count() * 4 > samples.len();
    let counted = samples.iter().filter(|sample| sample.is_own || !has_enough);
    counted
        .map(|sample| clock::nanoseconds(sample.length))
        .collect()
}
