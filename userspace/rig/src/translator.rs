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

use crate::ending::signal_name;
use frap_analysis::{Duration, System};
use frap_check::{Event, EventKind, Observation, Sign};
use frap_client::uapi::*;
use frap_protocol::Record;

/// Signals that mean a fault in the program, and not that somebody stopped it.
const CRASHES: [i32; 7] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGABRT,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGSYS,
    libc::SIGTRAP,
];
/// In a `LEAVE` record, marks a thread that exited.
const BY_EXIT: u64 = 256;
/// The most records that are held back while a process exits.
const MOST_HELD_BACK: usize = 100_000;
/// The most faults that are listed.
const MOST_FAULTS: usize = 20;

/// Takes each observation, in order.
pub type Observer<'a> = &'a mut dyn FnMut(&Observation);

/// Follows one run.
pub struct Translator<'a> {
    system: &'a System,
    tasks: Vec<Thread>,
    /// The records since a task's thread exited, until some job shows that the program goes on.
    held_back: Vec<Record>,
    faults: Vec<String>,
    intrusions: [u64; 2],
    numbered_locks: bool,
}

/// What a translation found besides the observations.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// When the run's tasks began to be torn down by the program's exit, if that ended the run.
    pub cut_at_ns: Option<u64>,
    /// What went wrong with the program.
    pub faults: Vec<String>,
    /// What else took a processor.
    pub remarks: Vec<String>,
}

#[derive(Clone, Default)]
struct Thread {
    /// How many jobs the task has had, with any thread.
    jobs: u64,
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
            held_back: Vec::new(),
            faults: Vec::new(),
            intrusions: [0; 2],
            numbered_locks: false,
        }
    }

    /// Takes the next record.
    ///
    /// An exiting thread cleans up at its task's priority, which delays the others. If they are about
    /// to die with it, that is no part of the run.
    pub fn take(&mut self, record: &Record, observer: Observer) {
        let kind = u32::from(record.kind);
        let exits = kind == FRAP_EVENT_LEAVE && record.argument >= BY_EXIT;
        self.note_trouble(record);
        if !exits && self.held_back.is_empty() {
            return self.translate(record, observer);
        }
        self.held_back.push(*record);
        if kind == FRAP_EVENT_COMPLETION || self.held_back.len() > MOST_HELD_BACK {
            for record in std::mem::take(&mut self.held_back) {
                self.translate(&record, observer);
            }
        }
    }

    /// Whether a task has taken a lock by its number, which always enters the kernel.
    pub fn saw_numbered_locks(&self) -> bool {
        self.numbered_locks
    }

    /// Ends the run.
    pub fn finish(self) -> Findings {
        let what = [
            "Linux's stop class took a processor",
            "Linux, kept waiting for too long, was given a processor",
        ];
        let intrusions = what
            .into_iter()
            .zip(self.intrusions)
            .filter(|(_, count)| *count > 0);
        let remark = |(what, count)| match count {
            1 => format!("{what} once, which the bounds do not allow for"),
            _ => format!("{what} {count} times, which the bounds do not allow for"),
        };
        Findings {
            cut_at_ns: self.held_back.first().map(|record| record.time),
            faults: self.faults,
            remarks: intrusions.map(remark).collect(),
        }
    }

    fn resource(&self, index: u32) -> &str {
        let resource = self.system.description().resources.get(index as usize);
        resource.map_or("a resource that the file lacks", |it| &it.name)
    }

    fn note_trouble(&mut self, record: &Record) {
        let task = self.system.tasks().get(usize::from(record.task));
        let (task, argument) = (task.map_or("", |task| &task.name), record.argument);
        let fault = match u32::from(record.kind) {
            FRAP_EVENT_INTRUSION => {
                self.intrusions
                    .get_mut(argument as usize)
                    .into_iter()
                    .for_each(|it| *it += 1);
                return;
            }
            FRAP_EVENT_LEAVE if CRASHES.contains(&(argument.wrapping_sub(BY_EXIT) as i32)) => {
                format!(
                    "the process of {task} crashed with {}",
                    signal_name((argument - BY_EXIT) as i32)
                )
            }
            FRAP_EVENT_KILLED => format!(
                "the watchdog killed {task}, which stayed in a critical or non-preemptive section for {}",
                Duration::from_ns(argument)
            ),
            FRAP_EVENT_REFUSED_TASK => format!(
                "a thread was refused real-time priority {argument} on CPU {}, where the file has no \
                 vacant task with it; `frap load` prints each task's options",
                record.cpu
            ),
            FRAP_EVENT_REFUSED_NESTING => format!(
                "{task} was refused {} while it held {}, in which the file does not list it as `nested`",
                self.resource(argument as u32),
                self.resource((argument >> 32) as u32)
            ),
            _ => return,
        };
        if self.faults.len() < MOST_FAULTS && !self.faults.contains(&fault) {
            self.faults.push(fault);
        }
    }

    fn translate(&mut self, record: &Record, observer: Observer) {
        let task = usize::from(record.task);
        let Some(thread) = self.tasks.get_mut(task) else {
            return;
        };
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
            FRAP_EVENT_ADMIT => step.admit(low, self.system.is_background(task)),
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
                thread.held = None;
                if thread.marks_waits && self.record.argument < BY_EXIT {
                    self.sign(Sign::StartUp);
                }
                self.event(EventKind::Exit);
            }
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
