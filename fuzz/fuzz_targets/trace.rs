//! Any bytes are refused as a Feather-Trace file, or give samples that its records can explain.

#![no_main]

use frap_trace::Summary;
use frap_trace::feather::{OVERHEADS, decode, encode};

fn check(bytes: &[u8]) {
    let Ok(records) = decode(bytes) else { return };
    assert_eq!(encode(&records), bytes);
    for overhead in OVERHEADS {
        let samples = overhead.samples(&records);
        let starts = records
            .iter()
            .filter(|record| u32::from(record.event) == overhead.id);
        assert!(samples.len() <= starts.count());
        // Stamps have 48 bits, so anything longer has wrapped.
        assert!(samples.iter().all(|&sample| sample < 1 << 48));
        if let Some(summary) = Summary::of(samples) {
            assert!(summary.median <= summary.p99 && summary.p99 <= summary.max);
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check(bytes);
    // Again as records in sequence, of two threads and two processors, since those pair up.
    let record = |(bytes, sequence): (&[u8], u32)| {
        let stamp = [bytes[0], 0, 0, 0, 0, bytes[1] & 0x80, bytes[1] & 1, 0];
        let rest = [bytes[1] >> 1 & 1, bytes[2], bytes[3], 0];
        [&stamp[..], &sequence.to_le_bytes(), &rest].concat()
    };
    check(
        &bytes
            .chunks_exact(4)
            .zip(0..)
            .flat_map(record)
            .collect::<Vec<u8>>(),
    );
});
