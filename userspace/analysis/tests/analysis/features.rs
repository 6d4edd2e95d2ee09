//! Each feature beyond the paper's model, in a system small enough to work out by hand.

use frap_analysis::*;
use frap_model::*;
use strum::VariantArray;

use crate::support::*;
use crate::wide_systems::wide_system;

fn describe_with(
    resources: &[(&str, Duration)],
    tasks: Vec<TaskDescription>,
    change: impl FnOnce(&mut Description),
) -> Description {
    let mut description = describe(resources, tasks);
    change(&mut description);
    description
}

/// The bounds in milliseconds.
fn bounds_of(description: Description) -> Vec<Option<u64>> {
    let analysis = frap(&System::new(description).unwrap());
    let in_ms = |bound: Option<Duration>| bound.map(|bound| bound.as_ns() / 1_000_000);
    bounds(&analysis).into_iter().map(in_ms).collect()
}

#[test]
fn equals_delay_each_other_and_share_a_rank() {
    let system = build(
        &[],
        vec![
            plain("a", 4, 1, 10),
            plain("b", 4, 2, 10),
            plain("c", 1, 5, 50),
        ],
    );
    assert_eq!(
        bounds(&frap(&system)),
        [3, 3, 8].map(|bound| Some(ms(bound)))
    );
    assert_eq!([0, 1, 2].map(|id| system.rank_of(id)), [1, 1, 3]);
    assert_eq!(system.rank(0, Priority(4)), 1);
}

#[test]
fn jitter_adds_to_the_bound_and_brings_jobs_together() {
    let tasks = vec![plain("sensor", 2, 3, 10), plain("fusion", 1, 4, 20)];
    let with = |jitter| {
        bounds_of(describe_with(&[], tasks.clone(), |system| {
            system.tasks[0].jitter = ms(jitter)
        }))
    };
    assert_eq!(with(3), [Some(6), Some(7)]);
    assert_eq!(with(4), [Some(7), Some(10)]);
    assert_eq!(with(8), [None, Some(10)]);
}

#[test]
fn a_later_job_of_a_busy_window_can_be_the_worst() {
    // Lehoczky's example, in which the fifth job takes longest.
    let with = |deadline| {
        let late = TaskDescription {
            deadline: Some(ms(deadline)),
            ..plain("late", 1, 62, 100)
        };
        frap(&build(&[], vec![plain("first", 2, 26, 70), late])).tasks[1]
    };
    let (meets, misses) = (with(118), with(117));
    assert_eq!(
        (meets.bound(), meets.jobs(), meets.lead()),
        (Some(ms(118)), 5, ms(400))
    );
    assert_eq!(
        (misses.schedulability, misses.jobs(), misses.demand()),
        (Schedulability::Misses, 5, ms(118))
    );
}

#[test]
fn a_backlog_that_grows_by_a_nanosecond_misses_any_deadline() {
    let outcome = |wcet| {
        let late = TaskDescription {
            deadline: Some(Duration::from_secs(100)),
            ..task("late", (0, 1), (wcet, ms(10)), &[])
        };
        frap(&build(&[], vec![plain("first", 2, 3, 6), late])).tasks[1].schedulability
    };
    assert_eq!(outcome(ms(5)), Schedulability::Meets);
    assert_eq!(outcome(ms(5) + ns(1)), Schedulability::Misses);
}

#[test]
fn a_busy_window_too_long_to_follow_still_gets_a_true_bound() {
    // The jitter puts a million jobs in the window, of which the first is the worst.
    let late = TaskDescription {
        deadline: Some(Duration::from_secs(100)),
        ..task("late", (0, 1), (ns(999), ns(1000)), &[])
    };
    let description = describe_with(&[], vec![late], |system| system.tasks[0].jitter = ms(1));
    let bound = frap(&System::new(description).unwrap()).tasks[0].bound();
    assert!(bound >= Some(ms(1) + ns(999)));
}

#[test]
fn a_non_preemptive_task_blocks_others_and_is_not_delayed_once_begun() {
    let tasks = vec![plain("spark", 2, 1, 5), plain("diagnose", 1, 6, 100)];
    let with = |kind| {
        bounds_of(describe_with(&[], tasks.clone(), |system| {
            system.tasks[1].non_preemptive = kind
        }))
    };
    assert_eq!(with(NonPreemptive::Never), [Some(1), Some(8)]);
    assert_eq!(with(NonPreemptive::Stretch(ms(3))), [Some(4), Some(8)]);
    assert_eq!(with(NonPreemptive::WholeJob), [None, Some(7)]);
}

