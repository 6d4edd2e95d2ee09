//! MrsP and Hybrid on systems small enough to work by hand.

use frap_analysis::*;
use frap_model::*;

use crate::support::*;

#[test]
fn mrsp_charges_migrations_and_the_section_after_them() {
    let system = |remote_is_preempted: bool| {
        let mut tasks = vec![
            task("above", (0, 2), (us(10), ms(10)), &[]),
            task("user", (0, 1), (us(100), ms(10)), &[("r", 1)]),
            task("remote", (1, 1), (us(100), ms(10)), &[("r", 1)]),
        ];
        tasks.extend(remote_is_preempted.then(|| task("other", (1, 2), (us(10), ms(10)), &[])));
        analyze(
            &build(&[("r", us(200))], tasks),
            Protocol::Mrsp,
            Solver::Greedy,
            Budget::UNLIMITED,
        )
    };
    assert_eq!(
        system(false).tasks[0].terms.arrival_blocking,
        mrsp::NON_PREEMPTIVE
    );
    assert_eq!(
        system(false).tasks[1].terms.additional_blocking,
        mrsp::MIGRATION * 2
    );
    // Each of two holders can be moved by two releases, and then goes home.
    assert_eq!(
        system(true).tasks[1].terms.additional_blocking,
        mrsp::MIGRATION * 6
    );
}

/// With remote releases 86 µs apart from 10 µs, and `above` from 20 µs, `user` takes 384.1 µs.
/// The published analysis gives 372.5 µs.
#[test]
fn mrsp_lets_each_remote_request_help_a_different_local_one() {
    let mut tasks = vec![
        task("user", (0, 1), (us(0), us(8600)), &[("r", 5)]),
        task("above", (0, 2), (ns(100), us(86)), &[]),
    ];
    tasks.extend(
        (1..=4).map(|cpu| task(&format!("t{cpu}"), (cpu, 1), (us(0), us(8600)), &[("r", 1)])),
    );
    let analysis = analyze(
        &build(&[("r", us(40))], tasks),
        Protocol::Mrsp,
        Solver::Greedy,
        Budget::UNLIMITED,
    );
    assert_eq!(
        analysis.tasks[0].terms.additional_blocking,
        mrsp::MIGRATION * 8
    );
    assert_eq!(analysis.tasks[0].bound(), Some(ns(408_500)));
}

/// Two processors that are each free for a moment in every 2 ms, and a section of 1,020 µs.
/// `victim` waits for it, or if it is `local`, is blocked by it.
fn stalled_holder(local: bool) -> System {
    let user = |name, place, length| {
        let mut user = task(name, place, (us(0), ms(100)), &[("r", 1)]);
        user.requests[0].length = Some(length);
        user
    };
    let mut tasks = vec![
        user("victim", (0, 2), us(1)),
        task("busy0", (0, 3), (us(1888), ms(2)), &[]),
        task("busy1", (1, 3), (us(1944), ms(2)), &[]),
        user("remote", (1, 2), us(1020)),
    ];
    if local {
        // One remote request for each local one.
        tasks[3].requests = vec![Request::new("r", 2)];
        tasks.push(user("low", (0, 1), us(1020)));
    }
    build(&[("r", us(1))], tasks)
}

/// The simulator's tests take `victim` to 21.9 ms. Counting only the releases within the length of the
/// section gives three migrations for it, and 19.9 ms.
#[test]
fn mrsp_moves_a_stalled_holder_after_each_non_preemptive_time() {
    let victim = analyze(
        &stalled_holder(false),
        Protocol::Mrsp,
        Solver::Greedy,
        Budget::UNLIMITED,
    )
    .tasks[0];
    // 1,020 µs is 21 non-preemptive times, and 1 µs is one.
    let migrating = mrsp::MIGRATION * ((21 + 1) + (1 + 1));
    assert_eq!(victim.terms.additional_blocking, migrating);
    assert_eq!(victim.bound(), Some(us(1 + 1020 + 11 * 1888) + migrating));
}

