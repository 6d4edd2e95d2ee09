//! The rules about processors: who may run where.

use frap_analysis::mrsp;
use frap_model::{Cpu, Instant, Priority, TaskId};

use super::{Checker, Lapse, Request};
use crate::Rule;
use frap_model::PreemptedWaiter;

#[derive(Clone, Default)]
pub(super) struct Processor {
    pub running: Option<TaskId>,
    /// Blocking has been charged up to this time.
    pub accounted: Instant,
    /// Whether Linux has taken the processor from the tasks.
    lent: bool,
    /// A waiter that has just been cancelled, to compare with its successor.
    displaced: Option<(TaskId, Urgency)>,
    /// The end of the non-preemptive section after a migration.
    protected_until: Instant,
    inversion: Lapse,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Background,
    At(Priority, Tie),
    NonPreemptive,
}

/// Who wins at equal priority.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tie {
    Base,
    Raised,
    Guest,
}

impl Checker<'_> {
    fn may_migrate(&self, id: TaskId) -> bool {
        let holds_global =
            |request: Request| request.held && self.guarantee.system.is_global(request.lock);
        self.tasks[id].request.is_some_and(holds_global)
            && self.guarantee.preempted_waiter() == PreemptedWaiter::Helped
    }

    pub(super) fn switch_to(&mut self, id: TaskId, cpu: Cpu) {
        let may_migrate = self.may_migrate(id);
        if cpu != self.task(id).cpu && !may_migrate {
            self.unsound(id, &format!("ran on CPU {cpu}, which is not its own"));
        }
        if let Some(other) = self.tasks[id].running_on.replace(cpu) {
            self.processors[other].running = None;
            self.unsound(id, "was switched to while it was running");
        }
        if let Some(other) = self.processors[cpu].running.replace(id) {
            self.tasks[other].running_on = None;
            self.unsound(other, "lost its processor without a switch");
        }
        self.tasks[id].running_since = self.now;
        self.processors[cpu].lent = false;
        let last = self.tasks[id].last_ran_on.replace(cpu);
        if may_migrate {
            self.judgement.migrations += u64::from(last != Some(cpu));
            // It may have set out and landed where it was, so any arrival can start the section.
            self.processors[cpu].protected_until = self.now + mrsp::NON_PREEMPTIVE;
            self.end_inversion(cpu);
        }
        // A cancelled waiter is back at base priority, so only this shows that it lost unfairly.
        if let Some((other, urgency)) = self.processors[cpu].displaced.take()
            && other != id
            && self.urgency(id, self.tasks[id].request, cpu) < urgency
        {
            let (task, other) = (self.name(id), self.name(other));
            let message =
                format!("{task} preempted {other}, whose raised priority it does not exceed");
            self.violate(Rule::MostUrgentRuns, message);
        }
    }

    pub(super) fn switch_away(&mut self, id: TaskId, cpu: Cpu) {
        let cancelled = self.tasks[id].cancelled.take();
        if self.processors[cpu].running != Some(id) {
            return self.unsound(id, "was switched away without running");
        }
        self.processors[cpu].running = None;
        self.processors[cpu].protected_until = Instant::ZERO;
        self.tasks[id].running_on = None;
        if self.processors[cpu].lent {
            return;
        }
        if let Some(request) = self.tasks[id].request {
            self.judgement.preempted_waiters +=
                u64::from(!request.held && self.tasks[id].is_ready());
            self.leave_with_request(id, request);
        }
        let ran = self.now - self.tasks[id].running_since;
        let begun = ran > self.tolerance + self.delays.of_processor(cpu);
        if begun && self.is_whole_job(id) && self.tasks[id].is_ready() {
            let message = format!("{} was preempted in a non-preemptive job", self.name(id));
            self.violate(Rule::MostUrgentRuns, message);
        }
        if cancelled.is_some() && self.tasks[id].is_ready() {
            self.processors[cpu].displaced = Some((id, self.urgency(id, cancelled, cpu)));
        }
    }

    /// Until some task next runs there, what does not run on the task's processor is Linux's doing.
    /// Jobs are still held to their bounds.
    pub(super) fn lend_processor_of(&mut self, id: TaskId) {
        let cpu = self.task(id).cpu;
        self.end_inversion(cpu);
        self.processors[cpu].lent = self.tasks[id].is_ready();
    }

    fn urgency(&self, id: TaskId, request: Option<Request>, cpu: Cpu) -> Urgency {
        let (system, task) = (self.guarantee.system, self.task(id));
        let Some(base) = task.priority else {
            return if request.is_some_and(|request| request.held) {
                Urgency::NonPreemptive
            } else {
                Urgency::Background
            };
        };
        let Some(Request { lock, held, .. }) = request else {
            return Urgency::At(base, Tie::Base);
        };
        let helped = self.guarantee.preempted_waiter() == PreemptedWaiter::Helped;
        let priority = if helped || !system.is_global(lock) {
            // A task that only tries a lock can be above its ceiling.
            system
                .ceiling(lock, cpu)
                .max(task.priority.filter(|_| cpu == task.cpu))
        } else if held {
            return Urgency::NonPreemptive;
        } else {
            self.guarantee.table.get(id, lock)
        };
        let tie = if cpu == task.cpu {
            Tie::Raised
        } else {
            Tie::Guest
        };
        Urgency::At(priority.unwrap_or(base), tie)
    }

    /// The ready task that `cpu` wrongly keeps waiting, if there is one.
    fn passed_over(&self, cpu: Cpu) -> Option<TaskId> {
        let urgency = |id: TaskId| {
            let state = &self.tasks[id];
            (state.is_ready()).then(|| self.urgency(id, state.request.or(state.cancelled), cpu))
        };
        let running = self.processors[cpu].running;
        let whole_job = running.filter(|&id| self.is_whole_job(id) && self.tasks[id].is_ready());
        let came_too_late = |id: TaskId| {
            let ready = self.tasks[id].ready_since + self.tolerance;
            whole_job.is_some_and(|running| ready >= self.tasks[running].running_since)
        };
        let local = self.guarantee.system.tasks_on(cpu).iter().copied();
        let candidates = local.filter(|&id| !came_too_late(id));
        let (best, id) = candidates.filter_map(|id| Some((urgency(id)?, id))).max()?;
        match running {
            // Other ordinary threads may have the processor.
            _ if best == Urgency::Background => None,
            Some(running) if urgency(running) >= Some(best) => None,
            // A holder that is being helped elsewhere keeps its own processor idle.
            None if self.tasks[id].running_on.is_some() => None,
            _ => Some(id),
        }
    }

    /// Notes whether the processor runs the right task.
    pub(super) fn review_processor(&mut self, cpu: Cpu) {
        match self.passed_over(cpu).filter(|_| !self.processors[cpu].lent) {
            Some(victim) => {
                let is_away = self.tasks[victim]
                    .last_ran_on
                    .is_some_and(|last| last != cpu);
                let transit = self.delays.migration * (is_away || self.may_migrate(victim)).into();
                let delay = match self.processors[cpu].running {
                    Some(id) if self.tasks[id].request.is_none() => self.delays.of_task(id),
                    _ => self.delays.of_processor(cpu),
                };
                let processor = &mut self.processors[cpu];
                let from = (self.now + transit + delay).max(processor.protected_until);
                processor.inversion.begin(from, victim);
            }
            None => self.end_inversion(cpu),
        }
    }

    pub(super) fn end_inversion(&mut self, cpu: Cpu) {
        let inversion = &mut self.processors[cpu].inversion;
        if let Some(lapse) = inversion.end(self.now, self.tolerance) {
            let (task, length) = (self.name(lapse.victim), lapse.length);
            let message = format!("{task} was the most urgent on CPU {cpu}, but waited {length}");
            (self.judgement).violate(Rule::MostUrgentRuns, lapse.since.as_ns(), message);
        }
    }
}
