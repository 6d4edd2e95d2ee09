//! From a description to the parts of a system, by every rule that a system must keep.

mod entries;
mod groups;
mod references;

use std::collections::{HashMap, HashSet};

use self::entries::{Names, at_most, key, positive};
use self::groups::Groups;
use crate::limits::{MAX_COUNT, MAX_NESTING, MAX_REQUESTS, MAX_TIME};
use crate::{
    Activation, Cause, Chain, Cpu, Description, Duration, Lock, LockId, LockUse, ModelError, Place,
    Priority, Request, Section, SpinPriority, Task, TaskId, defaults,
};

/// A [`ModelError`] that has not been put into words yet.
type Fault = (Place, &'static str, Cause);
type Checked<T = ()> = Result<T, Fault>;

/// All that checking works out.
pub(super) struct Parts {
    /// The processors that may have tasks, in rising order; never empty.
    pub usable_cpus: Vec<Cpu>,
    pub locks: Vec<Lock>,
    /// Each resource's lock.
    pub lock_of: Vec<LockId>,
    pub tasks: Vec<Task>,
    pub chains: Vec<Chain>,
}

pub(super) fn check(description: &Description) -> Result<Parts, ModelError> {
    if let Some(overheads) = &description.overheads {
        overheads.check()?;
    }
    Checker::parts(description).map_err(|(place, key, cause)| ModelError {
        subject: subject(description, &place).into(),
        place,
        key,
        cause,
    })
}

/// A name for a message, in quotes and cut short.
fn quoted(name: &str) -> String {
    format!("{:?}", name.chars().take(64).collect::<String>())
}

fn subject(description: &Description, place: &Place) -> String {
    match place {
        Place::System => "the system".to_owned(),
        Place::Overheads => "overheads".to_owned(),
        Place::Resource(n) => format!("resource {}", quoted(&description.resources[*n].name)),
        Place::Task(n) => format!("task {}", quoted(&description.tasks[*n].name)),
        Place::Interrupt(n) => format!("interrupt {}", quoted(&description.interrupts[*n].name)),
        Place::Chain(n) => format!("chain {}", quoted(&description.chains[*n].name)),
        Place::Request { task, path } => {
            let task = &description.tasks[*task];
            let outermost = &task.requests[path[0]];
            let request = path[1..].iter().fold(outermost, |at, &n| &at.nested[n]);
            let (task, resource) = (quoted(&task.name), quoted(&request.resource));
            format!("task {task}, request for {resource}")
        }
    }
}

fn at(place: Place, checked: entries::Checked) -> Checked {
    checked.map_err(|(key, cause)| (place, key, cause))
}

fn request_fault(task: TaskId, path: &[usize], key: &'static str, cause: Cause) -> Fault {
    let path = path.to_vec();
    (Place::Request { task, path }, key, cause)
}

struct Checker<'a> {
    description: &'a Description,
    resource_index: Names<'a>,
    groups: Groups,
    requests_seen: usize,
}

/// An outermost request: its resource, and its length with all that it nests.
type Held = (usize, Duration);

impl<'a> Checker<'a> {
    fn parts(description: &'a Description) -> Checked<Parts> {
        at(Place::System, entries::top_level(description))?;
        let mut checker = Self {
            description,
            resource_index: Names::new(),
            groups: Groups::new(description.resources.len()),
            requests_seen: 0,
        };
        for (index, resource) in description.resources.iter().enumerate() {
            let checked = entries::resource(resource, &mut checker.resource_index);
            at(Place::Resource(index), checked)?;
        }
        let mut names = Names::new();
        for (index, interrupt) in description.interrupts.iter().enumerate() {
            let checked = entries::interrupt(interrupt, &mut names, description.processors);
            at(Place::Interrupt(index), checked)?;
        }
        names.clear();
        let mut held = Vec::new();
        for (id, task) in description.tasks.iter().enumerate() {
            at(
                Place::Task(id),
                entries::task(task, &mut names, description.processors),
            )?;
            held.push(checker.sections(id, &task.requests, &mut vec![], &mut vec![])?);
        }
        let (locks, lock_of) = checker.groups.into_locks(&description.resources);
        let mut builder = TaskBuilder {
            description,
            use_of: vec![None; locks.len()],
            posix_tasks: (description.posix.threads.iter())
                .filter_map(|listed| listed.task.as_deref())
                .collect(),
        };
        let on_lock = |(request, (resource, length)): (&Request, Held)| Section {
            lock: lock_of[resource],
            count: request.count,
            length,
        };
        let mut tasks = Vec::with_capacity(held.len());
        for (id, (task, held)) in description.tasks.iter().zip(held).enumerate() {
            let sections = task.requests.iter().zip(held).map(on_lock);
            tasks.push(builder.unplaced_task(id, sections.collect())?);
        }
        references::link(description, &names, &mut tasks)?;
        let chains = references::chains(description, &names, &tasks)?;
        let usable_cpus = (description.processors)
            .map_or_else(|| description.named_cpus(), |count| (0..count).collect());
        place_and_prioritise(description, &usable_cpus, &mut tasks)?;
        take_spin_priorities(description, &locks, &mut tasks)?;
        Ok(Parts {
            usable_cpus,
            locks,
            lock_of,
            tasks,
            chains,
        })
    }

