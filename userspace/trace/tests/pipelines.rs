//! Jobs that others release, jobs that sleep or come in bursts, and the paths through chains.

use frap_model::{
    ChainDescription, Description, Duration, Instant, PosixThread, Protocol, SpinTable, System,
    TaskDescription,
};
use frap_trace::journal::{Record, Translator};
use frap_trace::{
    Event, EventKind, Finding, Guarantee, Judge, Judgement, OverrunKind, Rule, RunFacts, Slack,
    Tolerances, Usage, Workload,
};
use frap_uapi::bindings::*;

const NAMES: [&str; 3] = ["a", "b", "c"];

fn us(count: u64) -> Duration {
    Duration::from_us(count)
}

/// Three tasks with a period of 100 µs, each on a processor of its own.
fn system(change: impl FnOnce(&mut Description)) -> System {
    let task = |cpu: usize| TaskDescription {
        cpu: Some(cpu),
        ..TaskDescription::new(NAMES[cpu], us(50), us(100))
    };
    let mut description = Description {
        tasks: (0..3).map(task).collect(),
        ..Description::default()
    };
    change(&mut description);
    System::new(description).unwrap()
}

/// `a` releases `b`, and `c` polls.
fn pipeline(from_release: bool) -> System {
    system(|system| {
        (system.tasks[1].after, system.tasks[1].period) = (Some("a".to_owned()), Duration::ZERO);
        let (name, tasks) = ("path".to_owned(), NAMES.map(str::to_owned).into());
        system.chains.push(ChainDescription {
            name,
            tasks,
            deadline: Some(us(250)),
            from_release,
        });
    })
}

/// Translates lines of `MICROSECONDS TASK VERB[:ARGUMENT]...`, separated by `;`, as a journal's records.
fn events(system: &System, script: &str) -> Vec<Event> {
    let (mut translator, mut events) = (Translator::new(system), Vec::new());
    let admissions = "0 a admit; 0 b admit; 0 c admit";
    for line in admissions.split(';').chain(script.split(';')) {
        let mut words = line.split_whitespace();
        let time = words.next().unwrap().parse::<u64>().unwrap() * 1000;
        let task = words
            .next()
            .and_then(|name| NAMES.iter().position(|&known| known == name))
            .unwrap();
        for word in words {
            let (verb, number) = word
                .split_once(':')
                .map_or((word, 0), |(verb, it)| (verb, it.parse().unwrap()));
            let (kind, argument) = match verb {
                "admit" => (FRAP_EVENT_ADMIT, FRAP_ADMITTED_BY_NAME.into()),
                "posix" => (
                    FRAP_EVENT_ADMIT,
                    (FRAP_ADMITTED_BY_NAME | FRAP_ADMITTED_SPORADIC).into(),
                ),
                "due" => (FRAP_EVENT_RELEASE, time),
                "woken" => (FRAP_EVENT_SPORADIC_RELEASE, time),
                "waiting" => (FRAP_EVENT_SPORADIC_RELEASE, 0),
                "trigger" => (FRAP_EVENT_TRIGGER, number),
                "follow" => (FRAP_EVENT_TRIGGERED_RELEASE, number),
                "start_up" => (FRAP_EVENT_START_UP, 0),
                "on" => (FRAP_EVENT_SWITCH_TO, 0),
                "off" => (FRAP_EVENT_SWITCH_AWAY, 0),
                "done" => (FRAP_EVENT_COMPLETION, 0),
                "sleep" => (FRAP_EVENT_BLOCK, FRAP_BLOCK_SLEEP.into()),
                "futex" => (FRAP_EVENT_BLOCK, FRAP_BLOCK_FUTEX.into()),
                "wake" => (FRAP_EVENT_RESUME, 0),
                _ => panic!("unknown verb {verb}"),
            };
            let record = Record {
                time,
                argument,
                interrupted: 0,
                task: task as u16,
                cpu: task as u8,
                kind: kind as u8,
            };
            translator.take(&record, &mut |event| events.push(*event));
        }
    }
    events
}

/// Each task has a bound of 100 µs, and each chain one of 300 µs.
fn judge(system: &System, script: &str, end: u64) -> Judgement {
    let guarantee = Guarantee {
        system,
        protocol: Protocol::Frap,
        table: &SpinTable::pwlp(system),
        bounds: vec![Some(us(100)); 3],
        chain_bounds: vec![Some(us(300)); system.chains().len()],
        schedulable: true,
    };
    let tolerances = Tolerances {
        workload: Workload::Program,
        reaction: Some(us(2)),
        slack: Some(Slack::default()),
    };
    let mut judge = Judge::new(&guarantee, system, tolerances);
    events(system, script)
        .iter()
        .for_each(|event| judge.observe(event));
    judge.finish(RunFacts::uneventful(us(end)))
}

