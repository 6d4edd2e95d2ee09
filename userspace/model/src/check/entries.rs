//! The rules that each entry of a description must keep by itself.

use std::collections::HashMap;

use crate::limits::{
    MAX_BURST, MAX_CHAIN_LENGTH, MAX_CHAINS, MAX_INTERRUPTS, MAX_NAME_BYTES, MAX_PROCESSORS,
    MAX_RESOURCES, MAX_SUSPENSIONS, MAX_TASKS, MAX_TIME,
};
use crate::{
    Cause, ChainDescription, Cpu, Description, Duration, Interrupt, NonPreemptive, Resource,
    TaskDescription,
};

/// The key at fault, and what is wrong with it.
pub(super) type Checked<T = ()> = Result<T, (&'static str, Cause)>;

/// The names of one kind of entry so far, each with its index.
pub(super) type Names<'a> = HashMap<&'a str, usize>;

pub(super) fn key(key: &'static str, checked: Result<(), Cause>) -> Checked {
    checked.map_err(|cause| (key, cause))
}

fn require(holds: bool, cause: Cause) -> Result<(), Cause> {
    if holds { Ok(()) } else { Err(cause) }
}

pub(super) fn at_most(value: usize, limit: usize) -> Result<(), Cause> {
    require(value <= limit, Cause::TooMany { limit })
}

fn in_range(time: Duration) -> Result<(), Cause> {
    require(time <= MAX_TIME, Cause::TooLong)
}

pub(super) fn positive(time: Duration) -> Result<(), Cause> {
    require(!time.is_zero(), Cause::Zero)?;
    in_range(time)
}

fn new_name<'a>(name: &'a str, known: &mut Names<'a>) -> Result<(), Cause> {
    require(!name.trim().is_empty(), Cause::Empty)?;
    require(name.len() <= MAX_NAME_BYTES, Cause::NameTooLong)?;
    require(!name.contains(char::is_control), Cause::ControlCharacter)?;
    require(
        known.insert(name, known.len()).is_none(),
        Cause::DuplicateName,
    )
}

/// `processors` is their number, if the description gives it.
fn exists(cpu: Cpu, processors: Option<usize>) -> Result<(), Cause> {
    match processors {
        Some(processors) => require(cpu < processors, Cause::NoSuchCpu { cpu, processors }),
        None => at_most(cpu, MAX_PROCESSORS - 1),
    }
}

pub(super) fn top_level(description: &Description) -> Checked {
    key("tasks", at_most(description.tasks.len(), MAX_TASKS))?;
    key(
        "resources",
        at_most(description.resources.len(), MAX_RESOURCES),
    )?;
    key(
        "interrupts",
        at_most(description.interrupts.len(), MAX_INTERRUPTS),
    )?;
    key("chains", at_most(description.chains.len(), MAX_CHAINS))?;
    key(
        "tasks",
        require(!description.tasks.is_empty(), Cause::Empty),
    )?;
    if let Some(processors) = description.processors {
        key("processors", require(processors > 0, Cause::Zero))?;
        key("processors", at_most(processors, MAX_PROCESSORS))?;
    }
    Ok(())
}

pub(super) fn resource<'a>(resource: &'a Resource, names: &mut Names<'a>) -> Checked {
    key("name", new_name(&resource.name, names))?;
    key("length", positive(resource.length))
}

pub(super) fn interrupt<'a>(
    interrupt: &'a Interrupt,
    names: &mut Names<'a>,
    processors: Option<usize>,
) -> Checked {
    key("name", new_name(&interrupt.name, names))?;
    key("cpu", exists(interrupt.cpu, processors))?;
    key("wcet", positive(interrupt.wcet))?;
    key("period", positive(interrupt.period))
}

pub(super) fn chain<'a>(chain: &'a ChainDescription, names: &mut Names<'a>) -> Checked {
    key("name", new_name(&chain.name, names))?;
    key("tasks", require(!chain.tasks.is_empty(), Cause::Empty))?;
    key("tasks", at_most(chain.tasks.len(), MAX_CHAIN_LENGTH))?;
    key("deadline", chain.deadline.map_or(Ok(()), positive))
}