/// `above` takes the processor once, for 3 ms, by computing or by waiting for another lock. That makes
/// the span of the remote section 4.1 ms, with five releases of `other` and one of `above`.
#[test]
fn mrsp_counts_the_releases_during_a_stall_of_either_kind() {
    for (wcet, requests) in [(ms(3), &[][..]), (us(0), &[("s", 1)])] {
        let mut tasks = vec![
            task("victim", (0, 1), (us(0), ms(100)), &[("r", 1)]),
            task("above", (0, 2), (wcet, ms(100)), requests),
            task("remote", (1, 1), (us(0), ms(100)), &[("r", 1)]),
            task("other", (1, 2), (us(10), ms(1)), &[]),
            task("third", (2, 1), (us(0), ms(100)), &[("s", 1)]),
        ];
        tasks[0].requests[0].length = Some(us(1));
        let system = build(&[("r", ms(1)), ("s", us(1500))], tasks);
        let victim = analyze(&system, Protocol::Mrsp, Solver::Greedy, Budget::UNLIMITED).tasks[0];
        let migrating = mrsp::MIGRATION * ((5 + 1 + 1) + (1 + 1));
        assert_eq!(victim.terms.additional_blocking, migrating);
    }
}

#[test]
fn mrsp_lets_a_holder_stall_while_it_blocks() {
    let victim = analyze(
        &stalled_holder(true),
        Protocol::Mrsp,
        Solver::Greedy,
        Budget::UNLIMITED,
    )
    .tasks[0];
    // `low` waits for a short section, which migrates too, and then has its long one.
    let migrating = mrsp::MIGRATION * ((1 + 1) + (21 + 1));
    assert_eq!(victim.terms.arrival_blocking, us(1 + 1020) + migrating);
}

#[test]
fn mrsp_with_overheads_lets_a_stalled_holder_meet_interrupts_in_every_period() {
    let overheads = Overheads {
        tick: us(1),
        tick_period: ms(1),
        migration: ns(1),
        ..Overheads::default()
    };
    let system = stalled_holder(false)
        .with_overheads(Some(overheads))
        .unwrap();
    let victim = analyze(&system, Protocol::Mrsp, Solver::Greedy, Budget::UNLIMITED).tasks[0];
    let ticks = victim.bound().unwrap().div_ceil(ms(1));
    // Moves cost next to nothing here, so W is the remote ticks. Each of them counts once.
    assert!(ticks >= 20);
    let lost = victim.terms.additional_blocking;
    assert!((us(ticks)..us(ticks + 2)).contains(&lost), "{lost}");
}

#[test]
fn mrsp_with_overheads_moves_a_stalled_holder_as_often() {
    let system = stalled_holder(false).with_overheads(Some(Overheads::default()));
    let system = system.unwrap();
    let victim = analyze(&system, Protocol::Mrsp, Solver::Greedy, Budget::UNLIMITED).tasks[0];
    assert!(victim.bound().is_some());
    assert!(victim.terms.additional_blocking >= mrsp::migration_time(&system) * (21 + 2));
}

fn hybrid_system(top_deadline: Duration) -> Analysis {
    let mut top = task("top", (0, 3), (ms(1), ms(100)), &[("local", 1)]);
    top.deadline = Some(top_deadline);
    let tasks = vec![
        top,
        task("middle", (0, 2), (ms(1), ms(100)), &[("local", 1)]),
        task("waiter", (0, 1), (ms(1), ms(100)), &[("global", 3)]),
        task("remote", (1, 1), (ms(1), ms(1000)), &[("global", 1)]),
    ];
    let system = build(&[("local", ms(2)), ("global", ms(5))], tasks);
    analyze(&system, Protocol::Hybrid, Solver::Greedy, Budget::UNLIMITED)
}

#[test]
fn hybrid_blocks_a_task_above_the_spin_priority_twice() {
    let analysis = hybrid_system(ms(100));
    assert_eq!(analysis.table.get(2, 1), Some(Priority(1)));
    assert_eq!(analysis.tasks[0].terms.arrival_blocking, ms(2 + 5));
    assert_eq!(analysis.tasks[2].terms.spin_delay, ms(3 * 5));
}

#[test]
fn hybrid_raises_the_spin_priority_when_that_saves_a_task() {
    let analysis = hybrid_system(ms(8));
    assert_eq!(analysis.table.get(2, 1), Some(Priority(2)));
    assert_eq!(
        bounds(&analysis)[..2],
        [Some(ms(3 + 5)), Some(ms(3 + 3 + 5 + 5))]
    );
}

#[test]
fn looser_analyses_never_give_lower_bounds() {
    for system in (0..500).map(tiny_system) {
        let [pwlp, holistic] = [Protocol::Pwlp, Protocol::PwlpHolistic].map(|protocol| {
            bounds(&analyze(
                &system,
                protocol,
                Solver::Greedy,
                Budget::UNLIMITED,
            ))
        });
        for (tight, loose) in pwlp.into_iter().zip(holistic) {
            assert!(tight.unwrap_or(Duration::MAX) <= loose.unwrap_or(Duration::MAX));
        }
    }
}
