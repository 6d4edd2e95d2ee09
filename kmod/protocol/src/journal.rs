//! A ring of records in shared memory, which the kernel and a system's threads all write to.
//!
//! One counter gives each record its position, so the ring holds the events of all processors in
//! the order in which they happened, and a missing record shows as a gap. Writers never wait. They
//! trust nothing in the ring, so a program that overwrites it spoils only its own trace.
//!
//! `frap.h` has the same layout as C structures, and the module does not compile if the two differ.

use self::layout::{ANNEX, DROPPED, HEAD, HEADER_WORDS, RECORD_WORDS, TAIL};
use super::word::Word;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Where each part of a journal is, in words. Each of the three counters has a cache line of its own.
pub mod layout {
    /// How many records have been begun.
    pub const HEAD: usize = 0;
    /// The first position that the reader still needs.
    pub const TAIL: usize = 8;
    /// How many records did not fit.
    pub const DROPPED: usize = 16;
    /// The start of the memory that the journal leaves to its users.
    pub const ANNEX: usize = 24;
    /// All that comes before the records, the annex included.
    pub const HEADER_WORDS: usize = 4096;
    /// A mark, which is the position plus 1 once the rest is written, and three words of content.
    pub const RECORD_WORDS: usize = 4;
}

/// One thing that a task did, or that happened to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// When, on the monotonic clock.
    pub time: u64,
    /// What the kind says.
    pub argument: u64,
    /// How long interrupts have taken from the task's thread so far. It wraps.
    pub interrupted: u32,
    /// The task's index in its system.
    pub task: u16,
    /// The processor that the task is on.
    pub cpu: u8,
    /// A `frap_event_kind`.
    pub kind: u8,
}

impl Record {
    /// The record that [`Record::words`] gave.
    pub fn from_words([time, argument, rest]: [u64; 3]) -> Self {
        Self {
            time,
            argument,
            interrupted: rest as u32,
            task: (rest >> 32) as u16,
            cpu: (rest >> 48) as u8,
            kind: (rest >> 56) as u8,
        }
    }

    /// The record as it is stored.
    pub const fn words(&self) -> [u64; 3] {
        let rest = (self.interrupted as u64)
            | (self.task as u64) << 32
            | (self.cpu as u64) << 48
            | (self.kind as u64) << 56;
        [self.time, self.argument, rest]
    }
}

/// A view of a journal's memory.
///
/// # Invariants
///
/// `header` has `HEADER_WORDS` words, and `records` has room for a power of two of records.
#[derive(Debug)]
pub struct Journal<'a, W = AtomicU64> {
    header: &'a [W],
    records: &'a [W],
}

impl<W> Clone for Journal<'_, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<W> Copy for Journal<'_, W> {}

impl Journal<'_> {
    /// The words of memory that a journal of `capacity` records takes.
    pub const fn words_for(capacity: usize) -> usize {
        HEADER_WORDS + capacity * RECORD_WORDS
    }
}

impl<'a, W: Word> Journal<'a, W> {
    /// The journal in `memory`, which was zero at first, if its capacity is a power of two.
    #[inline]
    pub fn new(memory: &'a [W]) -> Option<Self> {
        let (header, records) = (memory.get(..HEADER_WORDS)?, memory.get(HEADER_WORDS..)?);
        (records.len() >= RECORD_WORDS && records.len().is_power_of_two())
            .then_some(Self { header, records })
    }

    /// How many records it holds.
    pub fn capacity(&self) -> u64 {
        (self.records.len() / RECORD_WORDS) as u64
    }

    /// Adds a record, or counts it as dropped if the reader has fallen a whole ring behind.
    #[inline]
    pub fn write(&self, record: &Record) {
        // Its lock orders the callers where the order matters.
        let position = self.header[HEAD].fetch_add(1, Relaxed);
        if position.wrapping_sub(self.header[TAIL].load(Acquire)) >= self.capacity() {
            self.header[DROPPED].fetch_add(1, Relaxed);
            return;
        }
        let cell = self.cell(position);
        for (word, value) in cell[1..].iter().zip(record.words()) {
            word.store(value, Relaxed);
        }
        cell[0].store(position.wrapping_add(1), Release);
    }

    /// For the one reader: the record at `position`, once it is whole.
    #[inline]
    pub fn peek(&self, position: u64) -> Option<Record> {
        let cell = self.cell(position);
        let words = || [1, 2, 3].map(|index| cell[index].load(Relaxed));
        (cell[0].load(Acquire) == position + 1).then(|| Record::from_words(words()))
    }

    /// For the one reader: lets writers reuse the cells of the records before `position`.
    #[inline]
    pub fn free_before(&self, position: u64) {
        self.header[TAIL].store(position, Release);
    }

    /// How many records have been begun, whether or not they fitted.
    pub fn written(&self) -> u64 {
        self.header[HEAD].load(Relaxed)
    }

    /// How many did not fit.
    pub fn dropped(&self) -> u64 {
        self.header[DROPPED].load(Relaxed)
    }

    /// Memory that the journal does not use, which its users may share as they agree.
    pub fn annex(&self) -> &'a [W] {
        &self.header[ANNEX..]
    }

    #[inline]
    fn cell(&self, position: u64) -> &'a [W] {
        let start = (position & (self.capacity() - 1)) as usize * RECORD_WORDS;
        &self.records[start..start + RECORD_WORDS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_in_order_and_a_full_ring_counts_what_it_drops() {
        let memory = [const { AtomicU64::new(0) }; Journal::words_for(4)];
        let journal = Journal::new(&memory).unwrap();
        let record = |n: u64| Record::from_words([n, !n, n << 40 | n]);
        for position in 0..10 {
            assert_eq!(journal.peek(position), None);
            journal.write(&record(position));
            assert_eq!(journal.peek(position), Some(record(position)));
            journal.free_before(position + 1);
        }
        (10..16).for_each(|position| journal.write(&record(position)));
        assert_eq!((journal.written(), journal.dropped()), (16, 2));
        assert!((10..14).all(|position| journal.peek(position) == Some(record(position))));
        assert_eq!(journal.peek(14), None);
    }
}