    /// Checks the requests at `path`, made while the resources `held` are held.
    fn sections(
        &mut self,
        task: TaskId,
        requests: &'a [Request],
        path: &mut Vec<usize>,
        held: &mut Vec<usize>,
    ) -> Checked<Vec<Held>> {
        self.requests_seen += requests.len();
        at_most(self.requests_seen, MAX_REQUESTS)
            .map_err(|cause| (Place::Task(task), "requests", cause))?;
        let mut plain = HashSet::new();
        let mut sections = Vec::with_capacity(requests.len());
        for (index, request) in requests.iter().enumerate() {
            path.push(index);
            let (resource, own_length) = self
                .check_request(request, held)
                .map_err(|(key, cause)| request_fault(task, path, key, cause))?;
            if request.nested.is_empty()
                && request.length.is_none()
                && !plain.insert((resource, request.tries))
            {
                let cause = Cause::DuplicateRequest;
                return Err(request_fault(task, path, "resource", cause));
            }
            if let Some(&outer) = held.last() {
                self.groups.join(outer, resource);
            }
            held.push(resource);
            let inner = self.sections(task, &request.nested, path, held)?;
            held.pop();
            path.pop();
            let nested = (inner.iter().zip(&request.nested))
                .map(|(&(_, length), inner)| length * inner.count.into());
            sections.push((resource, own_length + nested.sum()));
        }
        Ok(sections)
    }

    fn check_request(&self, request: &Request, held: &[usize]) -> entries::Checked<Held> {
        let Some(&resource) = self.resource_index.get(request.resource.as_str()) else {
            let name = request.resource.clone();
            return Err(("resource", Cause::UnknownResource { name }));
        };
        if held.contains(&resource) {
            return Err(("resource", Cause::NestedInItself));
        }
        if request.count == 0 {
            return Err(("count", Cause::Zero));
        }
        key("count", at_most(request.count as usize, MAX_COUNT as usize))?;
        if !request.nested.is_empty() {
            key("nested", at_most(held.len() + 2, MAX_NESTING))?;
        }
        if !held.is_empty() && request.spin_priority.is_some() {
            return Err(("spin_priority", Cause::OnNested));
        }
        if !held.is_empty() && request.tries {
            return Err(("try", Cause::OnNested));
        }
        let length = (request.length).unwrap_or(self.description.resources[resource].length);
        key("length", positive(length))?;
        Ok((resource, length))
    }
}

struct TaskBuilder<'a> {
    description: &'a Description,
    /// For each lock, its index among the uses of the task being built.
    use_of: Vec<Option<usize>>,
    posix_tasks: HashSet<&'a str>,
}