#[test]
fn an_interrupt_delays_a_holder_and_so_a_remote_waiter() {
    let user = |name, cpu| task(name, (cpu, 1), (ms(1), ms(50)), &[("r", 1)]);
    let tasks = vec![user("here", 0), user("there", 1)];
    let interrupt = Interrupt::new("network", 1, ms(2), ms(20));
    let description = describe_with(&[("r", ms(3))], tasks, |system| {
        system.interrupts.push(interrupt)
    });
    assert_eq!(bounds_of(description), [Some(9), Some(9)]);
}

#[test]
fn a_waiter_that_is_interrupted_and_then_cancelled_holds_up_the_queue() {
    let tasks = vec![
        task("here", (0, 1), (ms(1), ms(100)), &[("r", 4)]),
        task("there", (1, 1), (ms(1), ms(1000)), &[("r", 1)]),
        task("urgent", (1, 2), (ms(1), ms(5)), &[]),
    ];
    let interrupt = Interrupt::new("network", 1, ms(2), ms(5));
    let description = describe_with(&[("r", ms(1))], tasks, |system| {
        system.interrupts.push(interrupt)
    });
    // One wait meets the only remote section, of 1 + 2 ms. The other three each meet an interrupt.
    assert_eq!(bounds_of(description)[0], Some(5 + 3 + 3 * 2));
}

#[test]
fn sections_of_one_lock_keep_their_lengths() {
    let section = |count, length| Request {
        length: Some(ms(length)),
        ..Request::new("r", count)
    };
    let mixed = TaskDescription {
        requests: vec![section(1, 10), section(5, 1)],
        ..plain("mixed", 1, 1, 1000)
    };
    let remote = task("remote", (1, 1), (ms(1), ms(1000)), &[("r", 3)]);
    let description = describe_with(&[("r", ms(2))], vec![mixed, remote], |_| {});
    assert_eq!(
        bounds_of(description),
        [Some(16 + 3 * 2), Some(7 + 10 + 1 + 1)]
    );
}

#[test]
fn a_background_task_blocks_its_processor_once_and_meets_every_remote_request() {
    let tasks = vec![
        plain("urgent", 0, 1, 100),
        background("logger", 0, "r"),
        task("remote", (1, 1), (ms(1), ms(100)), &[("r", 5)]),
    ];
    let system = build(&[("r", ms(2))], tasks);
    assert_eq!([system.rank_of(0), system.rank_of(1)], [1, 2]);
    for protocol in [Protocol::Frap, Protocol::Msrp, Protocol::Pwlp] {
        let analysis = analyze(&system, protocol, Solver::Greedy, Budget::UNLIMITED);
        assert_eq!(bounds(&analysis), [Some(ms(3)), None, Some(ms(21))]);
        assert!(analysis.schedulable());
    }
}

#[test]
fn a_table_that_has_completion_in_its_release_gives_no_lower_bound() {
    let with = |release, complete| {
        let mut description = paper_example();
        description.overheads = Some(Overheads {
            release: us(release),
            complete: us(complete),
            ..Overheads::default()
        });
        bounds(&frap(&System::new(description).unwrap()))
    };
    for (task, bound) in with(30, 20).into_iter().enumerate() {
        assert!(with(30, 0)[task] < bound && bound <= with(50, 0)[task]);
    }
}

#[test]
fn no_derived_system_loses_a_feature() {
    for seed in 0..60 {
        let (system, analysis) = wide_system(Feature::VARIANTS, seed);
        let overheads = Overheads {
            complete: ns(1),
            ..Overheads::default()
        };
        let system = system.with_overheads(Some(overheads.clone())).unwrap();
        let specified = System::new(system.describe(&analysis.table)).unwrap();
        assert_eq!(
            bounds(&frap(&specified)),
            bounds(&analyze_table(&system, &analysis.table, Solver::Greedy))
        );
        let placed = place_fully(&system, &Placement::default()).system;
        let derived = [
            specified,
            system.with_allowance(us(1), us(1)).unwrap(),
            system.with_overheads(Some(overheads.clone())).unwrap(),
            system.scaled(Factor::from_thousandths(1500)).unwrap(),
            System::new(placed.description().clone()).unwrap(),
        ];
        // Placement can part two tasks of equal priority.
        let kept = |system: &System| {
            let mut features = system.features();
            features.retain(|&feature| feature != Feature::EqualPriorities);
            (features, system.overheads().cloned())
        };
        derived
            .iter()
            .for_each(|derived| assert_eq!(kept(derived), kept(&system)));
    }
}

