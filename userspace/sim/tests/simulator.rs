//! Schedules that can be worked out on paper, and the limits that every simulation keeps to.

use frap_analysis::{Budget, Generator, Solver, analyze};
use frap_model::{
    Description, Duration, Priority, Protocol, Request, Resource, SpinPriority, System,
    TaskDescription, limits,
};
use frap_sim::{Releases, Scenario, Simulation, TooLarge, simulate};
use frap_trace::{EventKind, Guarantee, Verdict};
use strum::VariantArray;

fn us(us: u64) -> Duration {
    Duration::from_us(us)
}

fn try_run(
    system: &System,
    protocol: Protocol,
    scenario: &Scenario,
) -> Result<Simulation, TooLarge> {
    let analysis = analyze(system, protocol, Solver::default(), Budget::UNLIMITED);
    simulate(&Guarantee::new(system, &analysis), scenario)
}

#[track_caller]
fn run(system: &System, protocol: Protocol, scenario: &Scenario) -> Simulation {
    let simulation = try_run(system, protocol, scenario).unwrap();
    assert_eq!(simulation.judgement.violations, []);
    simulation
}

fn periodic(duration: Duration) -> Scenario {
    Scenario {
        releases: vec![Releases::Periodic],
        duration: Some(duration),
        ..Scenario::default()
    }
}

fn system(tasks: impl IntoIterator<Item = TaskDescription>) -> System {
    let description = Description {
        resources: vec![Resource::new("r", us(1000))],
        tasks: tasks.into_iter().collect(),
        ..Description::default()
    };
    System::new(description).unwrap()
}

/// `first` takes the lock at 0 µs, `waiter` asks at 100 and `third` at 200. `urgent` arrives
/// above `waiter` at 300 and runs for 1500. Returns the response times, in µs, in that order.
fn race(protocol: Protocol, spin_priority: u32) -> [u64; 4] {
    let locker = |name, cpu, offset| TaskDescription {
        cpu: Some(cpu),
        priority: Some(Priority(1)),
        offset: us(offset),
        requests: vec![Request {
            spin_priority: Some(SpinPriority::At(Priority(spin_priority))),
            ..Request::new("r", 1)
        }],
        ..TaskDescription::new(name, Duration::ZERO, us(100_000))
    };
    let urgent = TaskDescription {
        priority: Some(Priority(5)),
        wcet: us(1500),
        requests: Vec::new(),
        ..locker("urgent", 1, 300)
    };
    let lockers = [
        locker("first", 0, 0),
        locker("waiter", 1, 100),
        locker("third", 2, 200),
    ];
    let system = system(lockers.into_iter().chain([urgent]));
    let tasks = run(&system, protocol, &periodic(us(1000))).judgement.tasks;
    std::array::from_fn(|id| tasks[id].max_response_ns / 1000)
}

#[test]
fn a_waiter_at_or_above_the_arrival_keeps_its_turn() {
    assert_eq!(race(Protocol::Msrp, 1), [1000, 1900, 2800, 3200]);
    assert_eq!(race(Protocol::Frap, 5), [1000, 1900, 2800, 3200]);
}

#[test]
fn a_waiter_under_the_arrival_goes_to_the_tail() {
    assert_eq!(race(Protocol::Pwlp, 5), [1000, 2900, 1800, 1500]);
    assert_eq!(race(Protocol::Frap, 4), [1000, 2900, 1800, 1500]);
}

#[test]
fn under_hybrid_it_keeps_its_turn_and_takes_its_processor_back() {
    assert_eq!(race(Protocol::Hybrid, 1), [1000, 1900, 2800, 2500]);
}

#[test]
fn under_mrsp_it_keeps_its_turn_and_is_helped() {
    // It migrates at 1000, holds on the processor of `third` from 1006 to 2006, and goes home.
    assert_eq!(race(Protocol::Mrsp, 1), [1000, 1912, 2806, 1500]);
}

#[test]
fn an_overrun_is_followed_at_once_by_the_next_job() {
    let system = system([TaskDescription::new("slow", us(15), us(10))]);
    let simulation = run(&system, Protocol::Frap, &periodic(us(40)));
    let kinds: Vec<_> = simulation.events.iter().map(|event| event.kind).collect();
    let release = |us: u64| EventKind::Release {
        nominal_ns: us * 1000,
    };
    let (on, off, done) = (
        EventKind::SwitchTo,
        EventKind::SwitchAway,
        EventKind::Completion,
    );
    assert_eq!(
        kinds,
        [
            release(0),
            on,
            done,
            release(10),
            done,
            release(20),
            done,
            off
        ]
    );
    let slow = &simulation.judgement.tasks[0];
    assert_eq!((slow.deadline_misses, slow.max_response_ns), (3, 25_000));
}

