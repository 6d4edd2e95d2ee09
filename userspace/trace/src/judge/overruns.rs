//! Holds each job to what the file declares about its task.

use std::collections::VecDeque;

use frap_model::{Duration, Instant, LockId, NonPreemptive, Section, System, TaskId};

use super::tolerances::Tolerances;
use crate::accounting::{Completed, Job};
use crate::sleeps::Sleeps;
use crate::{Event, EventKind, Overrun, OverrunKind, Overruns};

/// How many overruns of one sort are listed, besides the worst.
const LISTED: usize = 20;
/// Keeps the memory small for a job that never ends.
const MOST_SLEEPS_PUT_OFF: usize = 1000;

pub(super) struct OverrunDetector<'a> {
    system: &'a System,
    tolerances: Tolerances,
    tasks: Vec<TaskState>,
    pub found: Vec<Overruns>,
    /// Whether a job has broken the file since this was last cleared.
    pub broken: bool,
    /// Whether any job has slept where the file does not allow for it.
    pub slept: bool,
    /// Sleeps that the file allows for.
    pub excused_sleeps: u64,
}

#[derive(Clone, Default)]
struct TaskState {
    /// The declared sections that the current job has yet to use, the shortest first.
    unused: Option<Vec<Section>>,
    /// For each lock that the job has taken too often, when it first did.
    too_often: Vec<(LockId, Option<u32>, Instant)>,
    /// The job's sleeps outside sections. They are excused if it turns out to be its thread's shutdown.
    sleeps: Vec<Breach>,
    /// What was wrong with the job's release. It is excused if the job turns out to be none, as when a
    /// signal or a cancellation has cut a sleep short.
    release: Option<Breach>,
    slept: Sleeps,
    /// When the job began the sleep that took it past its `suspension` or its `suspensions`.
    overslept: Option<Instant>,
    /// When the last burst of jobs was due, the oldest first.
    dues: VecDeque<Instant>,
    /// How many more gaps belong to the start of an unmodified program. Whether a thread gets a first
    /// event out of turn there depends on a race with its waker's start.
    first_gaps: u64,
    /// Whether a chain needs its jobs to come in every period.
    is_polled: bool,
    /// The last job that an overrun was reported of.
    overran: Option<u64>,
}

/// One overrun, before it has names.
#[derive(Clone)]
struct Breach {
    kind: OverrunKind,
    resource: Option<String>,
    declared: u64,
    observed: u64,
    time: Instant,
}

impl<'a> OverrunDetector<'a> {
    pub fn new(system: &'a System, tolerances: Tolerances) -> Self {
        let mut tasks = vec![TaskState::default(); system.tasks().len()];
        for chain in system.chains() {
            let stages = chain.stages.iter().enumerate();
            for (_, stage) in stages.filter(|&(index, _)| chain.polls(index)) {
                tasks[system.first_of_line(stage[0])].is_polled = true;
            }
        }
        for (state, task) in tasks.iter_mut().zip(system.tasks()) {
            let mut threads = system.description().posix.threads.iter();
            if threads.any(|thread| thread.on_event && thread.task.as_ref() == Some(&task.name)) {
                state.first_gaps = task.activation.burst();
            }
        }
        Self {
            system,
            tolerances,
            tasks,
            found: Vec::new(),
            broken: false,
            slept: false,
            excused_sleeps: 0,
        }
    }

    pub fn read(&mut self, task: TaskId, now: Instant, completed: &Completed<'_>) {
        match *completed {
            Completed::Section {
                job,
                lock,
                resource,
                length,
            } => self.section(task, now, job, lock, resource, length),
            Completed::Sleep {
                job,
                since,
                holding,
                ..
            } => self.sleep(task, since..now, job, holding),
            Completed::Stretch { job, length } => self.stretch(task, now, job, length),
            Completed::Job { job, finished } => {
                if let Some(breach) = self.tasks[task]
                    .release
                    .take()
                    .filter(|_| finished && !job.exempt)
                {
                    self.report(task, job.number, breach);
                }
                self.job(task, now, job);
            }
        }
    }

