//! Puts a model's tasks, interrupts and locks together as a system.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use frap_model::limits::MAX_TASKS;
use frap_model::{Description, Duration, Interrupt, Request, Resource, TaskDescription};

use super::activation::{self, Activation};
use super::affinity;
use super::allocation::Allocations;
use super::body::Walk;
use super::demand::Demand;
use super::hardware;
use super::labels::{LabelLocks, LabelUses};
use super::model::{Element, Model, Picoseconds, Refusal, Result, Role, name};
use super::process::{self, Process};
use super::remarks::Remarks;
use super::triggers::Triggers;
use super::unmet::Unmet;
use super::{chains, deadlines};
use crate::note::{Note, quoted};
use crate::options::OpenOptions;
use crate::schema::cpus::numbering_note;
use crate::value::number::Round;

const ROUNDED: &str = "times are rounded to whole nanoseconds, on the safe side, in";

struct Builder<'a, 'b> {
    model: &'b Model<'a>,
    allocations: Allocations<'a>,
    triggers: Triggers<'a>,
    label_locks: LabelLocks<'a>,
    label_uses: LabelUses<'a>,
    /// The scheduler of the first task on each processor.
    schedulers: HashMap<usize, Element<'a>>,
    /// The processes that have no work.
    idle: Vec<Element<'a>>,
    unmet: Unmet,
    remarks: Remarks,
    notes: Vec<Note>,
}

pub(super) fn build<'a>(
    model: &Model<'a>,
    options: &OpenOptions,
) -> Result<'a, (Description, Vec<Note>)> {
    check_processes(model)?;
    let (mut allocations, mut unmet) = (Allocations::new(model)?, Unmet::new(model));
    allocations.bound = affinity::bind(model, &allocations, &mut unmet)?;
    let mut builder = Builder {
        model,
        allocations,
        triggers: Triggers::find(model)?,
        idle: Vec::new(),
        unmet,
        label_locks: LabelLocks::default(),
        label_uses: LabelUses::default(),
        schedulers: HashMap::new(),
        remarks: Remarks::default(),
        notes: Vec::new(),
    };
    let cores = builder.allocations.cores.iter();
    builder
        .notes
        .extend(numbering_note(cores.map(|core| name(core.element))));
    let mut processes = builder.fitting(options.skip_unfit)?;
    let locks = builder
        .label_uses
        .locks(options.label_locks.unwrap_or_default());
    builder.note_labels(&locks, options.label_locks);
    if options.label_locks.is_some() {
        // Which labels need a lock is known only once every job has been followed.
        builder.label_locks = locks;
        for process in processes.iter_mut().filter(|process| process.is_task()) {
            *process = builder.process(process.element)?;
        }
    }
    builder.settle_empty_sections(&mut processes);
    let description = builder.description(&processes)?;
    builder
        .notes
        .extend(builder.unmet.settle(&options.set_aside)?);
    builder.notes.extend(builder.remarks.notes());
    Ok((description, builder.notes))
}

fn check_processes<'a>(model: &Model<'a>) -> Result<'a, ()> {
    let (processes, mut names) = (model.all(Role::Process), BTreeSet::new());
    if processes.is_empty() {
        return Err(Refusal::anywhere("the model has no task")
            .help("if it is split over several files, give their folder"));
    }
    if processes.len() > MAX_TASKS {
        let cause = format!("the number of tasks goes beyond the limit of {MAX_TASKS}");
        return Err(Refusal::anywhere(cause));
    }
    match processes
        .iter()
        .find(|&&process| !names.insert(name(process)))
    {
        Some(&second) => Err(Refusal::at(
            second,
            format!("task {} is defined twice", quoted(name(second))),
        )
        .help("a folder must hold the files of one model")),
        None => Ok(()),
    }
}

