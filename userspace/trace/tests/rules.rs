//! For each rule, a trace that breaks it, beside the nearest trace that does not.

use frap_model::{
    Description, Duration, Instant, Interrupt, NonPreemptive, Priority, Protocol, Request,
    Resource, SpinTable, System, TaskDescription,
};
use frap_trace::{
    Event, EventKind, Guarantee, Judge, Judgement, MAX_LISTED_VIOLATIONS, Rule, RunFacts,
    Tolerances, Verdict, Workload, WorstJob, check,
};
use strum::VariantArray;

const TASKS: [(&str, usize, u32, &[&str]); 5] = [
    ("low", 0, 1, &["g", "h", "local"]),
    ("mid", 0, 2, &["g", "h", "local"]),
    ("high", 0, 3, &[]),
    ("far", 1, 1, &["g", "h"]),
    ("other", 2, 1, &["g"]),
];
const LOCKS: [&str; 3] = ["g", "h", "local"];

/// Every task has a deadline of 1000 µs, and `low` spins at the priority of `mid`.
struct Bench {
    protocol: Protocol,
    tolerance: u64,
    bound: Option<u64>,
    end: u64,
    change: fn(&mut Description),
}

const EXACT: Bench = Bench {
    protocol: Protocol::Frap,
    tolerance: 0,
    bound: None,
    end: 0,
    change: |_| {},
};
const TOLERANT: Bench = Bench {
    tolerance: 5,
    ..EXACT
};

fn description() -> Description {
    let us = Duration::from_us;
    let tasks = TASKS.map(|(name, cpu, priority, locks)| TaskDescription {
        cpu: Some(cpu),
        priority: Some(Priority(priority)),
        requests: locks.iter().map(|&lock| Request::new(lock, 1)).collect(),
        ..TaskDescription::new(name, us(10), us(1000))
    });
    Description {
        resources: LOCKS.map(|name| Resource::new(name, us(10))).into(),
        tasks: tasks.into(),
        ..Description::default()
    }
}

/// Reads lines of `MICROSECONDS TASK[@CPU] VERB[:ARGUMENT]...`, separated by `;`.
fn parse(script: &str) -> Vec<Event> {
    let mut events = Vec::new();
    let mut jobs = [0; TASKS.len()];
    for line in script.split(';').filter(|line| !line.trim().is_empty()) {
        let mut words = line.split_whitespace();
        let time_ns = words.next().unwrap().parse::<u64>().unwrap() * 1000;
        let who = words.next().unwrap();
        let (name, cpu) = who.split_once('@').unwrap_or((who, ""));
        let task = TASKS.iter().position(|task| task.0 == name).unwrap();
        for word in words {
            let (verb, argument) = word.split_once(':').unwrap_or((word, ""));
            let lock = || LOCKS.iter().position(|&lock| lock == argument).unwrap() as u32;
            jobs[task] += u64::from(verb == "release");
            let kind = match verb {
                "release" => EventKind::Release {
                    nominal_ns: argument.parse().map_or(time_ns, |us: u64| us * 1000),
                },
                "on" => EventKind::SwitchTo,
                "off" => EventKind::SwitchAway,
                "done" => EventKind::Completion,
                "ask" => EventKind::Request { lock: lock() },
                "cancel" => EventKind::Cancel { lock: lock() },
                "get" => EventKind::Acquire { lock: lock() },
                "put" => EventKind::Unlock { lock: lock() },
                "sleep" => EventKind::Block,
                "wake" => EventKind::Resume,
                "exit" => EventKind::Exit,
                _ => panic!("unknown verb {verb}"),
            };
            events.push(Event {
                time_ns,
                cpu: cpu.parse().unwrap_or(TASKS[task].1 as u32),
                task: task as u32,
                job: jobs[task],
                kind,
            });
        }
    }
    events
}

