//! Runs a program under Linux's own policies, and passes on the preloaded library's records.

use super::Preload;
use crate::Result;
use crate::ending::{Ending, Stop};
use crate::family::Family;
use crate::recorder::{POSIX_START_UP, Running, Sink};
use frap_board::{Board, Note, NoteReader, Plan, Standing};
use frap_client::calls::{nanoseconds, now};
use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(20);
/// How often every thread's policy is read. That finds the real-time threads that call no hook.
const ROLL_CALL: Duration = Duration::from_millis(100);

/// Starts `program`, and gives `sink` the records for a [`Surveyor`](super::Surveyor) until it has
/// ended, or has had a real-time thread for `duration`. Then it stops it. This needs no module.
///
/// Like [`trace_program`](crate::trace_program), it is for a command that runs nothing else.
pub fn watch(mut program: Command, duration: Duration, sink: Sink) -> Result<Ending> {
    let mut plan = Plan::default();
    plan.measures = true;
    let preload = Preload::new(&plan, &mut program)?;
    let mut watcher = Watcher {
        board: &preload.board,
        sink,
        reader: NoteReader::default(),
        position: 0,
        records: 0,
        threads: BTreeMap::new(),
        start: None,
        complaints: BTreeSet::new(),
    };
    let mut family = Family::start(&mut program)?;
    let stop = watcher.follow(&mut family, duration);
    let length = watcher.start.map_or(Duration::ZERO, |start| now() - start);
    let exit = family.stop()?;
    let complaint =
        "the program started more than 65,536 threads, and the later ones were not measured";
    (watcher.complaints).extend(
        preload
            .board
            .ran_out_of_numbers()
            .then(|| complaint.to_owned()),
    );
    Ok(Ending {
        start_ns: watcher.start.map_or(0, nanoseconds),
        length_ns: nanoseconds(length.min(duration)),
        records: watcher.records,
        dropped: preload.board.journal().dropped(),
        stop: stop?,
        exit,
        lost_updates: Vec::new(),
        discovered: Vec::new(),
        complaints: Vec::from_iter(watcher.complaints),
    })
}

struct Watcher<'a, 'b> {
    board: &'a Board,
    sink: Sink<'b>,
    reader: NoteReader,
    position: u64,
    records: u64,
    /// The number of each live thread, by its id. A thread that execs gets a new number.
    threads: BTreeMap<i32, u16>,
    /// When a real-time thread was first seen to sleep.
    start: Option<Duration>,
    complaints: BTreeSet<String>,
}

impl Watcher<'_, '_> {
    fn follow(&mut self, family: &mut Family, duration: Duration) -> Result<Stop> {
        let patience = POSIX_START_UP.max(duration);
        let (give_up, mut next_roll_call) = (now().saturating_add(patience), now());
        loop {
            let stop = family.poll()?;
            self.drain(stop == Some(Stop::Ended))?;
            match (stop, self.start) {
                _ if self.board.journal().dropped() > 0 => return Ok(Stop::Lost),
                (Some(stop), _) => return Ok(stop),
                (_, Some(start)) if now() - start >= duration => return Ok(Stop::TimeUp),
                (_, None) if now() >= give_up => return Ok(Stop::NeverBegan(patience.as_secs())),
                _ => std::thread::sleep(POLL),
            }
            if now() >= next_roll_call {
                next_roll_call = now() + ROLL_CALL;
                self.threads.retain(|&tid, &mut number| {
                    let note =
                        |it: &Standing| self.board.note_from_outside(number, &Note::Stands(*it));
                    Standing::of(tid).inspect(note).is_some()
                });
            }
        }
    }

    /// Once every process `has_ended`, a record that one was killed in the middle of is skipped.
    fn drain(&mut self, has_ended: bool) -> Result<()> {
        let journal = self.board.journal();
        let end = journal.written().min(self.position + journal.capacity());
        while self.position < end {
            match journal.peek(self.position) {
                Some(record) => {
                    match self.reader.take(&record) {
                        Some((number, Note::Began { tid })) => _ = self.threads.insert(tid, number),
                        Some((_, Note::Waits { .. })) => _ = self.start.get_or_insert_with(now),
                        Some((_, Note::Complaint(text))) => {
                            _ = self.complaints.insert(text.to_owned())
                        }
                        _ => {}
                    }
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
