//! Moving tasks until a table passes.

use std::cmp::Ordering;

use frap_analysis::*;
use frap_model::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::*;

fn failing_systems(count: usize) -> Vec<System> {
    let fails = |system: &System| verdict(system, Method::Search) != Feasibility::Schedulable;
    systems(&Generator::default(), 1000)
        .filter(fails)
        .take(count)
        .collect()
}

#[test]
fn placement_rescues_most_failing_systems() {
    let mut rescued = 0;
    for system in failing_systems(20) {
        // With no priorities given, there is no order or number to keep.
        let mut description = system.description().clone();
        (description.tasks.iter_mut()).for_each(|task| task.priority = None);
        let system = System::new(description).unwrap();
        let budget = 1000;
        let placed = place_fully(
            &system,
            &Placement {
                budget,
                ..Placement::default()
            },
        );
        let written = placed.system.describe(&placed.assignment.analysis.table);
        let reread = System::new(written).unwrap();
        assert_eq!(frap(&reread).tasks, placed.assignment.analysis.tasks);
        for cpu in 0..reread.processors() {
            assert!(
                reread
                    .tasks_on(cpu)
                    .is_sorted_by_key(|&id| reread.tasks()[id].deadline)
            );
        }
        let moved = (0..60).filter(|&id| reread.tasks()[id].cpu != system.tasks()[id].cpu);
        assert_eq!(moved.collect::<Vec<_>>(), placed.moved());
        rescued += usize::from(placed.assignment.verdict == Feasibility::Schedulable);
    }
    assert!(rescued >= 17, "{rescued}");
}

#[test]
fn pinned_tasks_stay_and_a_seed_repeats() {
    let mut description = failing_systems(1)[0].description().clone();
    description
        .tasks
        .iter_mut()
        .step_by(2)
        .for_each(|task| task.pinned = true);
    let system = System::new(description).unwrap();
    let settings = Placement {
        budget: 200,
        ..Placement::default()
    };
    let placed = place_fully(&system, &settings);
    assert!(!placed.moved().is_empty() && placed.moved().iter().all(|id| id % 2 == 1));
    assert_eq!(place_fully(&system, &settings), placed);
}

#[test]
fn a_passing_system_is_not_disturbed() {
    let placed = place_fully(
        &System::new(paper_example()).unwrap(),
        &Placement::default(),
    );
    assert_eq!(
        (placed.assignment.verdict, placed.moved()),
        (Feasibility::Schedulable, vec![])
    );
}

#[test]
fn infeasible_is_said_only_when_no_placement_can_pass() {
    let verdict = |wcets: &[u64], pinned, budget| {
        let on_cpu_0 = |(n, &wcet): (usize, &u64)| TaskDescription {
            pinned,
            ..task(&format!("t{n}"), (0, n as u32), (ms(wcet), ms(10)), &[])
        };
        let system = System::new(Description {
            processors: Some(2),
            ..describe(&[], wcets.iter().enumerate().map(on_cpu_0).collect())
        });
        let settings = Placement {
            budget,
            ..Placement::default()
        };
        place_fully(&system.unwrap(), &settings).assignment.verdict
    };
    assert_eq!(verdict(&[6, 6], false, 100), Feasibility::Schedulable);
    assert_eq!(verdict(&[6, 6], false, 0), Feasibility::Undecided);
    assert_eq!(verdict(&[6, 6], true, 100), Feasibility::Infeasible);
    assert_eq!(verdict(&[7, 7, 7], false, 100), Feasibility::Infeasible);
}

#[test]
fn placement_schedules_95_in_100_of_the_papers_systems() {
    let mut scheduled = 0;
    for system in systems(&Generator::default(), 100) {
        let placed = place_fully(&system, &Placement::default());
        assert_keeps_order(&system, &placed.system, false);
        scheduled += usize::from(passes(&placed));
    }
    assert!(scheduled >= 95, "{scheduled}");
}

fn passes(placed: &Placed) -> bool {
    placed.assignment.verdict == Feasibility::Schedulable
}

fn place_quickly(system: &System, reorder: bool) -> Placed {
    let settings = Placement {
        budget: 300,
        reorder,
        ..Placement::default()
    };
    place_fully(system, &settings)
}