impl Bench {
    fn judge(&self, judge: impl FnOnce(&Guarantee, Instant) -> Judgement) -> Judgement {
        let mut description = description();
        (self.change)(&mut description);
        let system = System::new(description).unwrap();
        let guarantee = Guarantee {
            system: &system,
            protocol: self.protocol,
            table: &SpinTable::from_fn(&system, |_, _| Priority(2)),
            bounds: vec![self.bound.map(Duration::from_us); TASKS.len()],
            chain_bounds: Vec::new(),
            schedulable: true,
        };
        judge(&guarantee, Instant::from_ns(self.end * 1000))
    }

    fn check_events(&self, events: &[Event]) -> Judgement {
        self.judge(|guarantee, end| {
            check(guarantee, events, Duration::from_us(self.tolerance), end)
        })
    }

    fn check(&self, script: &str) -> Judgement {
        self.check_events(&parse(script))
    }

    #[track_caller]
    fn finds(&self, expected: &[Rule], script: &str) {
        let judgement = self.check(script);
        let rules: Vec<Rule> = judgement
            .violations
            .iter()
            .map(|found| found.rule)
            .collect();
        assert_eq!(rules, expected, "{:#?}", judgement.violations);
        assert!(expected.is_empty() || judgement.verdict() != Verdict::Passed);
    }
}

/// `far` holds `g`, and `low` has been spinning for it since 1 µs.
const SPINNING: &str = "0 far release on ask:g get:g; 0 low release on; 1 low ask:g;";

#[test]
fn a_right_schedule_breaks_no_rule_and_is_counted() {
    let judgement = EXACT.check(&format!(
        "{SPINNING} 2 other release on ask:g; 3 high release; 3 low cancel:g off; 3 high on;
         5 high done off; 5 low on ask:g; 10 far put:g; 10 other get:g; 11 far done off;
         20 other put:g done off; 20 low get:g; 30 low put:g; 35 low done off"
    ));
    assert_eq!(judgement.violations, []);
    assert!(
        judgement.verdict() == Verdict::Inconclusive,
        "`mid` had no job"
    );
    let counts = (judgement.requests, judgement.contended_requests);
    assert_eq!((counts, judgement.cancellations), ((4, 3), 1));
    assert_eq!(judgement.tasks[0].cancellations, 1);
    let column = |pick: fn(&frap_trace::Responses) -> u64| -> Vec<u64> {
        judgement.tasks.iter().map(pick).collect()
    };
    assert_eq!(column(|task| task.jobs), [1, 0, 1, 1, 1]);
    assert_eq!(
        column(|task| task.max_response_ns / 1000),
        [35, 0, 2, 11, 18]
    );
    assert_eq!(
        (judgement.worst_task(), judgement.duration_ns),
        (Some(0), 35_000)
    );
}

#[test]
fn mutual_exclusion() {
    let rule = [Rule::MutualExclusion];
    TOLERANT.finds(&rule, &format!("{SPINNING} 2 low get:g"));
    TOLERANT.finds(&rule, &format!("{SPINNING} 2 low put:g"));
    TOLERANT.finds(&[], &format!("{SPINNING} 2 far put:g; 2 low get:g"));
}

#[test]
fn mutual_exclusion_covers_local_locks() {
    let script =
        "0 low release on ask:local get:local sleep off; 1 mid release on ask:local get:local";
    EXACT.finds(&[Rule::HolderAwake, Rule::MutualExclusion], script);
}

#[test]
fn fifo_order() {
    let queued = format!("{SPINNING} 2 other release on ask:g;");
    EXACT.finds(
        &[Rule::FifoOrder],
        &format!("{queued} 3 far put:g; 3 other get:g"),
    );
    EXACT.finds(&[Rule::FifoOrder], "0 far release on get:g");
    // A waiter that comes back has lost its place.
    let back = format!(
        "{queued} 3 high release; 3 low cancel:g off; 3 high on; 4 high done off; 4 low on ask:g;
         5 far put:g;"
    );
    EXACT.finds(&[Rule::FifoOrder], &format!("{back} 5 low get:g"));
    EXACT.finds(&[], &format!("{back} 5 other get:g"));
}

