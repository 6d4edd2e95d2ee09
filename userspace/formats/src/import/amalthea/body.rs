//! Follows a job through its activities and the runnables that it calls.

use frap_model::limits::MAX_NESTING;

use super::demand::Demand;
use super::hardware::Core;
use super::labels::{LabelLocks, LabelUses};
use super::model::{
    self, Element, Model, Refusal, Result, Role, child, children, kind, name, references,
};
use super::remarks::Remarks;
use crate::note::quoted;
use crate::value::number::Round;

/// Runnables that each call the next several times could take for ever to follow.
const MAX_STEPS: u64 = 2_000_000;
/// Calls, groups and branches within each other.
const MAX_DEPTH: usize = 200;
/// The elements that only hold activities.
const GRAPHS: [&str; 2] = ["activityGraph", "callGraph"];
const ACTIVITIES: [&str; 5] = [
    "items",
    "graphEntries",
    "calls",
    "runnableItems",
    "runnableItem",
];

/// One job on one core, in cycles.
pub(super) struct Job<'a> {
    pub(super) demand: Demand,
    /// The longest time between two points at which it can be preempted.
    pub(super) longest_stretch: u64,
    /// Whether it calls the scheduler anywhere.
    pub(super) has_schedule_point: bool,
    pub(super) labels: LabelUses<'a>,
}

pub(super) struct Walk<'a, 'b> {
    model: &'b Model<'a>,
    process: Element<'a>,
    core: Core<'a>,
    label_locks: &'b LabelLocks<'a>,
    remarks: &'b mut Remarks,
    job: Job<'a>,
    /// The semaphores that are held, each with what was demanded before it was taken.
    held: Vec<(Element<'a>, Demand)>,
    /// How many of those the branch that is being followed has not taken itself.
    held_before_branch: usize,
    /// How many groups that cannot be preempted enclose this point.
    unpreemptable: usize,
    stretch: u64,
    depth: usize,
    steps: u64,
}

impl<'a, 'b> Walk<'a, 'b> {
    pub(super) fn job(
        model: &'b Model<'a>,
        (process, core): (Element<'a>, Core<'a>),
        label_locks: &'b LabelLocks<'a>,
        remarks: &'b mut Remarks,
    ) -> Result<'a, Job<'a>> {
        let mut walk = Self {
            model,
            process,
            core,
            label_locks,
            remarks,
            job: Job {
                demand: Demand::default(),
                longest_stretch: 0,
                has_schedule_point: false,
                labels: LabelUses::default(),
            },
            held: Vec::new(),
            held_before_branch: 0,
            unpreemptable: 0,
            stretch: 0,
            depth: 0,
            steps: 0,
        };
        walk.sequence(process)?;
        walk.require_released()?;
        Ok(walk.job)
    }

    fn remark(&mut self, remark: &'static str) {
        self.remarks.add(remark, name(self.process));
    }

    /// Whether it gives its core up only at schedule points.
    fn keeps_its_core(&self) -> bool {
        matches!(
            self.process.attribute("preemption"),
            Some("cooperative" | "non_preemptive")
        )
    }

