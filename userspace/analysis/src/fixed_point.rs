//! The one fixed-point search, with a limit on its effort.
//!
//! Near full load plain iteration can take a step for each nanosecond of the
//! deadline. So a slow search first leaps over windows that are provably too
//! short, and when its effort runs out settles for any window that is long
//! enough. Whatever happens, a window that it returns holds its demand.

use frap_model::Duration;

/// Steps before leaping. Ordinary systems need fewer.
const STEPS_BEFORE_LEAP: u32 = 32;
/// Steps before each further one is taken out of the shared [`Effort`].
const FREE_STEPS: u32 = 256;

/// The work left for the slow searches of one analysis, in terms summed.
pub(crate) struct Effort {
    left: usize,
    /// Whether every search so far has found the least fixed point, or proved that there is none.
    pub exact: bool,
}

impl Effort {
    /// For the analysis of one table: some ten milliseconds.
    pub(crate) const FULL: Self = Self::of(2_000_000);
    /// For what is repeated many times over, such as a search among tables.
    pub(crate) const SLIGHT: Self = Self::of(20_000);
    /// For a search that runs inside another.
    pub const NONE: Self = Self::of(0);

    const fn of(left: usize) -> Self {
        Self { left, exact: true }
    }

    /// Whether a search may take one more of its `steps`, each of which sums so many `terms`.
    pub fn allows(&mut self, steps: u32, terms: usize) -> bool {
        steps <= FREE_STEPS || self.spend(terms)
    }

    fn spend(&mut self, terms: usize) -> bool {
        self.left = self.left.saturating_sub(terms);
        self.exact &= self.left > 0;
        self.left > 0
    }
}

/// How much time is asked for within a window. It never falls as the window grows.
pub(crate) trait Demand {
    /// If the window is too short, the answer may be any longer one up to the least that is not.
    fn within(&mut self, window: Duration) -> Duration;

    /// True only if every window up to this one is too short for its demand.
    fn overloaded_up_to(&self, _window: Duration) -> bool {
        false
    }

    /// Roughly how many terms one call of `within` sums.
    fn terms(&self) -> usize {
        16
    }
}

impl<F: FnMut(Duration) -> Duration> Demand for F {
    fn within(&mut self, window: Duration) -> Duration {
        self(window)
    }
}

/// The least window from `start` to `limit` that holds its demand. The last
/// call of [`Demand::within`] is for that window.
pub(crate) fn least_window(
    demand: &mut impl Demand,
    start: Duration,
    limit: Duration,
    effort: &mut Effort,
) -> Option<Duration> {
    let mut window = start;
    let mut steps = 0_u32;
    while window <= limit {
        let asked = demand.within(window);
        if asked <= window {
            return Some(window);
        }
        window = asked;
        steps += 1;
        if steps == STEPS_BEFORE_LEAP {
            window = leap(demand, window, limit);
        } else if !effort.allows(steps, demand.terms()) {
            return any_window(demand, window, limit);
        }
    }
    None
}

/// Bisects for the end of the overloaded windows; past `limit` if all of them are.
fn leap(demand: &impl Demand, from: Duration, limit: Duration) -> Duration {
    let (mut candidate, mut end) = (from.as_ns(), limit.as_ns().saturating_add(1));
    while candidate < end {
        let middle = candidate + (end - candidate) / 2;
        if demand.overloaded_up_to(Duration::from_ns(middle)) {
            candidate = middle + 1;
        } else {
            end = middle;
        }
    }
    Duration::from_ns(candidate)
}

/// Overshoots by twice as much at each step, so it reaches `limit` within 64.
fn any_window(demand: &mut impl Demand, from: Duration, limit: Duration) -> Option<Duration> {
    let mut window = from.min(limit);
    let mut overshoot = Duration::from_ns(1);
    loop {
        let asked = demand.within(window);
        if asked <= window {
            return Some(window);
        }
        if window == limit {
            return None;
        }
        window = limit.min(asked + overshoot);
        overshoot = overshoot * 2;
    }
}
