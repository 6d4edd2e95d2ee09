//! The checked system, in which every task has a processor and a priority and sees only locks.

use std::cmp::Reverse;

use crate::{
    Chain, Cpu, Description, Duration, Interrupt, Lock, LockId, ModelError, NonPreemptive,
    Overheads, Priority, Task, TaskId, check,
};

/// A system that keeps every rule of the model.
///
/// # Invariants
///
/// - It is within the [limits](crate::limits), and has a task.
/// - Checking its [description](Self::description) again gives the same system, unless a
///   [move](Self::move_to) has emptied a processor that only its tasks named.
/// - Every task is on one of the [usable processors](Self::usable_cpus).
///
/// ```
/// use frap_model::{Description, Duration, Priority, System, TaskDescription};
///
/// let ms = Duration::from_ms;
/// let system = System::new(Description {
///     tasks: vec![
///         TaskDescription::new("slow", ms(2), ms(50)),
///         TaskDescription::new("fast", ms(1), ms(10)),
///     ],
///     ..Description::default()
/// })?;
/// assert_eq!(system.tasks()[1].priority, Some(Priority(2)));
/// # Ok::<(), frap_model::ModelError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct System {
    pub(super) description: Description,
    locks: Vec<Lock>,
    lock_of: Vec<LockId>,
    pub(super) tasks: Vec<Task>,
    successors: Vec<Vec<TaskId>>,
    chains: Vec<Chain>,
    usable_cpus: Vec<Cpu>,
    tasks_on: Vec<Vec<TaskId>>,
    /// For each lock, the processors that use it and its [ceiling](Self::ceiling) on each.
    ceilings: Vec<Vec<(Cpu, Option<Priority>)>>,
}

impl System {
    /// Checks a description, fills in its defaults and forms its group locks.
    pub fn new(mut description: Description) -> Result<Self, ModelError> {
        for task in &mut description.tasks {
            if task.non_preemptive == NonPreemptive::Stretch(Duration::ZERO) {
                task.non_preemptive = NonPreemptive::Never;
            }
        }
        let parts = check::check(&description)?;
        let mut successors = vec![Vec::new(); parts.tasks.len()];
        for (id, task) in parts.tasks.iter().enumerate() {
            task.after.inspect(|&before| successors[before].push(id));
        }
        let mut system = Self {
            successors,
            chains: parts.chains,
            tasks_on: vec![Vec::new(); parts.usable_cpus.last().map_or(0, |last| last + 1)],
            usable_cpus: parts.usable_cpus,
            ceilings: vec![Vec::new(); parts.locks.len()],
            description,
            locks: parts.locks,
            lock_of: parts.lock_of,
            tasks: parts.tasks,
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
            local.sort_by_key(|&id| Reverse(self.tasks[id].priority));
            for task in local.iter().map(|&id| &self.tasks[id]) {
                for used in &task.uses {
                    let ceilings = &mut self.ceilings[used.lock];
                    let priority = task.priority.filter(|_| !used.only_tries);
                    match ceilings.last_mut() {
                        Some((last, ceiling)) if *last == cpu => *ceiling = ceiling.or(priority),
                        _ => ceilings.push((cpu, priority)),
                    }
                }
            }
        }
    }

    /// What the system was made from, with no default filled in.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// How many processors there are; some may have no task.
    pub fn processors(&self) -> usize {
        self.tasks_on.len()
    }

    /// The processors that a task may be put on, in rising order. Unless the description says how
    /// many there are, these are only the ones that it names: another may not exist.
    pub fn usable_cpus(&self) -> &[Cpu] {
        &self.usable_cpus
    }

    /// The tasks, in the description's order; never empty.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// The tasks that are not background tasks, in the description's order.
    pub fn real_time_tasks(&self) -> impl Iterator<Item = TaskId> + Clone {
        (0..self.tasks.len()).filter(|&id| !self.tasks[id].is_background())
    }

    /// The tasks that each job of this one [releases](Task::after), in the description's order.
    pub fn successors(&self, task: TaskId) -> &[TaskId] {
        &self.successors[task]
    }

    /// The task that releases this one, then the one that releases that, and so on.
    pub fn predecessors(&self, task: TaskId) -> impl Iterator<Item = TaskId> {
        std::iter::successors(self.tasks[task].after, |&id| self.tasks[id].after)
    }

