//! Feather-Trace overhead files: their records, paired into samples as `ft2csv` pairs them.

use frap_uapi::bindings::{litmus_overhead_record as Record, *};
use std::ops::Range;

/// An overhead that a trace can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overhead {
    /// Its name in LITMUS^RT's tools.
    pub name: &'static str,
    /// The id of the record that starts it.
    pub id: u32,
}

/// The overheads that any contended system meets.
pub const OVERHEADS: [Overhead; 12] = {
    const fn overhead(name: &'static str, id: u32) -> Overhead {
        Overhead { name, id }
    }
    [
        overhead("SCHED", LITMUS_TS_SCHED),
        overhead("SCHED2", LITMUS_TS_SCHED2),
        CXS,
        overhead("RELEASE", LITMUS_TS_RELEASE),
        overhead("RELEASE_LATENCY", LITMUS_TS_RELEASE_LATENCY),
        overhead("SEND_RESCHED", LITMUS_TS_SEND_RESCHED),
        TICK,
        overhead("SYSCALL_IN", LITMUS_TS_SYSCALL_IN),
        overhead("LOCK", LITMUS_TS_LOCK),
        overhead("UNLOCK", LITMUS_TS_UNLOCK),
        overhead("CANCEL", FRAP_TS_CANCEL),
        overhead("COMPLETE", FRAP_TS_COMPLETE),
    ]
};

/// A context switch.
pub const CXS: Overhead = Overhead {
    name: "CXS",
    id: LITMUS_TS_CXS,
};

/// The tick's handler.
pub const TICK: Overhead = Overhead {
    name: "TICK",
    id: LITMUS_TS_TICK,
};

/// Moving a task to another processor, which only MrsP, DPCP and DFLP do.
pub const MIGRATE: Overhead = Overhead {
    name: "MIGRATE",
    id: FRAP_TS_MIGRATE,
};

/// Every overhead that the module records.
pub fn all() -> impl Iterator<Item = Overhead> + Clone {
    OVERHEADS.into_iter().chain([MIGRATE])
}

const STAMP_MASK: u64 = (1 << LITMUS_STAMP_BITS) - 1;
/// Ids below this pair by thread, and the others by processor.
const FIRST_PROCESSOR_ID: u32 = 100;
/// From this id on, a record is a sample by itself.
const FIRST_SINGLE_ID: u32 = 200;

impl Overhead {
    /// Whether its samples are nanoseconds. The others are cycles.
    pub fn is_in_nanoseconds(self) -> bool {
        self.id >= FIRST_SINGLE_ID
    }

    /// Its samples in one device's records, which must be in sequence.
    ///
    /// A sample is left out if a record is missing from it or an interrupt fell in it, and so is the
    /// first, whose start may precede the trace. Of those that pair by processor, only those of real-time
    /// tasks count, except for SEND_RESCHED. These are the rules of `ft-extract-samples`.
    pub fn samples(self, records: &[Record]) -> Vec<u64> {
        self.samples_where(records, &|_| true)
    }

    /// Of those, the ones that were timed only over stretches of cycles that are `clean`.
    pub fn samples_where(self, records: &[Record], clean: &dyn Fn(Range<u64>) -> bool) -> Vec<u64> {
        if self.is_in_nanoseconds() {
            let singles = records.iter().filter(|r| is(r, self.id) && is_real_time(r));
            return singles.map(stamp).collect();
        }
        let first_end = records.iter().position(|record| is(record, self.id + 1));
        (first_end.unwrap_or(records.len())..records.len())
            .filter(|&start| is(&records[start], self.id))
            .filter_map(|start| {
                if self.id < FIRST_PROCESSOR_ID {
                    thread_sample(&records[start..], self.id, clean)
                } else {
                    let begin = stamp(&records[start]);
                    processor_sample(&records[start..], self.id)
                        .filter(|length| clean(begin..begin + length))
                }
            })
            .collect()
    }
}

/// A file that cannot be a trace of overheads.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// It ends in the middle of a record.
    #[error("its {0} bytes are not a whole number of 16-byte Feather-Trace records")]
    Length(usize),
    /// No two neighbouring records are in sequence.
    #[error("its records have no running sequence numbers, so it is not an overhead trace")]
    Sequence,
}

/// The records of a file from `ft_cpu_trace` or `ft_msg_trace`.
pub fn decode(bytes: &[u8]) -> Result<Vec<Record>, DecodeError> {
    let chunks = bytes.chunks_exact(size_of::<Record>());
    if !chunks.remainder().is_empty() {
        return Err(DecodeError::Length(bytes.len()));
    }
    let records: Vec<Record> = chunks.map(bytemuck::pod_read_unaligned).collect();
    if records.len() < 2 || records.windows(2).any(in_sequence) {
        Ok(records)
    } else {
        Err(DecodeError::Sequence)
    }
}

