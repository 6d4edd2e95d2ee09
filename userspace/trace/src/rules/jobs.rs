//! The rules about jobs: releases by other jobs, response times, and blocking on arrival.

use frap_model::{Cpu, Duration, Instant, TaskId};

use super::Checker;
use crate::{MAX_LISTED_VIOLATIONS, Rule, WorstJob};
use frap_model::PreemptedWaiter;

#[derive(Clone)]
pub(super) struct Job {
    number: u64,
    due: Instant,
    excused: bool,
    has_run: bool,
    /// The requests of lower tasks that have run while this job was ready.
    blockings: Vec<Blocking>,
}

#[derive(Clone)]
struct Blocking {
    by: TaskId,
    request: u64,
    length: Duration,
}

impl Job {
    fn new(number: u64, due: Instant) -> Self {
        Self {
            number,
            due,
            excused: false,
            has_run: false,
            blockings: Vec::new(),
        }
    }
}

impl Checker<'_> {
    pub(super) fn release(&mut self, id: TaskId, number: u64, nominal_ns: u64) {
        let job = Job::new(number, Instant::from_ns(nominal_ns));
        self.settle_release(id, &job);
        (self.tasks[id].ready_since, self.tasks[id].running_since) = (self.now, self.now);
        if self.tasks[id].job.replace(job).is_some() {
            self.unsound(id, "was released before its last job ended");
        }
    }

    /// The job is one that the task was owed, and each successor that has had a job is now owed one.
    fn settle_release(&mut self, id: TaskId, job: &Job) {
        let state = &mut self.tasks[id];
        state.last_job = Some(job.number);
        let lost = state.owed.partition_point(|&due| due < job.due);
        let settled = lost + usize::from(state.owed.get(lost) == Some(&job.due));
        state.owed.drain(..settled);
        // A program that wakes the task by itself has then broken its file, and the kernel no rule.
        let is_lost = lost > 0 && !state.sporadic;
        if let Some(before) = self.task(id).after.filter(|_| is_lost) {
            let message = format!(
                "a job of {} released none of {}",
                self.name(before),
                self.name(id)
            );
            self.violate(Rule::NoLostRelease, message);
        }
        for &successor in self.guarantee.system.successors(id) {
            let state = &mut self.tasks[successor];
            state.owed.extend(state.last_job.and(Some(job.due)));
        }
    }

    /// Whether a job has yet to release one of its successors.
    pub(crate) fn owes_a_release(&self) -> bool {
        self.tasks.iter().any(|task| !task.owed.is_empty())
    }

    /// The task is running. If its job had not yet, that reads its input now.
    pub(super) fn begin_job(&mut self, id: TaskId) {
        let Some(job) = self.tasks[id].job.as_mut().filter(|job| !job.has_run) else {
            return;
        };
        job.has_run = true;
        let (number, due, excused) = (job.number, job.due, job.excused);
        if !excused && !self.task(id).is_background() && !self.has_had_a_job {
            self.has_had_a_job = true;
            for task in 0..self.tasks.len() {
                if self.task(task).is_background() {
                    self.check_holder_awake(task);
                }
            }
        }
        let first = self.guarantee.system.first_of_line(id);
        let activation = self.task(first).activation;
        let lateness = self.tolerance + activation.jitter() * self.tasks[first].sporadic.into();
        let longest_gap = activation.period().unwrap_or_default() + lateness;
        self.chains
            .begin_job(id, number, due, self.now, longest_gap);
        if excused {
            self.chains.forget(id);
        }
    }

    pub(super) fn complete(&mut self, id: TaskId, at: Instant) {
        if self.tasks[id].running_on.is_none() {
            self.unsound(id, "ended a job without running");
        }
        if self.tasks[id].request.is_some() {
            self.unsound(id, "ended a job while it held or waited for a lock");
        }
        match self.tasks[id].job.take() {
            Some(job) => self.record(id, &job, at - job.due, true),
            None => self.unsound(id, "ended a job that was not released"),
        }
        self.end_paths(id, at);
    }

    /// Leaves the task's current job out of the response times.
    pub(super) fn excuse_job(&mut self, id: TaskId) {
        self.chains.forget(id);
        let Some(job) = self.tasks[id].job.as_mut().filter(|job| !job.excused) else {
            return;
        };
        job.excused = true;
        // A start-up that no call ends releases nothing.
        let due = job.due;
        for &successor in self.guarantee.system.successors(id) {
            let owed = &mut self.tasks[successor].owed;
            owed.truncate(owed.len() - usize::from(owed.back() == Some(&due)));
        }
    }

    pub(super) fn block(&mut self, id: TaskId) {
        self.tasks[id].asleep = true;
        // A waiter sleeps only behind a holder that does.
        let is_unforeseen = self.tasks[id].request.is_none() && self.task(id).suspensions == 0;
        self.judgement.sleeps += u64::from(is_unforeseen);
        self.check_holder_awake(id);
    }

    /// Whether the task's sleep in a section can delay a job. While a program starts, its ordinary threads
    /// wait for each other's page faults.
    pub(crate) fn can_delay_a_job(&self, id: TaskId) -> bool {
        self.has_had_a_job || !self.task(id).is_background()
    }

    fn check_holder_awake(&mut self, id: TaskId) {
        let sleeps = self.tasks[id].asleep && self.can_delay_a_job(id);
        if let Some(request) = self.tasks[id]
            .request
            .filter(|request| request.held && sleeps)
        {
            self.judgement.sleeps += 1;
            let (task, lock) = (self.name(id), self.lock_name(request.lock));
            self.violate(Rule::HolderAwake, format!("{task} slept holding {lock}"));
        }
    }

    pub(super) fn resume(&mut self, id: TaskId) {
        self.tasks[id].asleep = false;
        self.tasks[id].ready_since = self.now;
        // Lower tasks ran meanwhile, so this is a new arrival.
        if let Some(job) = &mut self.tasks[id].job {
            job.blockings.clear();
        }
    }

    pub(super) fn exit(&mut self, id: TaskId) {
        self.abandon_job(id);
        self.chains.forget(id);
        self.drop_request(id);
        let state = std::mem::take(&mut self.tasks[id]);
        if let Some(cpu) = state.running_on {
            self.processors[cpu].running = None;
        }
    }

    /// Counts a job that is unfinished, or owed and not released, if it is already late; otherwise nothing is known about it.
    pub(super) fn abandon_job(&mut self, id: TaskId) {
        let state = &mut self.tasks[id];
        let owed = state.last_job.zip(state.owed.front());
        let Some(job) = state
            .job
            .take()
            .or(owed.map(|(last, &due)| Job::new(last + 1, due)))
        else {
            return;
        };
        let age = self.now - job.due;
        let bound = self.bound(id).unwrap_or(Duration::MAX);
        if age > bound.min(self.deadline(id)) {
            self.record(id, &job, age, false);
        }
    }

    fn bound(&self, id: TaskId) -> Option<Duration> {
        self.guarantee
            .bound(id)
            .filter(|_| self.judgement.times_checked)
    }

    fn deadline(&self, id: TaskId) -> Duration {
        let deadline = self
            .task(id)
            .deadline
            .filter(|_| self.judgement.times_checked);
        deadline.unwrap_or(Duration::MAX)
    }

    fn record(&mut self, id: TaskId, job: &Job, response: Duration, finished: bool) {
        if job.excused {
            return;
        }
        let (deadline, bound) = (self.deadline(id), self.bound(id));
        let statistics = &mut self.judgement.tasks[id];
        statistics.jobs += 1;
        statistics.deadline_misses += u64::from(response > deadline);
        if statistics.worst_job.is_none() || response.as_ns() > statistics.max_response_ns {
            statistics.max_response_ns = response.as_ns();
            statistics.worst_job = Some(WorstJob {
                job: job.number,
                release_ns: job.due.as_ns(),
                finished,
            });
        }
        if let Some(bound) = bound.filter(|&bound| response > bound) {
            statistics.over_bound += 1;
            let took = if finished {
                "took"
            } else {
                "was unfinished after"
            };
            let (number, task) = (job.number, self.name(id));
            let mut message =
                format!("job {number} of {task} {took} {response}; its bound is {bound}");
            let (system, cpu) = (self.guarantee.system, self.task(id).cpu);
            let is_listed = self.judgement.violations.len() < MAX_LISTED_VIOLATIONS;
            let history = self.history.as_mut().filter(|_| is_listed);
            let users = history
                .and_then(|history| history.describe(system, cpu, job.due..job.due + response));
            message.extend(users.map(|users| format!("; {users}")));
            self.violate(Rule::WithinBound, message);
        }
    }

    /// Charges the time since the last event of `cpu` to the jobs that a lower task's request delayed.
    pub(super) fn account_blocking(&mut self, cpu: Cpu) {
        let elapsed = self.now - std::mem::replace(&mut self.processors[cpu].accounted, self.now);
        let Some(by) = self.processors[cpu].running else {
            return;
        };
        let Some(request) = self.tasks[by].request else {
            return;
        };
        if elapsed.is_zero() || self.task(by).cpu != cpu {
            return;
        }
        // All the requests of a job that is non-preemptive as a whole are one blocking.
        if self.is_whole_job(by) {
            return;
        }
        let system = self.guarantee.system;
        for &id in &system.tasks_on(cpu)[..system.rank_of(by) as usize - 1] {
            if self.tasks[id].is_ready() {
                self.charge(id, by, request.serial, elapsed);
            }
        }
    }

    fn charge(&mut self, id: TaskId, by: TaskId, request: u64, elapsed: Duration) {
        let tolerance = self.tolerance;
        let Some(Job { blockings, .. }) = &mut self.tasks[id].job else {
            return;
        };
        let known = blockings.iter().position(|seen| seen.request == request);
        let index = known.unwrap_or_else(|| {
            blockings.push(Blocking {
                by,
                request,
                length: Duration::ZERO,
            });
            blockings.len() - 1
        });
        let before = blockings[index].length;
        blockings[index].length += elapsed;
        if before > tolerance || blockings[index].length <= tolerance {
            return;
        }
        let once_for_each_task = self.guarantee.preempted_waiter() == PreemptedWaiter::Boosted;
        let earlier = blockings.iter().find(|seen| {
            seen.request != request
                && seen.length > tolerance
                && (seen.by == by || !once_for_each_task)
        });
        if let Some(first) = earlier.map(|seen| seen.by) {
            let [task, first, second] = [id, first, by].map(|id| self.name(id));
            let message = format!("{task} was blocked by {first}, and again by {second}");
            self.violate(Rule::OneArrivalBlocking, message);
        }
    }
}
