//! The order of priorities that the tasks of a processor have, wherever they came from.

use super::given::{GivenPriorities, Scale};
use frap_model::defaults::deadline_monotonic;
use frap_model::limits::MAX_TASKS;
use frap_model::{Cpu, Priority, TaskId};

/// A rule that gives priorities for any placement.
///
/// It depends on the placement alone and not on the moves that led there, so a task that leaves
/// and comes back has its old place.
pub(super) struct Order {
    /// The real-time tasks, by scale and then from the least urgent up. Equals share a level.
    levels: Vec<(Scale, Vec<TaskId>)>,
    /// Each task's deadline-monotonic priority among all tasks.
    by_deadline: Vec<Option<Priority>>,
    processors: usize,
}

impl Order {
    /// Keeps the given order, and follows deadlines between tasks whose priorities do not compare.
    pub fn keeping(given: &GivenPriorities<'_>) -> Self {
        Self::new(given, |task| given.scale(task))
    }

    /// Follows deadlines alone.
    pub fn by_deadline(given: &GivenPriorities<'_>) -> Self {
        Self::new(given, Scale::Own)
    }

    fn new(given: &GivenPriorities<'_>, scale: impl Fn(TaskId) -> Scale) -> Self {
        let (system, tasks) = (given.system, given.system.tasks());
        let level = |&task: &TaskId| (scale(task), given.urgency_of(task));
        let mut real_time: Vec<TaskId> = system.real_time_tasks().collect();
        real_time.sort_by_key(level);
        let together = vec![0; tasks.len()];
        Self {
            levels: (real_time.chunk_by(|a, b| level(a) == level(b)))
                .map(|equals| (scale(equals[0]), equals.to_vec()))
                .collect(),
            by_deadline: deadline_monotonic(tasks, &together, 1),
            processors: system.processors(),
        }
    }

    /// Priorities for tasks on `cpus`. Only their order on each processor means anything.
    ///
    /// A task counts as having the shortest deadline of those that must not be above it on its
    /// processor, since they wait for it. Among tasks that thus have one deadline, the level decides.
    pub fn priorities(&self, cpus: &[Cpu]) -> Vec<Option<Priority>> {
        let mut priorities = vec![None; cpus.len()];
        // Scales only grow, so the larger pair is of the present scale.
        let mut most_urgent = vec![(Scale::System, None); self.processors];
        for (level, (scale, equals)) in (0..).zip(&self.levels) {
            for &task in equals {
                let so_far = &mut most_urgent[cpus[task]];
                *so_far = (*scale, self.by_deadline[task]).max(*so_far);
            }
            for &task in equals {
                let (_, by_deadline) = most_urgent[cpus[task]];
                priorities[task] =
                    by_deadline.map(|Priority(rank)| Priority(rank * MAX_TASKS as u32 + level));
            }
        }
        priorities
    }

    /// Whether the two rules differ about any two tasks that share one of `cpus`.
    pub(crate) fn differs_from(&self, other: &Self, cpus: &[Cpu]) -> bool {
        let (ours, theirs) = (self.priorities(cpus), other.priorities(cpus));
        let mut tasks: Vec<TaskId> = (0..cpus.len()).collect();
        tasks.sort_by_key(|&task| (cpus[task], ours[task]));
        tasks.windows(2).any(|pair| {
            let (a, b) = (pair[0], pair[1]);
            cpus[a] == cpus[b] && ours[a].cmp(&ours[b]) != theirs[a].cmp(&theirs[b])
        })
    }
}
