//! The priorities of a system as its author wrote them.

use frap_model::{Cpu, Priority, SpinPriority, SpinTable, System, TaskId};

/// The priorities and spin priorities that placement starts from, and which of them compare.
///
/// As a rule, the priorities of each processor have an order of their own, which binds the tasks
/// that still share a processor afterwards. All tasks are in one order if the system is a measured
/// program, since Linux compares its priorities across processors, or if a task has a priority but
/// no processor, since its author could not know which tasks it would meet. Default priorities
/// alone make no order.
///
/// It is apart from the system that is placed because a derived system has its defaults written
/// out, and because the model does not know in which direction a file counts.
#[derive(Clone, Copy, Debug)]
pub struct GivenPriorities<'a> {
    pub(super) system: &'a System,
    pub(super) smaller_first: bool,
    one_scale: bool,
}

/// The priorities of two tasks compare if they are on the same scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scale {
    System,
    Processor(Cpu),
    Own(TaskId),
}

impl<'a> GivenPriorities<'a> {
    /// Those of a system whose author wrote the model's own numbers.
    pub fn larger_first(system: &'a System) -> Self {
        let measured = system.description().posix != Default::default();
        let tasks = system.description().tasks.iter();
        let mut with_priority = tasks.filter(|task| task.priority.is_some());
        Self {
            system,
            smaller_first: false,
            one_scale: with_priority.any(|task| measured || task.cpu.is_none()),
        }
    }

    /// Those of a system whose author wrote the [mirrored](System::mirrored) numbers.
    pub fn smaller_first(system: &'a System) -> Self {
        Self {
            smaller_first: true,
            ..Self::larger_first(system)
        }
    }

    /// Whether the task's priority is more than a default.
    pub(super) fn has_priority(&self, task: TaskId) -> bool {
        self.system.description().tasks[task].priority.is_some()
    }

    pub(super) fn scale(&self, task: TaskId) -> Scale {
        if self.one_scale {
            Scale::System
        } else if self.has_priority(task) {
            Scale::Processor(self.system.tasks()[task].cpu)
        } else {
            Scale::Own(task)
        }
    }

    /// Turns a priority of `task` in `system` from the model's number to the author's, or back.
    pub(super) fn convert(&self, system: &System, task: TaskId, priority: Priority) -> Priority {
        if self.smaller_first {
            system.mirrored(system.tasks()[task].cpu, priority)
        } else {
            priority
        }
    }

    /// The author's number for the priority that a task has in `system`.
    pub(super) fn number_in(&self, system: &System, task: TaskId) -> Option<Priority> {
        Some(self.convert(system, task, system.tasks()[task].priority?))
    }

    /// The author's number for a task's given or default priority.
    pub(super) fn number(&self, task: TaskId) -> Option<Priority> {
        self.number_in(self.system, task)
    }

    /// The [urgency](Self::urgency) of that number.
    pub(super) fn urgency_of(&self, task: TaskId) -> Option<i64> {
        self.number(task).map(|number| self.urgency(number))
    }

    /// One of the author's numbers, such that the larger is the more urgent on any processor.
    pub(super) fn urgency(&self, number: Priority) -> i64 {
        i64::from(number.0) * if self.smaller_first { -1 } else { 1 }
    }

    pub(super) fn has_spin_priorities(&self) -> bool {
        let mut uses = self.system.tasks().iter().flat_map(|task| &task.uses);
        uses.any(|used| used.spin_priority.is_some())
    }

    /// What the author wrote for one of a task's requests.
    pub(super) fn spin(&self, task: TaskId, request: usize) -> Option<SpinPriority> {
        let given = self.system.description().tasks[task].requests[request].spin_priority?;
        Some(match given {
            SpinPriority::At(spin) => SpinPriority::At(self.convert(self.system, task, spin)),
            SpinPriority::Max => SpinPriority::Max,
        })
    }

    /// What [`spin`](Self::spin) means in `placed`, unless it is now under the task's priority.
    pub(super) fn spin_in(
        &self,
        placed: &System,
        task: TaskId,
        request: usize,
    ) -> Option<SpinPriority> {
        let SpinPriority::At(number) = self.spin(task, request)? else {
            return Some(SpinPriority::Max);
        };
        (self.urgency(number) >= self.urgency(self.number_in(placed, task)?))
            .then(|| SpinPriority::At(self.convert(placed, task, number)))
    }
}

/// The entry that a table of `system` has for a spin priority of `task`.
pub(super) fn entry_for(system: &System, task: TaskId, spin: SpinPriority) -> Priority {
    let (least, most) = SpinTable::range(system, task);
    match spin {
        SpinPriority::At(priority) => priority.clamp(least, most),
        SpinPriority::Max => most,
    }
}