impl TaskBuilder<'_> {
    /// The task with its sections summed up lock by lock, and as yet no processor or priority.
    fn unplaced_task(&mut self, id: TaskId, sections: Vec<Section>) -> Checked<Task> {
        let described = &self.description.tasks[id];
        let mut uses: Vec<LockUse> = Vec::with_capacity(sections.len());
        for (index, section) in sections.iter().enumerate() {
            let at = *self.use_of[section.lock].get_or_insert_with(|| {
                uses.push(LockUse {
                    lock: section.lock,
                    count: 0,
                    length: Duration::ZERO,
                    only_tries: true,
                    spin_priority: None,
                });
                uses.len() - 1
            });
            uses[at].count = uses[at].count.saturating_add(section.count);
            uses[at].only_tries &= described.requests[index].tries;
            uses[at].length = uses[at].length.max(section.length);
            at_most(uses[at].count as usize, MAX_COUNT as usize)
                .map_err(|cause| request_fault(id, &[index], "count", cause))?;
        }
        uses.iter().for_each(|used| self.use_of[used.lock] = None);
        let activation = if described.background {
            Activation::Background
        } else {
            Activation::Sporadic {
                period: described.period,
                burst: described.burst.unwrap_or(1),
                jitter: described.jitter,
            }
        };
        let task = Task {
            name: described.name.clone(),
            cpu: 0,
            priority: None,
            wcet: described.wcet,
            activation,
            after: None,
            suspension: described.suspension,
            suspensions: described.suspensions.unwrap_or(1)
                * u32::from(!described.suspension.is_zero()),
            sleeps_until_ready: !described.jitter.is_zero()
                && !self.posix_tasks.contains(described.name.as_str()),
            deadline: described.deadline.or(activation.period()),
            offset: described.offset,
            blocking: described.blocking,
            non_preemptive: described.non_preemptive,
            pinned: described.pinned,
            sections,
            uses,
        };
        if task.execution() > MAX_TIME {
            return Err((Place::Task(id), "wcet", Cause::ExecutionTooLong));
        }
        Ok(task)
    }
}

fn place_and_prioritise(
    description: &Description,
    usable_cpus: &[Cpu],
    tasks: &mut [Task],
) -> Checked {
    let processors = usable_cpus.last().map_or(0, |last| last + 1);
    let given = &description.tasks;
    let loads: Vec<_> = (given.iter().zip(&*tasks))
        .map(|(given, task)| (given.cpu, task.utilisation()))
        .collect();
    let cpus = defaults::worst_fit(&loads, &description.interrupts, processors, usable_cpus);
    let by_deadline = defaults::deadline_monotonic(tasks, &cpus, processors);

    let mut first_with_priority: Vec<Option<TaskId>> = vec![None; processors];
    for id in (0..tasks.len()).filter(|&id| given[id].priority.is_some()) {
        first_with_priority[cpus[id]].get_or_insert(id);
    }
    for (id, task) in tasks.iter_mut().enumerate() {
        let cpu = cpus[id];
        if let (None, Some(other)) = (given[id].priority, first_with_priority[cpu])
            && !task.is_background()
        {
            let other = given[other].name.clone();
            let cause = Cause::MissingPriority { other, cpu };
            return Err((Place::Task(id), "priority", cause));
        }
        task.cpu = cpu;
        task.priority = given[id].priority.or(by_deadline[id]);
    }
    Ok(())
}

fn take_spin_priorities(description: &Description, locks: &[Lock], tasks: &mut [Task]) -> Checked {
    let mut top: HashMap<Cpu, Priority> = HashMap::new();
    for task in &*tasks {
        let top = top.entry(task.cpu).or_default();
        *top = task.priority.unwrap_or_default().max(*top);
    }
    let mut spin_for: Vec<Option<Priority>> = vec![None; locks.len()];
    for (id, task) in tasks.iter_mut().enumerate() {
        let Some(base) = task.priority else { continue };
        for (index, request) in description.tasks[id].requests.iter().enumerate() {
            let fault = |cause| Err(request_fault(id, &[index], "spin_priority", cause));
            let spin = match request.spin_priority {
                None => continue,
                Some(SpinPriority::At(spin)) if spin < base => {
                    return fault(Cause::SpinUnderBase { spin, base });
                }
                Some(SpinPriority::At(spin)) => spin.min(top[&task.cpu]),
                Some(SpinPriority::Max) => top[&task.cpu],
            };
            let lock = task.sections[index].lock;
            if *spin_for[lock].get_or_insert(spin) != spin {
                let lock = locks[lock].name.clone();
                return fault(Cause::ConflictingSpin { lock });
            }
        }
        for used in &mut task.uses {
            used.spin_priority = spin_for[used.lock].take();
        }
    }
    Ok(())
}
