//! The largest factor by which execution times can be multiplied for a system to pass.

use crate::analyze::table_passes;
use crate::{Analysis, Budget, Solver, is_schedulable};
use frap_model::{Duration, Factor, SpinRule, System};

/// The search for the scaling factors that go with an analysis.
///
/// At such a factor the [scaled](System::scaled) system passes, while a thousandth more fails. It is
/// at least one exactly if the system is schedulable, and `None` if even a thousandth is too much.
/// Overheads, placement and given spin priorities stay as they are.
///
/// ```
/// use frap_analysis::*;
/// use frap_model::*;
///
/// let us = Duration::from_us;
/// let system = System::new(Description {
///     tasks: vec![TaskDescription::new("only", us(100), us(250))],
///     ..Description::default()
/// })?;
/// let charged = system.with_allowance(us(200), us(200))?;
/// let analysis = analyze(&charged, Protocol::Frap, Solver::Greedy, Budget::UNLIMITED);
///
/// let mut scaling = Scaling::new(&system, &analysis);
/// (scaling.per_job, scaling.per_section) = (us(200), us(200));
/// assert_eq!(scaling.of_table(|_| {}), Some(Factor::from_thousandths(500)));
/// # Ok::<(), ModelError>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Scaling<'a> {
    system: &'a System,
    analysis: &'a Analysis,
    /// The [allowance](System::with_allowance) for each job, which is added after scaling.
    pub per_job: Duration,
    /// Likewise for each critical section.
    pub per_section: Duration,
    /// For each factor tried.
    pub budget: Budget,
}

impl<'a> Scaling<'a> {
    /// `analysis` is of `system` with the allowance added, of which there is none at first.
    pub fn new(system: &'a System, analysis: &'a Analysis) -> Self {
        Self {
            system,
            analysis,
            per_job: Duration::ZERO,
            per_section: Duration::ZERO,
            budget: Budget::UNLIMITED,
        }
    }

    /// The factor with every spin priority as the analysis has it. `trying` is told
    /// each factor before it is tried.
    pub fn of_table(&self, trying: impl FnMut(Factor)) -> Option<Factor> {
        let Analysis {
            protocol, table, ..
        } = self.analysis;
        self.search(trying, |system| {
            table_passes(system, *protocol, table, self.budget)
        })
    }

    /// Like [`of_table`](Self::of_table), with the spin priorities that are open chosen afresh.
    pub fn of_system(&self, trying: impl FnMut(Factor)) -> Option<Factor> {
        let protocol = self.analysis.protocol;
        self.search(trying, |system| {
            is_schedulable(system, protocol, Solver::Greedy, self.budget)
        })
    }

    /// Whether any spin priority is open. If none is, the two factors are the same.
    pub fn has_choice(&self) -> bool {
        let uses = self.system.tasks().iter().flat_map(|task| &task.uses);
        let mut global = uses.filter(|used| self.system.is_global(used.lock) && !used.only_tries);
        match self.analysis.protocol.properties().spin_rule {
            SpinRule::PerRequest => global.any(|used| used.spin_priority.is_none()),
            SpinRule::PerProcessor => global.next().is_some(),
            SpinRule::Top | SpinRule::Base | SpinRule::Ceiling => false,
        }
    }

    fn search(
        &self,
        mut trying: impl FnMut(Factor),
        passes: impl Fn(&System) -> bool,
    ) -> Option<Factor> {
        let charged = |scaled: System| {
            if (self.per_job + self.per_section).is_zero() {
                Ok(scaled)
            } else {
                scaled.with_allowance(self.per_job, self.per_section)
            }
        };
        last_that_passes(self.analysis.schedulable(), |factor| {
            trying(factor);
            let system = self.system.scaled(factor).and_then(charged);
            system.is_ok_and(|system| passes(&system))
        })
    }
}

/// Doubles until a factor fails, and then bisects.
fn last_that_passes(one_passes: bool, mut passes: impl FnMut(Factor) -> bool) -> Option<Factor> {
    let one = Factor::ONE.thousandths();
    let mut passes = |thousandths| passes(Factor::from_thousandths(thousandths));
    let (mut passing, mut failing) = if one_passes { (one, one * 2) } else { (0, one) };
    while one_passes && passing < failing && passes(failing) {
        (passing, failing) = (failing, failing.saturating_mul(2));
    }
    while failing - passing > 1 {
        let middle = passing + (failing - passing) / 2;
        if passes(middle) {
            passing = middle
        } else {
            failing = middle
        }
    }
    (passing > 0).then_some(Factor::from_thousandths(passing))
}
