//! The system that is inferred from a stored recording of `examples/posix/arms.c`, whole and damaged.

use std::fs::File;

use frap_infer::{Error, Inference, Inferred};
use frap_model::{Duration, System};
use frap_trace::journal::{Record, Recording, Trailer, Writer};
use frap_trace::{Finding, Measurement, Stop};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn stored() -> (Vec<Record>, Trailer) {
    let file = File::open(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/data/arms.journal"
    ))
    .unwrap();
    let mut records = Vec::new();
    let trailer = Recording(file)
        .replay(&mut |record| records.push(*record))
        .unwrap();
    (records, trailer)
}

fn infer(records: &[Record], trailer: &Trailer, file: Option<&System>) -> Result<Inferred, Error> {
    let trailer = Trailer {
        records: records.len() as u64,
        ..trailer.clone()
    };
    let recording = Recording(tempfile::tempfile().unwrap());
    let mut writer = Writer::new(&recording.0);
    records
        .iter()
        .for_each(|record| writer.record(record).unwrap());
    writer.finish(&trailer).unwrap();
    Inference {
        file,
        margin: 0.0,
        cpus: &[0, 1],
        keeps_all_cpus: true,
    }
    .infer(&recording, &trailer)
}

fn measurement(Inferred { found, facts }: Inferred) -> Measurement {
    let (system, measured) = found.unzip();
    Measurement::new(
        facts,
        system.as_ref().zip(measured),
        &[],
        Duration::from_ms(50),
    )
}

#[test]
fn each_thread_becomes_a_task_with_its_period_and_its_requests() {
    let (records, trailer) = stored();
    let inferred = infer(&records, &trailer, None).unwrap();
    let system = inferred.found.as_ref().unwrap().0.clone();
    let tasks = system.tasks().iter().map(|task| {
        let (period, used) = (
            task.activation.period().unwrap().as_ns() / 1000,
            task.uses[0],
        );
        (
            &*task.name,
            task.cpu,
            period,
            used.count,
            system.is_global(used.lock),
        )
    });
    let mut tasks: Vec<_> = tasks.collect();
    tasks.sort();
    let expected = [
        ("left_arm", 0, 8000, 1, true),
        ("left_planner", 1, 33_300, 6, true),
        ("right_arm", 1, 8000, 1, true),
        ("right_planner", 0, 34_700, 6, true),
    ];
    assert_eq!(tasks, expected);
    assert_eq!(system.locks().len(), 2);
    assert!(measurement(inferred).passed());

    let again = infer(&records, &trailer, Some(&system)).unwrap();
    assert_eq!(again.found.unwrap().0.description(), system.description());
}

#[test]
fn a_recording_that_lacks_a_part_does_not_pass() {
    let (records, trailer) = stored();
    let doubts = |records: &[Record], trailer: &Trailer| {
        let measurement = measurement(infer(records, trailer, None).unwrap());
        assert!(!measurement.passed());
        measurement.findings.doubts
    };
    let unscanned = Trailer {
        real_time_threads: Vec::new(),
        ..trailer.clone()
    };
    assert!(doubts(&[], &unscanned).contains(&Finding::NoRealTimeThread { was_refused: false }));
    let half = doubts(&records[..records.len() / 2], &trailer);
    assert!(matches!(half[0], Finding::Stopped { .. }), "{half:?}");
    let lost = doubts(
        &records,
        &Trailer {
            stop: Stop::Lost(3),
            ..trailer.clone()
        },
    );
    assert!(
        matches!(lost[0], Finding::RecordsLost { records: 3, .. }),
        "{lost:?}"
    );

    // The scans of `/proc` still saw the thread of which every record is gone.
    let last = records.iter().map(|record| record.task).max().unwrap();
    let others: Vec<_> = records
        .iter()
        .copied()
        .filter(|record| record.task != last)
        .collect();
    let unseen = doubts(&others, &trailer);
    assert!(
        matches!(&unseen[0], Finding::Omission(text) if text.contains("has no bound")),
        "{unseen:?}"
    );
}

/// The program can write anything into the memory that it shares with frap.
#[test]
fn overwritten_records_give_a_system_or_an_error_and_no_panic() {
    let ((whole, trailer), mut random) = (stored(), ChaCha8Rng::seed_from_u64(0));
    let mut systems = 0;
    for _ in 0..200 {
        let mut records = whole.clone();
        for record in &mut records {
            if random.random_ratio(1, 50) {
                let mut words = record.words();
                words[random.random_range(0..3)] ^= random.random::<u64>()
                    >> random.random_range(0..64)
                    << random.random_range(0..64);
                *record = Record::from_words(words);
            }
        }
        let measurement = infer(&records, &trailer, None).map(measurement);
        systems += usize::from(measurement.is_ok_and(|measurement| measurement.measured.is_some()));
    }
    assert!(systems > 50, "{systems}");
}
