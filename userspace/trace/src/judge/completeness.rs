//! Makes sure that a run has shown something: that the releases, requests and execution which the
//! file leads one to expect are all in its trace.

use frap_model::{Instant, LockId, System, TaskId};

use super::terms::{Terms, Workload};
use crate::meter::{Job, Reading};
use crate::{Event, EventKind, Findings};

pub(super) struct Evidence<'a> {
    system: &'a System,
    terms: Terms,
    tasks: Vec<Seen>,
}

#[derive(Clone, Default)]
struct Seen {
    sporadic: bool,
    released: bool,
    /// The number of the last job, and when it was due, while the thread is the task.
    last: Option<(u64, Instant)>,
    locks: Vec<LockId>,
    /// The first thing that was missing.
    gap: Option<String>,
}

impl<'a> Evidence<'a> {
    pub fn new(system: &'a System, terms: Terms) -> Self {
        Self {
            system,
            terms,
            tasks: vec![Seen::default(); system.tasks().len()],
        }
    }

    pub fn note_sporadic(&mut self, task: TaskId) {
        self.tasks[task].sporadic = true;
    }

    pub fn observe(&mut self, id: TaskId, event: &Event) {
        let (task, seen) = (&self.system.tasks()[id], &mut self.tasks[id]);
        match event.kind {
            EventKind::Release { nominal_ns } => {
                let due = Instant::from_ns(nominal_ns);
                // On a clock that can stall, a thread may be late for the origin.
                let punctual =
                    self.terms.workload == Workload::Synthetic && self.terms.tolerance.is_some();
                let whole = match seen.last.replace((event.job, due)) {
                    Some((job, last)) => {
                        let in_time = task
                            .activation
                            .period()
                            .is_none_or(|period| due - last <= period);
                        event.job == job + 1 && (seen.sporadic || in_time)
                    }
                    None => seen.sporadic || !punctual || due - Instant::ZERO <= task.offset,
                };
                if !whole {
                    let at = due - Instant::ZERO;
                    seen.gap.get_or_insert(format!(
                        "has no record of the job before the one due at {at}"
                    ));
                }
                seen.released = true;
            }
            EventKind::Exit => seen.last = None,
            EventKind::Acquire { lock } if !seen.locks.contains(&(lock as LockId)) => {
                seen.locks.push(lock as LockId);
            }
            _ => {}
        }
    }

    /// frap's own jobs do all that the file allows, so one that seems to do less has lost records.
    pub fn read(&mut self, task: TaskId, reading: &Reading<'_>) {
        if let (
            Reading::Job {
                job,
                finished: true,
            },
            Workload::Synthetic,
        ) = (reading, self.terms.workload)
            && self.tasks[task].gap.is_none()
        {
            self.tasks[task].gap = self.lack_of(task, job);
        }
    }

    fn lack_of(&self, task: TaskId, job: &Job) -> Option<String> {
        let number = job.number;
        let requests: u64 = self.system.tasks()[task]
            .sections
            .iter()
            .map(|it| u64::from(it.count))
            .sum();
        let (made, executed) = (job.section_count(), job.computed + job.held);
        if made < requests {
            return Some(format!(
                "has records of only {made} of the {requests} requests of job {number}"
            ));
        }
        // A job stops each of its steps a little early, so as never to overrun.
        let (declared, early) = (
            self.system.tasks()[task].execution(),
            self.terms.tolerance? * (made + 1),
        );
        ((executed + early) * 2 < declared).then(|| {
            format!("has records of only {executed} of the {declared} that job {number} runs for")
        })
    }

    /// Adds what the trace lacks to `findings`.
    pub fn finish(self, findings: &mut Findings) {
        for (task, seen) in self.system.tasks().iter().zip(&self.tasks) {
            let name = &task.name;
            let gap = seen.gap.iter();
            (findings.doubts).extend(gap.map(|gap| format!("the trace of {name} {gap}")));
            if !seen.released && !task.is_background() {
                continue;
            }
            if seen.locks.is_empty() && !task.uses.is_empty() {
                findings.doubts.push(format!(
                    "{name} never took a lock, though the file says that it does"
                ));
                continue;
            }
            let untaken = task
                .uses
                .iter()
                .filter(|used| !seen.locks.contains(&used.lock));
            let untaken = untaken.map(|used| &self.system.locks()[used.lock].name);
            (findings.remarks).extend(untaken.map(|lock| format!("{name} never took {lock}")));
        }
    }
}
