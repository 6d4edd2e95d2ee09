//! The simulated processors: they run the jobs that they are given, and record the events.

mod arrivals;
mod exposed;

use std::collections::VecDeque;

use frap_analysis::mrsp;
use frap_model::{Cpu, Duration, Instant, Interrupt, LockId, System, TaskId};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::interrupts::Interrupts;
use super::runtime::{Effect, Effects, Runtime};
use crate::{JobSteps, Step};
use frap_trace::{Event, EventKind};

/// No job is released after this, so that no time saturates.
const END_OF_TIME: Instant = Instant::from_ns(u64::MAX / 2);

pub(super) struct Machine<'a> {
    pub system: &'a System,
    runtime: Box<dyn Runtime + 'a>,
    now: Instant,
    threads: Vec<Thread>,
    running: Vec<Option<TaskId>>,
    chosen: Vec<Option<TaskId>>,
    effects: Effects,
    interrupts: Interrupts<'a>,
    /// Handlers leave no events, but count against the limits as if they did.
    handlers: usize,
    events: Vec<Event>,
    /// For the jobs that other jobs release.
    random: ChaCha8Rng,
    /// The tasks whose jobs sleep.
    sleepers: Vec<TaskId>,
    /// At so many events releases stop, and at so many more the machine does.
    release_limit: usize,
    halt_limit: usize,
}

#[derive(Default)]
struct Thread {
    job: Option<Job>,
    jobs: u64,
    /// When its last burst of jobs was due, the oldest first.
    dues: VecDeque<Instant>,
    /// When the jobs were due that its predecessor has released, and that wait for its present one.
    backlog: VecDeque<Instant>,
    /// Where it runs, or last ran.
    site: Cpu,
}

struct Job {
    plan: JobSteps,
    due: Instant,
    activity: Activity,
    /// What is left of the step; this does not shrink while the job waits.
    left: Duration,
    /// Whether it is non-preemptive from its start to its end.
    whole_job: bool,
    /// Whether it has begun to run without preemption.
    unstoppable: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Activity {
    Computing,
    /// With the trace's length at its request, once it is in the queue.
    Wanting(LockId, Option<usize>),
    Holding(LockId),
    /// Until this time, once it has run to fall asleep.
    Sleeping(Option<Instant>),
}

impl Job {
    /// Goes on to the next step, if there is one.
    fn proceed(&mut self) -> bool {
        self.unstoppable &= self.whole_job;
        (self.activity, self.left) = match self.plan.next() {
            Some(Step::Compute(length)) => (Activity::Computing, length),
            Some(Step::Hold { lock, length, .. }) => (Activity::Wanting(lock, None), length),
            Some(Step::Sleep(length)) => (Activity::Sleeping(None), length),
            None => return false,
        };
        true
    }

    fn wanted(&self) -> Option<LockId> {
        match self.activity {
            Activity::Wanting(lock, _) => Some(lock),
            Activity::Computing | Activity::Holding(_) | Activity::Sleeping(_) => None,
        }
    }

    /// Whether its step gets shorter while it runs.
    fn progresses(&self) -> bool {
        matches!(self.activity, Activity::Computing | Activity::Holding(_))
    }

    fn wakes_at(&self) -> Option<Instant> {
        match self.activity {
            Activity::Sleeping(until) => until,
            Activity::Computing | Activity::Wanting(..) | Activity::Holding(_) => None,
        }
    }
}

impl<'a> Machine<'a> {
    pub fn new(system: &'a System, runtime: Box<dyn Runtime + 'a>, seed: u64) -> Self {
        Self {
            system,
            runtime,
            now: Instant::ZERO,
            threads: system.tasks().iter().map(|_| Thread::default()).collect(),
            running: vec![None; system.processors()],
            chosen: vec![None; system.processors()],
            effects: Vec::new(),
            interrupts: Interrupts::new(system),
            handlers: 0,
            events: Vec::new(),
            random: ChaCha8Rng::seed_from_u64(!seed),
            sleepers: system
                .real_time_tasks()
                .filter(|&id| system.tasks()[id].suspensions > 0)
                .collect(),
            release_limit: 0,
            halt_limit: 0,
        }
    }

    pub fn now(&self) -> Instant {
        self.now
    }

