//! What can be proved about placements and priorities that were never tried.

use super::given::GivenPriorities;
use frap_model::{Feature, System, Task};

/// Whether the system fails anywhere and with any priorities, even if no lock blocks.
pub(super) fn is_hopeless(system: &System) -> bool {
    let tasks = || system.tasks().iter().filter(|task| !task.is_background());
    let (mut movable_load, mut fixed_loads) = (0.0, vec![0.0; system.processors()]);
    for task in tasks() {
        if task.pinned {
            fixed_loads[task.cpu] += task.utilisation();
        } else {
            movable_load += task.utilisation();
        }
    }
    for interrupt in system.interrupts() {
        fixed_loads[interrupt.cpu] += interrupt.utilisation();
    }
    let too_long = |task: &Task| {
        let burst = (task.execution() + task.suspension) * task.activation.burst();
        Some(task.activation.jitter() + task.blocking + burst) > task.deadline
    };
    let rounding = 1e-9;
    movable_load + fixed_loads.iter().sum::<f64>() > system.usable_cpus().len() as f64 + rounding
        || fixed_loads.iter().any(|&load| load > 1.0 + rounding)
        || tasks().any(too_long)
}

/// Whether `placed`, if it fails, does so with every order of priorities that is allowed. No task
/// has moved, and its priorities follow deadlines wherever they may.
pub(super) fn no_order_is_better(
    placed: &System,
    given: &GivenPriorities<'_>,
    reorder: bool,
) -> bool {
    let has_one_order = |cpu| match placed.real_time_tasks_on(cpu) {
        [] | [_] => true,
        [task, ..] => !reorder && given.has_priority(*task),
    };
    // Deadline order is optimal for independent tasks with deadlines within their periods.
    let deadline_order_is_optimal = placed
        .tasks()
        .iter()
        .all(|task| task.uses.is_empty() && task.blocking.is_zero())
        && placed.overheads().is_none()
        && placed.chains().is_empty()
        && (placed.features().iter()).all(|&feature| feature == Feature::EqualPriorities);
    deadline_order_is_optimal || (0..placed.processors()).all(has_one_order)
}