/// The contents of a file with these records.
pub fn encode(records: &[Record]) -> &[u8] {
    bytemuck::cast_slice(records)
}

/// The records from the first to the last that was stamped during `cycles`.
pub fn within<'a>(records: &'a [Record], cycles: &Range<u64>) -> &'a [Record] {
    let inside = |record: &Record| {
        let since_start = stamp(record).wrapping_sub(cycles.start) & STAMP_MASK;
        is_stamped(record) && since_start < cycles.end.wrapping_sub(cycles.start)
    };
    match (
        records.iter().position(inside),
        records.iter().rposition(inside),
    ) {
        (Some(first), Some(last)) => &records[first..=last],
        _ => &[],
    }
}

/// The latency of each release that came first in its interrupt. That of a later one holds the
/// handlers before it, which the analysis charges apart.
pub fn first_release_latencies(records: &[Record]) -> Vec<u64> {
    let firsts = records.windows(2).filter(|pair| {
        is(&pair[0], LITMUS_TS_RELEASE)
            && is_interrupted(&pair[0])
            && is(&pair[1], LITMUS_TS_RELEASE_LATENCY)
    });
    firsts.map(|pair| stamp(&pair[1])).collect()
}

/// When the trace's own processor made each record, in cycles. That of a message is made by its sender.
pub fn stamps(records: &[Record]) -> impl Iterator<Item = u64> {
    records
        .iter()
        .filter(|record| is_stamped(record) && !is(record, LITMUS_TS_SEND_RESCHED))
        .map(stamp)
}

fn is_stamped(record: &Record) -> bool {
    u32::from(record.event) < FIRST_SINGLE_ID
}

fn is(record: &Record, id: u32) -> bool {
    u32::from(record.event) == id
}

fn stamp(record: &Record) -> u64 {
    record.stamp_and_tid & STAMP_MASK
}

fn tid(record: &Record) -> u64 {
    record.stamp_and_tid >> LITMUS_STAMP_BITS
}

fn is_real_time(record: &Record) -> bool {
    u32::from(record.flags) & LITMUS_RECORD_KIND_MASK == LITMUS_RECORD_REAL_TIME
}

fn is_interrupted(record: &Record) -> bool {
    u32::from(record.flags) & LITMUS_RECORD_INTERRUPTED != 0
}

fn in_sequence(pair: &[Record]) -> bool {
    pair[0].sequence.wrapping_add(1) == pair[1].sequence
}

/// The records after the first, with their places, until one is missing.
fn successors(records: &[Record]) -> impl Iterator<Item = (usize, &Record)> {
    let pairs = records.windows(2).take_while(|pair| in_sequence(pair));
    (1..).zip(pairs.map(|pair| &pair[1]))
}

fn processor_sample(records: &[Record], id: u32) -> Option<u64> {
    let start = &records[0];
    let (_, end) = successors(records)
        .filter(|(_, record)| record.cpu == start.cpu)
        .find(|(_, record)| is(record, id) || is(record, id + 1) || is_interrupted(record))?;
    let counts = is(end, id + 1) && !is_interrupted(end);
    let length = stamp(end).checked_sub(stamp(start)).filter(|&l| l > 0);
    let of_any_task = id == LITMUS_TS_SEND_RESCHED;
    length.filter(|_| counts && (of_any_task || is_real_time(start) || is_real_time(end)))
}

/// The records from the same thread's next one on. If `executing`, an interrupt on the way spoils it.
fn threads_next(records: &[Record], executing: bool) -> Option<&[Record]> {
    let from = &records[0];
    let spoils = |record: &Record| executing && record.cpu == from.cpu && is_interrupted(record);
    let (place, next) = successors(records).find(|(_, r)| spoils(r) || tid(r) == tid(from))?;
    (!spoils(next) && stamp(next) >= stamp(from)).then_some(&records[place..])
}

