//! The kernel's check of a spin-priority table, and its look-up, against the rules stated pair by pair.

#![no_main]

use frap_protocol::{Entry, Refusal, Table};

const CPUS: u32 = 4;

/// Mostly small numbers, so that entries collide, and the values around each limit.
fn number(byte: u8) -> u32 {
    match byte {
        0..250 => u32::from(byte % 6),
        _ => [510, 511, 512, 0x1_0001, 1 << 31, u32::MAX][usize::from(byte - 250)],
    }
}

fn is_valid(entries: &[Entry]) -> bool {
    entries.iter().enumerate().all(|(index, a)| {
        let agrees = |b: &Entry| {
            let same_ceiling = a.local && b.local && (a.cpu, a.raised) == (b.cpu, b.raised);
            a.key() < b.key() && (a.lock != b.lock || !(a.local || b.local) || same_ceiling)
        };
        let in_range = a.cpu < CPUS && (1..=511).contains(&a.priority) && a.raised <= a.priority;
        in_range && entries[index + 1..].iter().all(agrees)
    })
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let entry = |bytes: &[u8]| Entry {
        lock: number(bytes[0]),
        cpu: number(bytes[1]),
        priority: number(bytes[2]),
        raised: number(bytes[3]),
        local: bytes[4] % 2 == 1,
    };
    let entries: Vec<Entry> = bytes.chunks_exact(5).map(entry).collect();
    let table = match Table::check(&entries[..], CPUS as usize) {
        Ok(table) => table,
        Err(error) => {
            assert!(is_valid(&entries[..error.index]) && !is_valid(&entries[..=error.index]));
            return;
        }
    };
    assert!(is_valid(&entries));
    for probe in bytes.windows(5).map(entry) {
        let listed = entries.iter().any(|entry| entry.key() == probe.key());
        let elsewhere =
            |entry: &Entry| entry.lock == probe.lock && entry.local && entry.cpu != probe.cpu;
        let refusal = if entries.iter().any(elsewhere) {
            Refusal::WrongCpu
        } else {
            Refusal::Unlisted
        };
        let answer = table.access(probe.lock, probe.cpu, probe.priority);
        assert_eq!(answer.err(), (!listed).then_some(refusal));
    }
});