    /// The task whose period this one has: the last of its predecessors, or else itself.
    pub fn first_of_line(&self, task: TaskId) -> TaskId {
        self.predecessors(task).last().unwrap_or(task)
    }

    /// The chains, in the description's order.
    pub fn chains(&self) -> &[Chain] {
        &self.chains
    }

    /// The handlers of devices' interrupts, on all processors.
    pub fn interrupts(&self) -> &[Interrupt] {
        &self.description.interrupts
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

    /// The tasks of a processor, most urgent first. Equals keep their order, and background
    /// tasks come last.
    pub fn tasks_on(&self, cpu: Cpu) -> &[TaskId] {
        &self.tasks_on[cpu]
    }

    /// [`tasks_on`](Self::tasks_on) without the background tasks.
    pub fn real_time_tasks_on(&self, cpu: Cpu) -> &[TaskId] {
        let local = &self.tasks_on[cpu];
        &local[..local.partition_point(|&task| !self.tasks[task].is_background())]
    }

    /// The tasks that placement can put on another processor.
    pub fn movable_tasks(&self) -> Vec<TaskId> {
        (0..self.tasks.len())
            .filter(|&task| !self.tasks[task].pinned && self.usable_cpus.len() > 1)
            .collect()
    }

    /// The highest base priority on a processor. No task preempts a waiter that spins at it.
    pub fn top_priority(&self, cpu: Cpu) -> Priority {
        let top = self.tasks_on[cpu].first();
        top.and_then(|&id| self.tasks[id].priority)
            .unwrap_or_default()
    }

    /// A base or spin priority on `cpu` as it is counted where the smaller is the more urgent, or
    /// back: the processor's highest and lowest priorities change places.
    pub fn mirrored(&self, cpu: Cpu, priority: Priority) -> Priority {
        let mut priorities = self.tasks_on[cpu]
            .iter()
            .filter_map(|&id| self.tasks[id].priority);
        let Some(top) = priorities.next() else {
            return priority;
        };
        let bottom = priorities.next_back().unwrap_or(top);
        let mirrored = (u64::from(top.0) + u64::from(bottom.0)).saturating_sub(priority.0.into());
        Priority(u32::try_from(mirrored).unwrap_or(u32::MAX))
    }

    /// A priority as the kernel counts it: one more than the number of tasks on `cpu` above it.
    ///
    /// This is the one place where priorities change direction. A raised task wins ties, so at its
    /// rank it holds off exactly the same tasks.
    pub fn rank(&self, cpu: Cpu, priority: Priority) -> u32 {
        self.tasks_above(cpu, Some(priority)) as u32 + 1
    }

    /// The [rank](Self::rank) of a task's base priority, which equals share. A background task's
    /// is under that of every real-time task of its processor.
    pub fn rank_of(&self, task: TaskId) -> u32 {
        let Task { cpu, priority, .. } = self.tasks[task];
        self.tasks_above(cpu, priority) as u32 + 1
    }

    fn tasks_above(&self, cpu: Cpu, priority: Option<Priority>) -> usize {
        self.tasks_on[cpu].partition_point(|&task| self.tasks[task].priority > priority)
    }

    /// Whether any task uses the lock.
    pub fn is_used(&self, lock: LockId) -> bool {
        !self.ceilings[lock].is_empty()
    }

    /// Whether tasks on more than one processor use the lock.
    pub fn is_global(&self, lock: LockId) -> bool {
        self.ceilings[lock].len() > 1
    }

    /// The priority of the most urgent real-time task on `cpu` that may wait for the lock, if any does.
    pub fn ceiling(&self, lock: LockId, cpu: Cpu) -> Option<Priority> {
        let found = self.ceilings[lock].iter().find(|&&(at, _)| at == cpu);
        found.and_then(|&(_, ceiling)| ceiling)
    }

    /// The priority at which a real-time task holds a lock that only its processor uses. That is the
    /// [ceiling](Self::ceiling), unless the task only tries the lock and is above that.
    pub fn local_ceiling(&self, lock: LockId, holder: TaskId) -> Option<Priority> {
        match self.ceilings[lock][..] {
            [(_, ceiling)] => ceiling.max(self.tasks[holder].priority),
            _ => None,
        }
    }
}
