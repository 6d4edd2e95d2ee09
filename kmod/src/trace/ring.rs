// SPDX-License-Identifier: GPL-2.0

//! A bounded queue of records, for any number of writers that never wait and one reader.

use crate::sys::{cpu::CacheLine, memory::zeroed_words};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use kernel::prelude::*;

/// Each cell is a mark and then a record. The mark is the record's position plus 1, once it is whole.
///
/// # Invariants
///
/// `capacity` is a power of two, and `head` is between `tail` and `tail + capacity`.
pub(crate) struct Ring {
    cells: VVec<AtomicU64>,
    capacity: u64,
    words: usize,
    head: CacheLine<AtomicU64>,
    tail: CacheLine<AtomicU64>,
    dropped: AtomicU64,
}

impl Ring {
    /// `capacity` is a power of two.
    pub(crate) fn new(capacity: usize, words: usize) -> Result<Self> {
        Ok(Self {
            cells: zeroed_words(capacity * (1 + words))?,
            capacity: capacity as u64,
            words,
            head: CacheLine(AtomicU64::new(0)),
            tail: CacheLine(AtomicU64::new(0)),
            dropped: AtomicU64::new(0),
        })
    }

    fn cell(&self, position: u64) -> (&AtomicU64, &[AtomicU64]) {
        let start = (position & (self.capacity - 1)) as usize * (1 + self.words);
        (&self.cells[start], &self.cells[start + 1..][..self.words])
    }

    /// `record` is given a sequence number, which also counts the records that were dropped.
    pub(crate) fn push<const WORDS: usize>(&self, record: impl FnOnce(u64) -> [u64; WORDS]) {
        let reserved = self.head.0.fetch_update(Relaxed, Relaxed, |head| {
            (head < self.tail.0.load(Acquire) + self.capacity).then_some(head + 1)
        });
        let Ok(position) = reserved else {
            self.dropped.fetch_add(1, Relaxed);
            return;
        };
        let (mark, words) = self.cell(position);
        for (word, value) in words.iter().zip(record(position + self.dropped())) {
            word.store(value, Relaxed);
        }
        mark.store(position + 1, Release);
    }

    /// Offers the oldest record to `take`, and removes it if that succeeds. `None` if there is none.
    pub(crate) fn pop(&self, take: impl FnOnce(&[AtomicU64]) -> Result) -> Option<Result> {
        let position = self.tail.0.load(Relaxed);
        let (mark, words) = self.cell(position);
        (mark.load(Acquire) == position + 1).then(|| {
            take(words)?;
            self.tail.0.store(position + 1, Release);
            Ok(())
        })
    }

    pub(crate) fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    /// Forgets the records and the drops so far. For the reader.
    pub(crate) fn clear(&self) {
        while self.pop(|_| Ok(())).is_some() {}
        self.dropped.store(0, Relaxed);
    }
}
