//! A thread's period: from the times at which it asks to wake, or else from those at which it woke.

use frap_model::Duration;
use frap_posix::Due;

const FEWEST_GAPS: usize = 2;
/// The largest burst that is tried.
const MOST_IN_A_BURST: usize = 256;
/// A smaller burst is preferred, though it allows for up to this many times as many jobs.
const PRICE_OF_A_SMALLER_BURST: f64 = 1.3;

/// When a thread's jobs come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timing {
    pub(crate) period: Duration,
    pub(crate) jitter: Duration,
    pub(crate) burst: u32,
}

/// How a thread works out when to wake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    /// At times that are exactly a period apart, or a multiple of that.
    Exact(Timing),
    /// After a length that it works out from a clock reading, which may be a little old by the call.
    Steady(Timing),
    /// A fixed number of nanoseconds after each job.
    Pause(u64),
}

impl Timing {
    pub(crate) fn every(period: u64) -> Self {
        Self {
            period: Duration::from_ns(period),
            jitter: Duration::ZERO,
            burst: 1,
        }
    }
}

/// The number with the fewest digits that is within `slack` of `value`.
fn roundest(value: u64, slack: u64) -> u64 {
    let steps = (0..=value.max(1).ilog10())
        .rev()
        .map(|digits| 10u64.pow(digits));
    let mut rounded = steps.map(|step| value.saturating_add(step / 2) / step * step);
    rounded
        .find(|candidate| candidate.abs_diff(value) <= slack)
        .unwrap_or(value)
}

/// `value` rounded down to three digits.
pub(crate) fn three_digits(value: u64) -> u64 {
    let step = 10u64.pow(value.max(1).ilog10().saturating_sub(2));
    value / step * step
}

/// `None` if the due times have no steady period.
pub(crate) fn pace(dues: &[Due]) -> Option<Pace> {
    let mut gaps: Vec<_> = dues
        .windows(2)
        .map(|pair| pair[1].time.saturating_sub(pair[0].time))
        .collect();
    gaps.sort_unstable();
    if gaps.len() < FEWEST_GAPS {
        return None;
    }
    let (shortest, median, long) = (
        gaps[0],
        gaps[gaps.len() / 2],
        gaps[(gaps.len() - 1) * 3 / 4],
    );
    // The first sleep only sets the phase, so how it is given says nothing of the loop.
    let length = dues[1].length;
    let are_alike = dues[1..].iter().all(|due| due.length == length);
    match length {
        Some(length @ 1..) if are_alike => Some(Pace::Pause(length)),
        _ if shortest <= long / 2 => None,
        None if are_alike && shortest == median => Some(Pace::Exact(Timing::every(shortest))),
        _ => {
            let period = roundest(median, median / 1000);
            let jitter = Duration::from_ns(period.saturating_sub(shortest));
            Some(Pace::Steady(Timing {
                jitter,
                ..Timing::every(period)
            }))
        }
    }
}

/// The period and burst that cover jobs at these rising times, even if they come sooner by `margin`.
pub(crate) fn sporadic(dates: &[u64], margin: f64) -> Option<Timing> {
    let period = |burst: usize| {
        let spans = dates
            .windows(burst + 1)
            .map(|run| run[burst].saturating_sub(run[0]));
        three_digits((spans.min().unwrap_or(0) as f64 / (1.0 + margin)) as u64)
    };
    // A burst that has not been seen several times is no pattern.
    let bursts = 1..=(dates.len() / 3).min(MOST_IN_A_BURST);
    let fits: Vec<_> = bursts
        .map(|burst| (burst, period(burst)))
        .filter(|&(_, period)| period > 0)
        .collect();
    let rate = |&(burst, period): &(usize, u64)| burst as f64 / period as f64;
    let lowest = fits.iter().map(rate).min_by(f64::total_cmp)?;
    let &(burst, period) = fits
        .iter()
        .find(|fit| rate(fit) <= lowest * PRICE_OF_A_SMALLER_BURST)?;
    Some(Timing {
        burst: burst as u32,
        ..Timing::every(period)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    fn pace_of(sleeps: &[(u64, Option<u64>)]) -> Option<Pace> {
        pace(&Vec::from_iter(
            sleeps.iter().map(|&(time, length)| Due { time, length }),
        ))
    }

    #[test]
    fn each_way_of_sleeping_gives_a_period_that_no_gap_is_shorter_than() {
        let absolute = [7, 1_000_010, 2_000_013, 3_000_016, 5_000_022].map(|due| (due, None));
        assert_eq!(
            pace_of(&absolute),
            Some(Pace::Exact(Timing::every(1_000_003)))
        );
        let fixed = [0, 1300, 2500, 9000].map(|due| (due, Some(1000)));
        assert_eq!(pace_of(&fixed), Some(Pace::Pause(1000)));
        let until = [(0, 5), (4_000_090, 7), (7_999_990, 8), (12_000_020, 9)]
            .map(|(due, length)| (due, Some(length)));
        let jitter = Duration::from_ns(100);
        assert_eq!(
            pace_of(&until),
            Some(Pace::Steady(Timing {
                jitter,
                ..Timing::every(4_000_000)
            }))
        );
    }

    #[test]
    fn other_due_times_give_none() {
        let twice_a_period = [0, 100, 5000, 5100, 10_000, 10_100].map(|due| (due, None));
        for sleeps in [
            &[][..],
            &twice_a_period[..2],
            &twice_a_period,
            &[(5, None); 4],
            &[(5, Some(0)); 4],
        ] {
            assert_eq!(pace_of(sleeps), None, "{sleeps:?}");
        }
    }

    #[test]
    fn events_that_come_in_threes_get_that_burst() {
        let dates: Vec<_> = (0..30).map(|job| job / 3 * 12_000 + job % 3 * 10).collect();
        assert_eq!(
            sporadic(&dates, 0.2),
            Some(Timing {
                burst: 3,
                ..Timing::every(10_000)
            })
        );
        assert_eq!(sporadic(&[5; 30], 0.2), None);
    }

    #[test]
    fn no_period_of_a_sporadic_task_has_more_jobs_than_its_burst() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for _ in 0..200 {
            let mut dates: Vec<u64> = (0..random.random_range(3..100))
                .map(|_| random.random_range(0..1_000_000_000))
                .collect();
            dates.sort_unstable();
            let Timing { period, burst, .. } = sporadic(&dates, 0.0).unwrap();
            for &first in &dates {
                let in_period = dates
                    .iter()
                    .filter(|&date| (first..first + period.as_ns()).contains(date));
                assert!(in_period.count() <= burst as usize, "{dates:?}");
            }
        }
    }
}