    pub fn observe(&mut self, event: &Event) {
        let (task, now) = (event.task as TaskId, Instant::from_ns(event.time_ns));
        if let EventKind::Release { nominal_ns } = event.kind {
            self.release(task, Instant::from_ns(nominal_ns), now);
        } else if let EventKind::Woken { jobs, lag } = event.kind {
            self.woken(task, jobs, lag, now);
        } else if let EventKind::Unlisted { lock } = event.kind {
            self.unlisted(task, event.job, now, lock as LockId);
        } else if event.kind == EventKind::Exit {
            self.forget_release(task);
        }
    }

    /// A task whose thread has just begun has had no job yet.
    fn forget_release(&mut self, task: TaskId) {
        self.tasks[task].dues.clear();
    }

    fn release(&mut self, task: TaskId, due: Instant, now: Instant) {
        let (declared, state) = (&self.system.tasks()[task], &mut self.tasks[task]);
        // A job that another releases has that one's date.
        let Some(period) = declared
            .activation
            .period()
            .filter(|_| declared.after.is_none())
        else {
            return;
        };
        let last = state.dues.back().copied();
        state.dues.push_back(due);
        let is_full = state.dues.len() as u64 > declared.activation.burst();
        let burst_ago = is_full.then(|| state.dues.pop_front()).flatten();
        // A job that is dated by its wake-up is dated late by up to its jitter and the tolerance.
        let lateness =
            self.tolerances.reaction.unwrap_or(Duration::MAX) + declared.activation.jitter();
        let too_soon = burst_ago.filter(|&earlier| due - earlier + lateness < period);
        // Of an event that was waiting, it is known only that it had come by now.
        let came = if last == Some(due) { now } else { due };
        let too_late = last.filter(|&last| state.is_polled && due - last > period + lateness);
        if burst_ago.is_some() && state.first_gaps > 0 {
            state.first_gaps -= 1;
            self.broken |= too_soon.is_some();
        } else if let Some(earlier) = too_soon.or(too_late) {
            state.release = Some(Breach::of_time(
                OverrunKind::Period,
                None,
                period,
                came - earlier,
                came,
            ));
            self.broken = true;
        }
    }

    fn woken(&mut self, task: TaskId, jobs: u32, lag: Duration, time: Instant) {
        let is_in_time = self
            .tolerances
            .reaction
            .is_none_or(|reaction| lag <= reaction);
        if jobs != 1 || !is_in_time {
            let observed = if is_in_time { jobs.into() } else { 0 };
            self.tasks[task].release = Some(Breach {
                kind: OverrunKind::After,
                resource: None,
                declared: 1,
                observed,
                time,
            });
            self.broken = true;
        }
    }

    fn unlisted(&mut self, task: TaskId, job: u64, now: Instant, lock: LockId) {
        let breach = Breach {
            kind: OverrunKind::Count,
            resource: Some(self.name(lock, None)),
            declared: 0,
            observed: 1,
            time: now,
        };
        self.report(task, job, breach);
    }

    /// Gives the section the shortest declared one that it fits, as the bounds would.
    fn section(
        &mut self,
        task: TaskId,
        now: Instant,
        job: &Job,
        lock: LockId,
        resource: Option<u32>,
        length: Duration,
    ) {
        let (system, slack) = (self.system, self.tolerances.slack);
        let detector = &mut self.tasks[task];
        let unused = detector.unused.get_or_insert_with(|| {
            let mut sections = system.tasks()[task].sections.to_vec();
            sections.sort_by_key(|section| section.length);
            sections
        });
        let fits =
            |declared: Duration| slack.is_none_or(|slack| length <= declared + slack.section);
        let mut left = (unused.iter_mut())
            .filter(|allowed| allowed.lock == lock && allowed.count > 0)
            .peekable();
        let mut declared = None;
        while let Some(section) = left.next() {
            if fits(section.length) || left.peek().is_none() {
                section.count -= 1;
                declared = Some(section.length);
                break;
            }
        }
        if declared.is_none() && detector.too_often.iter().all(|&(known, ..)| known != lock) {
            detector.too_often.push((lock, resource, now));
            self.broken = true;
        }
        let longest = system.tasks()[task].use_of(lock).map(|used| used.length);
        if let Some(declared) = declared
            .or(longest)
            .filter(|&length| !fits(length) && !job.exempt)
        {
            let (name, at) = (self.name(lock, resource), earlier(now, length - declared));
            let breach = Breach::of_time(OverrunKind::Length, Some(name), declared, length, at);
            self.report(task, job.number, breach);
        }
    }

