//! Systems made from another. Each keeps every feature, and its processors and priorities unless
//! it says otherwise.

use std::collections::HashMap;

use super::{
    Cpu, Description, ExtraOverheads, ModelError, NonPreemptive, Overheads, Priority, Request,
    Specification, SpecificationError, SpinPriority, SpinTable, System, Task,
};
use crate::{Duration, Factor};

impl System {
    /// The specification with every processor and priority written out, and the
    /// spin priorities of `table` as numbers.
    pub fn specify(&self, table: &SpinTable) -> Specification {
        let mut specification = self.placed_specification();
        let mut spin_for = vec![Priority(0); self.locks().len()];
        for (id, described) in specification.description.tasks.iter_mut().enumerate() {
            if self.is_background(id) {
                continue;
            }
            for &(lock, spin) in table.row(id) {
                spin_for[lock] = spin;
            }
            for (request, section) in described.requests.iter_mut().zip(self.sections(id)) {
                request.spin_priority = Some(SpinPriority::At(spin_for[section.lock]));
            }
        }
        specification
    }

    /// The description within [`specify`](Self::specify), which has no place for jitter,
    /// non-preemptive stretches, background tasks, interrupts or extra overheads.
    pub fn describe(&self, table: &SpinTable) -> Description {
        self.specify(table).description
    }

    /// The system with `per_job` added to each job, and `per_section` to each critical section and
    /// non-preemptive stretch.
    pub fn with_allowance(
        &self,
        per_job: Duration,
        per_section: Duration,
    ) -> Result<Self, ModelError> {
        let mut specification = self.placed_specification();
        let resources = self.description().resources.iter();
        let length_of: HashMap<&str, Duration> =
            resources.map(|it| (it.name.as_str(), it.length)).collect();
        for (id, task) in specification.description.tasks.iter_mut().enumerate() {
            if !self.is_background(id) {
                task.wcet += per_job;
            }
            for request in &mut task.requests {
                let own = (request.length).unwrap_or_else(|| length_of[request.resource.as_str()]);
                request.length = Some(own + per_section);
            }
        }
        change_stretches(&mut specification, |stretch| stretch + per_section);
        Self::checked(specification)
    }

    /// The system with other overheads, or none. Its extra overheads stay, unless it is given none.
    pub fn with_overheads(&self, overheads: Option<Overheads>) -> Result<Self, ModelError> {
        let mut specification = self.placed_specification();
        specification.description.overheads = overheads;
        if overheads.is_none() {
            specification.extra_overheads = ExtraOverheads::default();
        }
        Self::checked(specification)
    }

    /// The system as it is for programs that enter the kernel for every lock, as `rtspin` does.
    pub fn without_fast_path(&self) -> Result<Self, SpecificationError> {
        let mut extra = *self.extra_overheads();
        extra.fast_path = Duration::ZERO;
        self.with_extra_overheads(extra)
    }

    /// The system with other extra overheads.
    pub fn with_extra_overheads(&self, extra: ExtraOverheads) -> Result<Self, SpecificationError> {
        let mut specification = self.placed_specification();
        specification.extra_overheads = extra;
        Self::from_specification(specification)
    }

    /// The system with every `wcet`, critical section and non-preemptive stretch multiplied,
    /// rounding up. The interrupts' `wcet` is among them.
    pub fn scaled(&self, factor: Factor) -> Result<Self, ModelError> {
        fn scale_all(requests: &mut [Request], factor: Factor) {
            for request in requests {
                request.length = request.length.map(|length| factor.times(length));
                scale_all(&mut request.nested, factor);
            }
        }
        let mut specification = self.placed_specification();
        for resource in &mut specification.description.resources {
            resource.length = factor.times(resource.length);
        }
        for task in &mut specification.description.tasks {
            task.wcet = factor.times(task.wcet);
            scale_all(&mut task.requests, factor);
        }
        for interrupt in &mut specification.interrupts {
            interrupt.wcet = factor.times(interrupt.wcet);
        }
        change_stretches(&mut specification, |stretch| factor.times(stretch));
        Self::checked(specification)
    }

    /// Puts the tasks on `cpus`, with these priorities and no spin priority.
    pub(crate) fn move_to(&mut self, cpus: &[Cpu], priorities: &[Priority]) {
        let processors = self.processors();
        for (id, task) in self.tasks.iter_mut().enumerate() {
            (task.cpu, task.priority) = (cpus[id], priorities[id]);
            (task.uses.iter_mut()).for_each(|used| used.spin_priority = None);
            let requests = &mut self.specification.description.tasks[id].requests;
            (requests.iter_mut()).for_each(|request| request.spin_priority = None);
        }
        write_placement(&mut self.specification, &self.tasks, processors);
        self.index();
    }

    /// The specification with every processor and priority written out.
    pub(crate) fn placed_specification(&self) -> Specification {
        let mut specification = self.specification.clone();
        write_placement(&mut specification, &self.tasks, self.processors());
        specification
    }
}

fn write_placement(specification: &mut Specification, tasks: &[Task], processors: usize) {
    specification.description.processors = Some(processors);
    for (id, task) in tasks.iter().enumerate() {
        let real_time = !specification.extras(id).background;
        let described = &mut specification.description.tasks[id];
        described.cpu = Some(task.cpu);
        described.priority = real_time.then_some(task.priority);
    }
}

fn change_stretches(specification: &mut Specification, change: impl Fn(Duration) -> Duration) {
    for extras in specification.task_extras.values_mut() {
        if let NonPreemptive::Stretch(stretch) = &mut extras.non_preemptive {
            *stretch = change(*stretch);
        }
    }
}