/// A bound that was exceeded by cheating would be no finding, and one that held no comfort.
#[test]
fn every_kind_of_release_keeps_to_the_model() {
    for (index, &protocol) in (0..).zip(Protocol::VARIANTS) {
        let system = Generator::millisecond(3).system(5, index).unwrap();
        let events = run(&system, protocol, &Scenario::default()).events;
        for (id, task) in system.tasks().iter().enumerate() {
            let (mut earliest, mut last, mut running, mut holding) = (0, 0, false, None);
            let (mut computed, mut held, mut sections, mut waiting) = (0, 0, Vec::new(), false);
            for event in events.iter().filter(|event| event.task as usize == id) {
                let ran = u64::from(running && !waiting) * (event.time_ns - last);
                *(if holding.is_some() {
                    &mut held
                } else {
                    &mut computed
                }) += ran;
                last = event.time_ns;
                match event.kind {
                    EventKind::Release { nominal_ns } => {
                        assert!(nominal_ns >= earliest);
                        earliest = nominal_ns + task.activation.period().unwrap().as_ns();
                    }
                    EventKind::SwitchTo => running = true,
                    EventKind::SwitchAway => running = false,
                    EventKind::Request { .. } => waiting = true,
                    EventKind::Acquire { lock } => {
                        (waiting, holding) = (false, task.use_of(lock as usize))
                    }
                    EventKind::Unlock { .. } => {
                        let used = holding.take().unwrap();
                        assert!(std::mem::take(&mut held) <= used.length.as_ns());
                        sections.push(used.lock);
                    }
                    EventKind::Completion => {
                        let trips_home =
                            u64::from(protocol == Protocol::Mrsp) * sections.len() as u64;
                        assert!(
                            std::mem::take(&mut computed) <= task.wcet.as_ns() + 6000 * trips_home
                        );
                        for used in &task.uses {
                            let taken = sections.iter().filter(|&&lock| lock == used.lock);
                            assert_eq!(taken.count(), used.count as usize);
                        }
                        sections.clear();
                    }
                    _ => {}
                }
            }
            assert!(earliest > 0);
        }
    }
}

#[test]
fn the_seed_decides_the_trace() {
    let system = Generator::millisecond(2).system(1, 0).unwrap();
    let trace = |seed| {
        run(
            &system,
            Protocol::Frap,
            &Scenario {
                seed,
                ..Scenario::default()
            },
        )
        .events
    };
    assert!(trace(1) == trace(1));
    assert!(trace(1) != trace(2));
}

#[test]
fn extreme_systems_stop_at_the_limit_on_events() {
    let ns = Duration::from_ns;
    let greedy = TaskDescription {
        requests: vec![Request {
            length: Some(ns(1)),
            ..Request::new("r", limits::MAX_COUNT)
        }],
        ..TaskDescription::new("greedy", us(1), Duration::from_secs(10))
    };
    let rare = TaskDescription::new("rare", us(1), limits::MAX_TIME);
    let frantic = TaskDescription::new("frantic", ns(2), ns(2));
    let scenario = Scenario {
        attempts: Some(u32::MAX),
        max_events: 30_000,
        ..Scenario::default()
    };
    for tasks in [vec![greedy], vec![rare.clone()], vec![rare, frantic]] {
        for &protocol in Protocol::VARIANTS {
            let simulation = run(&system(tasks.clone()), protocol, &scenario);
            assert!(simulation.cut_short && simulation.events.len() < 30_100);
        }
    }
}

#[test]
fn a_system_too_large_for_the_kernel_is_refused() {
    let task = |index, cpu| TaskDescription {
        cpu: Some(cpu),
        ..TaskDescription::new(format!("t{index}"), us(1), us(100_000))
    };
    let attempt = |system: System| {
        let result = try_run(&system, Protocol::Msrp, &periodic(us(1)));
        result
            .map(|simulation| simulation.judgement.verdict() == Verdict::Passed)
            .map_err(|error| error.to_string())
    };
    assert_eq!(attempt(system([task(0, 255)])), Ok(true));
    assert_eq!(
        attempt(system((0..511).map(|index| task(index, 0)))),
        Ok(true)
    );
    assert!(
        attempt(system([task(0, 256)]))
            .unwrap_err()
            .contains("257 processors")
    );
    let crowded = attempt(system((0..512).map(|index| task(index, 0))));
    assert!(crowded.unwrap_err().contains("512 tasks on one processor"));
}