#[test]
fn the_head_may_be_cancelled_after_the_unlock() {
    let script = format!(
        "{SPINNING} 2 other release on ask:g; 9 high release; 10 far put:g; 11 low cancel:g off;
         11 high on; 12 other get:g"
    );
    TOLERANT.finds(&[], &script);
}

#[test]
fn prompt_hand_over() {
    let freed = format!("{SPINNING} 10 far put:g;");
    TOLERANT.finds(&[], &format!("{freed} 15 low get:g"));
    TOLERANT.finds(&[Rule::PromptHandOver], &format!("{freed} 16 low get:g"));
    Bench {
        end: 99,
        ..TOLERANT
    }
    .finds(&[Rule::PromptHandOver], &freed);
}

#[test]
fn no_preempted_holder() {
    let preempt = |lock: &str| {
        format!("0 low release on ask:{lock} get:{lock}; 1 high release; 1 low off; 1 high on")
    };
    TOLERANT.finds(&[Rule::NoPreemptedHolder], &preempt("g"));
    EXACT.finds(&[], &preempt("local"));
}

#[test]
fn spinner_cancelled() {
    let rule = [Rule::SpinnerCancelled];
    TOLERANT.finds(
        &rule,
        &format!("{SPINNING} 2 high release; 2 low off; 2 high on"),
    );
    TOLERANT.finds(&rule, &format!("{SPINNING} 2 low cancel:g ask:g"));
}

#[test]
fn a_grant_to_a_preempted_waiter_is_a_preempted_holder() {
    let script =
        format!("{SPINNING} 2 high release; 2 low off; 2 high on; 3 far put:g; 3 low get:g");
    EXACT.finds(&[Rule::SpinnerCancelled, Rule::NoPreemptedHolder], &script);
}

#[test]
fn one_request_per_cpu() {
    let script = |lock: &str| {
        format!(
            "0 low release on ask:g get:g; 1 mid release; 1 low off; 1 mid on ask:{lock} get:{lock}"
        )
    };
    EXACT.finds(
        &[Rule::NoPreemptedHolder, Rule::OneRequestPerCpu],
        &script("h"),
    );
    EXACT.finds(&[Rule::NoPreemptedHolder], &script("local"));
}

#[test]
fn most_urgent_runs() {
    let rule = [Rule::MostUrgentRuns];
    let late = |at: u64| format!("0 low release on; 10 mid release; {at} low off; {at} mid on");
    EXACT.finds(&[], &late(10));
    EXACT.finds(&rule, &late(11));
    TOLERANT.finds(&[], &late(15));
    TOLERANT.finds(&rule, &late(16));
    TOLERANT.finds(&rule, "0 low release; 6 low on");
    Bench { end: 6, ..TOLERANT }.finds(&rule, "0 low release");
    // A waiter holds off only the tasks up to its spin priority.
    EXACT.finds(
        &[],
        &format!("{SPINNING} 2 mid release; 50 far put:g; 50 low get:g"),
    );
    EXACT.finds(
        &rule,
        &format!("{SPINNING} 2 high release; 50 far put:g; 50 low get:g"),
    );
}

#[test]
fn a_raised_task_wins_a_tie() {
    let rule = [Rule::MostUrgentRuns];
    TOLERANT.finds(
        &rule,
        &format!("{SPINNING} 2 mid release; 2 low cancel:g off; 2 mid on"),
    );
    let ceiling = "0 low release on ask:local get:local; 1 mid release; 1 high release; 1 low off;
                   1 high on; 2 high done off;";
    EXACT.finds(
        &[],
        &format!("{ceiling} 2 low on; 9 low put:local off; 9 mid on"),
    );
    EXACT.finds(
        &rule,
        &format!("{ceiling} 2 mid on; 9 mid done off; 9 low on"),
    );
}

#[test]
fn a_cancelled_waiter_is_at_base_priority() {
    let cancelled = format!(
        "{SPINNING} 2 mid release; 3 high release; 3 low cancel:g off; 3 high on; 4 high done off;"
    );
    EXACT.finds(
        &[],
        &format!("{cancelled} 4 mid on; 9 mid done off; 9 low on ask:g"),
    );
    EXACT.finds(
        &[Rule::MostUrgentRuns],
        &format!("{cancelled} 4 low on; 5 low ask:g"),
    );
}

