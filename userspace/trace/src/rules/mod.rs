//! The checker: replays a trace, simulated or real, and judges it by the protocol's rules.
//!
//! It must stay independent of `frap-protocol`, whose faults it is there to find.

mod chains;
mod delays;
mod history;
mod jobs;
mod lapse;
mod locks;
mod processors;

use std::collections::VecDeque;

use frap_model::{Cpu, Duration, Instant, LockId, NonPreemptive, Task, TaskId};

use crate::{Event, EventKind, Guarantee, Judgement, Rule};
use chains::Chains;
use delays::Delays;
use history::History;
use jobs::Job;
use lapse::Lapse;
use locks::Request;
use processors::Processor;

/// Takes events one at a time. Its memory does not grow with their number.
pub(crate) struct Checker<'a> {
    guarantee: &'a Guarantee<'a>,
    tolerance: Duration,
    delays: Delays,
    /// The time of the first event.
    start: Option<Instant>,
    /// The latest time seen, so that it never runs backwards.
    now: Instant,
    tasks: Vec<TaskState>,
    processors: Vec<Processor>,
    locks: Vec<LockState>,
    chains: Chains,
    /// Whether any job has run that is not a start-up.
    has_had_a_job: bool,
    /// Only a real run has all that it needs.
    history: Option<History>,
    /// What has been found so far.
    pub judgement: Judgement,
}

#[derive(Clone, Default)]
struct TaskState {
    job: Option<Job>,
    asleep: bool,
    /// When its job last became ready.
    ready_since: Instant,
    /// When its job last began to run.
    running_since: Instant,
    running_on: Option<Cpu>,
    last_ran_on: Option<Cpu>,
    request: Option<Request>,
    /// The request that was just cancelled, until the switch that must follow.
    cancelled: Option<Request>,
    gives_up: bool,
    /// Whether its jobs may be dated by their wake-ups.
    sporadic: bool,
    /// The number of its last job, since its thread began.
    last_job: Option<u64>,
    /// When the jobs of its predecessor were due that have yet to release one of it.
    owed: VecDeque<Instant>,
}

impl TaskState {
    fn is_ready(&self) -> bool {
        self.job.is_some() && !self.asleep
    }
}

#[derive(Clone, Default)]
struct LockState {
    /// More than one only after a violation.
    holders: Vec<TaskId>,
    waiters: VecDeque<TaskId>,
    idle: Lapse,
    unhelped: Lapse,
}

impl<'a> Checker<'a> {
    /// A checker that has seen no event. With no `tolerance`, it judges no time.
    pub fn new(guarantee: &'a Guarantee<'a>, tolerance: Option<Duration>) -> Self {
        let system = guarantee.system;
        Self {
            guarantee,
            tolerance: tolerance.unwrap_or(Duration::MAX),
            delays: Delays::new(guarantee),
            start: None,
            now: Instant::ZERO,
            tasks: vec![TaskState::default(); system.tasks().len()],
            processors: vec![Processor::default(); system.processors()],
            locks: vec![LockState::default(); system.locks().len()],
            has_had_a_job: false,
            chains: Chains::new(system),
            history: None,
            judgement: Judgement::empty(guarantee, tolerance.is_some()),
        }
    }

    /// Makes it say what had the processor of a job that passes its bound.
    pub fn with_history(self) -> Self {
        Self {
            history: Some(History::new(self.guarantee.system)),
            ..self
        }
    }

    /// Judges the next event.
    pub fn observe(&mut self, event: &Event) {
        if let Some(history) =
            (self.history.as_mut()).filter(|_| (event.task as TaskId) < self.tasks.len())
        {
            history.observe(event);
        }
        if event.kind.is_of_schedule() {
            self.follow(event);
        } else if (event.task as TaskId) < self.tasks.len() {
            self.apply(event);
        }
    }

    /// Applies a step of the schedule, and looks at the processors and the lock that it concerns.
    fn follow(&mut self, event: &Event) {
        self.now = self.now.max(Instant::from_ns(event.time_ns));
        self.start.get_or_insert(self.now);
        if let Err(fault) = self.in_range(event) {
            return self.violate(Rule::SoundTrace, fault);
        }
        let (id, cpu) = (event.task as TaskId, event.cpu as Cpu);
        let home = self.task(id).cpu;
        let lock_before = self.tasks[id].request.map(|request| request.lock);

        self.account_blocking(home);
        if !matches!(event.kind, EventKind::SwitchAway | EventKind::Exit) {
            self.expect_no_cancellation(id);
        }
        self.apply(event);

        self.review_processor(home);
        if cpu != home {
            self.review_processor(cpu);
        }
        if let Some(lock) = lock_before.or(self.tasks[id].request.map(|request| request.lock)) {
            self.review_lock(lock);
        }
    }

