//! Systems made from another. Each keeps every feature, and its processors and priorities unless
//! it says otherwise.

use std::collections::HashMap;

use crate::{
    Cpu, Description, Duration, Factor, ModelError, NonPreemptive, Overheads, Priority, Request,
    SpinPriority, SpinTable, System, Task,
};

impl System {
    /// The description with every processor and priority written out, and the
    /// spin priorities of `table` as numbers.
    pub fn describe(&self, table: &SpinTable) -> Description {
        let mut description = self.placed_description();
        let mut spin_for = vec![Priority(0); self.locks().len()];
        for (id, described) in description.tasks.iter_mut().enumerate() {
            if described.background {
                continue;
            }
            for &(lock, spin) in table.row(id) {
                spin_for[lock] = spin;
            }
            for (request, section) in described.requests.iter_mut().zip(&self.tasks[id].sections) {
                request.spin_priority = Some(SpinPriority::At(spin_for[section.lock]));
            }
        }
        description
    }

    /// The system with `per_job` added to each job and again for each of its sleeps, and `per_section`
    /// to each critical section and non-preemptive stretch.
    pub fn with_allowance(
        &self,
        per_job: Duration,
        per_section: Duration,
    ) -> Result<Self, ModelError> {
        let mut description = self.placed_description();
        let resources = self.description().resources.iter();
        let length_of: HashMap<&str, Duration> = resources
            .map(|resource| (resource.name.as_str(), resource.length))
            .collect();
        for (task, checked) in description.tasks.iter_mut().zip(&self.tasks) {
            if !task.background {
                task.wcet += per_job * (1 + u64::from(checked.suspensions));
            }
            for request in &mut task.requests {
                let own = (request.length).unwrap_or_else(|| length_of[request.resource.as_str()]);
                request.length = Some(own + per_section);
            }
        }
        change_stretches(&mut description, |stretch| stretch + per_section);
        Self::new(description)
    }

    /// The system with other overheads, or none.
    pub fn with_overheads(&self, overheads: Option<Overheads>) -> Result<Self, ModelError> {
        Self::new(Description {
            overheads,
            ..self.placed_description()
        })
    }

    /// The system as it is for programs that enter the kernel for every lock, as `rtspin` does.
    pub fn without_fast_path(&self) -> Result<Self, ModelError> {
        self.with_overheads(self.overheads().map(|overheads| Overheads {
            fast_path: Duration::ZERO,
            ..overheads.clone()
        }))
    }

    /// The system as it is for threads that the kernel releases, whatever program it was measured from.
    pub fn without_posix_threads(&self) -> Result<Self, ModelError> {
        let mut description = self.description.clone();
        (description.posix.threads).retain(|listed| listed.task.is_none());
        Self::new(description)
    }

    /// The system with every `wcet`, critical section, non-preemptive stretch and given
    /// `blocking` multiplied, rounding up. The interrupts' `wcet` is among them.
    pub fn scaled(&self, factor: Factor) -> Result<Self, ModelError> {
        fn scale_all(requests: &mut [Request], factor: Factor) {
            for request in requests {
                request.length = request.length.map(|length| factor.times(length));
                scale_all(&mut request.nested, factor);
            }
        }
        let mut description = self.placed_description();
        for resource in &mut description.resources {
            resource.length = factor.times(resource.length);
        }
        for task in &mut description.tasks {
            task.wcet = factor.times(task.wcet);
            task.blocking = factor.times(task.blocking);
            scale_all(&mut task.requests, factor);
        }
        for interrupt in &mut description.interrupts {
            interrupt.wcet = factor.times(interrupt.wcet);
        }
        change_stretches(&mut description, |stretch| factor.times(stretch));
        Self::new(description)
    }

    /// Puts the tasks on `cpus`, with these priorities and no spin priority. A search does this
    /// many thousands of times, so the system is not checked again.
    ///
    /// # Panics
    /// Unless each task gets a usable processor, and exactly the real-time tasks a priority.
    pub fn move_to(&mut self, cpus: &[Cpu], priorities: &[Option<Priority>]) {
        let processors = self.stated_processors();
        for (id, task) in self.tasks.iter_mut().enumerate() {
            assert_eq!(priorities[id].is_none(), task.is_background());
            (task.cpu, task.priority) = (cpus[id], priorities[id]);
            (task.uses.iter_mut()).for_each(|used| used.spin_priority = None);
            let requests = &mut self.description.tasks[id].requests;
            (requests.iter_mut()).for_each(|request| request.spin_priority = None);
        }
        write_placement(&mut self.description, &self.tasks, processors);
        self.index();
    }

    /// The description with every processor and priority written out.
    fn placed_description(&self) -> Description {
        let mut description = self.description.clone();
        write_placement(&mut description, &self.tasks, self.stated_processors());
        description
    }

    /// The number of processors, unless stating it would make one usable that is not.
    fn stated_processors(&self) -> Option<usize> {
        Some(self.processors()).filter(|&count| count == self.usable_cpus().len())
    }
}

fn write_placement(description: &mut Description, tasks: &[Task], processors: Option<usize>) {
    description.processors = processors;
    for (described, task) in description.tasks.iter_mut().zip(tasks) {
        (described.cpu, described.priority) = (Some(task.cpu), task.priority);
    }
}

fn change_stretches(description: &mut Description, change: impl Fn(Duration) -> Duration) {
    for task in &mut description.tasks {
        if let NonPreemptive::Stretch(stretch) = &mut task.non_preemptive {
            *stretch = change(*stretch);
        }
    }
}