/// Adds up the stretches between spins. A spin may hold one pass through the scheduler.
fn thread_sample(
    mut records: &[Record],
    id: u32,
    clean: &dyn Fn(Range<u64>) -> bool,
) -> Option<u64> {
    let mut total = 0u64;
    loop {
        let mut next = threads_next(records, true)?;
        clean(stamp(&records[0])..stamp(&next[0])).then_some(())?;
        total = total.saturating_add(stamp(&next[0]) - stamp(&records[0]));
        if is(&next[0], id + 1) {
            return Some(total);
        }
        is(&next[0], LITMUS_TS_LOCK_SUSPEND).then_some(())?;
        next = threads_next(next, false)?;
        if is(&next[0], LITMUS_TS_SCHED) {
            next = threads_next(next, false).filter(|next| is(&next[0], LITMUS_TS_SCHED + 1))?;
            next = threads_next(next, false)?;
        }
        records = is(&next[0], LITMUS_TS_LOCK_SUSPEND + 1).then_some(next)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: u8 = 0;
    const RT: u8 = 1;
    const HIT: u8 = 5;

    /// The samples of `id` in records of one thread, given as event, time and flags.
    fn samples(id: u8, events: &[(u8, u64, u8)]) -> Vec<u64> {
        samples_of(id, &records(id, events))
    }

    fn records(id: u8, events: &[(u8, u64, u8)]) -> Vec<Record> {
        let first_end = [(id + 1, 0, RT)];
        let numbered = first_end.iter().chain(events).zip(0..);
        numbered
            .map(|(&(event, time, flags), number)| Record {
                stamp_and_tid: 7 << 48 | time,
                sequence: (u32::MAX - 1).wrapping_add(number),
                event,
                flags,
                ..Record::default()
            })
            .collect()
    }

    fn samples_of(id: u8, records: &[Record]) -> Vec<u64> {
        let overhead = OVERHEADS
            .iter()
            .find(|overhead| overhead.id == u32::from(id))
            .unwrap();
        overhead.samples(&decode(encode(records)).unwrap())
    }

    #[test]
    fn a_processor_sample_spans_other_records_but_no_interrupt() {
        let spanning = [(100, 10, HIT), (140, 12, RT), (101, 17, PLAIN)];
        assert_eq!(samples(100, &spanning), [7]);
        assert_eq!(samples(100, &[(100, 10, RT), (101, 17, HIT)]), [0_u64; 0]);
        assert_eq!(
            samples(100, &[(100, 10, PLAIN), (101, 17, PLAIN)]),
            [0_u64; 0]
        );
        let restarted = [(100, 1, RT), (100, 10, RT), (101, 12, RT)];
        assert_eq!(samples(100, &restarted), [2]);
    }

    #[test]
    fn a_reschedule_interrupt_counts_whichever_task_it_is_for() {
        assert_eq!(samples(190, &[(190, 10, PLAIN), (191, 17, PLAIN)]), [7]);
    }

    #[test]
    fn a_dropped_record_spoils_its_sample() {
        let mut records = records(100, &[(100, 10, RT), (140, 12, RT), (101, 17, RT)]);
        records.remove(2);
        assert_eq!(samples_of(100, &records), [0_u64; 0]);
    }

    #[test]
    fn the_first_sample_is_left_out() {
        let events = [(104, 1, RT), (105, 3, RT), (104, 5, RT), (105, 9, RT)];
        assert_eq!(samples_of(104, &records(104, &events)[1..]), [4]);
    }

    #[test]
    fn spinning_is_no_overhead() {
        let (lock, locked) = (
            [(30, 10, RT), (38, 13, RT)],
            [(39, 900, HIT), (31, 904, RT)],
        );
        assert_eq!(samples(30, &[lock, locked].concat()), [7]);
        let pass = [(100, 20, HIT), (101, 25, RT)];
        assert_eq!(samples(30, &[lock, pass, locked].concat()), [7]);
        assert_eq!(
            samples(30, &[lock, pass, pass, locked].concat()),
            [0_u64; 0]
        );
        assert_eq!(samples(30, &[(30, 10, RT), (31, 14, HIT)]), [0_u64; 0]);
    }

    #[test]
    fn a_latency_stands_alone() {
        assert_eq!(samples(208, &[(208, 55, RT), (208, 66, PLAIN)]), [55]);
    }

    #[test]
    fn only_the_first_release_of_an_interrupt_has_a_latency_of_its_own() {
        let release = LITMUS_TS_RELEASE as u8;
        let events = [
            (release, 10, HIT),
            (208, 55, RT),
            (release, 20, RT),
            (208, 66, RT),
        ];
        assert_eq!(first_release_latencies(&records(release, &events)), [55]);
    }

    #[test]
    fn what_happens_during_a_spin_spoils_no_sample() {
        let records = records(
            30,
            &[(30, 10, RT), (38, 13, RT), (39, 900, RT), (31, 904, RT)],
        );
        let lock = all().find(|overhead| overhead.name == "LOCK").unwrap();
        let without = |time| lock.samples_where(&records, &|stretch| !stretch.contains(&time));
        assert_eq!([11, 500, 902].map(without), [vec![], vec![7], vec![]]);
    }

    #[test]
    fn other_files_are_refused() {
        assert_eq!(decode(&[0; 17]).unwrap_err(), DecodeError::Length(17));
        assert_eq!(decode(&[b'x'; 48]).unwrap_err(), DecodeError::Sequence);
    }
}