pub(super) fn task<'a>(
    task: &'a TaskDescription,
    names: &mut Names<'a>,
    processors: Option<usize>,
) -> Checked {
    key("name", new_name(&task.name, names))?;
    if task.background {
        background_task(task)?;
    } else {
        real_time_task(task)?;
    }
    match task.cpu {
        Some(cpu) => key("cpu", exists(cpu, processors)),
        None => key("pinned", require(!task.pinned, Cause::PinnedNowhere)),
    }
}

fn real_time_task(task: &TaskDescription) -> Checked {
    key("wcet", in_range(task.wcet))?;
    activation(task)?;
    sleeps(task)?;
    key("deadline", task.deadline.map_or(Ok(()), positive))?;
    key("offset", in_range(task.offset))?;
    key("jitter", in_range(task.jitter))?;
    key("blocking", in_range(task.blocking))?;
    if let NonPreemptive::Stretch(stretch) = task.non_preemptive {
        key("non_preemptive", in_range(stretch))?;
    }
    let works = !task.wcet.is_zero() || !task.requests.is_empty();
    key("wcet", require(works, Cause::NoWork))
}

fn count(count: u32, limit: u32) -> Result<(), Cause> {
    require(count > 0, Cause::Zero)?;
    at_most(count as usize, limit as usize)
}

fn activation(task: &TaskDescription) -> Checked {
    let Some(other) = &task.after else {
        key("period", positive(task.period))?;
        return key("burst", count(task.burst.unwrap_or(1), MAX_BURST));
    };
    let inherited = [
        ("period", !task.period.is_zero()),
        ("burst", task.burst.is_some_and(|burst| burst != 1)),
        ("offset", !task.offset.is_zero()),
        ("jitter", !task.jitter.is_zero()),
    ];
    match inherited.into_iter().find(|&(_, given)| given) {
        Some((name, _)) => Err((
            name,
            Cause::NotWithAfter {
                other: other.clone(),
            },
        )),
        None => Ok(()),
    }
}

fn sleeps(task: &TaskDescription) -> Checked {
    let pieces = task.suspensions.unwrap_or(1);
    if task.suspension.is_zero() {
        return key("suspensions", require(pieces <= 1, Cause::PiecesOfNothing));
    }
    let is_preemptive = task.non_preemptive != NonPreemptive::WholeJob;
    key("suspension", in_range(task.suspension))?;
    key(
        "suspension",
        require(is_preemptive, Cause::SleepsNonPreemptively),
    )?;
    key("suspensions", count(pieces, MAX_SUSPENSIONS))
}

fn background_task(task: &TaskDescription) -> Checked {
    // Every field is named, so that a new key must be allowed or refused here.
    let TaskDescription {
        name: _,
        cpu: _,
        pinned: _,
        background: _,
        priority,
        wcet,
        period,
        burst,
        after,
        suspension,
        suspensions,
        deadline,
        offset,
        jitter,
        blocking,
        non_preemptive,
        requests,
    } = task;
    key(
        "requests",
        require(!requests.is_empty(), Cause::BackgroundWithoutLocks),
    )?;
    let spins = requests
        .iter()
        .any(|request| request.spin_priority.is_some());
    let real_time_keys = [
        ("priority", priority.is_some()),
        ("wcet", !wcet.is_zero()),
        ("period", !period.is_zero()),
        ("burst", burst.is_some()),
        ("after", after.is_some()),
        ("suspension", !suspension.is_zero()),
        ("suspensions", suspensions.is_some()),
        ("deadline", deadline.is_some()),
        ("offset", !offset.is_zero()),
        ("jitter", !jitter.is_zero()),
        ("blocking", !blocking.is_zero()),
        ("non_preemptive", *non_preemptive != NonPreemptive::Never),
        ("spin_priority", spins),
    ];
    (real_time_keys.into_iter())
        .try_for_each(|(name, given)| key(name, require(!given, Cause::NotForBackground)))
}
