//! A stored journal of the real kernel: whole, damaged, and judged by the wrong protocol.

use std::fs::File;
use std::path::PathBuf;

use frap_analysis::{Budget, Solver, analyze};
use frap_formats::Source;
use frap_model::{Duration, Instant, Protocol, System};
use frap_trace::journal::{Record, Recording, Trailer, Translator};
use frap_trace::{
    EventKind, Guarantee, Judge, Judgement, Stop, Tolerances, Usage, Verdict, Workload,
    reaction_time,
};
use frap_uapi::bindings::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The task `remote`, which has a job every 13 ms.
const REMOTE: u16 = 2;
const PERIOD: u64 = 13_000_000;

#[derive(Clone)]
struct Stored {
    system: System,
    records: Vec<Record>,
    trailer: Trailer,
}

impl Stored {
    fn read() -> Self {
        let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data/short-waits.toml");
        let source = Source::open(&path, &Default::default()).unwrap();
        let (file, mut records) = (
            File::open(path.with_extension("journal")).unwrap(),
            Vec::new(),
        );
        Self {
            system: source.reading(&Default::default()).unwrap().system,
            trailer: Recording(file)
                .replay(&mut |record| records.push(*record))
                .unwrap(),
            records,
        }
    }

    fn judge(&self, protocol: Protocol) -> Judgement {
        let system = &self.system;
        let analysis = analyze(system, protocol, Solver::default(), Budget::UNLIMITED);
        let guarantee = Guarantee::new(system, &analysis);
        let tolerances = Tolerances {
            workload: Workload::Synthetic,
            reaction: Some(reaction_time(system)),
            slack: None,
        };
        let (mut translator, mut judge) = (
            Translator::new(system),
            Judge::new(&guarantee, system, tolerances),
        );
        for record in &self.records {
            translator.take(record, &mut |event| judge.observe(event));
        }
        judge.finish(translator.finish(&self.trailer))
    }
}

fn is_of_a_lock(record: &Record) -> bool {
    let kind = u32::from(record.kind);
    (FRAP_EVENT_REQUEST..=FRAP_EVENT_UNLOCK).contains(&kind)
        || (FRAP_EVENT_ADOPT..=FRAP_EVENT_EXIT).contains(&kind)
}

fn is_of_job(record: &Record, job: u64) -> bool {
    record.task == REMOTE && record.time / PERIOD == job
}

#[test]
fn it_passes_under_its_own_protocol_alone() {
    let stored = Stored::read();
    let judgement = stored.judge(Protocol::Msrp);
    assert_eq!(judgement.verdict(), Verdict::Passed, "{judgement:?}");
    let jobs: Vec<_> = judgement.tasks.iter().map(|task| task.jobs).collect();
    assert_eq!(jobs, [297, 83, 83]);
    assert!(judgement.contended_requests > 100);
    assert_ne!(stored.judge(Protocol::Pwlp).violations, []);
}

#[test]
fn measuring_it_gives_the_requests_of_its_file() {
    let Stored {
        system,
        records,
        trailer,
    } = Stored::read();
    let (mut translator, mut usage) = (Translator::new(&system), Usage::new(&system));
    for record in &records {
        translator.take(record, &mut |event| usage.observe(event));
    }
    let measured = usage.finish(translator.finish(&trailer).end, &[], 0.0);
    for task in &measured.description.tasks[1..] {
        let length = task.requests[0].length.unwrap();
        assert_eq!(task.requests[0].count, 8);
        assert!(
            (Duration::from_us(85)..Duration::from_us(130)).contains(&length),
            "{length}"
        );
    }
}