/// Nine tasks, most on the first of three processors. Priorities have nothing to do with deadlines
/// and are often equal. Some tasks are pinned, non-preemptive or in the background, and some have
/// spin priorities.
fn crowded(seed: u64) -> Description {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut description = Description {
        processors: Some(3),
        ..describe(&[("a", us(100)), ("b", us(300))], Vec::new())
    };
    let step = [1, 10][rng.random_range(0..2)];
    for id in 0..9 {
        let cpu = [0, 0, 1, 2][rng.random_range(0..4)];
        let priority = step * rng.random_range(0..6);
        let period = rng.random_range(5..40);
        let times = (us(period * rng.random_range(20..220)), ms(period));
        let mut new = task(&format!("t{id}"), (cpu, priority), times, &[]);
        for resource in ["a", "b", "b"] {
            let spin_priority = match rng.random_range(0..4) {
                _ if new
                    .requests
                    .iter()
                    .any(|request| request.resource == resource) =>
                {
                    None
                }
                0 => Some(SpinPriority::Max),
                1 => Some(SpinPriority::At(Priority(
                    priority + rng.random_range(0..3),
                ))),
                _ => None,
            };
            if rng.random_bool(0.4) {
                new.requests.push(Request {
                    length: Some(us(rng.random_range(50..300))),
                    spin_priority,
                    ..Request::new(resource, 1)
                });
            }
        }
        match rng.random_range(0..10) {
            0 => {
                new = task(&new.name, (cpu, 0), (ns(0), ns(0)), &[("a", 1)]);
                (new.priority, new.background) = (None, true);
            }
            1 => new.non_preemptive = NonPreemptive::WholeJob,
            _ => {}
        }
        new.pinned = rng.random_bool(0.2);
        description.tasks.push(new);
    }
    description
}

fn crowded_systems() -> impl Iterator<Item = System> {
    (0..300).map(|seed| System::new(crowded(seed)).unwrap())
}

/// The pairs of real-time tasks whose order is to be kept, each with its order before and after.
fn bound_pairs(
    before: &System,
    after: &System,
    all: bool,
) -> Vec<((TaskId, TaskId), Ordering, Ordering)> {
    let tasks = || before.real_time_tasks();
    let together = |it: &System, a: TaskId, b: TaskId| it.tasks()[a].cpu == it.tasks()[b].cpu;
    let order =
        |it: &System, a: TaskId, b: TaskId| it.tasks()[a].priority.cmp(&it.tasks()[b].priority);
    (tasks().flat_map(|a| tasks().map(move |b| (a, b))))
        .filter(|&(a, b)| a < b && (all || together(before, a, b) && together(after, a, b)))
        .map(|(a, b)| ((a, b), order(before, a, b), order(after, a, b)))
        .collect()
}

#[track_caller]
fn assert_keeps_order(before: &System, after: &System, all: bool) {
    for (pair, old, new) in bound_pairs(before, after, all) {
        assert_eq!(old, new, "{pair:?} of {:#?}", before.description());
    }
}

#[test]
fn tasks_that_shared_a_processor_keep_their_order() {
    let (mut moved_together, mut equals_moved_together, mut failing) = (0, 0, 0);
    for system in crowded_systems() {
        let placed = place_quickly(&system, false);
        assert_keeps_order(&system, &placed.system, false);
        let moved = placed.moved();
        assert!(moved.iter().all(|&id| !system.tasks()[id].pinned));
        for ((a, _), order, _) in bound_pairs(&system, &placed.system, false) {
            moved_together += usize::from(moved.contains(&a));
            equals_moved_together += usize::from(moved.contains(&a) && order.is_eq());
        }
        failing += usize::from(!passes(&placed));
    }
    let met = [moved_together, equals_moved_together, failing];
    assert!(met.iter().all(|&count| count >= 3), "{met:?}");
}

#[test]
fn priorities_given_without_processors_keep_their_numbers() {
    let mut rescued = 0;
    for seed in 0..300 {
        let mut description = crowded(seed);
        for task in &mut description.tasks {
            task.cpu = task.cpu.filter(|_| task.pinned);
        }
        let system = System::new(description).unwrap();
        let placed = place_quickly(&system, false);
        let numbers = |system: &System| -> Vec<_> {
            system.tasks().iter().map(|task| task.priority).collect()
        };
        assert_eq!(numbers(&placed.system), numbers(&system), "{seed}");
        rescued += usize::from(passes(&placed) && !placed.moved().is_empty());
    }
    assert!(rescued >= 20, "{rescued}");
}

