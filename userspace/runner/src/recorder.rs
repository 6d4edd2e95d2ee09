//! Runs a workload in a traced system, and passes on the records of its journal.

use crate::pacer::Pauses;
use crate::{Result, Setup};
use frap_model::System;
use frap_trace::journal::{Sink, Trailer};
use frap_trace::{Exit, Stop};
use frap_uapi::bindings::*;
use frap_uapi::clock::{nanoseconds, now};
use frap_uapi::journal::{Journal, Record};
use frap_uapi::system::{LoadedSystem, SystemConfig, discovered};
use std::time::Duration;

/// How often the recorder looks at the journal and the workload.
const POLL: Duration = Duration::from_millis(50);
/// A program has this long to make its first thread a task, or the run's duration if that is longer.
const START_UP: Duration = Duration::from_secs(10);
/// A POSIX program was not written with that in mind. Some calibrate themselves for many seconds.
pub(crate) const POSIX_START_UP: Duration = Duration::from_secs(30);
const FEWEST_RECORDS: f64 = (1 << 17) as f64;
const MOST_RECORDS: f64 = (1 << 21) as f64;

/// Threads or processes that run as a system's tasks.
pub(crate) trait Workload {
    /// Why the run should stop now, if it should.
    fn poll(&mut self) -> Result<Option<Stop>>;
    /// Ends whatever still runs, and says how the program ended if it did so by itself.
    fn stop(&mut self) -> Result<Option<Exit>>;
}

/// Room for twice the records that the file leads one to expect, so that a short run is not read,
/// and so not disturbed, until it is over.
fn capacity(system: &System, duration: Duration) -> u32 {
    let rates = system.tasks().iter().filter_map(|task| {
        let requests: f64 = task.uses.iter().map(|used| f64::from(used.count)).sum();
        let per_job = 9.0 + 5.0 * requests + 6.0 * f64::from(task.suspensions);
        Some(
            per_job * task.activation.burst() as f64
                / Duration::from(task.activation.period()?).as_secs_f64(),
        )
    });
    let expected = rates.sum::<f64>() * duration.as_secs_f64();
    ((2.0 * expected).clamp(FEWEST_RECORDS, MOST_RECORDS) as u32).next_power_of_two()
}

/// Makes the traced system, with at least the config's journal, and runs `work` as a member. The
/// caller does not become one.
pub(crate) fn in_traced_system<T: Send>(
    setup: &Setup,
    mut config: SystemConfig,
    duration: Duration,
    work: impl FnOnce(&LoadedSystem) -> Result<T> + Send,
) -> Result<T> {
    config.journal_capacity = capacity(setup.system, duration).max(config.journal_capacity);
    in_system(setup, &config, work)
}

