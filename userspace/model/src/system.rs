//! The checked system, in which every task has a processor and a priority and sees only locks.

use std::cmp::Reverse;

use super::{
    Cpu, Description, ExtraOverheads, Interrupt, Lock, LockId, ModelError, NonPreemptive,
    Overheads, Priority, Section, Specification, SpecificationError, Task, TaskExtras, TaskId,
    check, check_extras,
};
use crate::Duration;

/// A system that keeps every rule of the model.
///
/// ```
/// use frap_analysis::{Description, Duration, Priority, System, TaskDescription};
///
/// let ms = Duration::from_ms;
/// let system = System::new(Description {
///     tasks: vec![
///         TaskDescription::new("slow", ms(2), ms(50)),
///         TaskDescription::new("fast", ms(1), ms(10)),
///     ],
///     ..Description::default()
/// })?;
/// assert_eq!(system.tasks()[1].priority, Priority(2));
/// # Ok::<(), frap_analysis::ModelError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct System {
    pub(super) specification: Specification,
    locks: Vec<Lock>,
    lock_of: Vec<LockId>,
    pub(super) tasks: Vec<Task>,
    sections: Vec<Vec<Section>>,
    tasks_on: Vec<Vec<TaskId>>,
    /// For each lock, the processors that use it and its ceiling on each.
    ceilings: Vec<Vec<(Cpu, Priority)>>,
}

impl System {
    /// Checks a description, fills in its defaults and forms its group locks.
    pub fn new(description: Description) -> Result<Self, ModelError> {
        Self::checked(description.into())
    }

    /// Like [`new`](Self::new), for a system with any of the model's features.
    pub fn from_specification(
        mut specification: Specification,
    ) -> Result<Self, SpecificationError> {
        // Each system has one specification, however its defaults were spelt.
        specification.task_extras.retain(|_, extras| {
            if extras.non_preemptive == NonPreemptive::Stretch(Duration::ZERO) {
                extras.non_preemptive = NonPreemptive::Never;
            }
            *extras != TaskExtras::default()
        });
        if specification.extra_overheads != ExtraOverheads::default() {
            specification.description.overheads.get_or_insert_default();
        }
        check_extras::check(&specification)?;
        Ok(Self::checked(specification)?)
    }

    /// The system of a specification whose extras are known to be sound.
    pub(super) fn checked(specification: Specification) -> Result<Self, ModelError> {
        let parts = check::check(&specification)?;
        let mut system = Self {
            tasks_on: vec![Vec::new(); parts.processors],
            ceilings: vec![Vec::new(); parts.locks.len()],
            specification,
            locks: parts.locks,
            lock_of: parts.lock_of,
            tasks: parts.tasks,
            sections: parts.sections,
        };
        system.index();
        Ok(system)
    }

    /// Works out all that follows from the tasks' processors and priorities.
    pub(super) fn index(&mut self) {
        self.tasks_on.iter_mut().for_each(Vec::clear);
        self.ceilings.iter_mut().for_each(Vec::clear);
        for (id, task) in self.tasks.iter().enumerate() {
            self.tasks_on[task.cpu].push(id);
        }
        for (cpu, local) in self.tasks_on.iter_mut().enumerate() {
            let background = |id| self.specification.extras(id).background;
            local.sort_by_key(|&id| (Reverse(self.tasks[id].priority), background(id)));
            for task in local.iter().map(|&id| &self.tasks[id]) {
                for used in &task.uses {
                    let ceilings = &mut self.ceilings[used.lock];
                    if ceilings.last().is_none_or(|&(last, _)| last != cpu) {
                        ceilings.push((cpu, task.priority));
                    }
                }
            }
        }
    }

    /// What the system was made from, with no default filled in.
    pub fn specification(&self) -> &Specification {
        &self.specification
    }

    /// The part of the [specification](Self::specification) that is a description.
    pub fn description(&self) -> &Description {
        &self.specification.description
    }

    /// How many processors there are; some may have no task.
    pub fn processors(&self) -> usize {
        self.tasks_on.len()
    }

    /// The tasks, in the description's order; never empty.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// A task's jitter, its non-preemptive stretches, and whether it is a background task.
    pub fn extras(&self, task: TaskId) -> TaskExtras {
        self.specification.extras(task)
    }

    /// Whether a task is an [ordinary thread](TaskExtras::background), with no jobs or deadline.
    pub fn is_background(&self, task: TaskId) -> bool {
        self.extras(task).background
    }