#[test]
fn one_arrival_blocking() {
    let twice = |arrival: u64| {
        format!(
            "0 low release on ask:g get:g; {arrival} high release; 20 low put:g ask:h get:h;
             40 low put:h off; 40 high on"
        )
    };
    EXACT.finds(&[Rule::OneArrivalBlocking], &twice(19));
    TOLERANT.finds(&[Rule::OneArrivalBlocking], &twice(14));
    // The kernel had no time to notice the release before the second request.
    TOLERANT.finds(&[], &twice(15));
    // Waiting and then holding is one request.
    EXACT.finds(
        &[],
        &format!("{SPINNING} 2 mid release; 9 far put:g; 9 low get:g; 19 low put:g off; 19 mid on"),
    );
}

#[test]
fn sleep_is_counted_and_reported_for_a_holder() {
    let plain =
        EXACT.check("0 mid release on; 0 low release; 1 mid sleep off; 1 low on; 9 mid wake");
    assert_eq!((plain.sleeps, plain.violation_count), (1, 0));
    EXACT.finds(
        &[Rule::HolderAwake],
        "0 low release on ask:g get:g sleep off; 1 mid release on ask:g;
         5 low wake; 5 mid cancel:g off; 5 low on; 9 low put:g off; 9 mid on ask:g get:g",
    );
}

#[test]
fn within_bound() {
    let bench = Bench {
        bound: Some(50),
        ..TOLERANT
    };
    bench.finds(&[], "0 far release on; 50 far done off");
    bench.finds(&[Rule::WithinBound], "0 far release on; 51 far done off");
    bench.finds(&[Rule::WithinBound], "2 far release:0 on; 51 far done off");
    Bench { end: 51, ..bench }.finds(&[Rule::WithinBound], "0 far release on");
}

#[test]
fn overruns_count_from_the_nominal_release() {
    let judgement = EXACT.check(
        "0 far release on; 1200 far done release:1000; 2300 far done release:2000; 2400 far done off",
    );
    let far = &judgement.tasks[3];
    assert_eq!(judgement.violations, []);
    assert_eq!(
        (far.jobs, far.deadline_misses, far.max_response_ns),
        (3, 2, 1_300_000)
    );
    let worst = WorstJob {
        job: 2,
        release_ns: 1_000_000,
        finished: true,
    };
    assert_eq!(far.worst_job, Some(worst));
    assert!(judgement.verdict() != Verdict::Passed);
}

#[test]
fn an_unfinished_job_counts_only_once_it_is_late() {
    let far = |bench: Bench, script| bench.check(script).tasks.remove(3);
    assert_eq!(
        far(Bench { end: 1000, ..EXACT }, "0 far release on").jobs,
        0
    );
    assert_eq!(
        far(Bench { end: 5000, ..EXACT }, "0 far release on; 9 far exit").jobs,
        0
    );
    for late in [
        far(Bench { end: 1001, ..EXACT }, "0 far release on"),
        far(
            Bench { end: 5000, ..EXACT },
            "0 far release on; 1001 far exit",
        ),
    ] {
        assert_eq!(
            (late.jobs, late.deadline_misses, late.max_response_ns),
            (1, 1, 1_001_000)
        );
        assert!(!late.worst_job.unwrap().finished);
    }
}

#[test]
fn the_order_of_events_outranks_their_times() {
    EXACT.finds(&[], &format!("{SPINNING} 10 far put:g; 9 low get:g"));
}

#[test]
fn sound_trace() {
    for script in [
        "0 far release release",
        "0 far on done",
        "0 far release done",
        "0 far release on ask:g get:g done",
        "0 far release on ask:g get:g ask:h",
        "0 far release ask:g",
        "0 far release on cancel:g",
        "0 far release off",
        "0 far release on on",
        "0 low release on; 0 mid release on",
        "0 far@2 release on",
        "0 far@7 release",
        "0 high release on ask:g",
    ] {
        EXACT.finds(&[Rule::SoundTrace], script);
    }
}