/// Makes a system, and runs `work` on a thread that is its first member.
pub(crate) fn in_system<T: Send>(
    setup: &Setup,
    config: &SystemConfig,
    work: impl FnOnce(&LoadedSystem) -> Result<T> + Send,
) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = scope.spawn(|| {
            setup.make(config)?;
            work(&LoadedSystem::of_this_thread()?)
        });
        (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

pub(crate) struct Recorder<'a, 'b> {
    system: &'a LoadedSystem,
    journal: Journal<'a>,
    sink: Sink<'b>,
    duration: Duration,
    pauses: Pauses,
    pub(crate) start_up: Duration,
    start: Option<u64>,
    position: u64,
    last_time: u64,
    reached_end: bool,
}

impl<'a, 'b> Recorder<'a, 'b> {
    pub(crate) fn new(
        system: &'a LoadedSystem,
        duration: Duration,
        pauses: Pauses,
        sink: Sink<'b>,
    ) -> Self {
        Self {
            system,
            journal: system.journal().expect("the system is traced"),
            sink,
            duration,
            pauses,
            start_up: START_UP,
            start: None,
            position: 0,
            last_time: 0,
            reached_end: false,
        }
    }

    /// Records until the time is up or the workload ends, and stops it.
    pub(crate) fn follow(mut self, workload: &mut dyn Workload) -> Result<Trailer> {
        let stop = self.watch(workload);
        let stopped_at = nanoseconds(now());
        let exit = workload.stop()?;
        let (mut stop, duration_ns) = (stop?, nanoseconds(self.duration));
        if let (Stop::Interrupted, Some(start)) = (stop, self.start) {
            self.duration = Duration::from_nanos(stopped_at.saturating_sub(start));
        }
        self.drain()?;
        let whole = self.reached_end || self.position == self.journal.written();
        if !whole {
            stop = Stop::Lost(self.journal.dropped().max(1));
        }
        Ok(Trailer {
            start_ns: self.start.unwrap_or(0),
            duration_ns,
            length_ns: if self.reached_end || stop == Stop::TimeUp {
                nanoseconds(self.duration)
            } else {
                self.last_time
            },
            records: self.position,
            stop,
            exit,
            discovered: discovered(self.journal),
            ..Trailer::default()
        })
    }

    fn watch(&mut self, workload: &mut dyn Workload) -> Result<Stop> {
        // The timer then comes with a tick, and adds no interrupt of its own to a busy processor.
        // SAFETY: It takes a number.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 4_000_000) };
        let start_up = self.start_up.max(self.duration);
        let give_up = now().saturating_add(start_up);
        loop {
            let backlog = self.journal.written().wrapping_sub(self.position);
            if backlog > self.journal.capacity() / 2 {
                self.drain()?;
            }
            self.find_start(false)?;
            let end = self
                .start
                .map(|start| Duration::from_nanos(start).saturating_add(self.duration));
            match (workload.poll()?, end) {
                (_, Some(end)) if now() >= end => return Ok(Stop::TimeUp),
                (Some(stop), _) => return Ok(stop),
                _ if self.journal.dropped() > 0 => return Ok(Stop::Lost(self.journal.dropped())),
                (_, None) if now() >= give_up && self.first_admission().is_none() => {
                    return Ok(Stop::NeverBegan(start_up.as_secs()));
                }
                _ => {
                    std::thread::sleep(end.map_or(POLL, |end| POLL.min(end.saturating_sub(now()))))
                }
            }
        }
    }

    /// The records that have not been passed on.
    fn unread(&self) -> impl Iterator<Item = Record> + use<'a> {
        let journal = self.journal;
        (self.position..self.position + journal.capacity())
            .map_while(move |position| journal.peek(position))
    }

    /// Processes may end, and calls may be refused, before any thread is a task.
    fn first_admission(&self) -> Option<Record> {
        self.unread()
            .find(|record| u32::from(record.kind) == FRAP_EVENT_ADMIT)
    }

    /// The run starts at the system's origin, unless a task that does not keep to that began earlier.
    /// Before the origin that is not yet known, so this waits unless it `must` answer.
    fn find_start(&mut self, must: bool) -> Result<()> {
        let first = self.start.is_none().then(|| self.first_admission());
        let Some(first) = first.flatten() else {
            return Ok(());
        };
        let origin = self.system.origin()?.map_or(first.time, nanoseconds);
        let begins_at_once = |record: Record| {
            u32::from(record.kind) == FRAP_EVENT_ADMIT
                && record.argument != u64::from(FRAP_ADMITTED_BY_NAME)
        };
        if must || nanoseconds(now()) >= origin {
            let early = self
                .unread()
                .take_while(|record| record.time < origin)
                .any(begins_at_once);
            self.start = Some(if early { first.time } else { origin });
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        self.find_start(true)?;
        // What comes before the start is dated to it.
        let start = self.start.unwrap_or(u64::MAX);
        while let Some(mut record) = self
            .journal
            .peek(self.position)
            .filter(|_| !self.reached_end)
        {
            if self.start.is_none() && u32::from(record.kind) == FRAP_EVENT_ADMIT {
                return self.drain();
            }
            record.time = record.time.saturating_sub(start);
            self.reached_end = record.time >= nanoseconds(self.duration);
            if self.reached_end {
                break;
            }
            if [FRAP_EVENT_RELEASE, FRAP_EVENT_SPORADIC_RELEASE].contains(&record.kind.into()) {
                record.argument = record.argument.saturating_sub(start);
            }
            self.position += 1;
            if u32::from(record.task) != FRAP_RECORD_NO_TASK {
                self.last_time = self.last_time.max(record.time);
            }
            self.journal.free_before(self.position);
            (self.sink)(&record)?;
            // Where emulated processors take turns, this is where the others get theirs. In lockstep it
            // would give away the rest of the recorder's turn for each record.
            if self.pauses.ever() {
                frap_uapi::arch::pause();
            }
        }
        Ok(())
    }
}
