//! Turns a journal's records into events.
//!
//! The kernel or the client records each job's release and completion, so nearly every record is an
//! event already. Three cases take some thought:
//!
//! - A section that was taken in user space begins with the thread's own record, or with the
//!   kernel's if that found the lock held first. The section's number tells whether both are of one.
//! - A job that an event or another task releases has its [date](super::dates) worked out here.
//! - When a process exits, all of its tasks end at once. What their threads do then is no part of a job.

use std::io;

use frap_model::{Duration, Instant, System};
use frap_uapi::bindings::*;
use frap_uapi::journal::Record;

use super::dates::{Date, Dates};
use super::incidents::Incidents;
use super::{Recording, Trailer};
use crate::{Event, EventKind, Events, RunFacts};

/// The events of a recorded run of this system.
pub struct Translated<'a>(pub &'a Recording, pub &'a System);

impl Events for Translated<'_> {
    fn replay(&self, take: &mut dyn FnMut(&Event)) -> io::Result<()> {
        let mut translator = Translator::new(self.1);
        self.0
            .replay(&mut |record| translator.take(record, take))
            .map(drop)
    }
}

/// Follows one run.
pub struct Translator<'a> {
    system: &'a System,
    tasks: Vec<TaskState>,
    incidents: Incidents<'a>,
    numbered_locks: bool,
}

#[derive(Clone, Default)]
struct TaskState {
    /// How many jobs the task has had, with any thread.
    jobs: u64,
    /// The process that its thread is in.
    process: u32,
    /// Whether the thread is under the real-time policy.
    admitted: bool,
    /// Whether its program times its jobs, and wakes its successors, with no call to frap.
    is_unmodified: bool,
    /// When its last job ended, unless it is in one.
    idle_since: Option<Instant>,
    /// Whether that process is exiting.
    exiting: bool,
    /// The thread's time in interrupts, as of its last record.
    interrupted: Option<u32>,
    held: Option<u32>,
    /// The client library has recorded the section that the kernel last granted.
    entered: bool,
    /// The number of the last section that the thread recorded.
    section: Option<u32>,
    dates: Dates,
}

impl<'a> Translator<'a> {
    /// For a run of `system`.
    pub fn new(system: &'a System) -> Self {
        Self {
            system,
            tasks: vec![TaskState::default(); system.tasks().len()],
            incidents: Incidents::new(system),
            numbered_locks: false,
        }
    }

    /// Takes the next record, and gives its events to `emit`.
    pub fn take(&mut self, record: &Record, emit: &mut dyn FnMut(&Event)) {
        self.incidents.take(record);
        let (task, process) = (usize::from(record.task), (record.argument >> 32) as u32);
        match (u32::from(record.kind), self.tasks.get_mut(task)) {
            (FRAP_EVENT_PROCESS_EXIT, _) => self.end_tasks_of(process, record, emit),
            (FRAP_EVENT_REFUSED_TASK | FRAP_EVENT_REFUSED_CALL, _) => {}
            (FRAP_EVENT_THREAD, Some(state)) => (state.process, state.exiting) = (process, false),
            (FRAP_EVENT_TRIGGER, Some(_)) => self.trigger(task, record.argument),
            (FRAP_EVENT_RELEASE..=FRAP_EVENT_SPORADIC_RELEASE, Some(state)) if state.exiting => {}
            (FRAP_EVENT_RELEASE..=FRAP_EVENT_SPORADIC_RELEASE, Some(_)) => {
                self.translate(record, emit);
                self.follow_program(task, record.kind.into());
            }
            _ => self.incidents.unreadable += 1,
        }
    }

    /// Whether a task has taken a lock by its number, which always enters the kernel. Bounds with a
    /// `fast_path` are then too low.
    pub fn saw_numbered_locks(&self) -> bool {
        self.numbered_locks
    }

    /// What is known of the run besides its schedule.
    pub fn finish(self, trailer: &Trailer) -> RunFacts {
        self.incidents.finish(trailer)
    }

    fn trigger(&mut self, task: usize, number: u64) {
        let date = self.tasks[task].dates.last;
        for &successor in self.system.successors(task) {
            let state = &mut self.tasks[successor];
            state.dates.add_trigger(number, date);
            if !state.admitted {
                state.dates.forget();
            }
        }
    }

