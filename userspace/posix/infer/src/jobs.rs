//! The third reading: each task's jobs and sections, as the events that a run gives.

use crate::sharing::Window;
use crate::step::{LockId, Step, ThreadId};
use frap_trace::{Event, EventKind, Usage};
use std::collections::BTreeMap;

/// A thread that is a task. Its clock runs only while it does something that the file must cover: a
/// whole job of its loop, or any section. Outside its loop, each section is a job of its own.
pub(crate) struct TaskClock {
    task: usize,
    /// The ordinals of the waits that part its jobs, in order. A background task has none.
    separators: Vec<u64>,
    waits: u64,
    /// How many of the separators it has come to.
    waited: u64,
    last_own: u64,
    clock: u64,
    /// The resources that it holds.
    held: Vec<u32>,
    /// The one that stands for the whole section.
    outermost: u32,
    /// A loop that tries again and again makes one request.
    last_refused: Option<u32>,
}

pub(crate) struct Jobs<'a> {
    pub(crate) window: Window,
    pub(crate) resources: &'a BTreeMap<LockId, usize>,
    pub(crate) clocks: BTreeMap<ThreadId, TaskClock>,
    pub(crate) usage: Usage<'a>,
}

impl Jobs<'_> {
    pub(crate) fn take(&mut self, thread: ThreadId, step: Step) {
        let counts = self.window.covers(thread, step);
        let Some(clock) = self.clocks.get_mut(&thread) else {
            return;
        };
        let (usage, resource) = (&mut self.usage, |lock| {
            self.resources.get(&lock).map(|&index| index as u32)
        });
        match step {
            Step::Waits { wait, .. } if clock.counts_as_separator() => {
                clock.advance(wait.own);
                clock.event(usage, EventKind::Completion);
                (clock.waited, clock.last_refused) = (clock.waited + 1, None);
                if clock.is_in_loop() {
                    clock.begin_job(usage);
                }
            }
            Step::Locked { own, lock, .. } if counts => {
                if let Some(resource) = resource(lock) {
                    clock.enter(usage, own, resource);
                }
                clock.last_refused = None;
            }
            Step::Refused { own, lock, .. } if counts => {
                if let Some(resource) = resource(lock)
                    .filter(|&resource| clock.last_refused.replace(resource) != Some(resource))
                {
                    clock.enter(usage, own, resource);
                    clock.leave(usage, own, resource);
                }
            }
            Step::Unlocked { own, lock } => {
                if let Some(resource) = resource(lock) {
                    clock.leave(usage, own, resource);
                }
            }
            _ => {}
        }
    }
}

impl TaskClock {
    pub(crate) fn new(task: usize, separators: Vec<u64>) -> Self {
        Self {
            task,
            separators,
            waits: 0,
            waited: 0,
            last_own: 0,
            clock: 0,
            held: Vec::new(),
            outermost: 0,
            last_refused: None,
        }
    }

    /// Counts a wait, and says whether it parts two jobs.
    fn counts_as_separator(&mut self) -> bool {
        self.waits += 1;
        self.separators.get(self.waited as usize) == Some(&(self.waits - 1))
    }

    /// Its last job may hold its ending, and a run does not hold that to the file.
    fn is_in_loop(&self) -> bool {
        (1..self.separators.len() as u64).contains(&self.waited)
    }

    fn advance(&mut self, own: u64) {
        let elapsed = own.saturating_sub(std::mem::replace(&mut self.last_own, own));
        if self.is_in_loop() || !self.held.is_empty() {
            self.clock = self.clock.saturating_add(elapsed);
        }
    }

    fn event(&self, usage: &mut Usage, kind: EventKind) {
        let (time_ns, task) = (self.clock, self.task as u32);
        usage.observe(&Event {
            time_ns,
            cpu: 0,
            task,
            job: self.waited,
            kind,
        });
    }

    fn begin_job(&self, usage: &mut Usage) {
        self.event(
            usage,
            EventKind::Release {
                nominal_ns: self.clock,
            },
        );
        self.event(usage, EventKind::SwitchTo);
    }

    fn enter(&mut self, usage: &mut Usage, own: u64, resource: u32) {
        self.advance(own);
        if self.held.is_empty() {
            if !self.is_in_loop() {
                self.begin_job(usage);
            }
            self.outermost = resource;
            self.event(usage, EventKind::Acquire { lock: resource });
        }
        // Hand over hand, it may come back to the first, whose section is still being timed.
        if self.held.is_empty() || resource != self.outermost {
            self.event(usage, EventKind::Enter { resource });
        }
        self.held.push(resource);
    }

    fn leave(&mut self, usage: &mut Usage, own: u64, resource: u32) {
        let Some(index) = self.held.iter().position(|&held| held == resource) else {
            return;
        };
        self.advance(own);
        self.held.remove(index);
        if !self.held.is_empty() {
            return self.event(usage, EventKind::Leave { resource });
        }
        self.event(
            usage,
            EventKind::Unlock {
                lock: self.outermost,
            },
        );
        if !self.is_in_loop() {
            self.event(usage, EventKind::Completion);
        }
    }
}
