//! A state that is wrong only if it lasts.

use frap_model::{Duration, Instant, TaskId};

/// Remembers since when a task has been wronged.
#[derive(Clone, Copy, Default)]
pub(super) struct Lapse(Option<(Instant, TaskId)>);

/// A lapse that outlasted the tolerance.
pub(super) struct TooLong {
    pub since: Instant,
    pub length: Duration,
    pub victim: TaskId,
}

impl Lapse {
    /// Starts the lapse, unless it is under way.
    pub fn begin(&mut self, now: Instant, victim: TaskId) {
        self.0.get_or_insert((now, victim));
    }

    /// Like `begin`, for a victim that may itself be late by `delay`. One that takes over a lapse
    /// from another adds its own delay.
    pub(crate) fn begin_or_take_over(&mut self, now: Instant, victim: TaskId, delay: Duration) {
        match &mut self.0 {
            Some((since, last)) if *last != victim => {
                (*since, *last) = (*since + delay, victim);
            }
            _ => self.begin(now + delay, victim),
        }
    }

    /// Ends the lapse, and returns it if it lasted longer than `tolerance`.
    pub fn end(&mut self, now: Instant, tolerance: Duration) -> Option<TooLong> {
        let (since, victim) = self.0.take()?;
        let length = now - since;
        (length > tolerance).then_some(TooLong {
            since,
            length,
            victim,
        })
    }
}
