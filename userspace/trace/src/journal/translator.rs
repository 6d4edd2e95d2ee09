//! Turns a journal's records into observations.
//!
//! Most records are events already. The rest take some thought:
//!
//! - A section that was taken in user space begins with the thread's own record, or with the
//!   kernel's if that found the lock held first. The section's number tells whether both are of one.
//! - A sporadic task's job ends when it falls asleep, and the next begins when it wakes.
//! - A POSIX thread records which of its sleeps do that. Its first job is its start-up, and the job
//!   in which it gives its task back is its ending.
//! - A thread that was matched to its task by processor and priority starts up in its first job.
//! - When a process exits, all of its tasks end at once. What their threads do then is no part of a job.

use crate::Ending;
use crate::incidents::Incidents;
use frap_check::{Event, EventKind, Observation, RunFacts, Sign};
use frap_model::{Duration, System};
use frap_uapi::bindings::*;
use frap_uapi::journal::Record;

/// Takes each observation, in order.
pub type Observer<'a> = &'a mut dyn FnMut(&Observation);

/// Follows one run.
pub struct Translator<'a> {
    system: &'a System,
    tasks: Vec<Thread>,
    incidents: Incidents<'a>,
    numbered_locks: bool,
}

#[derive(Clone, Default)]
struct Thread {
    /// How many jobs the task has had, with any thread.
    jobs: u64,
    /// The process that its thread is in.
    process: u32,
    /// Whether the thread is under the real-time policy.
    admitted: bool,
    /// Whether that process is exiting.
    exiting: bool,
    starts_up: bool,
    /// Whether a sleep ends its job.
    sleeps_between_jobs: bool,
    between_jobs: bool,
    /// Whether it records the waits between its jobs.
    marks_waits: bool,
    /// When its next job is due, from such a record until that job is released.
    next_due: Option<u64>,
    /// It has ended its job to wait for a synchronous release, and the kernel has yet to do so too.
    ended_early: bool,
    interrupted: Option<u32>,
    held: Option<u32>,
    /// The client library has recorded the section that the kernel last granted.
    entered: bool,
    /// The number of the last section that the thread recorded.
    section: Option<u32>,
}

impl<'a> Translator<'a> {
    /// For a run of `system`.
    pub fn new(system: &'a System) -> Self {
        Self {
            system,
            tasks: vec![Thread::default(); system.tasks().len()],
            incidents: Incidents::new(system),
            numbered_locks: false,
        }
    }

    /// Takes the next record.
    pub fn take(&mut self, record: &Record, observer: Observer) {
        self.incidents.take(record);
        let (task, process) = (usize::from(record.task), (record.argument >> 32) as u32);
        match (u32::from(record.kind), self.tasks.get_mut(task)) {
            (FRAP_EVENT_PROCESS_EXIT, _) => self.end_tasks_of(process, record, observer),
            (FRAP_EVENT_REFUSED_TASK | FRAP_EVENT_REFUSED_CALL, _) => {}
            (FRAP_EVENT_THREAD, Some(thread)) => {
                (thread.process, thread.exiting) = (process, false)
            }
            (FRAP_EVENT_RELEASE..=FRAP_EVENT_PREEMPT_ENABLE, Some(thread)) if thread.exiting => {}
            (FRAP_EVENT_RELEASE..=FRAP_EVENT_PREEMPT_ENABLE, Some(_)) => {
                self.translate(record, observer)
            }
            _ => self.incidents.unreadable += 1,
        }
    }

    /// Whether a task has taken a lock by its number, which always enters the kernel.
    pub fn saw_numbered_locks(&self) -> bool {
        self.numbered_locks
    }

    /// What is known of a run that ended this way, besides its schedule.
    pub fn finish(self, ending: &Ending) -> RunFacts {
        self.incidents.finish(ending)
    }

