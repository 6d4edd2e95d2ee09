//! Makes sure that a run has shown something: that the releases, requests and execution which the
//! file leads one to expect are all in its trace.

use frap_model::{Duration, Instant, LockId, Section, System, TaskId};

use super::tolerances::{Tolerances, Workload};
use crate::accounting::{Completed, Job};
use crate::{Event, EventKind, Finding, Findings};

pub(super) struct Completeness<'a> {
    system: &'a System,
    tolerances: Tolerances,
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
    gap: Option<Finding>,
}

impl<'a> Completeness<'a> {
    pub fn new(system: &'a System, tolerances: Tolerances) -> Self {
        Self {
            system,
            tolerances,
            tasks: vec![Seen::default(); system.tasks().len()],
        }
    }

    pub fn observe(&mut self, event: &Event) {
        let id = event.task as TaskId;
        let (task, seen) = (&self.system.tasks()[id], &mut self.tasks[id]);
        match event.kind {
            EventKind::Release { nominal_ns } => {
                let due = Instant::from_ns(nominal_ns);
                // On a clock that can stall, a thread may be late for the origin.
                let punctual = self.tolerances.workload == Workload::Synthetic
                    && self.tolerances.reaction.is_some();
                let whole = match seen.last.replace((event.job, due)) {
                    Some((job, last)) => {
                        let in_time = task
                            .activation
                            .period()
                            .is_none_or(|period| due - last <= period);
                        event.job == job + 1 && (seen.sporadic || task.after.is_some() || in_time)
                    }
                    None => seen.sporadic || !punctual || due - Instant::ZERO <= task.offset,
                };
                if !whole {
                    let (task, before) = (task.name.clone(), due - Instant::ZERO);
                    seen.gap.get_or_insert(Finding::MissingJob { task, before });
                }
                seen.released = true;
            }
            EventKind::Sporadic => seen.sporadic = true,
            EventKind::Exit => seen.last = None,
            EventKind::Acquire { lock } if !seen.locks.contains(&(lock as LockId)) => {
                seen.locks.push(lock as LockId);
            }
            _ => {}
        }
    }

    /// frap's own jobs do all that the file allows, so one that seems to do less has lost records.
    pub fn read(&mut self, task: TaskId, completed: &Completed<'_>) {
        if let (
            Completed::Job {
                job,
                finished: true,
            },
            Workload::Synthetic,
        ) = (completed, self.tolerances.workload)
            && self.tasks[task].gap.is_none()
        {
            self.tasks[task].gap = self.lack_of(task, job);
        }
    }

    fn lack_of(&self, task: TaskId, job: &Job) -> Option<Finding> {
        let task = &self.system.tasks()[task];
        // A try may fail, and then leaves no record.
        let is_tried = |section: &&Section| {
            task.use_of(section.lock)
                .is_some_and(|used| used.only_tries)
        };
        let awaited = task.sections.iter().filter(|section| !is_tried(section));
        let declared: u64 = awaited.map(|section| u64::from(section.count)).sum();
        let tried = task.sections.iter().filter(is_tried);
        let execution = task.execution()
            - tried
                .map(|section| section.length * section.count.into())
                .sum::<Duration>();
        let (made, executed) = (job.section_count(), job.computed + job.held);
        if made < declared {
            return Some(Finding::MissingRequests {
                task: task.name.clone(),
                job: job.number,
                found: made,
                declared,
            });
        }
        // A job stops each of its steps a little early, so as never to overrun.
        let early = self.tolerances.reaction? * (made + 1);
        ((executed + early) * 2 < execution).then(|| Finding::MissingExecution {
            task: task.name.clone(),
            job: job.number,
            found: executed,
            declared: execution,
        })
    }

    /// Adds what the trace lacks to `findings`.
    pub fn finish(self, findings: &mut Findings) {
        for (task, seen) in self.system.tasks().iter().zip(self.tasks) {
            findings.doubts.extend(seen.gap);
            if !seen.released && !task.is_background() {
                continue;
            }
            if seen.locks.is_empty() && task.uses.iter().any(|used| !used.only_tries) {
                findings.doubts.push(Finding::NeverLocked {
                    task: task.name.clone(),
                });
                continue;
            }
            let untaken = task
                .uses
                .iter()
                .filter(|used| !seen.locks.contains(&used.lock));
            findings
                .remarks
                .extend(untaken.map(|used| Finding::NeverTook {
                    task: task.name.clone(),
                    lock: self.system.locks()[used.lock].name.clone(),
                }));
        }
    }
}
