//! From a description to the parts of a system, by every rule that a system must keep.

use std::collections::{HashMap, HashSet};

use super::groups::Groups;
use super::limits::{
    MAX_COUNT, MAX_NAME_BYTES, MAX_NESTING, MAX_PROCESSORS, MAX_REQUESTS, MAX_RESOURCES, MAX_TASKS,
    MAX_TIME,
};
use super::{
    Cause, Cpu, Description, Field, Lock, LockId, LockUse, ModelError, Place, Priority, Request,
    Section, Specification, SpinPriority, Task, TaskId, defaults,
};
use crate::Duration;

/// A [`ModelError`] that has not been put into words yet.
type Fault = (Place, Field, Cause);
type Checked<T = ()> = Result<T, Fault>;

/// All that checking works out.
pub(super) struct Parts {
    pub processors: usize,
    pub locks: Vec<Lock>,
    /// Each resource's lock.
    pub lock_of: Vec<LockId>,
    pub tasks: Vec<Task>,
    pub sections: Vec<Vec<Section>>,
}

/// Checks the description of a specification whose extras are known to be sound.
pub(super) fn check(specification: &Specification) -> Result<Parts, ModelError> {
    Checker::parts(specification).map_err(|(place, field, cause)| ModelError {
        subject: subject(&specification.description, &place),
        place,
        field,
        cause,
    })
}

/// A name for a message, in quotes and cut short.
pub(super) fn quoted(name: &str) -> String {
    format!("{:?}", name.chars().take(64).collect::<String>())
}

fn subject(description: &Description, place: &Place) -> String {
    match place {
        Place::System => "the system".to_owned(),
        Place::Overheads => "overheads".to_owned(),
        Place::Resource(n) => format!("resource {}", quoted(&description.resources[*n].name)),
        Place::Task(n) => format!("task {}", quoted(&description.tasks[*n].name)),
        Place::Request { task, path } => {
            let task = &description.tasks[*task];
            let outermost = &task.requests[path[0]];
            let request = path[1..].iter().fold(outermost, |at, &n| &at.nested[n]);
            let (task, resource) = (quoted(&task.name), quoted(&request.resource));
            format!("task {task}, request for {resource}")
        }
    }
}

pub(super) fn at_most(value: usize, limit: usize) -> Result<(), Cause> {
    (value <= limit)
        .then_some(())
        .ok_or(Cause::TooMany { limit })
}

pub(super) fn in_range(time: Duration) -> Result<(), Cause> {
    (time <= MAX_TIME).then_some(()).ok_or(Cause::TooLong)
}

pub(super) fn positive(time: Duration) -> Result<(), Cause> {
    (!time.is_zero()).then_some(()).ok_or(Cause::Zero)?;
    in_range(time)
}

pub(super) fn new_name<'a>(
    name: &'a str,
    known: &mut HashMap<&'a str, usize>,
) -> Result<(), Cause> {
    if name.trim().is_empty() {
        Err(Cause::Empty)
    } else if name.len() > MAX_NAME_BYTES {
        Err(Cause::NameTooLong)
    } else if name.chars().any(char::is_control) {
        Err(Cause::ControlCharacter)
    } else {
        let first = known.insert(name, known.len());
        first.map_or(Ok(()), |first| Err(Cause::DuplicateName { first }))
    }
}

fn request_fault(task: TaskId, path: &[usize], field: Field, cause: Cause) -> Fault {
    let path = path.to_vec();
    (Place::Request { task, path }, field, cause)
}

struct Checker<'a> {
    description: &'a Description,
    resource_index: HashMap<&'a str, usize>,
    groups: Groups,
    requests_seen: usize,
}

/// An outermost request: its resource, and its length with all that it nests.
type Held = (usize, Duration);