    /// The kernel records no trigger for an unmodified program, so each of its jobs stands for one.
    fn follow_program(&mut self, task: usize, kind: u32) {
        let TaskState {
            jobs,
            is_unmodified: true,
            ..
        } = self.tasks[task]
        else {
            return;
        };
        match kind {
            FRAP_EVENT_RELEASE | FRAP_EVENT_SPORADIC_RELEASE
                if !self.tasks[task].dates.last.starts_up =>
            {
                self.trigger(task, jobs)
            }
            FRAP_EVENT_START_UP => {
                for &successor in self.system.successors(task) {
                    self.tasks[successor].dates.withdraw_trigger(jobs);
                }
            }
            _ => {}
        }
    }

    fn end_tasks_of(&mut self, process: u32, record: &Record, emit: &mut dyn FnMut(&Event)) {
        let tasks = self.tasks.iter_mut().enumerate();
        for (task, state) in tasks.filter(|(_, state)| state.process == process) {
            state.exiting = true;
            if std::mem::take(&mut state.admitted) {
                let mut record = *record;
                (record.task, record.cpu) = (task as u16, self.system.tasks()[task].cpu as u8);
                Step {
                    record: &record,
                    state,
                    emit,
                }
                .event(EventKind::Exit);
            }
        }
    }

    fn translate(&mut self, record: &Record, emit: &mut dyn FnMut(&Event)) {
        let (task, kind) = (usize::from(record.task), u32::from(record.kind));
        let (low, high) = (record.argument as u32, (record.argument >> 32) as u32);
        let now = Instant::from_ns(record.time);
        let (activation, after) = (
            self.system.tasks()[task].activation,
            self.system.tasks()[task].after,
        );
        let after = after.filter(|_| self.tasks[task].is_unmodified);
        let lag = after
            .and_then(|other| self.tasks[other].idle_since)
            .map(|end| now - end);
        let mut step = Step {
            record,
            state: &mut self.tasks[task],
            emit,
        };
        // A waiter can make this record for the holder, and does not know the holder's count.
        if kind != FRAP_EVENT_ADOPT {
            step.note_interrupts(kind == FRAP_EVENT_ADMIT);
        }
        match kind {
            FRAP_EVENT_ADMIT => step.admit(low, self.system.tasks()[task].is_background()),
            FRAP_EVENT_LEAVE => {
                if let Some(lock) = step.state.held.take() {
                    self.incidents.left_holding(task, lock);
                }
                step.state.admitted = false;
                step.event(EventKind::Exit);
            }
            FRAP_EVENT_RELEASE | FRAP_EVENT_SPORADIC_RELEASE if after.is_some() => {
                let slept = kind == FRAP_EVENT_RELEASE;
                let (date, jobs) = step.state.dates.of_wake_up(slept, now);
                step.release(date);
                if let Some(jobs) = jobs {
                    let lag = lag.filter(|_| slept).unwrap_or_default();
                    step.event(EventKind::Woken { jobs, lag });
                }
            }
            FRAP_EVENT_RELEASE => {
                let date = step.state.dates.of_event(
                    activation,
                    Some(Instant::from_ns(record.argument)),
                    now,
                );
                step.release(date);
            }
            FRAP_EVENT_TRIGGERED_RELEASE => {
                let date = step.state.dates.of_trigger(record.argument);
                self.incidents.unreadable += u64::from(date.is_none());
                step.release(date.unwrap_or(Date {
                    due: now,
                    starts_up: true,
                }));
            }
            FRAP_EVENT_SPORADIC_RELEASE => {
                let woke = (record.argument != 0).then_some(Instant::from_ns(record.argument));
                let date = step.state.dates.of_event(activation, woke, now);
                step.event(EventKind::Sporadic);
                step.release(date);
            }
            FRAP_EVENT_COMPLETION => {
                step.state.idle_since = Some(now);
                step.event(EventKind::Completion);
            }
            FRAP_EVENT_START_UP => {
                step.state.dates.start_up();
                step.event(EventKind::StartUp);
            }
            FRAP_EVENT_SHUT_DOWN => step.event(EventKind::ShutDown),
            FRAP_EVENT_SWITCH_TO => {
                if record.argument != 0 {
                    let thread = record.argument.to_le_bytes();
                    step.event(EventKind::Displaces { thread });
                }
                step.event(EventKind::SwitchTo);
            }
            FRAP_EVENT_SWITCH_AWAY => step.event(EventKind::SwitchAway),
            FRAP_EVENT_BLOCK => {
                if [FRAP_BLOCK_FUTEX, FRAP_BLOCK_STOP].contains(&low) {
                    step.event(EventKind::AwaitsThread);
                }
                step.event(EventKind::Block);
            }
            FRAP_EVENT_RESUME => step.event(EventKind::Resume),
            FRAP_EVENT_REQUEST => step.event(EventKind::Request { lock: low }),
            FRAP_EVENT_GIVE_UP => step.event(EventKind::GiveUp),
            FRAP_EVENT_CANCEL => step.event(EventKind::Cancel { lock: low }),
            FRAP_EVENT_ACQUIRE => {
                (step.state.held, step.state.entered) = (Some(low), false);
                step.event(EventKind::Acquire { lock: low });
                step.event(EventKind::LockCall);
            }
            FRAP_EVENT_UNLOCK => {
                self.numbered_locks |= !step.state.entered;
                step.event(EventKind::LockCall);
                step.unlock();
            }
            FRAP_EVENT_ADOPT if step.state.section != Some(high) => step.take_in_user_space(low),
            FRAP_EVENT_ENTER => {
                let known = self.system.description().resources.len();
                let lock = match (low as usize).checked_sub(known) {
                    None => self.system.lock_of(low as usize),
                    Some(spare) => self.system.locks().len() + spare,
                };
                step.take_in_user_space(lock as u32);
                (step.state.section, step.state.entered) = (Some(high), true);
                step.event(EventKind::Enter { resource: low });
            }
            FRAP_EVENT_EXIT if high != 0 => step.unlock(),
            FRAP_EVENT_EXIT => step.event(EventKind::Leave { resource: low }),
            FRAP_EVENT_PREEMPT_DISABLE => step.event(EventKind::PreemptDisable),
            FRAP_EVENT_PREEMPT_ENABLE => step.event(EventKind::PreemptEnable),
            FRAP_EVENT_INTRUSION => step.event(EventKind::Intrusion),
            FRAP_EVENT_REFUSED_LOCK => step.event(EventKind::Unlisted { lock: low }),
            _ => {}
        }
    }
}

