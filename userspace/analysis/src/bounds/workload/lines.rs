//! Tasks that others release, and the dependence of one task's bound on another's that comes of
//! those and of sleeps.

use super::{Timing, Workload};

impl Workload<'_> {
    pub(super) fn add_dependencies(&mut self) {
        if !self.tasks.iter().any(|task| task.wakes_late) {
            return;
        }
        // The kernel's work in waking a job can delay any task, and goes by that job's response time.
        let has_costs = self.system.overheads().is_some();
        for slot in 0..self.tasks.len() {
            let line = self.system.predecessors(self.tasks[slot].id);
            let mut line = line.map(|id| &self.tasks[self.slots[id]]).peekable();
            let mut first = &self.tasks[slot];
            while let Some(earlier) =
                line.next_if(|earlier| self.tasks[slot].has_in_window(earlier))
            {
                first = earlier;
            }
            let (activation, released_by) = (first.activation, line.next().map(|task| task.slot));
            (self.tasks[slot].activation, self.tasks[slot].released_by) = (activation, released_by);
            let task = &mut self.tasks[slot];
            task.has_dependents |= task.sleeps > 0 || task.wakes_late && has_costs;
            released_by.inspect(|&predecessor| self.tasks[predecessor].has_dependents = true);
        }
        for slot in 0..self.tasks.len() {
            let is_late = |task: &Timing| task.released_by.is_some() || task.sleeps > 0;
            self.tasks[slot].is_dependent =
                has_costs || self.tasks[self.level_of(slot)].iter().any(is_late);
        }
    }
}

impl Timing {
    /// Whether the processor stays busy at this task's priority from when a job of `earlier` is
    /// ready until it ends. A job that it releases then lies in the same window, where the earlier
    /// one counts as interference. So it need not count as jitter too.
    fn has_in_window(&self, earlier: &Self) -> bool {
        (earlier.cpu == self.cpu && earlier.rank <= self.rank)
            && (earlier.sleeps == 0 && earlier.blocking.is_zero())
    }
}