#[test]
fn a_passing_system_is_left_as_it_is() {
    let mut passing = 0;
    for system in crowded_systems().filter(|system| frap(system).schedulable()) {
        for reorder in [false, true] {
            let placed = place_quickly(&system, reorder);
            assert_eq!(placed.changes, []);
            assert_eq!(placed.system, system);
            assert_eq!(placed.assignment.analysis, frap(&system));
        }
        passing += 1;
    }
    assert!(passing >= 20, "{passing}");
}

#[test]
fn every_change_is_listed_and_what_is_written_has_the_bounds_shown() {
    let mut met = [0; 3];
    for (system, reorder) in crowded_systems().zip([false, true].into_iter().cycle()) {
        let placed = place_quickly(&system, reorder);
        let written = System::new(placed.description.clone()).unwrap();
        assert_eq!(frap(&written).tasks, placed.assignment.analysis.tasks);

        let mut differences = Vec::new();
        let tasks = system.description().tasks.iter();
        for (task, (old, new)) in tasks.zip(&placed.description.tasks).enumerate() {
            let mut differ = |kind: usize, setting| {
                met[kind] += 1;
                differences.push(Change { task, setting });
            };
            if old.cpu != new.cpu {
                let (from, to) = old.cpu.zip(new.cpu).unwrap();
                differ(0, Setting::Cpu { from, to });
            }
            if old.priority != new.priority {
                let (from, to) = old.priority.zip(new.priority).unwrap();
                differ(1, Setting::Priority { from, to });
            }
            let requests = old.requests.iter().zip(&new.requests);
            for ((old, new), section) in requests.zip(&system.tasks()[task].sections) {
                match (old.spin_priority, new.spin_priority) {
                    (old, new) if old.is_none() || old == new => {}
                    (Some(from), Some(SpinPriority::At(to))) => {
                        let lock = section.lock;
                        differ(2, Setting::SpinPriority { lock, from, to });
                    }
                    other => panic!("{other:?}"),
                }
            }
        }
        assert_eq!(placed.changes, differences);
    }
    assert!(met.iter().all(|&count| count >= 20), "{met:?}");
}

#[test]
fn reordering_loses_no_system_and_is_suggested_wherever_it_helps() {
    let mut helped = 0;
    for system in crowded_systems() {
        let [kept, reordered] = [false, true].map(|reorder| place_quickly(&system, reorder));
        assert!(!reordered.reorder_may_help);
        if passes(&kept) {
            assert!(!kept.reorder_may_help);
            assert!(passes(&reordered), "{:#?}", system.description());
        } else if passes(&reordered) {
            assert!(kept.reorder_may_help);
            helped += 1;
        }
    }
    assert!(helped >= 3, "{helped}");
}

fn pinned(task: TaskDescription) -> TaskDescription {
    TaskDescription {
        pinned: true,
        ..task
    }
}

#[test]
fn a_move_changes_only_the_numbers_that_it_must() {
    // `mover` has to join `fast` and `slow`, and passes only between them.
    let numbers = |fast, mover, slow| {
        let tasks = vec![
            pinned(task("fast", (1, fast), (ms(1), ms(4)), &[])),
            task("mover", (0, mover), (ms(4), ms(10)), &[]),
            pinned(task("slow", (1, slow), (ms(20), ms(100)), &[])),
            pinned(task("stays", (0, 77), (ms(8), ms(10)), &[])),
        ];
        let placed = place_quickly(&build(&[], tasks), false);
        assert!(passes(&placed));
        let tasks = placed.system.tasks().iter();
        tasks
            .map(|task| task.priority.unwrap().0)
            .collect::<Vec<_>>()
    };
    assert_eq!(numbers(30, 20, 10), [30, 20, 10, 77]);
    assert_eq!(numbers(30, 50, 10), [30, 11, 10, 77]);
    assert_eq!(numbers(30, 30, 10), [30, 11, 10, 77]);
    assert_eq!(numbers(2, 2, 1), [3, 2, 1, 77]);
}