#[test]
fn hybrid_keeps_places_and_boosts_the_grantee() {
    let hybrid = Bench {
        protocol: Protocol::Hybrid,
        ..EXACT
    };
    let granted =
        format!("{SPINNING} 2 high release; 2 low off; 2 high on; 5 far put:g; 5 low get:g;");
    hybrid.finds(
        &[],
        &format!("{granted} 5 high off; 5 low on; 9 low put:g off; 9 high on"),
    );
    hybrid.finds(
        &[Rule::MostUrgentRuns],
        &format!("{granted} 6 high done off; 6 low on"),
    );
    let cancelled = format!("{SPINNING} 2 high release; 2 low cancel:g off; 2 high on");
    hybrid.finds(&[Rule::FifoOrder], &cancelled);
}

#[test]
fn mrsp_helps_a_preempted_holder() {
    let mrsp = Bench {
        protocol: Protocol::Mrsp,
        ..EXACT
    };
    let preempted = "0 low release on ask:g get:g; 1 far release on ask:g; 2 mid release;
                     3 high release; 3 low off; 3 high on;";
    mrsp.finds(
        &[Rule::NoPreemptedHolder],
        &format!("{preempted} 10 high done off; 10 low on"),
    );
    let helped = format!("{preempted} 3 far off; 3 low@1 on; 9 high done off;");
    let end = "20 low@1 put:g off; 20 far get:g on;";
    let judgement = mrsp.check(&format!("{helped} {end} 20 mid on"));
    assert_eq!((judgement.violations, judgement.migrations), (vec![], 1));
    // Its own processor stays closed to tasks up to the ceiling.
    mrsp.finds(
        &[Rule::MostUrgentRuns],
        &format!("{helped} 9 mid on; {end}"),
    );
}

#[test]
fn any_events_are_judged_without_a_panic() {
    use rand::{Rng, SeedableRng, seq::IndexedRandom};
    let pool = parse(&TASKS.map(|task| {
        format!("0 {} release on off done ask:g get:g put:g cancel:g ask:h get:local sleep wake exit", task.0)
    }).join(";"));
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for &protocol in Protocol::VARIANTS {
        let events: Vec<Event> = (0..20_000)
            .map(|step| Event {
                time_ns: if step < 15_000 {
                    step * 100
                } else {
                    random.random()
                },
                cpu: random.random_range(0..4),
                task: random.random_range(0..6),
                ..*pool.choose(&mut random).unwrap()
            })
            .collect();
        let judgement = Bench { protocol, ..EXACT }.check_events(&events);
        assert_eq!(judgement.violations.len(), MAX_LISTED_VIOLATIONS);
        assert!(judgement.violation_count > 10_000);
    }
}

#[test]
fn equals_may_run_in_any_order_and_do_not_block_each_other() {
    let equal = Bench {
        change: |it| it.tasks[0].priority = Some(Priority(2)),
        ..EXACT
    };
    for (first, second) in [("low", "mid"), ("mid", "low")] {
        let twice = format!(
            "0 {first} release on; 0 {second} release; 0 {first} ask:g get:g;
             5 {first} put:g ask:h get:h; 9 {first} put:h done off; 9 {second} on"
        );
        equal.finds(&[], &twice);
    }
    let script = "0 low release on; 0 mid release; 9 low done off; 9 mid on";
    EXACT.finds(&[Rule::MostUrgentRuns], script);
}

/// `high` is released at 2 µs, and `low` gives way at this time.
fn giving_way_at(time: u64) -> String {
    format!("0 low release on; 2 high release; {time} low off; {time} high on")
}

#[test]
fn a_stretch_excuses_a_late_switch_for_its_length() {
    let bench = Bench {
        change: |it| it.tasks[0].non_preemptive = NonPreemptive::Stretch(Duration::from_us(5)),
        ..EXACT
    };
    bench.finds(&[], &giving_way_at(7));
    bench.finds(&[Rule::MostUrgentRuns], &giving_way_at(8));
}

