//! What the library tells frap. A message is cut into a journal's records, 20 bytes to each.

use crate::{Call, Channel, Due, Scheduling};
use frap_uapi::journal::{Journal, Record};
use postcard::ser_flavors::Flavor;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

const PIECE: usize = 20;
const CONTINUED: u8 = 1;
const LAST: u8 = 2;

/// Something about one thread. `own` is the processor time that it has had, and `time` is on the
/// monotonic clock, both in nanoseconds. A `site` is the address that its call returns to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Message<'a> {
    /// It is the main thread of a program that has just started, in a child of the process `parent`.
    Program {
        file: &'a str,
        arguments: u32,
        parent: i32,
    },
    /// It is being started by thread `parent`, in that one's process or in a forked copy of it.
    Created {
        parent: u16,
        lineage: &'a str,
        forked: bool,
    },
    /// It runs, with this id and in this process.
    Began { tid: i32, pid: i32 },
    /// Its name and scheduling.
    Scheduled(Scheduling),
    /// Its process has this program or library, whose addresses are moved by `base`.
    Loaded {
        path: &'a str,
        build: &'a str,
        base: u64,
        start: u64,
        end: u64,
    },
    /// It has initialised a lock, or is the first to take one that was not. A semaphore counts as a lock.
    Met {
        lock: u64,
        kind: Call,
        site: u64,
        /// Numbers the locks that its process initialises.
        serial: Option<u32>,
        shared: bool,
    },
    /// It is the first to take a lock that was initialised, perhaps at another address.
    FirstUse { lock: u64, serial: u32 },
    /// It holds a lock, which it may only have `tried`.
    Locked {
        own: u64,
        time: u64,
        lock: u64,
        site: u64,
        tried: bool,
    },
    /// It asked for a lock, and gave up.
    Refused { own: u64, lock: u64, tried: bool },
    /// It has freed a lock.
    Unlocked { own: u64, time: u64, lock: u64 },
    /// It makes a call that may sleep, having slept this often outside such calls.
    Waits {
        own: u64,
        time: u64,
        call: Call,
        site: u64,
        channel: Channel,
        due: Option<Due>,
        real_time: bool,
        unexplained: u64,
    },
    /// That call has returned, having slept this often.
    Returned { time: u64, sleeps: u32 },
    /// It makes a call that may wake another thread.
    Wakes { time: u64, channel: Channel },
    /// It asks that a thread run on this processor or a higher one.
    AsksForCpu(u32),
    /// Linux has refused it a real-time policy, for lack of the right.
    LacksPrivilege,
    /// The file lets the thread with this id be real-time with no task, since it only waits for the end.
    Idle(i32),
    /// It is ending, or could not be started.
    Ended,
    /// Its process has a periodic thread, and code from the file at this path.
    HasCode(&'a str),
    /// A process is exiting with this status.
    Exits { pid: i32, status: u8 },
    /// The program does something that its file does not allow for.
    Complaint(&'a str),
}

impl Message<'_> {
    /// This allocates nothing. No two may write at once with the same `thread` and `writer`.
    pub(crate) fn write(&self, journal: Journal<'_>, thread: u16, writer: u8) {
        let mut record = Record::default();
        (record.task, record.cpu) = (thread, writer);
        let pieces = Pieces {
            journal,
            record,
            bytes: [0; PIECE],
            length: 0,
        };
        // `Pieces` takes any number of bytes.
        let _: postcard::Result<()> = postcard::serialize_with_flavor(self, pieces);
    }
}

struct Pieces<'a> {
    journal: Journal<'a>,
    record: Record,
    bytes: [u8; PIECE],
    length: usize,
}

impl Pieces<'_> {
    fn flush(&mut self, kind: u8) {
        let word = |range: std::ops::Range<usize>| {
            let mut word = [0; 8];
            word[..range.len()].copy_from_slice(&self.bytes[range]);
            u64::from_le_bytes(word)
        };
        let words = [word(0..8), word(8..16), word(16..PIECE)];
        (self.record.time, self.record.argument) = (words[0], words[1]);
        (self.record.interrupted, self.record.kind) = (words[2] as u32, kind);
        self.journal.write(&self.record);
        self.length = 0;
    }
}

impl Flavor for Pieces<'_> {
    type Output = ();

    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        if self.length == PIECE {
            self.flush(CONTINUED);
        }
        self.bytes[self.length] = byte;
        self.length += 1;
        Ok(())
    }

    fn finalize(mut self) -> postcard::Result<()> {
        self.flush(LAST);
        Ok(())
    }
}

/// Puts messages together again.
#[derive(Debug, Default)]
pub struct MessageReader {
    unfinished: HashMap<(u16, u8), Vec<u8>>,
    whole: Vec<u8>,
}

impl MessageReader {
    /// The message that `record` completes, if any, with its thread.
    pub fn take(&mut self, record: &Record) -> Option<(u16, Message<'_>)> {
        let bytes = self
            .unfinished
            .entry((record.task, record.cpu))
            .or_default();
        bytes.extend(&record.words().map(u64::to_le_bytes).as_flattened()[..PIECE]);
        if record.kind != LAST {
            return None;
        }
        self.whole.clear();
        self.whole.append(bytes);
        Some((record.task, postcard::from_bytes(&self.whole).ok()?))
    }
}