    /// This holds a thread's start-up to the file too, since a stretch delays other tasks' jobs.
    fn stretch(&mut self, task: TaskId, now: Instant, job: &Job, length: Duration) {
        let declared = match self.system.tasks()[task].non_preemptive {
            NonPreemptive::WholeJob => return,
            NonPreemptive::Stretch(declared) => declared,
            NonPreemptive::Never => Duration::ZERO,
        };
        if (self.tolerances.slack).is_some_and(|slack| length > declared + slack.section) {
            let at = earlier(now, length - declared);
            let breach = Breach::of_time(OverrunKind::NonPreemptive, None, declared, length, at);
            self.report(task, job.number, breach);
        }
    }

    fn sleep(
        &mut self,
        task: TaskId,
        sleep: std::ops::Range<Instant>,
        job: &Job,
        holding: Option<LockId>,
    ) {
        let declared = &self.system.tasks()[task];
        let lateness = self.tolerances.reaction.unwrap_or(Duration::MAX);
        let state = &mut self.tasks[task];
        if holding.is_none() {
            let counts = !job.exempt && state.slept.add(declared, job, &sleep, lateness);
            if declared.suspensions > 0 {
                let Sleeps { pieces, length, .. } = state.slept;
                if pieces > declared.suspensions.into()
                    || length > declared.suspension + lateness * pieces
                {
                    state.overslept.get_or_insert(sleep.start);
                    self.broken = true;
                }
                return;
            }
            if !counts {
                self.excused_sleeps += 1;
                return;
            }
        }
        let (resource, length) = (
            holding.map(|lock| self.name(lock, None)),
            sleep.end - sleep.start,
        );
        let breach = Breach::of_time(
            OverrunKind::Suspension,
            resource,
            Duration::ZERO,
            length,
            sleep.start,
        );
        (self.broken, self.slept) = (true, true);
        if holding.is_none() && self.tasks[task].sleeps.len() < MOST_SLEEPS_PUT_OFF {
            self.tasks[task].sleeps.push(breach)
        } else {
            self.report(task, job.number, breach)
        }
    }

    fn job(&mut self, task: TaskId, now: Instant, job: &Job) {
        self.tasks[task].unused = None;
        self.sum_of_sleeps(task, job);
        for sleep in std::mem::take(&mut self.tasks[task].sleeps) {
            if job.exempt {
                self.excused_sleeps += 1
            } else {
                self.report(task, job.number, sleep)
            }
        }
        let too_often = std::mem::take(&mut self.tasks[task].too_often);
        let declared = &self.system.tasks()[task];
        let calls = self.calls_to_the_kernel(task, job);
        let too_long = self.tolerances.slack.is_some_and(|slack| {
            let kernel = slack.job * calls
                + slack.section * job.section_count()
                + slack.switch * job.switches;
            job.computed > declared.wcet + kernel && !declared.is_background()
        });
        if job.exempt {
            // Others may have been delayed by it all the same.
            self.broken |= too_long;
            return self.forget_release(task);
        }
        for (lock, resource, time) in too_often {
            let on_lock = job.sections.iter().filter(|sections| sections.lock == lock);
            let breach = Breach {
                kind: OverrunKind::Count,
                resource: Some(self.name(lock, resource)),
                declared: declared.use_of(lock).map_or(0, |used| used.count.into()),
                observed: on_lock.map(|sections| u64::from(sections.count)).sum(),
                time,
            };
            self.report(task, job.number, breach);
        }
        if too_long {
            let at = earlier(now, job.computed - declared.wcet);
            let breach = Breach::of_time(OverrunKind::Wcet, None, declared.wcet, job.computed, at);
            self.report(task, job.number, breach);
        } else if self.tasks[task].overran != Some(job.number)
            && let Some(breach) = self.sum_of_small_excesses(task, now, job)
        {
            self.report(task, job.number, breach);
        }
    }

    /// Those by which a job ends, sleeps, or releases a successor.
    fn calls_to_the_kernel(&self, task: TaskId, job: &Job) -> u64 {
        let sleeps = job.sleeps.min(self.system.tasks()[task].suspensions.into());
        1 + sleeps + self.system.successors(task).len() as u64
    }

