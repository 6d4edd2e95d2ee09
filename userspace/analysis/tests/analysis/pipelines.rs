//! Tasks that others release, bursts, sleeps, tries and chains, in systems small enough to work out
//! by hand.

use frap_analysis::*;
use frap_model::*;

use crate::support::*;

fn on(cpu: Cpu, task: TaskDescription) -> TaskDescription {
    TaskDescription {
        cpu: Some(cpu),
        ..task
    }
}

fn sleeping(length: u64, task: TaskDescription) -> TaskDescription {
    TaskDescription {
        suspension: ms(length),
        ..task
    }
}

fn due_by(deadline: u64, task: TaskDescription) -> TaskDescription {
    TaskDescription {
        deadline: Some(ms(deadline)),
        ..task
    }
}

fn in_ms(system: &System) -> Vec<Option<u64>> {
    let bounds = bounds(&frap(system)).into_iter();
    bounds
        .map(|bound| Some(bound?.as_ns() / 1_000_000))
        .collect()
}

fn with_chain(tasks: Vec<TaskDescription>, names: &[&str], deadline: u64) -> Description {
    let mut description = describe(&[("r", ms(3))], tasks);
    description.chains.push(ChainDescription {
        name: "path".to_owned(),
        tasks: names.iter().map(|&name| name.to_owned()).collect(),
        deadline: Some(ms(deadline)),
        from_release: false,
    });
    description
}

#[test]
fn a_job_that_sleeps_can_put_its_work_off_by_more_than_its_sleep() {
    let tasks = vec![
        plain("a", 3, 1, 4),
        sleeping(2, plain("b", 2, 2, 6)),
        plain("c", 1, 1, 40),
    ];
    // With the sleep as jitter, the last would be 4, and a schedule takes 7.
    assert_eq!(in_ms(&build(&[], tasks)), [Some(1), Some(6), Some(7)]);
}

#[test]
fn a_job_is_blocked_again_each_time_that_it_wakes() {
    let low = TaskDescription {
        non_preemptive: NonPreemptive::Stretch(ms(3)),
        ..plain("low", 1, 7, 20)
    };
    let system = build(&[], vec![sleeping(1, plain("high", 2, 2, 20)), low]);
    assert_eq!(in_ms(&system)[0], Some(9));
}

#[test]
fn each_wake_up_can_cancel_a_request() {
    let tasks = vec![
        sleeping(4, plain("high", 2, 2, 60)),
        spin_at(task("low", (0, 1), (ms(0), ms(40)), &[("r", 1)]), &[1]),
        background("remote", 1, "r"),
    ];
    let analysis = frap(&build(&[("r", ms(4))], tasks));
    assert_eq!(analysis.tasks[1].terms.additional_blocking, ms(8));
}

#[test]
fn a_predecessors_bound_is_jitter_to_the_tasks_under_its_successor() {
    let tasks = vec![
        on(1, plain("a", 1, 3, 4)),
        after("a", "b", 2, 1),
        plain("c", 1, 3, 20),
    ];
    assert_eq!(in_ms(&build(&[], tasks)), [Some(3), Some(4), Some(5)]);
}

#[test]
fn a_more_urgent_local_predecessor_counts_once() {
    let tasks = vec![
        plain("a", 3, 1, 10),
        after("a", "b", 2, 2),
        after("b", "c", 1, 3),
    ];
    assert_eq!(in_ms(&build(&[], tasks)), [Some(1), Some(3), Some(6)]);
}

#[test]
fn a_task_with_no_bound_leaves_its_successor_and_those_under_that_with_none() {
    let tasks = vec![
        on(1, due_by(2, plain("a", 1, 3, 100))),
        plain("above", 3, 1, 100),
        after("a", "b", 2, 1),
        plain("under", 1, 1, 100),
    ];
    let results = frap(&build(&[], tasks)).tasks;
    let causes: Vec<_> = results
        .iter()
        .map(|result| (result.fails(), result.lacks))
        .collect();
    assert_eq!(
        causes,
        [
            (true, None),
            (false, None),
            (true, Some(0)),
            (true, Some(0))
        ]
    );
}

#[test]
fn a_burst_comes_at_once() {
    let bursty = TaskDescription {
        burst: Some(2),
        ..plain("bursty", 2, 2, 10)
    };
    let tasks = vec![
        bursty,
        plain("low", 1, 1, 20),
        on(1, after("bursty", "next", 1, 1)),
    ];
    assert_eq!(in_ms(&build(&[], tasks)), [Some(4), Some(5), Some(6)]);
}

#[test]
fn a_try_neither_waits_nor_raises_a_ceiling() {
    for cpu in [0, 1] {
        let mut trier = task("trier", (0, 2), (ms(1), ms(50)), &[("r", 1)]);
        (trier.requests[0].tries, trier.requests[0].length) = (true, Some(ms(1)));
        let holder = task("holder", (cpu, 1), (ms(1), ms(50)), &[("r", 1)]);
        let expected = [Some(2), Some(if cpu == 0 { 8 } else { 7 })];
        assert_eq!(
            in_ms(&build(&[("r", ms(5))], vec![trier, holder])),
            expected
        );
    }
}

#[test]
fn a_chain_waits_a_period_at_each_task_that_polls() {
    let tasks = vec![
        plain("a", 1, 1, 10),
        on(1, after("a", "b", 1, 2)),
        on(2, plain("c", 1, 3, 20)),
    ];
    let chain = |deadline, from_release| {
        let mut description = with_chain(tasks.clone(), &["a", "b", "c"], deadline);
        description.chains[0].from_release = from_release;
        let system = System::new(description).unwrap();
        let quickly = is_schedulable(&system, Protocol::Frap, Solver::Greedy, Budget::UNLIMITED);
        assert_eq!(quickly, frap(&system).schedulable());
        (frap(&system).chains[0].bound, quickly)
    };
    assert_eq!(chain(36, false), (Some(ms(10 + 3 + 20 + 3)), true));
    assert_eq!(chain(35, false), (Some(ms(36)), false));
    assert_eq!(chain(35, true), (Some(ms(26)), true));
}

#[test]
fn the_search_lowers_a_spin_priority_for_the_sake_of_a_chain() {
    let user = |name, cpu| task(name, (cpu, 1), (ms(1), ms(100)), &[("r", 1)]);
    let tasks = vec![plain("a", 2, 1, 20), user("low", 0), user("remote", 1)];
    let verdict = |deadline| {
        let system = System::new(with_chain(tasks.clone(), &["a"], deadline)).unwrap();
        assign(&system, Method::Search, Budget::UNLIMITED).verdict
    };
    assert_eq!(
        [24, 23].map(verdict),
        [Feasibility::Schedulable, Feasibility::Infeasible]
    );
}

#[test]
fn placement_moves_a_task_for_the_sake_of_a_chain() {
    let tasks = vec![plain("busy", 2, 5, 10), plain("a", 1, 1, 20)];
    let mut description = with_chain(tasks, &["a"], 22);
    description.processors = Some(2);
    let placed = place_fully(&System::new(description).unwrap(), &Placement::default());
    assert_eq!(
        (placed.moved().len(), placed.assignment.verdict),
        (1, Feasibility::Schedulable)
    );
}
