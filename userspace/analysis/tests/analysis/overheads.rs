//! Each overhead is charged as often as `docs/analysis.md` says.

use frap_analysis::*;
use frap_model::*;

use crate::support::*;

/// What one microsecond under `key` adds to the bounds of `top`, `waiter` and `remote`.
/// Every period is long, so each task is released once. `waiter` can be cancelled at
/// its turn, before each of the three requests of `remote` and one for its arrival.
fn charged(key: &str) -> [u64; 3] {
    let tasks = vec![
        task("top", (0, 2), (ms(1), ms(1000)), &[]),
        task("waiter", (0, 1), (ms(1), ms(1000)), &[("r", 2)]),
        task("remote", (1, 1), (ms(1), ms(1000)), &[("r", 3)]),
    ];
    let system = build(&[("r", ms(1))], tasks);
    let mut overheads = Overheads {
        tick_period: ms(1000),
        ..Overheads::default()
    };
    *overheads
        .entries_mut()
        .into_iter()
        .find(|entry| entry.0 == key)
        .unwrap()
        .1 = us(1);
    let [plain, charged] = [None, Some(overheads)].map(|overheads| {
        let system = system.with_overheads(overheads).unwrap();
        bounds(&analyze(
            &system,
            Protocol::Pwlp,
            Solver::Greedy,
            Budget::UNLIMITED,
        ))
    });
    [0, 1, 2].map(|id| (charged[id].unwrap() - plain[id].unwrap()).as_ns() / 1000)
}

#[test]
fn latencies_delay_each_job_once() {
    assert_eq!(charged("release_latency"), [1, 1, 1]);
    assert_eq!(charged("ipi"), [1, 1, 1]);
}

#[test]
fn an_interrupt_counts_once_however_many_sections_it_could_meet() {
    assert_eq!(charged("release"), [2, 2 + 1, 1 + 2]);
    assert_eq!(charged("tick"), [1, 1 + 1, 1 + 1]);
}

#[test]
fn each_job_pays_two_switches_but_the_last_one_comes_after_its_end() {
    // It may wait for one as well.
    assert_eq!(charged("context_switch"), [2, 4, 2]);
    // A release may also pass through the scheduler in vain.
    assert_eq!(charged("schedule"), [2 + 2, 4 + 2 + 1, 2 + 1 + 2]);
    assert_eq!(charged("complete"), [1, 2, 1]);
}

#[test]
fn a_turn_is_lost_at_each_wake_up_and_at_each_hand_over() {
    assert_eq!(charged("turn"), [1 + 1, 2 + 3, 1 + 2]);
}

#[test]
fn lock_calls_lengthen_every_section() {
    assert_eq!(charged("unlock"), [1 + 1, 1 + 2 + 3, 1 + 3 + 2]);
    // `waiter` also locks again after its cancellation.
    assert_eq!(charged("lock"), [1 + 1, 1 + 2 + 3 + 1, 1 + 3 + 2]);
    assert_eq!(
        charged("syscall"),
        [2 + 2, 3 + 2 * (2 + 3), 2 + 2 * (3 + 2)]
    );
    // Each release on the other processor can leave the lock idle.
    assert_eq!(charged("cancel"), [2, 2 + 1 + 1, 2 + 2]);
}

#[test]
fn a_serial_machine_charges_every_processors_interrupts() {
    let tasks = [("a", 0), ("b", 1), ("c", 1)]
        .map(|(name, cpu)| task(name, (cpu, 1), (ms(1), ms(100)), &[]));
    let overhead = |serial| {
        let overheads = Overheads {
            release: us(1),
            serial,
            ..Overheads::default()
        };
        frap(
            &build(&[], tasks.to_vec())
                .with_overheads(Some(overheads))
                .unwrap(),
        )
        .tasks[0]
            .terms
            .overhead
    };
    assert_eq!([false, true].map(overhead), [us(1), us(3)]);
}

#[test]
fn jitter_costs_a_second_wake_up_unless_the_thread_times_its_own_jobs() {
    let overhead = |jitter, posix: bool| {
        let task = TaskDescription {
            jitter,
            ..task("only", (0, 1), (ms(1), ms(100)), &[])
        };
        let mut description = build(&[], vec![task]).description().clone();
        description.overheads = Some(Overheads {
            release: us(10),
            syscall: us(1),
            ..Overheads::default()
        });
        description
            .posix
            .threads
            .extend(posix.then(|| frap_model::PosixThread {
                thread: "thread".to_owned(),
                task: Some("only".to_owned()),
                ..Default::default()
            }));
        frap(&System::new(description).unwrap()).tasks[0]
            .terms
            .overhead
    };
    assert_eq!(overhead(us(0), false), us(12));
    assert_eq!(overhead(us(1), false), us(23));
    assert_eq!(overhead(us(1), true), us(12));
}

#[test]
fn ticks_recur_within_a_long_job() {
    let system = build(&[], vec![task("only", (0, 1), (ms(9), ms(100)), &[])]);
    let overheads = Overheads {
        tick: us(100),
        tick_period: ms(1),
        ..Overheads::default()
    };
    let terms = frap(&system.with_overheads(Some(overheads)).unwrap()).tasks[0].terms;
    assert_eq!((terms.execution, terms.overhead), (ms(9), us(11 * 100)));
}

/// What the lock calls add to the bound of `many`, which has 400 sections, in microseconds. A pair of
/// calls takes 10 in the kernel and 1 outside it.
fn lock_calls(others: Vec<TaskDescription>, fast: bool, tick_period: Duration) -> u64 {
    let many = task("many", (0, 1), (ms(1), ms(1000)), &[("r", 400)]);
    let system = build(&[("r", us(1))], [vec![many], others].concat());
    let overheads = Overheads {
        lock: us(10),
        tick_period,
        fast_path: us(fast.into()),
        ..Overheads::default()
    };
    let charged = system.with_overheads(Some(overheads)).unwrap();
    let analysis = analyze(&charged, Protocol::Msrp, Solver::Greedy, Budget::UNLIMITED);
    // Once in a window, a less urgent task is taken to be in a lock call.
    analysis.tasks[0].terms.overhead.as_ns() / 1000 - 10
}

#[test]
fn with_a_fast_path_only_sections_that_can_meet_something_pay_for_the_kernel() {
    let never = Duration::ZERO;
    let remote = |count| task("remote", (1, 1), (ms(1), ms(1000)), &[("r", count)]);
    assert_eq!(lock_calls(vec![remote(3)], false, never), 400 * 10);
    // Its own release is counted, as every local one is.
    assert_eq!(lock_calls(vec![], true, never), 400 + 10);
    assert_eq!(lock_calls(vec![], true, ms(1)), 400 + (1 + 2) * 10);
    assert_eq!(
        lock_calls(vec![remote(3)], true, never),
        400 + (1 + 2 * 3) * 10
    );
    // Each release above the remote task can make it ask once more.
    let above = task("above", (1, 2), (us(1), us(1200)), &[]);
    let asking_again = lock_calls(vec![remote(3), above], true, never);
    assert_eq!(asking_again, 400 + (1 + 2 * (3 + 2)) * 10);
    assert_eq!(lock_calls(vec![remote(300)], true, ms(1)), 400 + 400 * 10);
}