    pub(crate) fn into_events(self) -> Vec<Event> {
        self.events
    }

    /// Allows `count` more events, a tenth of them kept for finishing the jobs under way.
    pub(crate) fn allow_events(&mut self, count: usize) {
        self.halt_limit = self.used().saturating_add(count);
        self.release_limit = self.halt_limit - count / 10;
    }

    fn used(&self) -> usize {
        self.events.len() + self.handlers
    }

    /// Makes each interrupt come every period from about the time that `first` gives, until the
    /// machine is drained.
    pub(crate) fn start_interrupts(&mut self, first: impl FnMut(&Interrupt) -> Instant) {
        self.interrupts.start(first);
        self.handlers += self.interrupts.begin_due(self.now);
    }

    /// Whether releases must stop.
    pub fn is_spent(&self) -> bool {
        self.used() >= self.release_limit || self.now >= END_OF_TIME
    }

    /// Whether any job is under way.
    pub fn is_busy(&self) -> bool {
        self.threads.iter().any(|thread| thread.job.is_some())
    }

    /// Finishes the jobs under way, if the events allowed suffice.
    pub fn drain(&mut self) {
        self.start_interrupts(|_| Instant::MAX);
        self.settle(None);
        while self.is_busy() && self.used() < self.halt_limit && self.now < Instant::MAX {
            self.advance(Instant::MAX);
            self.settle(None);
        }
    }

    /// Does all that takes no time: switches, requests and grants. On `held_back`, only switches.
    pub fn settle(&mut self, held_back: Option<Cpu>) {
        loop {
            let (before, mut has_skipped) = (self.events.len(), false);
            self.dispatch();
            for cpu in (0..self.running.len()).filter(|&cpu| Some(cpu) != held_back) {
                let Some((task, job)) = self.executing_on(cpu) else {
                    continue;
                };
                match job.activity {
                    Activity::Wanting(lock, None) if self.tries_in_vain(task, lock) => {
                        self.finish_step(task, cpu);
                        has_skipped = true;
                    }
                    Activity::Wanting(lock, _) => {
                        self.runtime.poll(task, lock, &mut self.effects);
                        self.apply_effects();
                    }
                    Activity::Sleeping(None) => {
                        let until = self.now + job.left;
                        self.job_mut(task).activity = Activity::Sleeping(Some(until));
                        self.runtime.sleep(task);
                        self.emit(task, cpu, EventKind::Block);
                    }
                    Activity::Computing | Activity::Holding(_) | Activity::Sleeping(_) => {}
                }
            }
            if self.events.len() == before && !has_skipped {
                return;
            }
        }
    }

    fn tries_in_vain(&self, task: TaskId, lock: LockId) -> bool {
        let only_tries = self.system.tasks()[task]
            .use_of(lock)
            .is_some_and(|used| used.only_tries);
        only_tries && (0..self.threads.len()).any(|other| self.requested_lock(other) == Some(lock))
    }

    /// Runs a settled machine until `limit` or, if that is sooner, until something happens.
    pub fn advance(&mut self, limit: Instant) {
        let cpus = 0..self.running.len();
        let wake_ups = self.sleepers.iter().filter_map(|&task| self.wakes_at(task));
        let ends = cpus
            .clone()
            .filter_map(|cpu| self.step_end(cpu))
            .chain(wake_ups);
        let timer = (self.runtime.next_timer(self.now)).min(self.interrupts.next_change(self.now));
        let (before, elapsed) = (
            self.now,
            ends.fold(limit.min(timer), Instant::min) - self.now,
        );
        self.now += elapsed;
        // An unlock may make another processor's waiter the holder, which has not yet run as one.
        let mut finished = Vec::new();
        for cpu in cpus {
            if let Some(task) = self.running[cpu]
                && let Some(job) = &mut self.threads[task].job
                && job.progresses()
                && !self.interrupts.occupy(cpu, before)
            {
                job.left -= elapsed;
                finished.extend(job.left.is_zero().then_some((task, cpu)));
            }
        }
        for (task, cpu) in finished {
            self.finish_step(task, cpu);
        }
        for index in 0..self.sleepers.len() {
            let task = self.sleepers[index];
            if self.wakes_at(task) == Some(self.now) {
                self.job_mut(task).proceed();
                self.runtime.wake(task);
                self.emit(task, self.home(task), EventKind::Resume);
            }
        }
        self.handlers += self.interrupts.begin_due(self.now);
    }