impl<'a> Builder<'a, '_> {
    /// The processes that fit. The others are all listed: in the refusal, or else in notes.
    fn fitting(&mut self, skip_unfit: bool) -> Result<'a, Vec<Process<'a>>> {
        let (mut fitting, mut misfits) = (Vec::new(), Vec::new());
        for &element in self.model.all(Role::Process) {
            match self.process(element) {
                Ok(process) => fitting.push(process),
                Err(Refusal {
                    misfit: Some(what), ..
                }) => {
                    misfits.push(format!("{} {what}", quoted(name(element))));
                }
                Err(fault) => return Err(fault),
            }
        }
        while let Some((index, trigger)) = first_orphan(&fitting) {
            let what = activation::follows_misfit(trigger)
                .misfit
                .unwrap_or_default();
            misfits.push(format!(
                "{} {what}",
                quoted(name(fitting.remove(index).element))
            ));
        }
        let any_task = fitting
            .iter()
            .any(|process| process.is_task() && process.demand != Demand::default());
        if !(misfits.is_empty() || skip_unfit && any_task) {
            let (count, all) = (misfits.len(), self.model.all(Role::Process).len());
            let advice = "--skip-unfit leaves them out, and bounds the rest as if they did not run";
            misfits.extend(any_task.then(|| advice.to_owned()));
            let cause = format!("frap's model cannot hold {count} of the {all} tasks");
            return Err(Refusal::anywhere(cause).help(misfits.join("\n")));
        }
        self.notes.extend(misfits.iter().map(|misfit| {
            let text =
                format!("{misfit}; it is left out, and no bound counts the time that it takes");
            Note::new("tasks left out", text)
        }));
        Ok(fitting)
    }

    /// Leaves no section and no process without work.
    fn settle_empty_sections(&mut self, processes: &mut Vec<Process<'a>>) {
        let mut held = BTreeSet::new();
        processes
            .iter()
            .for_each(|process| process.demand.add_held_locks(&mut held));
        let triggers = processes
            .iter()
            .filter_map(|process| process.activation.after);
        let triggers: BTreeSet<&str> = triggers.map(name).collect();
        processes.retain_mut(|process| {
            process.demand = std::mem::take(&mut process.demand).without_empty_sections(&held);
            // A task that only triggers others is still what releases them.
            if process.demand == Demand::default() && triggers.contains(name(process.element)) {
                process.demand = Demand::of_work(1);
            }
            let is_idle = process.demand == Demand::default();
            if is_idle {
                self.remarks
                    .add("what has no work is left out", name(process.element));
                self.idle.push(process.element);
            }
            !is_idle
        });
    }

    fn process(&mut self, element: Element<'a>) -> Result<'a, Process<'a>> {
        let activation = activation::of(self.model, &self.triggers, element)?;
        let mut process = Process {
            element,
            activation,
            allocation: self.allocations.of(
                self.model,
                (element, activation.period),
                &mut self.remarks,
            )?,
            demand: Demand::default(),
            longest_stretch: Duration::ZERO,
            has_schedule_point: false,
        };
        let cores = match process.allocation.cpu {
            Some(cpu) => &self.allocations.cores[cpu..=cpu],
            None => &self.allocations.cores,
        };
        let mut labels = LabelUses::default();
        for &core in cores {
            let clock = core.clock(self.model)?;
            let job = Walk::job(
                self.model,
                (element, core),
                &self.label_locks,
                &mut self.remarks,
            )?;
            let demand = job.demand.converted(&mut |cycles| {
                let (time, is_rounded) = clock.time(cycles);
                if is_rounded {
                    self.remarks.add(ROUNDED, name(element));
                }
                time.as_ns()
            });
            process.demand = process.demand.worse(demand);
            process.longest_stretch = process
                .longest_stretch
                .max(clock.time(job.longest_stretch).0);
            (labels, process.has_schedule_point) = (job.labels, job.has_schedule_point);
        }
        if process.is_task() {
            self.admit_task(&process)?;
            self.label_uses.extend(labels);
        } else {
            admit_interrupt(&process)?;
            if !labels.is_empty() {
                self.remarks
                    .add("interrupts use labels without a lock", name(element));
            }
        }
        Ok(process)
    }

    fn admit_task(&mut self, task: &Process<'a>) -> Result<'a, ()> {
        let Some(cpu) = task.allocation.cpu else {
            let remark =
                "what the model does not map is timed for the slowest core, and placed by frap";
            self.remarks.add(remark, name(task.element));
            return Ok(());
        };
        match task.allocation.scheduler {
            Some(own) if *self.schedulers.entry(cpu).or_insert(own) != own => {
                let what = "shares its core with the tasks of another scheduler";
                Err(Refusal::misfit(task.element, what))
            }
            _ => Ok(()),
        }
    }

    fn note_labels(&mut self, locks: &LabelLocks<'_>, cycles: Option<u32>) {
        let (shared, count) = (locks.lock_of.len(), locks.count);
        let text = match cycles {
            _ if self.label_uses.is_empty() => return,
            _ if shared == 0 => "using a label takes no time, and none needs a lock".to_owned(),
            None => format!(
                "using a label takes no time and no lock, though {shared} are written and \
                 shared; --label-locks guards them with {count}"
            ),
            Some(cycles) => format!(
                "labels that are written and shared ({shared}) get a lock for each set of users \
                 ({count}), which each access holds for {cycles} cycles for each 4 bytes; \
                 using another label takes no time"
            ),
        };
        self.notes.push(Note::new("labels", text));
    }

    fn time(&mut self, process: &Process<'_>, time: Picoseconds, round: Round) -> Duration {
        if !time.is_whole() {
            self.remarks.add(ROUNDED, name(process.element));
        }
        time.rounded(round)
    }

    fn description(&mut self, processes: &[Process<'a>]) -> Result<'a, Description> {
        let deadlines = deadlines::of_tasks(self.model, processes, &self.idle, &mut self.unmet)?;
        let (tasks, interrupts): (Vec<_>, Vec<_>) =
            processes.iter().partition(|process| process.is_task());
        let (mut description, mut lengths) = (Description::default(), BTreeMap::new());
        let are_alike = hardware::are_alike(self.model, &self.allocations.cores);
        for &task in &tasks {
            let pinned = !are_alike && task.allocation.cpu.is_some();
            if pinned {
                let remark = "the cores differ, so what is timed for one is pinned to it";
                self.remarks.add(remark, name(task.element));
            }
            let Activation {
                period,
                offset,
                jitter,
                after,
                may_skip,
                ..
            } = task.activation;
            if may_skip {
                let remark =
                    "a trigger that only some jobs make is taken to come in every job, for";
                self.remarks.add(remark, name(task.element));
            }
            if after.is_some() && deadlines.contains_key(name(task.element)) {
                let remark = "the deadline of a triggered task counts from the release of the first task of its line, for";
                self.remarks.add(remark, name(task.element));
            }
            let deadline = deadlines.get(name(task.element));
            description.tasks.push(TaskDescription {
                name: name(task.element).to_owned(),
                cpu: task.allocation.cpu,
                pinned: pinned || self.allocations.bound.contains_key(name(task.element)),
                wcet: Duration::from_ns(task.demand.work),
                after: after.map(|trigger| name(trigger).to_owned()),
                period: self.time(task, period, Round::Down) * after.is_none().into(),
                deadline: deadline.map(|&deadline| self.time(task, deadline, Round::Down)),
                offset: self.time(task, offset, Round::Down),
                requests: requests(&task.demand, &mut lengths),
                jitter: self.time(task, jitter, Round::Up),
                non_preemptive: process::non_preemptive(&mut self.remarks, task, &tasks),
                ..TaskDescription::default()
            });
        }
        process::prioritise(
            &mut self.remarks,
            &mut self.notes,
            &tasks,
            &mut description.tasks,
        )?;
        for &interrupt in &interrupts {
            let (name, activation) = (name(interrupt.element), interrupt.activation);
            let least_gap = Picoseconds(activation.period.0 - activation.jitter.0);
            description.interrupts.push(Interrupt::new(
                name,
                interrupt.allocation.cpu.unwrap_or_default(),
                Duration::from_ns(interrupt.demand.work),
                self.time(interrupt, least_gap, Round::Down),
            ));
        }
        description.chains =
            chains::of_constraints(self.model, &tasks, (&mut self.unmet, &mut self.remarks))?;
        let resources = lengths
            .into_iter()
            .map(|(lock, length)| Resource::new(lock, length));
        description.resources = resources.collect();
        description.processors = Some(self.allocations.cores.len());
        Ok(description)
    }
}

/// The first process whose trigger is not among `processes`, and that trigger.
fn first_orphan<'a>(processes: &[Process<'a>]) -> Option<(usize, Element<'a>)> {
    let names: BTreeSet<&str> = processes
        .iter()
        .map(|process| name(process.element))
        .collect();
    let triggers = processes
        .iter()
        .map(|process| process.activation.after)
        .enumerate();
    let mut triggers = triggers.filter_map(|(index, trigger)| Some((index, trigger?)));
    triggers.find(|&(_, trigger)| !names.contains(name(trigger)))
}