#[test]
fn a_task_that_moves_keeps_its_number_against_its_deadline_if_that_passes() {
    let tasks = vec![
        task("stop", (0, 90), (ms(2), ms(50)), &[]),
        pinned(task("full", (0, 10), (ms(9), ms(10)), &[])),
        pinned(task("light", (1, 20), (ms(1), ms(10)), &[])),
    ];
    let placed = place_quickly(&build(&[], tasks), false);
    let setting = Setting::Cpu { from: 0, to: 1 };
    assert_eq!(placed.changes, [Change { task: 0, setting }]);
}

#[test]
fn reordering_leaves_the_processors_that_do_not_need_it() {
    let tasks = vec![
        task("slow", (0, 20), (ms(10), ms(100)), &[]),
        task("fast", (0, 10), (ms(1), ms(5)), &[]),
        task("stop", (1, 90), (ms(1), ms(50)), &[]),
        task("poll", (1, 10), (ms(1), ms(5)), &[]),
    ];
    let placed = place_quickly(&build(&[], tasks), true);
    assert!(passes(&placed));
    assert!(matches!(placed.changes[..], [Change { task: 0 | 1, .. }]));
}

#[test]
fn only_the_spin_priority_that_fails_is_changed() {
    let tasks = vec![
        task("urgent", (0, 3), (ms(1), us(2500)), &[]),
        spin_at(
            task(
                "user",
                (0, 1),
                (ms(1), ms(100)),
                &[("long", 1), ("short", 1)],
            ),
            &[3, 1],
        ),
        task(
            "remote",
            (1, 1),
            (ms(1), ms(100)),
            &[("long", 1), ("short", 1)],
        ),
    ];
    let system = build(&[("long", ms(1)), ("short", us(10))], tasks);
    // Chosen afresh, the other would change too.
    let afresh = assign(&system, Method::Search, Budget::UNLIMITED)
        .analysis
        .table;
    assert_eq!(afresh.get(1, 1), Some(Priority(3)));
    let setting = Setting::SpinPriority {
        lock: 0,
        from: SpinPriority::At(Priority(3)),
        to: Priority(1),
    };
    let placed = place_quickly(&system, false);
    assert_eq!(placed.changes, [Change { task: 1, setting }]);
    assert!(passes(&placed));
}

#[test]
fn infeasible_is_said_only_of_the_orders_that_are_allowed() {
    let outcome = |tasks: &[TaskDescription], reorder| {
        let placed = place_quickly(&build(&[], tasks.to_vec()), reorder);
        (placed.assignment.verdict, placed.reorder_may_help)
    };
    let inverted = [
        task("slow", (0, 2), (ms(10), ms(100)), &[]),
        task("fast", (0, 1), (ms(1), ms(5)), &[]),
    ];
    assert_eq!(outcome(&inverted, false), (Feasibility::Infeasible, true));
    assert_eq!(outcome(&inverted, true), (Feasibility::Schedulable, false));

    // Lehoczky's tasks, whose deadlines are past their periods, pass only against deadline order.
    let late = |priorities: [Option<u32>; 2]| {
        let times = [("a", 52, 100, 110), ("b", 52, 140, 154)];
        let tasks = times.into_iter().zip(priorities);
        let late = |((name, wcet, period, deadline), priority): (_, Option<u32>)| TaskDescription {
            deadline: Some(ms(deadline)),
            priority: priority.map(Priority),
            ..TaskDescription::new(name, ms(wcet), ms(period))
        };
        tasks.map(late).collect::<Vec<_>>()
    };
    let (by_deadline, against) = (late([Some(2), Some(1)]), late([Some(1), Some(2)]));
    assert_eq!(outcome(&against, false).0, Feasibility::Schedulable);
    assert_eq!(
        outcome(&by_deadline, false),
        (Feasibility::Infeasible, false)
    );
    assert_eq!(outcome(&by_deadline, true).0, Feasibility::Undecided);
    assert_eq!(
        outcome(&late([None, None]), false).0,
        Feasibility::Undecided
    );

    let independent = [
        TaskDescription::new("a", ms(2), ms(4)),
        TaskDescription::new("b", ms(3), ms(6)),
    ];
    assert_eq!(
        outcome(&independent, true),
        (Feasibility::Infeasible, false)
    );
}
