//! Runs a program under Linux's own policies, and passes on the preloaded library's records.

use super::preload::{Preload, ProgramMessages};
use crate::Result;
use crate::processes::Processes;
use crate::recorder::{POSIX_START_UP, Workload};
use frap_posix::{Config, Message, MessageReader, Scheduling, SharedMemory};
use frap_trace::journal::{PosixTrailer, Sink, Trailer};
use frap_trace::{Exit, Stop};
use frap_uapi::clock::{nanoseconds, now};
use frap_uapi::journal::Record;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, PidfdFlags, pidfd_open};
use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(20);
/// How often every thread's name and scheduling are read, which another thread may have set.
const SCHEDULING_POLL: Duration = Duration::from_millis(100);

/// Starts `program`, and gives `sink` the records for an [inference](frap_infer::Inference) until it has
/// ended, or has had a real-time thread for `duration`. Then it stops it. This needs no module.
///
/// Like `record_program`, it is for a command that runs nothing else.
pub(crate) fn watch(mut program: Command, duration: Duration, sink: Sink) -> Result<Trailer> {
    let config = Config {
        measures: true,
        ..Config::default()
    };
    let preload = Preload::new(&config, &mut program)?;
    let mut watcher = Watcher {
        shared: &preload.shared,
        sink,
        reader: MessageReader::default(),
        position: 0,
        records: 0,
        threads: BTreeMap::new(),
        start: None,
        ids: BTreeMap::new(),
        processes: BTreeMap::new(),
        messages: ProgramMessages::default(),
    };
    let mut processes = Processes::start(&mut program)?;
    let stop = watcher.follow(&mut processes, duration);
    let length = watcher.start.map_or(Duration::ZERO, |start| now() - start);
    let others = watcher
        .processes
        .keys()
        .filter(|&&pid| pid != processes.first());
    let ended: Vec<_> = others.copied().filter(|&pid| has_ended(pid)).collect();
    let written = preload.shared.journal().written();
    let exit = processes.stop()?;
    let stop = stop?;
    if !matches!(stop, Stop::Lost(_)) {
        watcher.drain(written, true)?;
    }
    if preload.shared.ran_out_of_numbers() {
        watcher.messages.take(&Message::Complaint(
            "the program started more than 65,536 threads, and the later ones were not measured",
        ));
    }
    let ends = ended.iter().filter_map(|pid| watcher.processes.get(pid));
    let deaths = ends.filter(|end| end.exit != Some(Exit::CLEAN));
    Ok(Trailer {
        start_ns: watcher.start.map_or(0, nanoseconds),
        duration_ns: nanoseconds(duration),
        length_ns: nanoseconds(length.min(duration)),
        records: watcher.records,
        stop,
        exit,
        lost_updates: Vec::new(),
        discovered: Vec::new(),
        real_time_threads: processes.real_time_threads(),
        posix: Some(PosixTrailer {
            deaths: deaths.map(|end| (end.sleeper, end.exit)).collect(),
            ..watcher.messages.finish()
        }),
    })
}

/// Whether every thread of the process has exited, even if its parent has yet to collect it.
fn has_ended(pid: i32) -> bool {
    let process = Pid::from_raw(pid).and_then(|pid| pidfd_open(pid, PidfdFlags::empty()).ok());
    process.is_none_or(|process| {
        let mut ended = [PollFd::new(&process, PollFlags::IN)];
        poll(&mut ended, Some(&Timespec::default())) == Ok(1)
    })
}

/// A process in which a real-time thread has waited. Only its parent learns its status, so the library
/// notes each exit, and a process that ends without one was killed.
struct Process {
    /// The id of that thread.
    sleeper: i32,
    exit: Option<Exit>,
}

struct Watcher<'a, 'b> {
    shared: &'a SharedMemory,
    sink: Sink<'b>,
    reader: MessageReader,
    position: u64,
    records: u64,
    /// The number of each live thread, by its id. A thread that execs gets a new number.
    threads: BTreeMap<i32, u16>,
    /// When a real-time thread was first seen.
    start: Option<Duration>,
    /// For each thread's number, its id and that of its process.
    ids: BTreeMap<u16, (i32, i32)>,
    processes: BTreeMap<i32, Process>,
    messages: ProgramMessages,
}

impl Watcher<'_, '_> {
    fn follow(&mut self, processes: &mut Processes, duration: Duration) -> Result<Stop> {
        let start_up = POSIX_START_UP.max(duration);
        let (give_up, mut next_look) = (now().saturating_add(start_up), now());
        loop {
            let stop = processes.poll()?;
            let journal = self.shared.journal();
            self.drain(journal.written(), stop == Some(Stop::Ended))?;
            // A thread that never waits must not keep the measurement going.
            if processes.has_had_a_real_time_thread() {
                self.start.get_or_insert_with(now);
            }
            match (stop, self.start) {
                _ if journal.dropped() > 0 => return Ok(Stop::Lost(journal.dropped())),
                (Some(stop), _) => return Ok(stop),
                (_, Some(start)) if now() - start >= duration => return Ok(Stop::TimeUp),
                (_, None) if now() >= give_up => return Ok(Stop::NeverBegan(start_up.as_secs())),
                _ => std::thread::sleep(POLL),
            }
            if now() >= next_look {
                next_look = now() + SCHEDULING_POLL;
                self.threads.retain(|&tid, &mut number| {
                    let message = |scheduling: &Scheduling| {
                        self.shared
                            .send_from_outside(number, &Message::Scheduled(*scheduling))
                    };
                    Scheduling::of(tid).inspect(message).is_some()
                });
            }
        }
    }

    fn take(&mut self, record: &Record) {
        match self.reader.take(record) {
            Some((number, Message::Began { tid, pid })) => {
                self.threads.insert(tid, number);
                self.ids.insert(number, (tid, pid));
            }
            Some((
                number,
                Message::Waits {
                    real_time: true, ..
                },
            )) => {
                self.start.get_or_insert_with(now);
                if let Some(&(sleeper, pid)) = self.ids.get(&number) {
                    let process = Process {
                        sleeper,
                        exit: None,
                    };
                    self.processes.entry(pid).or_insert(process);
                }
            }
            Some((_, Message::Exits { pid, status })) => {
                if let Some(process) = self.processes.get_mut(&pid) {
                    process.exit = Some(Exit::Status(status.into()));
                }
            }
            Some((_, message)) => self.messages.take(&message),
            None => {}
        }
    }

    /// Passes on the records before `end`. Once every process `has_ended`, a record that one was killed
    /// in the middle of is skipped.
    fn drain(&mut self, end: u64, has_ended: bool) -> Result<()> {
        let journal = self.shared.journal();
        let end = end.min(self.position + journal.capacity());
        while self.position < end {
            match journal.peek(self.position) {
                Some(record) => {
                    self.take(&record);
                    (self.sink)(&record)?;
                    self.records += 1;
                }
                None if has_ended => {}
                None => break,
            }
            self.position += 1;
            journal.free_before(self.position);
        }
        Ok(())
    }
}