    fn end_tasks_of(&mut self, process: u32, record: &Record, observer: Observer) {
        let threads = self.tasks.iter_mut().enumerate();
        for (task, thread) in threads.filter(|(_, it)| it.process == process) {
            thread.exiting = true;
            if std::mem::take(&mut thread.admitted) {
                let mut record = *record;
                (record.task, record.cpu) = (task as u16, self.system.tasks()[task].cpu as u8);
                let (record, observer) = (&record, &mut *observer);
                Step {
                    record,
                    thread,
                    observer,
                }
                .event(EventKind::Exit);
            }
        }
    }

    fn translate(&mut self, record: &Record, observer: Observer) {
        let task = usize::from(record.task);
        let thread = &mut self.tasks[task];
        if let Some(lock) = thread
            .held
            .filter(|_| u32::from(record.kind) == FRAP_EVENT_LEAVE)
        {
            self.incidents.left_holding(task, lock);
        }
        let mut step = Step {
            record,
            thread,
            observer,
        };
        let (kind, low, high) = (
            u32::from(record.kind),
            record.argument as u32,
            (record.argument >> 32) as u32,
        );
        // A waiter can make this record for the holder, and does not know the holder's count.
        if kind != FRAP_EVENT_ADOPT {
            step.note_interrupts(kind == FRAP_EVENT_ADMIT);
        }
        self.numbered_locks |= kind == FRAP_EVENT_UNLOCK && !step.thread.entered;
        match kind {
            FRAP_EVENT_ADMIT => step.admit(low, self.system.tasks()[task].is_background()),
            FRAP_EVENT_ENTER => {
                let known = self.system.description().resources.len();
                let lock = match (low as usize).checked_sub(known) {
                    None => self.system.lock_of(low as usize),
                    Some(spare) => self.system.locks().len() + spare,
                };
                step.enter(lock as u32, high, low);
            }
            _ => step.take(kind, low, high),
        }
    }
}

/// One record, and the thread that it is about.
struct Step<'a, 'b> {
    record: &'a Record,
    thread: &'a mut Thread,
    observer: Observer<'b>,
}

impl Step<'_, '_> {
    fn event(&mut self, kind: EventKind) {
        (self.observer)(&Observation::Event(Event {
            time_ns: self.record.time,
            cpu: self.record.cpu.into(),
            task: self.record.task.into(),
            job: self.thread.jobs.saturating_sub(1),
            kind,
        }));
    }

    fn sign(&mut self, sign: Sign) {
        let (time_ns, task) = (self.record.time, self.record.task.into());
        (self.observer)(&Observation::Sign {
            time_ns,
            task,
            sign,
        });
    }

    fn note_interrupts(&mut self, afresh: bool) {
        let total = self.record.interrupted;
        let before = self.thread.interrupted.filter(|_| !afresh).unwrap_or(total);
        // A thread's own record can carry a count from before it was preempted.
        if let Ok(more) = u32::try_from(total.wrapping_sub(before) as i32) {
            self.thread.interrupted = Some(total);
            if more > 0 {
                self.sign(Sign::Interrupted(Duration::from_ns(more.into())));
            }
        }
    }

    fn admit(&mut self, how: u32, background: bool) {
        let (named, sporadic) = (
            how & FRAP_ADMITTED_BY_NAME != 0,
            how & FRAP_ADMITTED_SPORADIC != 0,
        );
        *self.thread = Thread {
            jobs: self.thread.jobs,
            process: self.thread.process,
            admitted: true,
            interrupted: self.thread.interrupted,
            section: self.thread.section.filter(|_| background),
            starts_up: !named || sporadic,
            sleeps_between_jobs: sporadic && !named,
            marks_waits: sporadic && named && !background,
            ..Thread::default()
        };
        if !named || sporadic || background {
            self.sign(Sign::Sporadic);
        }
    }

    fn release(&mut self, nominal_ns: u64) {
        self.thread.jobs += 1;
        self.event(EventKind::Release { nominal_ns });
        if std::mem::take(&mut self.thread.starts_up) {
            self.sign(Sign::StartUp);
        }
    }

    fn take_in_user_space(&mut self, lock: u32) {
        if self.thread.held.is_none() {
            self.thread.held = Some(lock);
            self.event(EventKind::Request { lock });
            self.event(EventKind::Acquire { lock });
        }
    }