fn admit_interrupt<'a>(interrupt: &Process<'a>) -> Result<'a, ()> {
    let what = if !interrupt.demand.sections.is_empty() {
        "is an interrupt that takes a semaphore"
    } else if interrupt.activation.after.is_some() {
        "is an interrupt that a task triggers"
    } else if interrupt.allocation.cpu.is_none() {
        "is an interrupt that is mapped to no core"
    } else if interrupt.activation.jitter >= interrupt.activation.period {
        "is an interrupt whose jitter leaves no time between two"
    } else {
        return Ok(());
    };
    Err(Refusal::misfit(interrupt.element, what))
}

/// The sections of `demand`. `lengths` learns the longest on each lock.
fn requests<'a>(demand: &'a Demand, lengths: &mut BTreeMap<&'a str, Duration>) -> Vec<Request> {
    let mut all = Vec::new();
    for (lock, kinds) in &demand.sections {
        for (section, &count) in kinds.iter().rev() {
            let (length, longest) = (
                Duration::from_ns(section.work),
                lengths.entry(lock).or_default(),
            );
            *longest = length.max(*longest);
            all.push(Request {
                length: Some(length),
                nested: requests(section, lengths),
                ..Request::new(lock, u32::try_from(count).unwrap_or(u32::MAX))
            });
        }
    }
    all
}
