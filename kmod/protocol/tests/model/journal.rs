//! The journal on a weakly ordered processor, where a load may give any value that its ordering allows.

use std::panic::catch_unwind;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use std::sync::Arc;

use frap_protocol::journal_layout::{DROPPED, HEAD, HEADER_WORDS, TAIL};
use frap_protocol::word::Word;
use frap_protocol::{Journal, Record};
use loom::sync::atomic::AtomicU64;

/// A word of the journal. Most of its header is never used, and would only slow the search.
struct Cell {
    word: Option<AtomicU64>,
    /// A planted fault: accesses with this ordering are relaxed.
    weakened: Option<Ordering>,
}

impl Cell {
    fn with(&self, order: Ordering) -> (&AtomicU64, Ordering) {
        let order = if self.weakened == Some(order) {
            Relaxed
        } else {
            order
        };
        (self.word.as_ref().unwrap(), order)
    }
}

impl Word for Cell {
    fn load(&self, order: Ordering) -> u64 {
        let (word, order) = self.with(order);
        word.load(order)
    }

    fn store(&self, value: u64, order: Ordering) {
        let (word, order) = self.with(order);
        word.store(value, order);
    }

    fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        let (word, order) = self.with(order);
        word.fetch_add(value, order)
    }

    fn swap(&self, _: u64, _: Ordering) -> u64 {
        unreachable!("the journal swaps nothing")
    }

    fn exchange(&self, _: u64, _: u64, _: Ordering) -> bool {
        unreachable!("the journal exchanges nothing")
    }
}

/// Two writers each add a record to a ring with room for one, while the reader takes what it can.
fn explore(weakened: Option<Ordering>) {
    loom::model(move || {
        let cell = |index| {
            let is_used = index >= HEADER_WORDS || [HEAD, TAIL, DROPPED].contains(&index);
            Cell {
                word: is_used.then(|| AtomicU64::new(0)),
                weakened,
            }
        };
        let memory: Arc<[Cell]> = (0..Journal::words_for(1)).map(cell).collect();
        let writers = [1, 2].map(|mark| {
            let memory = memory.clone();
            loom::thread::spawn(move || {
                Journal::new(&memory)
                    .unwrap()
                    .write(&Record::from_words([mark; 3]))
            })
        });
        let (journal, mut taken) = (Journal::new(&memory).unwrap(), Vec::new());
        let mut take = || {
            while let Some(record) = journal.peek(taken.len() as u64) {
                assert_eq!(record.words(), [record.time; 3], "a record is torn");
                assert!(record.time != 0 && !taken.contains(&record.time));
                taken.push(record.time);
                journal.free_before(taken.len() as u64);
            }
        };
        take();
        writers
            .into_iter()
            .for_each(|writer| writer.join().unwrap());
        take();
        assert_eq!(taken.len() as u64 + journal.dropped(), 2);
    });
}

#[test]
fn each_record_is_read_whole_or_counted_as_dropped() {
    explore(None);
}

#[test]
fn a_journal_that_relies_on_ordered_loads_or_stores_is_caught() {
    for order in [Acquire, Release] {
        assert!(catch_unwind(|| explore(Some(order))).is_err(), "{order:?}");
    }
}
