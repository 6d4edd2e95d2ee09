// SPDX-License-Identifier: GPL-2.0

//! Holds the shared memory that `kmod/protocol` uses to the structures of `frap.h`.
//!
//! Programs may write that memory at any time, so the code reaches it as atomic words, and never
//! through these structures. Nothing else would notice if the two came to differ.

use crate::protocol::{journal_layout as layout, word, Record};
use crate::uapi::{self, frap_journal_header as Header, frap_journal_record as Stored};
use core::mem::{offset_of, size_of};
use kernel::prelude::static_assert;

const WORD: usize = size_of::<u64>();

static_assert!(offset_of!(uapi::frap_lock_page, word) == 0);
static_assert!(uapi::FRAP_WORD_SLOW as u64 == word::SLOW);
static_assert!(uapi::FRAP_WORD_VACATED == word::VACATED);

static_assert!(offset_of!(Header, head) == layout::HEAD * WORD);
static_assert!(offset_of!(Header, tail) == layout::TAIL * WORD);
static_assert!(offset_of!(Header, dropped) == layout::DROPPED * WORD);
static_assert!(size_of::<Header>() == layout::ANNEX * WORD);
static_assert!(uapi::FRAP_JOURNAL_RECORDS_OFFSET as usize == layout::HEADER_WORDS * WORD);
static_assert!(size_of::<Stored>() == layout::RECORD_WORDS * WORD);

/// No two of its bytes are equal.
const SAMPLE: Record = Record {
    time: 0x0102_0304_0506_0708,
    argument: 0x1112_1314_1516_1718,
    interrupted: 0x2122_2324,
    task: 0x3132,
    cpu: 0x41,
    kind: 0x51,
};

/// `SAMPLE` as C finds it in the journal, with a mark of 1.
const STORED: Stored = {
    let [first, second, third] = SAMPLE.words();
    // SAFETY: The structure holds only integers.
    unsafe { core::mem::transmute([1, first, second, third]) }
};

static_assert!(STORED.mark == 1);
static_assert!(STORED.time == SAMPLE.time && STORED.argument == SAMPLE.argument);
static_assert!(STORED.interrupted == SAMPLE.interrupted && STORED.task == SAMPLE.task);
static_assert!(STORED.cpu == SAMPLE.cpu && STORED.kind == SAMPLE.kind);