    /// The critical sections of one job, in the order of the task's requests.
    pub fn sections(&self, task: TaskId) -> &[Section] {
        &self.sections[task]
    }

    /// A job's whole execution time, with each critical section at its own length.
    pub fn execution(&self, task: TaskId) -> Duration {
        self.tasks[task].wcet + Section::total(&self.sections[task])
    }

    /// The share of its processor that a task needs, spinning apart.
    pub fn utilisation(&self, task: TaskId) -> f64 {
        self.execution(task).ratio(self.tasks[task].period)
    }

    /// The handlers of devices' interrupts, on all processors.
    pub fn interrupts(&self) -> &[Interrupt] {
        &self.specification.interrupts
    }

    /// The locks; some may have no user.
    pub fn locks(&self) -> &[Lock] {
        &self.locks
    }

    /// The lock that guards the description's resource of this index.
    pub fn lock_of(&self, resource: usize) -> LockId {
        self.lock_of[resource]
    }

    /// The kernel's costs, if the description gives them.
    pub fn overheads(&self) -> Option<&Overheads> {
        self.description().overheads.as_ref()
    }

    /// The rest of the kernel's costs. All are zero if there are no [overheads](Self::overheads).
    pub fn extra_overheads(&self) -> &ExtraOverheads {
        &self.specification.extra_overheads
    }

    /// The tasks of a processor, most urgent first. Equals keep their order, and background
    /// tasks come last.
    pub fn tasks_on(&self, cpu: Cpu) -> &[TaskId] {
        &self.tasks_on[cpu]
    }

    /// [`tasks_on`](Self::tasks_on) without the background tasks.
    pub fn real_time_tasks_on(&self, cpu: Cpu) -> &[TaskId] {
        let local = &self.tasks_on[cpu];
        &local[..local.partition_point(|&task| !self.is_background(task))]
    }

    /// The tasks that placement can put on another processor.
    pub fn movable_tasks(&self) -> Vec<TaskId> {
        (0..self.tasks.len())
            .filter(|&task| !self.tasks[task].pinned && self.processors() > 1)
            .collect()
    }

    /// The highest base priority on a processor. No task preempts a waiter that spins at it.
    pub fn top_priority(&self, cpu: Cpu) -> Priority {
        let top = self.tasks_on[cpu].first();
        top.map_or(Priority(0), |&id| self.tasks[id].priority)
    }

    /// A base or spin priority on `cpu` as it is counted where the smaller is the more urgent, or
    /// back: the processor's highest and lowest priorities change places.
    pub fn mirrored(&self, cpu: Cpu, priority: Priority) -> Priority {
        let tasks = self.real_time_tasks_on(cpu);
        let (Some(&top), Some(&bottom)) = (tasks.first(), tasks.last()) else {
            return priority;
        };
        let of = |task: TaskId| u64::from(self.tasks[task].priority.0);
        let mirrored = (of(top) + of(bottom)).saturating_sub(priority.0.into());
        Priority(u32::try_from(mirrored).unwrap_or(u32::MAX))
    }

    /// A priority as the kernel counts it: one more than the number of tasks on `cpu` above it.
    ///
    /// This is the one place where priorities change direction. A raised task wins ties, so at its
    /// rank it holds off exactly the same tasks.
    pub fn rank(&self, cpu: Cpu, priority: Priority) -> u32 {
        self.tasks_on[cpu].partition_point(|&task| self.tasks[task].priority > priority) as u32 + 1
    }

    /// The [rank](Self::rank) of a task's base priority, which equals share. A background task's
    /// is under that of every real-time task of its processor.
    pub fn rank_of(&self, task: TaskId) -> u32 {
        let Task { cpu, priority, .. } = self.tasks[task];
        match self.is_background(task) {
            true => self.real_time_tasks_on(cpu).len() as u32 + 1,
            false => self.rank(cpu, priority),
        }
    }

    /// Whether tasks on more than one processor use the lock.
    pub fn is_global(&self, lock: LockId) -> bool {
        self.ceilings[lock].len() > 1
    }

    /// The processors that use the lock, in order, each with its most urgent user's priority.
    pub fn ceilings(&self, lock: LockId) -> &[(Cpu, Priority)] {
        &self.ceilings[lock]
    }

    /// The priority of the lock's most urgent user on `cpu`, if it has one there.
    pub fn ceiling(&self, lock: LockId, cpu: Cpu) -> Option<Priority> {
        let found = self.ceilings[lock].iter().find(|&&(at, _)| at == cpu);
        found.map(|&(_, ceiling)| ceiling)
    }
}