fn dates(system: &System, script: &str, task: u32) -> Vec<u64> {
    let date = |event: Event| match event.kind {
        EventKind::Release { nominal_ns } if event.task == task => Some(nominal_ns / 1000),
        _ => None,
    };
    events(system, script)
        .into_iter()
        .filter_map(date)
        .collect()
}

fn overruns(judgement: &Judgement) -> Vec<(OverrunKind, u64, u64)> {
    let listed = judgement.listed_overruns().into_iter();
    listed
        .map(|overrun| (overrun.kind, overrun.declared, overrun.observed))
        .collect()
}

fn rules(judgement: &Judgement) -> Vec<Rule> {
    judgement
        .violations
        .iter()
        .map(|violation| violation.rule)
        .collect()
}

const FIRST_ROUND: &str = "0 a due on; 10 a done trigger:1 off; 10 b follow:1 on; 30 b done off";

#[test]
fn a_released_job_has_the_date_of_the_job_that_released_it_however_late_it_is() {
    let script = "0 a due on; 10 a done trigger:1 off; 10 b follow:1 on; 100 a due on; 110 a done trigger:2 off;
        200 a due on; 210 a done trigger:3 off; 250 b done follow:2; 260 b done follow:3";
    assert_eq!(dates(&pipeline(false), script, 1), [0, 100, 200]);
}

#[test]
fn a_release_that_is_lost_or_never_comes_is_a_violation() {
    let second = format!("{FIRST_ROUND}; 100 a due on; 110 a done trigger:2 off");
    assert_eq!(rules(&judge(&pipeline(false), &second, 190)), []);
    assert_eq!(
        rules(&judge(&pipeline(false), &second, 201)),
        [Rule::WithinBound]
    );
    let skipped = format!(
        "{second}; 200 a due on; 210 a done trigger:3 off; 210 b follow:3 on; 220 b done off"
    );
    assert_eq!(
        rules(&judge(&pipeline(false), &skipped, 230)),
        [Rule::NoLostRelease]
    );
}

#[test]
fn a_path_starts_just_too_late_for_one_job_and_waits_for_each_task_that_polls() {
    let script = |poll: u64| {
        format!(
            "{FIRST_ROUND}; 31 c due on; 40 c done off; 100 a due on; 110 a done trigger:2 off; 110 b follow:2 on;
            131 c due on; 140 c done off; 150 b done off; {poll} c due on; {} c done off",
            poll + 25
        )
    };
    let polled = judge(&pipeline(false), &script(231), 260);
    let path = polled.chains[0].worst_path.clone().unwrap();
    assert_eq!(
        (path.change, path.latency(), path.jobs),
        (Instant::ZERO, us(256), vec![(0, 1), (1, 1), (2, 2)])
    );
    assert_eq!((polled.deadline_misses(), rules(&polled)), (1, vec![]));
    assert_eq!(
        judge(&pipeline(true), &script(231), 260).chains[0].worst(),
        Some(us(156))
    );

    let lazy = judge(&pipeline(false), &script(331), 360);
    assert_eq!(overruns(&lazy), [(OverrunKind::Period, 100_000, 200_000)]);
    assert!(lazy.findings.doubts.contains(&Finding::NoPath {
        chain: "path".to_owned()
    }));
}

/// Two events pile up in the start-up, and then three come at once, twice.
const BURSTS: &str = "0 a due on start_up; 1 a done waiting; 2 a done waiting; 3 a done off;
    50 a woken on; 60 a done waiting; 70 a done waiting; 80 a done off;
    150 a woken on; 160 a done waiting; 170 a done waiting; 180 a done off";

#[test]
fn events_that_were_waiting_are_dated_as_early_as_the_file_allows() {
    let with_burst = |burst| system(|system| system.tasks[0].burst = Some(burst));
    assert_eq!(
        dates(&with_burst(3), BURSTS, 0),
        [0, 1, 2, 50, 50, 50, 150, 150, 150]
    );
    let kept = judge(&with_burst(3), BURSTS, 200);
    assert_eq!(
        (
            overruns(&kept),
            kept.tasks[0].jobs,
            kept.tasks[0].max_response_ns
        ),
        (vec![], 6, 30_000)
    );
    assert_eq!(
        overruns(&judge(&with_burst(2), BURSTS, 200)),
        [(OverrunKind::Period, 100_000, 20_000); 2]
    );
    let late = "0 a due on start_up done off; 50 a woken on; 190 a done waiting";
    assert_eq!(dates(&with_burst(1), late, 0), [0, 50, 150]);
}