#[test]
fn a_non_preemptive_job_waits_its_turn_and_then_runs_to_its_end() {
    let bench = Bench {
        change: |it| it.tasks[0].non_preemptive = NonPreemptive::WholeJob,
        ..EXACT
    };
    let sections = "3 low ask:g get:g; 5 low put:g ask:h get:h; 50 low put:h done off; 50 high on";
    bench.finds(
        &[],
        &format!("0 low release on; 2 high release; {sections}"),
    );
    bench.finds(&[Rule::MostUrgentRuns], &giving_way_at(2));
    let out_of_turn = "0 high release; 1 low release on; 9 low done off; 9 high on";
    bench.finds(&[Rule::MostUrgentRuns], out_of_turn);
}

#[test]
fn an_interrupt_excuses_a_late_switch_or_hand_over_for_its_length() {
    let bench = Bench {
        change: |it| {
            let [wcet, period] = [3, 100].map(Duration::from_us);
            it.interrupts
                .push(Interrupt::new("network", 0, wcet, period));
        },
        ..EXACT
    };
    bench.finds(&[], &giving_way_at(5));
    bench.finds(&[Rule::MostUrgentRuns], &giving_way_at(6));
    bench.finds(&[], &format!("{SPINNING} 10 far put:g; 13 low get:g"));
    bench.finds(
        &[Rule::PromptHandOver],
        &format!("{SPINNING} 10 far put:g; 14 low get:g"),
    );
}

#[test]
fn a_background_task_gives_way_to_all_unless_it_holds_a_lock() {
    let bench = Bench {
        change: |it| {
            let low = &mut it.tasks[0];
            (low.priority, low.wcet, low.period) = (None, Duration::ZERO, Duration::ZERO);
            it.tasks[0].background = true;
        },
        ..EXACT
    };
    bench.finds(&[], "0 low release; 9 low on");
    let holding = "0 low release on ask:local get:local; 2 high release;";
    bench.finds(&[], &format!("{holding} 9 low put:local off; 9 high on"));
    bench.finds(
        &[Rule::NoPreemptedHolder],
        &format!("{holding} 2 low off; 2 high on"),
    );
    let waiting = format!("{SPINNING} 2 mid release; 9 low cancel:g off; 9 mid on");
    bench.finds(&[Rule::MostUrgentRuns], &waiting);
    let asleep = "0 low release on ask:local get:local sleep off;";
    bench.finds(
        &[],
        &format!("{asleep} 1 low wake on put:local off; 2 high release on"),
    );
    bench.finds(&[Rule::HolderAwake], &format!("{asleep} 2 high release on"));
}

#[test]
fn what_linux_does_with_a_processor_breaks_no_rule_until_a_task_runs_again() {
    let before = format!("{SPINNING} 2 mid release;");
    let violations = |after: &str, intrudes: bool| {
        let events = parse(&format!("{before} {after}"));
        let mut steps = events;
        let sign = Event {
            time_ns: 3000,
            cpu: 0,
            task: 0,
            job: 0,
            kind: EventKind::Intrusion,
        };
        let at = parse(&before).len();
        steps.splice(at..at, intrudes.then_some(sign));
        let judgement = EXACT.judge(|guarantee, end| {
            let tolerances = Tolerances {
                workload: Workload::Program,
                reaction: Some(Duration::ZERO),
                slack: None,
            };
            let mut judge = Judge::new(guarantee, guarantee.system, tolerances);
            steps.iter().for_each(|step| judge.observe(step));
            judge.finish(RunFacts::uneventful(end - Instant::ZERO))
        });
        judgement.violation_count
    };
    for after in ["3 low cancel:g off; 50 mid on", "3 low off; 5 low on"] {
        assert_eq!(violations(after, true), 0, "{after}");
        assert_ne!(violations(after, false), 0, "{after}");
    }
    assert_ne!(violations("3 low off; 5 low on; 6 low off", true), 0);
}
