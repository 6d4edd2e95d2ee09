//! A thread's period, from the times at which it asks to wake.

use frap_model::Duration;
use frap_posix::Sleep;

/// The gaps that are kept to find the usual one.
const SAMPLE: usize = 10_000;
const FEWEST_GAPS: usize = 2;

/// The sleeps of one thread. Times are nanoseconds.
#[derive(Clone, Debug, Default)]
pub(crate) struct SleepTimes {
    last_due: Option<u64>,
    gaps: Vec<u64>,
    shortest_gap: Option<u64>,
    /// The shortest and the longest that it asked for, if it gave lengths and no times.
    lengths: Option<(u64, u64)>,
    absolute_sleeps: u64,
}

/// When a thread's jobs come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timing {
    pub(crate) period: Duration,
    pub(crate) jitter: Duration,
}

/// The number with the fewest digits that is within `slack` of `value`.
fn roundest(value: u64, slack: u64) -> u64 {
    let steps = (0..=value.max(1).ilog10())
        .rev()
        .map(|digits| 10u64.pow(digits));
    let mut rounded = steps.map(|step| (value + step / 2) / step * step);
    rounded
        .find(|candidate| candidate.abs_diff(value) <= slack)
        .unwrap_or(value)
}

impl SleepTimes {
    pub(crate) fn add(&mut self, sleep: Sleep) {
        // The first sleep only sets the phase, so how it is given says nothing of the loop.
        let Some(last) = self.last_due.replace(sleep.due) else {
            return;
        };
        let gap = sleep.due.saturating_sub(last);
        self.gaps.extend((self.gaps.len() < SAMPLE).then_some(gap));
        self.shortest_gap = Some(self.shortest_gap.map_or(gap, |shortest| shortest.min(gap)));
        match (sleep.length, self.lengths) {
            (None, _) => self.absolute_sleeps += 1,
            (Some(new), None) => self.lengths = Some((new, new)),
            (Some(new), Some((least, most))) => {
                self.lengths = Some((least.min(new), most.max(new)))
            }
        }
    }

    /// The longest time between two jobs, without the first and the last, which may be set apart.
    pub(crate) fn longest_gap(&self) -> u64 {
        let inner = self.gaps.iter().skip(1).rev().skip(1);
        inner.copied().max().unwrap_or(0)
    }

    /// The timing, or why the thread has none.
    pub(crate) fn timing(&self) -> Result<Timing, String> {
        let mut gaps = self.gaps.clone();
        gaps.sort_unstable();
        let Some(shortest) = self.shortest_gap.filter(|_| gaps.len() >= FEWEST_GAPS) else {
            return Err(match self.last_due {
                None => "it never waits for a next period in clock_nanosleep, nanosleep, usleep or sleep, or is always too late to",
                Some(_) => "it slept too few times to show a period; a longer --duration may help",
            }
            .to_owned());
        };
        let (median, long) = (gaps[gaps.len() / 2], gaps[(gaps.len() - 1) * 3 / 4]);
        let exactly = |period| Timing {
            period: Duration::from_ns(period),
            jitter: Duration::ZERO,
        };
        match self.lengths {
            // It sleeps for a fixed time after each job, so a short job brings the next one sooner.
            Some((least, most)) if least == most && least > 0 && self.absolute_sleeps == 0 => {
                Ok(exactly(least))
            }
            _ if shortest <= long / 2 => {
                let [shortest, long] = [shortest, long].map(Duration::from_ns);
                Err(format!(
                    "it has no steady period: its sleeps end from {shortest} to {long} or more apart"
                ))
            }
            None if gaps[0] == median => Ok(exactly(shortest)),
            // It works out each length from a clock reading, which may be a little old by the call.
            _ => {
                let period = roundest(median, median / 1000);
                let jitter = Duration::from_ns(period.saturating_sub(shortest));
                Ok(Timing {
                    jitter,
                    ..exactly(period)
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timing(sleeps: &[(u64, Option<u64>)]) -> Result<[u64; 2], String> {
        let mut sleep_times = SleepTimes::default();
        sleeps
            .iter()
            .for_each(|&(due, length)| sleep_times.add(Sleep::new(due, length)));
        sleep_times
            .timing()
            .map(|timing| [timing.period, timing.jitter].map(Duration::as_ns))
    }

    #[test]
    fn each_way_of_sleeping_gives_a_period_that_no_gap_is_shorter_than() {
        let absolute = [7, 1_000_010, 2_000_013, 3_000_016, 5_000_022].map(|due| (due, None));
        assert_eq!(timing(&absolute), Ok([1_000_003, 0]));
        let fixed = [0, 1300, 2500, 9000].map(|due| (due, Some(1000)));
        assert_eq!(timing(&fixed), Ok([1000, 0]));
        let until = [(0, 5), (4_000_090, 7), (7_999_990, 8), (12_000_020, 9)]
            .map(|(due, length)| (due, Some(length)));
        assert_eq!(timing(&until), Ok([4_000_000, 100]));
    }

    #[test]
    fn a_thread_without_a_period_gets_the_reason() {
        let twice_a_period = [0, 100, 5000, 5100, 10_000, 10_100].map(|due| (due, None));
        for (sleeps, reason) in [
            (&[][..], "never waits"),
            (&twice_a_period[..2], "too few"),
            (&twice_a_period, "no steady period"),
            (&[(5, None); 4], "no steady period"),
            (&[(5, Some(0)); 4], "no steady period"),
        ] {
            assert!(timing(sleeps).unwrap_err().contains(reason), "{reason}");
        }
    }
}