    fn apply(&mut self, event: &Event) {
        let (id, cpu) = (event.task as TaskId, event.cpu as Cpu);
        match event.kind {
            EventKind::Release { nominal_ns } => self.release(id, event.job, nominal_ns),
            EventKind::Completion => self.complete(id, Instant::from_ns(event.time_ns)),
            EventKind::Block => self.block(id),
            EventKind::Resume => self.resume(id),
            EventKind::Exit => self.exit(id),
            EventKind::SwitchTo => self.switch_to(id, cpu),
            EventKind::SwitchAway => self.switch_away(id, cpu),
            EventKind::Request { lock } => self.request(id, lock as LockId),
            EventKind::Cancel { lock } => self.cancel(id, lock as LockId),
            EventKind::Acquire { lock } => self.acquire(id, lock as LockId),
            EventKind::Unlock { lock } => self.unlock(id, lock as LockId),
            EventKind::StartUp | EventKind::ShutDown => self.excuse_job(id),
            EventKind::Sporadic => self.tasks[id].sporadic = true,
            EventKind::GiveUp => self.tasks[id].gives_up = true,
            EventKind::Intrusion => self.lend_processor_of(id),
            EventKind::Interrupted(_)
            | EventKind::Woken { .. }
            | EventKind::Enter { .. }
            | EventKind::Leave { .. }
            | EventKind::LockCall
            | EventKind::Unlisted { .. }
            | EventKind::PreemptDisable
            | EventKind::PreemptEnable
            | EventKind::Displaces { .. }
            | EventKind::AwaitsThread => {}
        }
        if self.tasks[id].running_on.is_some() {
            self.begin_job(id);
        }
    }

    /// Makes sure that every index in the event can be used.
    fn in_range(&self, event: &Event) -> Result<(), String> {
        let system = self.guarantee.system;
        let task = (system.tasks().get(event.task as TaskId))
            .ok_or_else(|| format!("the system has no task {}", event.task))?;
        if event.cpu as Cpu >= system.processors() {
            return Err(format!("the system has no CPU {}", event.cpu));
        }
        match event.kind.lock() {
            Some(lock) if task.use_of(lock as LockId).is_none() => {
                Err(format!("{} does not use lock {lock}", task.name))
            }
            _ => Ok(()),
        }
    }

    /// Ends the trace at `end` or at its last event, whichever is later.
    pub fn finish(mut self, end: Instant) -> Judgement {
        self.now = self.now.max(end);
        for cpu in 0..self.processors.len() {
            self.account_blocking(cpu);
            self.end_inversion(cpu);
        }
        for lock in 0..self.locks.len() {
            self.end_idling(lock);
            self.end_neglect(lock);
        }
        for id in 0..self.tasks.len() {
            self.abandon_job(id);
        }
        self.judgement.duration_ns = (self.now - self.start.unwrap_or(self.now)).as_ns();
        self.judgement
    }

    fn task(&self, id: TaskId) -> &'a Task {
        &self.guarantee.system.tasks()[id]
    }

    fn is_whole_job(&self, id: TaskId) -> bool {
        self.guarantee.system.tasks()[id].non_preemptive == NonPreemptive::WholeJob
    }

    /// Whether the task runs without preemption while it holds the lock, MrsP apart.
    fn holds_non_preemptively(&self, id: TaskId, lock: LockId) -> bool {
        self.guarantee.system.is_global(lock) || self.guarantee.system.tasks()[id].is_background()
    }

    fn name(&self, id: TaskId) -> &'a str {
        &self.task(id).name
    }

    fn lock_name(&self, lock: LockId) -> &'a str {
        &self.guarantee.system.locks()[lock].name
    }

    fn violate(&mut self, rule: Rule, message: String) {
        self.judgement.violate(rule, self.now.as_ns(), message);
    }

    /// Reports an event that cannot follow from those before it.
    fn unsound(&mut self, id: TaskId, fault: &str) {
        self.violate(Rule::SoundTrace, format!("{} {fault}", self.name(id)));
    }
}
