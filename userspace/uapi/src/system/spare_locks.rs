//! Names that a measured program uses and its file lacks.
//!
//! Every process of the program must give such a name the same spare lock, so the names are kept in
//! the journal's annex. Each slot is a hash of the name, which claims it, and then the name.

use fnv::FnvHasher;
use frap_protocol::Journal;
use std::hash::Hasher;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// How many such names one measurement can find.
pub const SPARE_LOCKS: u32 = 64;

const LONGEST_NAME: usize = 256;
const SLOT_WORDS: usize = 1 + LONGEST_NAME / 8;

fn slots(journal: Journal<'_>) -> impl Iterator<Item = &[AtomicU64]> {
    journal
        .annex()
        .chunks_exact(SLOT_WORDS)
        .take(SPARE_LOCKS as usize)
}

/// FNV-1a, since processes built with different compilers must agree. It is never 0.
fn hash(name: &str) -> u64 {
    let mut hasher = FnvHasher::default();
    hasher.write(name.as_bytes());
    hasher.finish() | 1 << 63
}

/// The number of the spare lock for `name`, unless the name is too long or all of them are taken.
pub(super) fn spare_for(journal: Journal<'_>, name: &str) -> Option<u32> {
    let hash = Some(hash(name)).filter(|_| (1..=LONGEST_NAME).contains(&name.len()))?;
    let ours = |slot: &&[AtomicU64]| match slot[0].compare_exchange(0, hash, Relaxed, Relaxed) {
        Ok(_) => true,
        Err(other) => other == hash,
    };
    let (number, slot) = (0..).zip(slots(journal)).find(|(_, slot)| ours(slot))?;
    for (word, bytes) in slot[1..].iter().zip(name.as_bytes().chunks(8)) {
        let mut padded = [0; 8];
        padded[..bytes.len()].copy_from_slice(bytes);
        word.store(u64::from_le_bytes(padded), Relaxed);
    }
    Some(number)
}

/// The names that have been given spare locks, in the order of those locks.
pub fn discovered(journal: Journal<'_>) -> Vec<String> {
    let name = |slot: &[AtomicU64]| {
        let bytes = slot[1..]
            .iter()
            .flat_map(|word| word.load(Relaxed).to_le_bytes());
        let bytes: Vec<u8> = bytes.take_while(|&byte| byte != 0).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let taken = slots(journal).take_while(|slot| slot[0].load(Relaxed) != 0);
    taken.map(name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_keeps_its_lock_until_they_run_out() {
        let memory: Vec<_> = (0..Journal::words_for(1))
            .map(|_| AtomicU64::new(0))
            .collect();
        let journal = Journal::new(&memory).unwrap();
        let names: Vec<_> = (0..SPARE_LOCKS)
            .map(|n| "é".repeat(2 * n as usize + 2))
            .collect();
        for (number, name) in (0..).zip(&names).chain((0..).zip(&names)) {
            assert_eq!(spare_for(journal, name), Some(number));
        }
        assert_eq!(spare_for(journal, "one more"), None);
        assert_eq!(discovered(journal), names);
    }
}