#[test]
fn the_search_finds_a_table_whenever_a_random_one_passes() {
    for seed in 0..1000 {
        let (system, random) = wide_system(Feature::VARIANTS, seed);
        let found = assign(&system, Method::Search, Budget::UNLIMITED);
        assert!(
            !random.schedulable() || found.verdict == Feasibility::Schedulable,
            "system {seed}"
        );
        for method in [Method::Search, Method::Paper] {
            let chosen = assign(&system, method, Budget::UNLIMITED).analysis;
            let by_flow = analyze_table(&system, &chosen.table, Solver::Mcmf);
            assert_eq!(bounds(&chosen), bounds(&by_flow), "system {seed}");
        }
    }
}

#[test]
fn a_protocol_refuses_by_name_what_it_cannot_take() {
    for &feature in Feature::VARIANTS
        .iter()
        .filter(|&&feature| feature != Feature::MixedLengths)
    {
        let (system, _) = wide_system(&[feature], 0);
        for protocol in [Protocol::Mrsp, Protocol::Hybrid] {
            let refusal = protocol.admit(&system).unwrap_err().to_string();
            assert!(refusal.starts_with(&format!("protocol {protocol} cannot take {feature} (")));
            let analysis = analyze(&system, protocol, Solver::Greedy, Budget::UNLIMITED);
            assert!(
                analysis
                    .tasks
                    .iter()
                    .all(|task| task.schedulability == Schedulability::GaveUp)
            );
            assert!(!is_schedulable(
                &system,
                protocol,
                Solver::Greedy,
                Budget::UNLIMITED
            ));
        }
    }
}

#[test]
fn on_the_kernel_a_job_with_jitter_wakes_twice() {
    let tasks = vec![
        plain("late", 2, 1, 100),
        spin_at(task("spins", (0, 1), (ms(1), ms(100)), &[("r", 1)]), &[1]),
        task("remote", (1, 1), (ms(1), ms(100)), &[("r", 9)]),
    ];
    let terms = |jitter, overheads, solver| {
        let description = describe_with(&[("r", ms(2))], tasks.clone(), |system| {
            system.tasks[0].jitter = ms(jitter);
            system.overheads = overheads;
        });
        let system = System::new(description).unwrap();
        analyze(&system, Protocol::Pwlp, solver, Budget::UNLIMITED).tasks[1].terms
    };
    let table = Some(Overheads {
        release: us(10),
        ..Overheads::default()
    });
    for solver in [Solver::Greedy, Solver::Mcmf] {
        let [ideal, punctual, twice] = [(5, None), (0, table.clone()), (5, table.clone())]
            .map(|(jitter, table)| terms(jitter, table, solver));
        assert_eq!(ideal.additional_blocking, ms(2));
        assert_eq!(twice.additional_blocking, punctual.additional_blocking * 2);
        assert_eq!(twice.overhead, punctual.overhead + us(10));
    }
}

#[test]
fn the_longest_busy_period_outlasts_the_worst_job() {
    let late = TaskDescription {
        deadline: Some(ms(118)),
        ..plain("late", 1, 62, 100)
    };
    let system = build(&[], vec![plain("first", 2, 26, 70), late]);
    assert_eq!(frap(&system).longest_busy_period(), ms(694));

    // The three jobs that are released during the long one, and one more, come after it.
    let short = TaskDescription {
        deadline: Some(ms(50)),
        ..plain("short", 2, 3, 10)
    };
    let whole = describe_with(&[], vec![short, plain("long", 1, 30, 100)], |system| {
        system.tasks[1].non_preemptive = NonPreemptive::WholeJob;
    });
    let analysis = frap(&System::new(whole).unwrap());
    assert_eq!(analysis.tasks[1].bound(), Some(ms(33)));
    assert_eq!(analysis.longest_busy_period(), ms(45));
}

#[test]
fn a_group_lock_is_waited_for_as_one() {
    let system = nested_example();
    assert_eq!(frap(&system).tasks[1].terms.spin_delay, ms(19));

    let described = System::new(system.describe(&SpinTable::msrp(&system))).unwrap();
    assert_eq!(frap(&described).tasks, frap(&system).tasks);
}

#[test]
fn spin_priorities_above_the_top_mean_non_preemptive() {
    let mut description = paper_example();
    description.tasks[0].requests[0].spin_priority = Some(SpinPriority::Max);
    description.tasks[0].requests[1].spin_priority = Some(SpinPriority::At(Priority(99)));
    let table = frap(&System::new(description).unwrap()).table;
    assert_eq!(
        table.row(0),
        [(0, Priority(4)), (1, Priority(4)), (2, Priority(2))]
    );
}