impl<'a> Checker<'a> {
    fn parts(specification: &'a Specification) -> Checked<Parts> {
        let description = &specification.description;
        let processors = check_sizes(specification)?;
        check_overheads(description)?;
        let mut checker = Self {
            description,
            resource_index: check_resources(description)?,
            groups: Groups::new(description.resources.len()),
            requests_seen: 0,
        };
        let mut names = HashMap::new();
        let mut held = Vec::new();
        for (id, task) in description.tasks.iter().enumerate() {
            new_name(&task.name, &mut names).map_err(|c| (Place::Task(id), Field::Name, c))?;
            check_task(specification, id, processors)?;
            held.push(checker.sections(id, &task.requests, &mut vec![], &mut vec![])?);
        }
        let (locks, lock_of) = checker.groups.into_locks(&description.resources);
        let mut builder = TaskBuilder {
            specification,
            use_of: vec![None; locks.len()],
        };
        let on_lock = |(request, (resource, length)): (&Request, Held)| Section {
            lock: lock_of[resource],
            count: request.count,
            length,
        };
        let sections: Vec<Vec<Section>> = (description.tasks.iter().zip(held))
            .map(|(task, held)| task.requests.iter().zip(held).map(on_lock).collect())
            .collect();
        let mut tasks = (sections.iter().enumerate())
            .map(|(id, sections)| builder.unplaced_task(id, sections))
            .collect::<Checked<Vec<Task>>>()?;
        place_and_prioritise(specification, processors, &sections, &mut tasks)?;
        take_spin_priorities(description, &sections, &locks, &mut tasks)?;
        Ok(Parts {
            processors,
            locks,
            lock_of,
            tasks,
            sections,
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
            .map_err(|cause| (Place::Task(task), Field::Requests, cause))?;
        let mut plain = HashSet::new();
        let mut sections = Vec::with_capacity(requests.len());
        for (index, request) in requests.iter().enumerate() {
            path.push(index);
            let (resource, own_length) = self
                .check_request(request, held)
                .map_err(|(field, cause)| request_fault(task, path, field, cause))?;
            if request.nested.is_empty() && request.length.is_none() && !plain.insert(resource) {
                let cause = Cause::DuplicateRequest;
                return Err(request_fault(task, path, Field::Resource, cause));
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

    fn check_request(&self, request: &Request, held: &[usize]) -> Result<Held, (Field, Cause)> {
        let Some(&resource) = self.resource_index.get(request.resource.as_str()) else {
            let name = request.resource.clone();
            return Err((Field::Resource, Cause::UnknownResource { name }));
        };
        if held.contains(&resource) {
            return Err((Field::Resource, Cause::NestedInItself));
        }
        if request.count == 0 {
            return Err((Field::Count, Cause::Zero));
        }
        at_most(request.count as usize, MAX_COUNT as usize).map_err(|c| (Field::Count, c))?;
        if !request.nested.is_empty() {
            at_most(held.len() + 2, MAX_NESTING).map_err(|c| (Field::Nested, c))?;
        }
        if !held.is_empty() && request.spin_priority.is_some() {
            return Err((Field::SpinPriority, Cause::SpinOnNested));
        }
        let length = (request.length).unwrap_or(self.description.resources[resource].length);
        positive(length).map_err(|c| (Field::Length, c))?;
        Ok((resource, length))
    }
}

/// Returns the number of processors.
fn check_sizes(specification: &Specification) -> Checked<usize> {
    let description = &specification.description;
    let fault = |field| move |cause| (Place::System, field, cause);
    at_most(description.tasks.len(), MAX_TASKS).map_err(fault(Field::Tasks))?;
    at_most(description.resources.len(), MAX_RESOURCES).map_err(fault(Field::Resources))?;
    if description.tasks.is_empty() {
        return Err(fault(Field::Tasks)(Cause::Empty));
    }
    match description.processors {
        Some(0) => Err(fault(Field::Processors)(Cause::Zero)),
        Some(given) => {
            at_most(given, MAX_PROCESSORS).map_err(fault(Field::Processors))?;
            Ok(given)
        }
        None => {
            let interrupted = specification.interrupts.iter().map(|it| it.cpu);
            let mut highest = interrupted.max().unwrap_or(0);
            for (id, task) in description.tasks.iter().enumerate() {
                highest = highest.max(task.cpu.unwrap_or(0));
                at_most(highest, MAX_PROCESSORS - 1)
                    .map_err(|cause| (Place::Task(id), Field::Cpu, cause))?;
            }
            Ok(highest + 1)
        }
    }
}

fn check_overheads(description: &Description) -> Checked {
    let overheads = description.overheads.unwrap_or_default();
    let fault = |key, cause| (Place::Overheads, Field::Overhead(key), cause);
    for (key, time) in overheads.entries() {
        in_range(time).map_err(|cause| fault(key, cause))?;
    }
    if !overheads.tick.is_zero() && overheads.tick_period <= overheads.tick {
        return Err(fault("tick_period", Cause::TickNeverEnds));
    }
    Ok(())
}

fn check_resources(description: &Description) -> Checked<HashMap<&str, usize>> {
    let mut names = HashMap::new();
    for (index, resource) in description.resources.iter().enumerate() {
        let fault = |field| move |cause| (Place::Resource(index), field, cause);
        new_name(&resource.name, &mut names).map_err(fault(Field::Name))?;
        positive(resource.length).map_err(fault(Field::Length))?;
    }
    Ok(names)
}

fn check_task(specification: &Specification, id: TaskId, processors: usize) -> Checked {
    let task = &specification.description.tasks[id];
    let fault = |field| move |cause| (Place::Task(id), field, cause);
    let (period, deadline) = period_and_deadline(specification, id);
    in_range(task.wcet).map_err(fault(Field::Wcet))?;
    positive(period).map_err(fault(Field::Period))?;
    positive(deadline).map_err(fault(Field::Deadline))?;
    in_range(task.offset).map_err(fault(Field::Offset))?;
    if task.wcet.is_zero() && task.requests.is_empty() {
        return Err(fault(Field::Wcet)(Cause::NoWork));
    }
    match task.cpu {
        Some(cpu) if cpu >= processors => {
            Err(fault(Field::Cpu)(Cause::NoSuchCpu { cpu, processors }))
        }
        None if task.pinned => Err(fault(Field::Pinned)(Cause::PinnedNowhere)),
        _ => Ok(()),
    }
}

fn period_and_deadline(specification: &Specification, id: TaskId) -> (Duration, Duration) {
    let task = &specification.description.tasks[id];
    match specification.extras(id).background {
        true => (MAX_TIME, MAX_TIME),
        false => (task.period, task.deadline.unwrap_or(task.period)),
    }
}

struct TaskBuilder<'a> {
    specification: &'a Specification,
    /// For each lock, its index among the uses of the task being built.
    use_of: Vec<Option<usize>>,
}

impl TaskBuilder<'_> {
    /// The task with its sections summed up lock by lock, and as yet no processor or priority.
    fn unplaced_task(&mut self, id: TaskId, sections: &[Section]) -> Checked<Task> {
        let described = &self.specification.description.tasks[id];
        let mut uses: Vec<LockUse> = Vec::with_capacity(sections.len());
        for (index, section) in sections.iter().enumerate() {
            let at = *self.use_of[section.lock].get_or_insert_with(|| {
                uses.push(LockUse {
                    lock: section.lock,
                    count: 0,
                    length: Duration::ZERO,
                    spin_priority: None,
                });
                uses.len() - 1
            });
            uses[at].count = uses[at].count.saturating_add(section.count);
            uses[at].length = uses[at].length.max(section.length);
            at_most(uses[at].count as usize, MAX_COUNT as usize)
                .map_err(|cause| request_fault(id, &[index], Field::Count, cause))?;
        }
        uses.iter().for_each(|used| self.use_of[used.lock] = None);
        if described.wcet + Section::total(sections) > MAX_TIME {
            return Err((Place::Task(id), Field::Wcet, Cause::ExecutionTooLong));
        }
        let (period, deadline) = period_and_deadline(self.specification, id);
        Ok(Task {
            name: described.name.clone(),
            cpu: 0,
            priority: Priority(0),
            wcet: described.wcet,
            period,
            deadline,
            offset: described.offset,
            pinned: described.pinned,
            uses,
        })
    }
}

fn place_and_prioritise(
    specification: &Specification,
    processors: usize,
    sections: &[Vec<Section>],
    tasks: &mut [Task],
) -> Checked {
    let given = &specification.description.tasks;
    let load =
        |id: TaskId| (tasks[id].wcet + Section::total(&sections[id])).ratio(tasks[id].period);
    let loads: Vec<_> = (0..tasks.len())
        .map(|id| (given[id].cpu, load(id)))
        .collect();
    let cpus = defaults::worst_fit(&loads, &specification.interrupts, processors, processors);
    let by_deadline = defaults::deadline_monotonic(specification, tasks, &cpus, processors);

    let mut first_with_priority: Vec<Option<TaskId>> = vec![None; processors];
    for id in (0..tasks.len()).filter(|&id| given[id].priority.is_some()) {
        first_with_priority[cpus[id]].get_or_insert(id);
    }
    for (id, task) in tasks.iter_mut().enumerate() {
        let cpu = cpus[id];
        if let (None, Some(other)) = (given[id].priority, first_with_priority[cpu])
            && !specification.extras(id).background
        {
            let other = given[other].name.clone();
            let cause = Cause::MissingPriority { other, cpu };
            return Err((Place::Task(id), Field::Priority, cause));
        }
        task.cpu = cpu;
        task.priority = given[id].priority.unwrap_or(by_deadline[id]);
    }
    Ok(())
}

fn take_spin_priorities(
    description: &Description,
    sections: &[Vec<Section>],
    locks: &[Lock],
    tasks: &mut [Task],
) -> Checked {
    let mut top: HashMap<Cpu, Priority> = HashMap::new();
    for task in &*tasks {
        let top = top.entry(task.cpu).or_default();
        *top = task.priority.max(*top);
    }
    let mut spin_for: Vec<Option<Priority>> = vec![None; locks.len()];
    for (id, task) in tasks.iter_mut().enumerate() {
        for (index, request) in description.tasks[id].requests.iter().enumerate() {
            let fault = |cause| Err(request_fault(id, &[index], Field::SpinPriority, cause));
            let base = task.priority;
            let spin = match request.spin_priority {
                None => continue,
                Some(SpinPriority::At(spin)) if spin < base => {
                    return fault(Cause::SpinUnderBase { spin, base });
                }
                Some(SpinPriority::At(spin)) => spin.min(top[&task.cpu]),
                Some(SpinPriority::Max) => top[&task.cpu],
            };
            let lock = sections[id][index].lock;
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