    /// Reports a job that slept for longer than its `suspension`, or more often than its `suspensions`.
    fn sum_of_sleeps(&mut self, task: TaskId, job: &Job) {
        let (declared, state) = (&self.system.tasks()[task], &mut self.tasks[task]);
        let slept = std::mem::take(&mut state.slept);
        let Some(time) = state.overslept.take().filter(|_| !job.exempt) else {
            return;
        };
        let breach = if slept.pieces > declared.suspensions.into() {
            Breach {
                kind: OverrunKind::Suspensions,
                resource: None,
                declared: declared.suspensions.into(),
                observed: slept.pieces,
                time,
            }
        } else {
            Breach::of_time(
                OverrunKind::Suspension,
                None,
                declared.suspension,
                slept.length,
                time,
            )
        };
        self.report(task, job.number, breach);
    }

    /// Each part of a job may be off by what a call to the kernel takes, but the bounds charge that
    /// only for the calls that are made. So the whole job is held to the file too.
    fn sum_of_small_excesses(&self, task: TaskId, now: Instant, job: &Job) -> Option<Breach> {
        let slack = self
            .tolerances
            .slack
            .filter(|_| !self.system.tasks()[task].is_background())?;
        let declared = &self.system.tasks()[task];
        let locking = slack.free_section() * job.section_count() + slack.lock_call * job.lock_calls;
        let kernel = slack.job * self.calls_to_the_kernel(task, job)
            + slack.section
            + locking
            + slack.switch * job.switches;
        let excess = job.computed + job.held - declared.execution() - kernel;
        let at = Some(earlier(now, excess)).filter(|_| !excess.is_zero())?;
        let in_sections = job.held - (declared.execution() - declared.wcet);
        if job.computed - declared.wcet >= in_sections {
            return Some(Breach::of_time(
                OverrunKind::Wcet,
                None,
                declared.wcet,
                job.computed,
                at,
            ));
        }
        let lengths = job.sections.iter().filter_map(|sections| {
            Some((
                sections,
                declared.use_of(sections.lock)?.length,
                *sections.lengths.first()?,
            ))
        });
        let (sections, declared, longest) =
            lengths.max_by_key(|&(sections, declared, longest)| {
                (longest - declared) * sections.count.into()
            })?;
        let name = self.name(sections.lock, sections.resource);
        Some(Breach::of_time(
            OverrunKind::Length,
            Some(name),
            declared,
            longest,
            at,
        ))
    }

    fn name(&self, lock: LockId, resource: Option<u32>) -> String {
        let resources = &self.system.description().resources;
        let resource = resource.and_then(|index| resources.get(index as usize));
        let name = resource.map(|resource| &resource.name).or(self
            .system
            .locks()
            .get(lock)
            .map(|lock| &lock.name));
        name.cloned().unwrap_or_else(|| format!("lock {lock}"))
    }

    fn report(&mut self, task: TaskId, job: u64, breach: Breach) {
        (self.broken, self.tasks[task].overran) = (true, Some(job));
        let overrun = Overrun {
            task: self.system.tasks()[task].name.clone(),
            kind: breach.kind,
            resource: breach.resource,
            declared: breach.declared,
            observed: breach.observed,
            time_ns: breach.time.as_ns(),
            job,
            burst: self.system.tasks()[task].activation.burst(),
        };
        let alike = |known: &Overrun| {
            (&known.task, known.kind, &known.resource)
                == (&overrun.task, overrun.kind, &overrun.resource)
        };
        let Some(sort) = self.found.iter_mut().find(|sort| alike(&sort.worst)) else {
            return self.found.push(Overruns {
                first: vec![overrun.clone()],
                worst: overrun,
                count: 1,
            });
        };
        sort.count += 1;
        let excess = |overrun: &Overrun| overrun.observed.abs_diff(overrun.declared);
        if excess(&overrun) > excess(&sort.worst) {
            sort.worst = overrun.clone();
        }
        if sort.first.len() < LISTED {
            sort.first.push(overrun);
        }
    }
}

impl Breach {
    fn of_time(
        kind: OverrunKind,
        resource: Option<String>,
        declared: Duration,
        observed: Duration,
        time: Instant,
    ) -> Self {
        Self {
            kind,
            resource,
            declared: declared.as_ns(),
            observed: observed.as_ns(),
            time,
        }
    }
}

fn earlier(time: Instant, by: Duration) -> Instant {
    Instant::from_ns(time.as_ns().saturating_sub(by.as_ns()))
}