    fn unlock(&mut self) {
        if let Some(lock) = self.thread.held.take() {
            self.event(EventKind::Unlock { lock });
        }
    }

    fn enter(&mut self, lock: u32, section: u32, resource: u32) {
        self.take_in_user_space(lock);
        (self.thread.section, self.thread.entered) = (Some(section), true);
        self.sign(Sign::Enter { resource });
    }

    fn take(&mut self, kind: u32, low: u32, high: u32) {
        let thread = &mut *self.thread;
        match kind {
            FRAP_EVENT_RELEASE => self.release(self.record.argument),
            FRAP_EVENT_COMPLETION if std::mem::take(&mut thread.ended_early) => {}
            FRAP_EVENT_COMPLETION => {
                // A task that ends its jobs by the call does not end them by sleeping.
                thread.sleeps_between_jobs = false;
                self.event(EventKind::Completion);
            }
            FRAP_EVENT_SWITCH_TO => self.event(EventKind::SwitchTo),
            FRAP_EVENT_SWITCH_AWAY => self.event(EventKind::SwitchAway),
            FRAP_EVENT_REQUEST => self.event(EventKind::Request { lock: low }),
            FRAP_EVENT_CANCEL => self.event(EventKind::Cancel { lock: low }),
            FRAP_EVENT_ACQUIRE => {
                thread.held = Some(low);
                thread.entered = false;
                self.event(EventKind::Acquire { lock: low });
                self.sign(Sign::LockCall);
            }
            FRAP_EVENT_UNLOCK => {
                self.sign(Sign::LockCall);
                self.unlock();
            }
            FRAP_EVENT_ADOPT if thread.section != Some(high) => self.take_in_user_space(low),
            FRAP_EVENT_EXIT if high != 0 => self.unlock(),
            FRAP_EVENT_EXIT => self.sign(Sign::Exit { resource: low }),
            FRAP_EVENT_BLOCK => self.block(low),
            FRAP_EVENT_RESUME if thread.ended_early => {}
            FRAP_EVENT_RESUME if std::mem::take(&mut thread.between_jobs) => {
                let asked = Some(self.record.argument).filter(|&at| at != 0);
                let due = thread.next_due.take().or(asked).unwrap_or(u64::MAX);
                self.release(due.min(self.record.time));
            }
            FRAP_EVENT_WAIT => thread.next_due = Some(self.record.argument),
            FRAP_EVENT_WAITED => {
                if let Some(due) = thread.next_due.take() {
                    self.event(EventKind::Completion);
                    self.release(due.min(self.record.time));
                }
            }
            FRAP_EVENT_GIVE_UP => self.sign(Sign::GivesUp),
            FRAP_EVENT_RESUME => self.event(EventKind::Resume),
            FRAP_EVENT_LEAVE => {
                (thread.held, thread.admitted) = (None, false);
                let by_exit = self.record.argument != 0;
                if thread.marks_waits && !by_exit {
                    self.sign(Sign::Ending);
                }
                self.event(EventKind::Exit);
            }
            FRAP_EVENT_PREEMPT_DISABLE => self.sign(Sign::PreemptDisable),
            FRAP_EVENT_PREEMPT_ENABLE => self.sign(Sign::PreemptEnable),
            FRAP_EVENT_INTRUSION => self.sign(Sign::Intrusion),
            FRAP_EVENT_REFUSED_LOCK => self.sign(Sign::Unlisted { lock: low as usize }),
            _ => {}
        }
    }

    fn block(&mut self, why: u32) {
        let thread = &mut *self.thread;
        let free = thread.held.is_none();
        let waits_for_job = thread.sleeps_between_jobs || thread.next_due.is_some();
        if free && why == FRAP_BLOCK_START {
            if !std::mem::replace(&mut thread.ended_early, true) {
                self.event(EventKind::Completion);
            }
        } else if free && why == FRAP_BLOCK_SLEEP && waits_for_job {
            thread.between_jobs = true;
            self.event(EventKind::Completion);
        } else {
            self.event(EventKind::Block);
        }
    }
}
