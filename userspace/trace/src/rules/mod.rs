//! The checker: replays a trace, simulated or real, and judges it by the protocol's rules.
//!
//! It must stay independent of `frap-protocol`, whose faults it is there to find.

mod delays;
mod exemptions;
mod jobs;
mod lapse;
mod locks;
mod processors;

use std::collections::VecDeque;

use frap_model::{Cpu, Duration, Instant, LockId, NonPreemptive, Task, TaskId};

use crate::{Claim, Event, EventKind, Outcome, Rule};
use delays::Delays;
use jobs::Job;
use lapse::Lapse;
use locks::Request;
use processors::Processor;

/// Judges `events` by every [`Rule`], and gathers their statistics.
///
/// A real kernel needs time to react, so a processor may run the wrong task, a free lock may keep
/// its waiter, and a lower task may delay a job uncounted, for up to `tolerance` at a time. It does
/// not loosen the bounds or any rule about order. [`Duration::MAX`] suits a clock that can stall.
///
/// The system's interrupts and non-preemptive stretches leave no events, so a processor may be
/// later still, by the longest that they can take. A background task must have a job around its
/// requests; nothing is asked of that job's response time.
///
/// The trace ends at `end` or at its last event, whichever is later.
pub fn check(claim: &Claim, events: &[Event], tolerance: Duration, end: Instant) -> Outcome {
    let mut checker = Checker::new(claim, tolerance);
    events.iter().for_each(|event| checker.observe(event));
    checker.finish(end)
}

/// [`check`] for events that come one at a time. Its memory does not grow with their number.
pub struct Checker<'a> {
    claim: &'a Claim<'a>,
    tolerance: Duration,
    judges_times: bool,
    delays: Delays,
    /// The time of the first event.
    start: Option<Instant>,
    /// The latest time seen, so that it never runs backwards.
    now: Instant,
    tasks: Vec<TaskState>,
    processors: Vec<Processor>,
    locks: Vec<LockState>,
    outcome: Outcome,
    /// How often a waiter was switched away, and kept its place.
    pub(crate) preempted_waiters: u64,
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
    /// A checker that has seen no event. [`check`] explains `tolerance`.
    pub fn new(claim: &'a Claim<'a>, tolerance: Duration) -> Self {
        let system = claim.system;
        Self {
            claim,
            tolerance,
            judges_times: true,
            delays: Delays::new(claim),
            start: None,
            now: Instant::ZERO,
            tasks: vec![TaskState::default(); system.tasks().len()],
            processors: vec![Processor::default(); system.processors()],
            locks: vec![LockState::default(); system.locks().len()],
            outcome: Outcome::empty(claim),
            preempted_waiters: 0,
        }
    }

    /// Judges the next event.
    pub fn observe(&mut self, event: &Event) {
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
        }

        self.review_processor(home);
        if cpu != home {
            self.review_processor(cpu);
        }
        if let Some(lock) = lock_before.or(self.tasks[id].request.map(|request| request.lock)) {
            self.review_lock(lock);
        }
    }

    /// Makes sure that every index in the event can be used.
    fn in_range(&self, event: &Event) -> Result<(), String> {
        let system = self.claim.system;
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
    pub fn finish(mut self, end: Instant) -> Outcome {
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
        self.outcome.duration_ns = (self.now - self.start.unwrap_or(self.now)).as_ns();
        self.outcome
    }

    fn task(&self, id: TaskId) -> &'a Task {
        &self.claim.system.tasks()[id]
    }

    fn is_whole_job(&self, id: TaskId) -> bool {
        self.claim.system.tasks()[id].non_preemptive == NonPreemptive::WholeJob
    }

    /// Whether the task runs without preemption while it holds the lock, MrsP apart.
    fn holds_non_preemptively(&self, id: TaskId, lock: LockId) -> bool {
        self.claim.system.is_global(lock) || self.claim.system.tasks()[id].is_background()
    }

    fn name(&self, id: TaskId) -> &'a str {
        &self.task(id).name
    }

    fn lock_name(&self, lock: LockId) -> &'a str {
        &self.claim.system.locks()[lock].name
    }

    fn violate(&mut self, rule: Rule, message: String) {
        self.outcome.violate(rule, self.now.as_ns(), message);
    }

    /// Reports an event that cannot follow from those before it.
    fn unsound(&mut self, id: TaskId, fault: &str) {
        self.violate(Rule::SoundTrace, format!("{} {fault}", self.name(id)));
    }
}