const TWO_SLEEPS: &str =
    "0 a due on; 5 a sleep off; 25 a wake on; 30 a sleep off; 40 a wake on; 45 a done off";

#[test]
fn a_job_is_held_to_the_length_and_the_number_of_its_sleeps() {
    let found = |length, pieces| {
        let sleeps = |system: &mut Description| {
            (system.tasks[0].suspension, system.tasks[0].suspensions) = (us(length), Some(pieces))
        };
        let judgement = judge(&system(sleeps), TWO_SLEEPS, 50);
        (overruns(&judgement), judgement.sleeps)
    };
    assert_eq!(found(30, 2), (vec![], 0));
    assert_eq!(found(25, 2).0, [(OverrunKind::Suspension, 25_000, 30_000)]);
    assert_eq!(found(30, 1).0, [(OverrunKind::Suspensions, 1, 2)]);
    assert_eq!(
        found(0, 1),
        (
            vec![
                (OverrunKind::Suspension, 0, 20_000),
                (OverrunKind::Suspension, 0, 10_000)
            ],
            2
        )
    );
}

#[test]
fn measuring_writes_sleeps_and_bursts_and_counts_the_waits_for_other_threads() {
    let system = system(|_| {});
    let measure = |script: &str| {
        let mut usage = Usage::new(&system);
        events(&system, script)
            .iter()
            .for_each(|event| usage.observe(event));
        let measured = usage.finish(Instant::ZERO + us(200), &[], 0.5);
        let task = &measured.description.tasks[0];
        (
            task.suspension,
            task.suspensions,
            task.burst,
            measured.tasks[0].waits_for_threads,
        )
    };
    assert_eq!(measure(TWO_SLEEPS), (us(45), Some(2), None, 0));
    assert_eq!(
        measure(&TWO_SLEEPS.replacen("sleep", "futex", 1)),
        (us(45), Some(2), None, 1)
    );
    assert_eq!(measure(BURSTS), (us(0), None, Some(3), 0));
}

#[test]
fn an_unmodified_program_must_wake_a_task_once_in_each_job_of_its_predecessor() {
    let system = pipeline(true);
    let round = |due: u64| {
        format!(
            "{due} a due on; {} b due on; {} a done off; {} b done off",
            due + 5,
            due + 10,
            due + 20
        )
    };
    let after = |rest: &str| {
        let script = format!("0 a posix; 0 b posix; {}; {rest}", round(0));
        let found = overruns(&judge(&system, &script, 230));
        (dates(&system, &script, 1), found)
    };
    assert_eq!(after(&round(100)), (vec![0, 100], vec![]));
    let left_out = after(&format!("100 a due on; 110 a done off; {}", round(200)));
    assert_eq!(left_out.1, [(OverrunKind::After, 1, 2)]);
    let spare = after("50 b due on; 60 b done off");
    assert_eq!(spare.1, [(OverrunKind::After, 1, 0)]);
}

#[test]
fn a_thread_may_find_an_event_waiting_when_it_starts() {
    let script = "0 a posix; 0 a due on; 5 b posix due on start_up; 6 b done waiting; 8 b done off; 10 a done off;
        100 a due on; 105 b due on; 110 a done off; 120 b done off";
    assert_eq!(overruns(&judge(&pipeline(true), script, 130)), []);
}

#[test]
fn only_the_first_event_of_an_unmodified_program_may_come_out_of_turn() {
    let system = system(|system| {
        system.posix.threads.push(PosixThread {
            thread: "program thread 1".to_owned(),
            task: Some("a".to_owned()),
            on_event: true,
            ..PosixThread::default()
        })
    });
    let too_soon = |dues: [u64; 3]| {
        let jobs = dues.map(|due| format!("{due} a due on; {} a done off", due + 10));
        overruns(&judge(
            &system,
            &format!("0 a posix; {}", jobs.join(";")),
            200,
        ))
    };
    assert_eq!(too_soon([0, 30, 130]), []);
    assert_eq!(
        too_soon([0, 100, 130]),
        [(OverrunKind::Period, 100_000, 30_000)]
    );
}