/// One record, and the task that it is about.
struct Step<'a> {
    record: &'a Record,
    state: &'a mut TaskState,
    emit: &'a mut dyn FnMut(&Event),
}

impl Step<'_> {
    fn event(&mut self, kind: EventKind) {
        (self.emit)(&Event {
            time_ns: self.record.time,
            cpu: self.record.cpu.into(),
            task: self.record.task.into(),
            job: self.state.jobs.saturating_sub(1),
            kind,
        });
    }

    fn release(&mut self, date: Date) {
        (self.state.jobs, self.state.dates.last) = (self.state.jobs + 1, date);
        self.state.idle_since = None;
        let nominal_ns = date.due.as_ns();
        self.event(EventKind::Release { nominal_ns });
        if date.starts_up {
            self.event(EventKind::StartUp);
        }
    }

    fn note_interrupts(&mut self, afresh: bool) {
        let total = self.record.interrupted;
        let before = self.state.interrupted.filter(|_| !afresh).unwrap_or(total);
        // A thread's own record can carry a count from before it was preempted.
        if let Ok(more) = u32::try_from(total.wrapping_sub(before) as i32) {
            self.state.interrupted = Some(total);
            if more > 0 {
                self.event(EventKind::Interrupted(Duration::from_ns(more.into())));
            }
        }
    }

    /// A background task is admitted for each of its sections, so its sections' numbers go on.
    fn admit(&mut self, how: u32, background: bool) {
        (self.state.admitted, self.state.held, self.state.entered) = (true, None, false);
        self.state.section.take_if(|_| !background);
        self.state.dates.forget();
        self.state.is_unmodified = how == FRAP_ADMITTED_BY_NAME | FRAP_ADMITTED_SPORADIC;
        if how != FRAP_ADMITTED_BY_NAME || background {
            self.event(EventKind::Sporadic);
        }
    }

    fn take_in_user_space(&mut self, lock: u32) {
        if self.state.held.is_none() {
            self.state.held = Some(lock);
            self.event(EventKind::Request { lock });
            self.event(EventKind::Acquire { lock });
        }
    }

    fn unlock(&mut self) {
        if let Some(lock) = self.state.held.take() {
            self.event(EventKind::Unlock { lock });
        }
    }
}