    fn sequence(&mut self, parent: Element<'a>) -> Result<'a, ()> {
        self.depth += 1;
        self.steps += 1;
        if self.depth > MAX_DEPTH || self.steps > MAX_STEPS {
            let what = "makes calls without end, or too many to follow";
            return Err(Refusal::misfit(parent, what));
        }
        for element in parent.children() {
            match element.tag_name().name() {
                tag if GRAPHS.contains(&tag) => self.sequence(element)?,
                tag if ACTIVITIES.contains(&tag) => self.activity(element)?,
                _ => {}
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn activity(&mut self, item: Element<'a>) -> Result<'a, ()> {
        self.steps += 1;
        let misfit = |what: &str| Err(Refusal::misfit(item, what));
        match kind(item) {
            "Group" | "CallSequence" => {
                self.enclosed(item, item.attribute("interruptible") == Some("false"))?;
            }
            "RunnableCall" | "TaskRunnableCall" => self.call(item)?,
            "Ticks" | "RunnableInstructions" | "ExecutionNeed" => {
                let cycles = self.cycles(item)?;
                self.job.demand.append(Demand::of_work(cycles));
                self.pass(cycles);
            }
            "Switch"
            | "ModeSwitch"
            | "ProbabilitySwitch"
            | "RunnableModeSwitch"
            | "RunnableProbabilitySwitch"
            | "LabelSwitch" => self.branches(item)?,
            "SemaphoreAccess" => self.semaphore(item)?,
            "LabelAccess" => self.label(item, "data", item.attribute("access") != Some("read"))?,
            "SenderReceiverRead" => self.label(item, "label", false)?,
            "SenderReceiverWrite" => self.label(item, "label", true)?,
            "ChannelSend" | "ChannelReceive" => {
                self.remark("using a channel takes no time and no lock in")
            }
            "SchedulePoint" if self.unpreemptable == 0 => {
                (self.stretch, self.job.has_schedule_point) = (0, true);
            }
            // These take no time. Ending early only makes the bounds safer.
            "ModeLabelAccess"
            | "ModeLabelAssignment"
            | "LocalModeLabelAssignment"
            | "SetEvent"
            | "ClearEvent"
            | "InterProcessTrigger"
            | "InterProcessActivation"
            | "CustomEventTrigger"
            | "SchedulePoint"
            | "TerminateProcess" => {}
            "WaitEvent" => return misfit("waits for an event in the middle of a job"),
            "WhileLoop" => return misfit("has a loop with no bound"),
            "EnforcedMigration" => return misfit("moves to another scheduler"),
            other => {
                return misfit(&format!(
                    "has an activity of the unknown kind {}",
                    quoted(other)
                ));
            }
        }
        Ok(())
    }

    /// Lets `cycles` go by.
    fn pass(&mut self, cycles: u64) {
        if self.unpreemptable > 0 || self.keeps_its_core() {
            self.stretch = self.stretch.saturating_add(cycles);
            self.job.longest_stretch = self.job.longest_stretch.max(self.stretch);
        }
    }

    fn enclosed(&mut self, parent: Element<'a>, is_unpreemptable: bool) -> Result<'a, ()> {
        self.unpreemptable += usize::from(is_unpreemptable);
        self.sequence(parent)?;
        self.unpreemptable -= usize::from(is_unpreemptable);
        if is_unpreemptable && self.unpreemptable == 0 && !self.keeps_its_core() {
            self.stretch = 0;
        }
        Ok(())
    }

    fn call(&mut self, item: Element<'a>) -> Result<'a, ()> {
        let runnable = self.model.required(item, "runnable", Role::Runnable)?;
        let prescaler = child(item, "counter").and_then(|counter| counter.attribute("prescaler"));
        if prescaler.is_some_and(|every| every != "1") {
            self.remark("a call that only some jobs make is charged to every job of");
        }
        let before = self.stretch;
        for _ in 0..repeats(item)? {
            self.sequence(runnable)?;
        }
        // A job that skips the call skips the schedule points in it too.
        let conditions = [
            (item, "counter"),
            (item, "statistic"),
            (runnable, "executionCondition"),
        ];
        if conditions
            .iter()
            .any(|&(owner, tag)| child(owner, tag).is_some())
        {
            self.stretch = self.stretch.max(before);
        }
        Ok(())
    }

    fn branches(&mut self, switch: Element<'a>) -> Result<'a, ()> {
        self.remark("the worst of the branches is taken in");
        let (before, stretch) = (std::mem::take(&mut self.job.demand), self.stretch);
        let outer = std::mem::replace(&mut self.held_before_branch, self.held.len());
        let (mut worst, mut longest) = (Demand::default(), stretch);
        for branch in children(switch, "entries").chain(children(switch, "defaultEntry")) {
            self.stretch = stretch;
            self.sequence(branch)?;
            self.require_released()?;
            worst = worst.worse(std::mem::take(&mut self.job.demand));
            longest = longest.max(self.stretch);
        }
        (self.job.demand, self.stretch, self.held_before_branch) = (before, longest, outer);
        self.job.demand.append(worst);
        Ok(())
    }

    fn require_released(&self) -> Result<'a, ()> {
        self.held
            .get(self.held_before_branch)
            .map_or(Ok(()), |&(semaphore, _)| {
                let what = format!(
                    "ends a job or a branch while it holds {}",
                    quoted(name(semaphore))
                );
                Err(Refusal::misfit(semaphore, what))
            })
    }

    fn semaphore(&mut self, item: Element<'a>) -> Result<'a, ()> {
        let semaphore = self.model.required(item, "semaphore", Role::Semaphore)?;
        let misfit = |verb, rest| {
            Err(Refusal::misfit(
                item,
                format!("{verb} {}{rest}", quoted(name(semaphore))),
            ))
        };
        let own = &self.held[self.held_before_branch..];
        match item.attribute("access") {
            Some("request" | "exclusive") => {
                if self.held.iter().any(|&(held, _)| held == semaphore) {
                    return misfit("takes", " while it holds it");
                }
                if self.held.len() == MAX_NESTING {
                    return misfit("takes", " while it holds too many others");
                }
                if model::number(semaphore, "maxValue", 1, Round::Up)? > 1 {
                    let remark = "semaphores with room for several holders become locks for one";
                    self.remarks.add(remark, name(semaphore));
                }
                (self.held).push((semaphore, std::mem::take(&mut self.job.demand)));
            }
            Some("release") if own.last().is_some_and(|&(held, _)| held == semaphore) => {
                let (_, before) = self.held.pop().unwrap_or((semaphore, Demand::default()));
                let section = std::mem::replace(&mut self.job.demand, before);
                self.job.demand.add_sections(name(semaphore), section, 1);
            }
            Some("release") => return misfit("releases", ", which is not what it took last"),
            _ => return misfit("neither takes nor releases", " when it accesses it"),
        }
        Ok(())
    }

    fn label(&mut self, item: Element<'a>, key: &str, writes: bool) -> Result<'a, ()> {
        let label = self.model.required(item, key, Role::Label)?;
        (self.job.labels).add(label, name(self.process), writes, !self.held.is_empty());
        if let Some((lock, cycles)) = self.label_locks.section(label)? {
            let count = repeats(item)?;
            self.job
                .demand
                .add_sections(lock, Demand::of_work(cycles), count);
            self.pass(cycles.saturating_mul(count));
        }
        Ok(())
    }

    /// The most cycles that an item of work takes on this core.
    fn cycles(&self, item: Element<'a>) -> Result<'a, u64> {
        let definition = self.core.definition.map(name);
        let is_for_core =
            |&entry: &Element<'_>| references(entry, "key").any(|key| Some(&*key) == definition);
        let (holder, tag) = match children(item, "extended").find(is_for_core) {
            Some(entry) => (entry, "value"),
            None if child(item, "needs").is_some() => (item, "needs"),
            None => (item, "default"),
        };
        if child(holder, tag).is_none() && child(item, "extended").is_some() {
            let what = format!(
                "has work with no amount for {}",
                quoted(name(self.core.element))
            );
            return Err(Refusal::misfit(item, what));
        }
        let mut cycles = 0_u64;
        for amount in children(holder, tag) {
            let of_need =
                |need: &str, amount| self.core.cycles_for(self.model, need, most(amount)?);
            cycles = cycles.saturating_add(match kind(item) {
                "Ticks" => most(amount)?,
                "RunnableInstructions" => of_need("Instructions", amount)?,
                _ => {
                    let need = references(amount, "key").next().unwrap_or_default();
                    of_need(&need, child(amount, "value").unwrap_or(amount))?
                }
            });
        }
        Ok(cycles)
    }
}

/// The greatest value of a constant or a distribution.
fn most(amount: Element<'_>) -> Result<'_, u64> {
    let number = |element, key| model::number(element, key, 1, Round::Up);
    if kind(amount).ends_with("Constant") {
        return number(amount, "value");
    }
    let inner = children(amount, "entries").chain(children(amount, "deviation"));
    let bounds =
        [amount]
            .into_iter()
            .chain(inner)
            .filter_map(|range| match child(range, "upperBound") {
                Some(bound) => Some(number(bound, "value")),
                None => range
                    .has_attribute("upperBound")
                    .then(|| number(range, "upperBound")),
            });
    let most = bounds.collect::<Result<'_, Vec<_>>>()?.into_iter().max();
    most.ok_or_else(|| Refusal::misfit(amount, "has work with no upper bound"))
}

/// How often a call or an access is made at most, by its statistic.
pub(super) fn repeats(item: Element<'_>) -> Result<'_, u64> {
    let statistic = child(item, "statistic")
        .and_then(|statistic| child(statistic, "value").or(child(statistic, "statistic")));
    let count = statistic.map(|statistic| {
        let key = if statistic.has_attribute("max") {
            "max"
        } else {
            "value"
        };
        model::number(statistic, key, 1, Round::Up)
    });
    Ok(count.transpose()?.unwrap_or(1).max(1))
}