#[test]
fn no_damaged_journal_passes() {
    type Loss = fn(&Record) -> bool;
    let losses: [(&str, Loss); 11] = [
        ("everything", |_| true),
        ("all records of locks", is_of_a_lock),
        ("one job's records of locks", |record| {
            is_of_job(record, 5) && is_of_a_lock(record)
        }),
        ("a task", |record| record.task == REMOTE),
        ("a task after three jobs", |record| {
            record.task == REMOTE && record.time >= 3 * PERIOD
        }),
        ("a task's first job", |record| is_of_job(record, 0)),
        ("a job in the middle", |record| is_of_job(record, 9)),
        ("the second half", |record| record.time > 150_000_000),
        ("all switches", |record| {
            [FRAP_EVENT_SWITCH_TO, FRAP_EVENT_SWITCH_AWAY].contains(&record.kind.into())
        }),
        ("all completions", |record| {
            u32::from(record.kind) == FRAP_EVENT_COMPLETION
        }),
        ("all releases", |record| {
            u32::from(record.kind) == FRAP_EVENT_RELEASE
        }),
    ];
    type Damage = fn(&mut Stored);
    let damages: [(&str, Damage); 5] = [
        ("dropped records", |stored| {
            stored.trailer.stop = Stop::Lost(1)
        }),
        ("a lost update", |stored| stored.trailer.lost_updates[0] = 1),
        ("the order", |stored| stored.records.reverse()),
        ("a repeat", |stored| stored.records.extend_from_within(..)),
        ("a task that the system lacks", |stored| {
            stored.records[40].task = 9
        }),
    ];
    let whole = Stored::read();
    let assert_caught = |name: &str, damage: &dyn Fn(&mut Stored)| {
        let mut damaged = whole.clone();
        damage(&mut damaged);
        assert_ne!(
            damaged.judge(Protocol::Msrp).verdict(),
            Verdict::Passed,
            "{name}"
        );
    };
    for (name, is_lost) in losses {
        assert_caught(name, &|stored| {
            stored.records.retain(|record| !is_lost(record))
        });
    }
    for (name, damage) in damages {
        assert_caught(name, &damage);
    }
}

/// A program can write anything into its journal.
#[test]
fn overwritten_records_are_judged_without_a_panic() {
    let (whole, mut random) = (Stored::read(), ChaCha8Rng::seed_from_u64(0));
    for round in 0..100 {
        let mut damaged = whole.clone();
        for record in &mut damaged.records {
            if random.random_ratio(1, 20) {
                let mut words = record.words();
                words[random.random_range(0..3)] ^= random.random::<u64>()
                    >> random.random_range(0..64)
                    << random.random_range(0..64);
                *record = Record::from_words(words);
            }
        }
        assert_ne!(
            damaged.judge(Protocol::Msrp).verdict(),
            Verdict::Passed,
            "round {round}"
        );
    }
}

#[test]
fn wherever_it_ends_it_gives_every_request_of_the_jobs_before() {
    let Stored {
        system, records, ..
    } = Stored::read();
    let is_in_third_job = |record: &Record| record.time / PERIOD == 2;
    let ends = (0..records.len()).filter(|&end| is_in_third_job(&records[end]));
    for end in ends {
        let (mut translator, mut usage) = (Translator::new(&system), Usage::new(&system));
        for record in &records[..=end] {
            translator.take(record, &mut |event| usage.observe(event));
        }
        let measured = usage.finish(Instant::from_ns(records[end].time), &[], 0.0);
        for task in &measured.description.tasks[1..] {
            let request = &task.requests[0];
            assert!(
                request.count == 8 && request.length > Some(Duration::from_us(85)),
                "{end}: {request:?}"
            );
        }
    }
}

#[test]
fn sections_by_name_and_by_number_add_up() {
    let Stored {
        system,
        records,
        trailer,
    } = Stored::read();
    let (mut translator, mut usage, mut entries) =
        (Translator::new(&system), Usage::new(&system), 0);
    for record in &records {
        translator.take(record, &mut |event| {
            // Without this event, a section looks like one that was taken by number.
            let is_entry =
                event.task == u32::from(REMOTE) && matches!(event.kind, EventKind::Enter { .. });
            entries += usize::from(is_entry);
            if !is_entry || entries % 4 != 0 {
                usage.observe(event);
            }
        });
    }
    let measured = usage.finish(translator.finish(&trailer).end, &[], 0.0);
    assert_eq!(measured.description.tasks[2].requests[0].count, 8);
}