    fn step_end(&self, cpu: Cpu) -> Option<Instant> {
        let (_, job) = self.executing_on(cpu)?;
        job.progresses().then(|| self.now + job.left)
    }

    fn finish_step(&mut self, task: TaskId, cpu: Cpu) {
        if let Activity::Holding(lock) = self.job_mut(task).activity {
            self.emit(task, cpu, EventKind::Unlock { lock: lock as u32 });
            self.runtime.unlock(task, lock, cpu, &mut self.effects);
            self.apply_effects();
        }
        if cpu != self.home(task) {
            // A holder that was helped pays for the move back to its own processor.
            let job = self.job_mut(task);
            (job.activity, job.left) = (Activity::Computing, mrsp::MIGRATION);
        } else if !self.job_mut(task).proceed() {
            self.complete(task, cpu);
        }
    }

    fn dispatch(&mut self) {
        self.runtime.choose(self.now, &mut self.chosen);
        for cpu in 0..self.running.len() {
            let unstoppable = self.job_on(cpu).is_some_and(|(_, job)| job.unstoppable);
            if unstoppable || self.interrupts.occupy(cpu, self.now) {
                self.chosen[cpu] = self.running[cpu];
            }
        }
        // Every cancellation comes before any task goes on.
        for cpu in 0..self.running.len() {
            let chosen = self.chosen[cpu];
            if let Some(task) = self.running[cpu].take_if(|&mut task| Some(task) != chosen) {
                if let Some(lock) = self.threads[task].job.as_ref().and_then(Job::wanted) {
                    self.runtime.preempt(task, lock, &mut self.effects);
                    self.apply_effects();
                }
                self.emit(task, cpu, EventKind::SwitchAway);
            }
        }
        for cpu in 0..self.running.len() {
            if let (None, Some(task)) = (self.running[cpu], self.chosen[cpu]) {
                (self.running[cpu], self.threads[task].site) = (Some(task), cpu);
                self.emit(task, cpu, EventKind::SwitchTo);
            }
            if let Some((task, _)) = self.executing_on(cpu) {
                let job = self.job_mut(task);
                job.unstoppable = job.whole_job || job.plan.is_in_stretch();
            }
        }
    }

    fn apply_effects(&mut self) {
        for index in 0..self.effects.len() {
            let (task, effect) = self.effects[index];
            let place = self.events.len();
            let job = self.job_mut(task);
            let id = job
                .wanted()
                .expect("only a task that wants a lock is affected");
            let lock = id as u32;
            let kind;
            (job.activity, kind) = match effect {
                Effect::Requested => (
                    Activity::Wanting(id, Some(place)),
                    EventKind::Request { lock },
                ),
                Effect::Cancelled => (Activity::Wanting(id, None), EventKind::Cancel { lock }),
                Effect::Acquired => (Activity::Holding(id), EventKind::Acquire { lock }),
            };
            self.emit(task, self.home(task), kind);
        }
        self.effects.clear();
    }

    fn emit(&mut self, task: TaskId, cpu: Cpu, kind: EventKind) {
        self.events.push(Event {
            time_ns: self.now.as_ns(),
            cpu: cpu as u32,
            task: task as u32,
            job: self.threads[task].jobs,
            kind,
        });
    }

    fn home(&self, task: TaskId) -> Cpu {
        self.system.tasks()[task].cpu
    }

    fn job_on(&self, cpu: Cpu) -> Option<(TaskId, &Job)> {
        let task = self.running[cpu]?;
        Some((task, self.threads[task].job.as_ref()?))
    }

    /// The job that has the processor, unless a handler has it.
    fn executing_on(&self, cpu: Cpu) -> Option<(TaskId, &Job)> {
        (self.job_on(cpu)).filter(|_| !self.interrupts.occupy(cpu, self.now))
    }

    fn job_mut(&mut self, task: TaskId) -> &mut Job {
        (self.threads[task].job.as_mut()).expect("only a task with a job runs or waits")
    }
}
