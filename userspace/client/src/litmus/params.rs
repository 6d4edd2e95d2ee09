//! A task's parameters.

use frap_uapi::{bindings, clock};
use std::time::Duration;

/// Whether a job that has used its budget is ended by force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u32)]
pub enum Budget {
    /// Never.
    #[default]
    Unenforced = bindings::LITMUS_BUDGET_NONE,
    /// At the next scheduler tick.
    Tick = bindings::LITMUS_BUDGET_TICK,
    /// By a timer.
    Precise = bindings::LITMUS_BUDGET_PRECISE,
}

/// A real-time task's parameters.
///
/// ```
/// use frap_client::litmus::Params;
/// use std::time::Duration;
///
/// let ms = Duration::from_millis;
/// let params = Params { deadline: ms(8), ..Params::periodic(1, 5, ms(2), ms(10)) };
/// assert_eq!((params.deadline, params.period), (ms(8), ms(10)));
/// # assert_eq!(frap_uapi::bindings::litmus_task_params::from(&params).relative_deadline, 8_000_000);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    /// The processor.
    pub cpu: u32,
    /// From 1, the most urgent, to 511.
    pub priority: u32,
    /// A job's execution time, critical sections and spinning included.
    pub execution: Duration,
    /// The time between releases.
    pub period: Duration,
    /// From each release.
    pub deadline: Duration,
    /// From a synchronous release to the first job.
    pub phase: Duration,
    /// Whether `execution` is enforced.
    pub budget: Budget,
    /// Whether waking from a sleep after the deadline begins a new job.
    pub sporadic: bool,
}

impl Params {
    /// A periodic task whose deadline is its period.
    pub fn periodic(cpu: u32, priority: u32, execution: Duration, period: Duration) -> Self {
        Self {
            cpu,
            priority,
            execution,
            period,
            deadline: period,
            phase: Duration::ZERO,
            budget: Budget::Unenforced,
            sporadic: false,
        }
    }
}

impl From<&Params> for bindings::litmus_task_params {
    fn from(params: &Params) -> Self {
        Self {
            exec_cost: clock::nanoseconds(params.execution),
            period: clock::nanoseconds(params.period),
            relative_deadline: clock::nanoseconds(params.deadline),
            phase: clock::nanoseconds(params.phase),
            cpu: params.cpu,
            priority: params.priority,
            task_class: bindings::LITMUS_CLASS_HARD,
            budget_policy: params.budget as u32,
            release_policy: if params.sporadic {
                bindings::LITMUS_RELEASE_SPORADIC
            } else {
                bindings::LITMUS_RELEASE_PERIODIC
            },
            unused: 0,
        }
    }
}
