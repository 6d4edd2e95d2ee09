//! When a job was due, where the kernel cannot know: an event may have waited in a device's queue.

use std::collections::VecDeque;

use frap_model::{Activation, Duration, Instant};

/// When a job was due.
#[derive(Clone, Copy, Default)]
pub(super) struct Date {
    pub due: Instant,
    /// Whether it comes of a thread's start-up, and so is not held to the file.
    pub starts_up: bool,
}

/// The dates of one task's jobs.
#[derive(Clone, Default)]
pub(super) struct Dates {
    /// That of the job which the task is in, or was last in.
    pub last: Date,
    /// Those of the last burst of events, the oldest first.
    events: VecDeque<Instant>,
    /// The triggers that have yet to release a job of this task, each with its number.
    triggers: VecDeque<(u64, Date)>,
    /// If its program wakes it: whether a job of its predecessor has done so, since when the two pair up.
    is_in_step: bool,
}

impl Dates {
    /// Dates a job that an event has released by `now`, and for which the thread `woke` if it had slept.
    ///
    /// An event that was waiting is dated as early as the file allows, so no response time comes out
    /// too short. If even that is in the future, it came in one burst with the event before it. Those
    /// that piled up before the thread first waited are a part of its start-up.
    pub fn of_event(
        &mut self,
        activation: Activation,
        woke: Option<Instant>,
        now: Instant,
    ) -> Date {
        let is_full = self.events.len() as u64 >= activation.burst();
        let burst_ago = is_full.then(|| self.events.pop_front()).flatten();
        let due = match (woke, burst_ago) {
            (Some(woke), _) => woke,
            (None, None) if self.events.is_empty() => {
                return Date {
                    due: now,
                    starts_up: true,
                };
            }
            (None, None) => self.last.due,
            (None, Some(burst_ago)) => {
                let period = activation.period().unwrap_or_default();
                // That event was dated by a wake-up, which can be late.
                let lateness = activation.jitter() + Duration::from_ns(period.as_ns() / 10);
                match burst_ago + period {
                    earliest if earliest > now + lateness => self.last.due,
                    earliest => earliest.min(now).max(self.last.due),
                }
            }
        };
        self.events.push_back(due);
        Date {
            due,
            starts_up: false,
        }
    }

    /// The last job has turned out to be a part of its thread's start-up, so no event released it.
    pub fn start_up(&mut self) {
        self.last.starts_up = true;
        self.events.pop_back();
        self.is_in_step = false;
    }

    /// The predecessor's job of this date has made the trigger with this number.
    pub fn add_trigger(&mut self, number: u64, date: Date) {
        self.triggers.push_back((number, date));
    }

    /// The predecessor's last job has turned out to be none.
    pub fn withdraw_trigger(&mut self, number: u64) {
        if self
            .triggers
            .back()
            .is_some_and(|&(last, _)| last == number)
        {
            self.triggers.pop_back();
        }
    }

    /// Dates a job for which the program has woken the task by itself, and counts the predecessor's jobs
    /// that this uses up. A thread that has `slept` was woken by the latest, and one that has not is
    /// behind. There is no count for what piled up during the thread's start-up.
    pub fn of_wake_up(&mut self, slept: bool, now: Instant) -> (Date, Option<u32>) {
        let skipped = if slept {
            self.triggers.len().saturating_sub(1)
        } else {
            0
        };
        let was_in_step = self.is_in_step;
        self.triggers.drain(..skipped);
        let trigger = (slept || was_in_step)
            .then(|| self.triggers.pop_front())
            .flatten();
        self.is_in_step |= trigger.is_some();
        let alone = Date {
            due: now,
            starts_up: !was_in_step,
        };
        let jobs = skipped as u32 + u32::from(trigger.is_some());
        (
            trigger.map_or(alone, |(_, date)| date),
            was_in_step.then_some(jobs),
        )
    }

    /// Dates the job that the trigger with this number has released, if there was one.
    pub fn of_trigger(&mut self, number: u64) -> Option<Date> {
        let mut triggers = std::iter::from_fn(|| self.triggers.pop_front());
        triggers
            .find(|&(known, _)| known == number)
            .map(|(_, date)| date)
    }

    /// The task has no thread, so the triggers so far release nothing. The last may be kept, as a
    /// thread that is being admitted can get it.
    pub fn forget(&mut self) {
        self.events.clear();
        self.is_in_step = false;
        self.triggers.drain(..self.triggers.len().saturating_sub(1));
    }
}
