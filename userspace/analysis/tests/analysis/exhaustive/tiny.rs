//! A tiny system in whole microseconds, read from the plain data of a description.
//!
//! Nothing that the analysis works out is used: not its locks, ceilings or lengths.

use frap_model::{Description, Duration, NonPreemptive, Request, SpinPriority};

pub struct Tiny {
    pub preempted: Preempted,
    /// Whether a job can release its successors before it ends.
    pub releases_early: bool,
    pub processors: usize,
    pub tasks: Vec<Task>,
    pub interrupts: Vec<Interrupt>,
}

/// What becomes of a request for a global lock when its task is preempted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Preempted {
    /// FRAP: it leaves the queue.
    Cancelled,
    /// Hybrid: it stays, and the task becomes non-preemptive in its turn.
    Boosted,
    /// MrsP: it stays, and the task moves to a waiter's processor while it holds the lock.
    Helped(Helping),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Helping {
    pub migration: u8,
    /// How long a holder cannot be preempted after a migration.
    pub non_preemptive: u8,
}

pub struct Task {
    pub cpu: usize,
    /// `None` for a background task.
    pub priority: Option<u32>,
    pub wcet: u8,
    pub period: u8,
    /// Whether two jobs can come in a period.
    pub bursts: bool,
    pub after: Option<usize>,
    pub jitter: u8,
    pub sleep: u8,
    pub sleeps: u8,
    /// Its longest non-preemptive stretch outside locks.
    pub stretch: u8,
    pub whole_job: bool,
    pub sections: Vec<Section>,
}

pub struct Section {
    pub lock: usize,
    pub count: u8,
    pub length: u8,
    pub tries: bool,
    /// `None` for a background task.
    pub spin_priority: Option<u32>,
    /// `None` unless it is a real-time task's section on a local lock.
    pub ceiling: Option<u32>,
}

pub struct Interrupt {
    pub cpu: usize,
    pub wcet: u8,
    pub period: u8,
}

fn units(time: Duration) -> u8 {
    assert_eq!(time.as_ns() % 1000, 0);
    u8::try_from(time.as_ns() / 1000).unwrap()
}

impl Tiny {
    /// Every processor, priority and spin priority must be written out.
    pub fn new(description: &Description, preempted: Preempted) -> Self {
        let resources = Resources::new(description);
        let tasks = description.tasks.iter().map(|task| Task {
            cpu: task.cpu.unwrap(),
            priority: (!task.background).then(|| task.priority.unwrap().0),
            wcet: units(task.wcet),
            period: units(task.period),
            bursts: match task.burst {
                None | Some(1) => false,
                Some(2) => true,
                Some(_) => panic!("the search has room for bursts of two"),
            },
            after: (task.after.as_ref()).and_then(|name| {
                description
                    .tasks
                    .iter()
                    .position(|other| other.name == *name)
            }),
            jitter: units(task.jitter),
            sleep: units(task.suspension),
            sleeps: task.suspensions.unwrap_or(1) as u8 * u8::from(!task.suspension.is_zero()),
            stretch: match task.non_preemptive {
                NonPreemptive::Stretch(stretch) => units(stretch),
                NonPreemptive::Never | NonPreemptive::WholeJob => 0,
            },
            whole_job: task.non_preemptive == NonPreemptive::WholeJob,
            sections: (task
                .requests
                .iter()
                .map(|request| resources.section(request)))
            .collect(),
        });
        let interrupts = description.interrupts.iter().map(|interrupt| Interrupt {
            cpu: interrupt.cpu,
            wcet: units(interrupt.wcet),
            period: units(interrupt.period),
        });
        let (mut tasks, interrupts): (Vec<_>, Vec<_>) = (tasks.collect(), interrupts.collect());
        set_ceilings(&mut tasks);
        let cpus = (tasks.iter().map(|task| task.cpu))
            .chain(interrupts.iter().map(|interrupt| interrupt.cpu));
        Self {
            preempted,
            releases_early: true,
            processors: cpus.max().unwrap() + 1,
            tasks,
            interrupts,
        }
    }

    pub fn helping(&self) -> Option<Helping> {
        match self.preempted {
            Preempted::Helped(times) => Some(times),
            Preempted::Cancelled | Preempted::Boosted => None,
        }
    }

    /// The priority of the lock's most urgent user on a processor.
    pub fn ceiling(&self, lock: usize, cpu: usize) -> Option<u32> {
        let local = self.tasks.iter().filter(|task| task.cpu == cpu);
        let users = local.filter(|task| task.sections.iter().any(|section| section.lock == lock));
        users.filter_map(|task| task.priority).max()
    }
}

/// A real-time task holds a lock that no other processor uses at the priority of the most urgent task
/// that can wait for it, or else at its own.
fn set_ceilings(tasks: &mut [Task]) {
    for id in 0..tasks.len() {
        for index in 0..tasks[id].sections.len() {
            let lock = tasks[id].sections[index].lock;
            let users =
                || (tasks.iter()).filter(|task| task.sections.iter().any(|s| s.lock == lock));
            if tasks[id].priority.is_some() && users().all(|user| user.cpu == tasks[id].cpu) {
                let waits = |task: &&Task| task.sections.iter().any(|s| s.lock == lock && !s.tries);
                let raised = users().filter(waits).filter_map(|task| task.priority).max();
                tasks[id].sections[index].ceiling = raised.max(tasks[id].priority);
            }
        }
    }
}

struct Resources<'a> {
    description: &'a Description,
    /// For each resource, a number that those joined to it by nesting share.
    groups: Vec<usize>,
}

impl<'a> Resources<'a> {
    fn new(description: &'a Description) -> Self {
        let mut resources = Self {
            description,
            groups: (0..description.resources.len()).collect(),
        };
        let tasks = description.tasks.iter();
        (tasks.flat_map(|task| &task.requests)).for_each(|request| resources.join(request));
        resources
    }

    fn index(&self, request: &Request) -> usize {
        let mut all = self.description.resources.iter();
        all.position(|resource| resource.name == request.resource)
            .unwrap()
    }

    fn join(&mut self, outer: &Request) {
        for inner in &outer.nested {
            let [to, from] = [outer, inner].map(|request| self.groups[self.index(request)]);
            let joining = self.groups.iter_mut().filter(|group| **group == from);
            joining.for_each(|group| *group = to);
            self.join(inner);
        }
    }

    fn length(&self, request: &Request) -> u8 {
        let default = self.description.resources[self.index(request)].length;
        let nested = request.nested.iter();
        let nested = nested.map(|inner| self.length(inner) * inner.count as u8);
        units(request.length.unwrap_or(default)) + nested.sum::<u8>()
    }

    fn section(&self, request: &Request) -> Section {
        Section {
            lock: self.groups[self.index(request)],
            count: request.count as u8,
            length: self.length(request),
            tries: request.tries,
            spin_priority: request.spin_priority.map(|spin| match spin {
                SpinPriority::At(priority) => priority.0,
                SpinPriority::Max => u32::MAX,
            }),
            ceiling: None,
        }
    }
}
