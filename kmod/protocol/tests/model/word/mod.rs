//! Taking a free lock in user space: `word.rs`, with the memory orderings that it ships with.
//!
//! A disturbance is tried before each memory access and each call of a task, so at every point at
//! which an interrupt could make a difference.

mod kernel;
mod memory;
mod task;

use std::rc::Rc;

use kernel::Kernel;
use memory::Access;
use task::Task;

/// What happens to a task at one point of its program.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Disturbance {
    /// A task of priority 1 arrives.
    Preempt,
    Exit,
    /// The watchdog looks at it, here and at every later point.
    Ticks,
}

/// What one processor's task does, and what happens to it.
#[derive(Clone, Copy, Debug)]
struct Script {
    sections: usize,
    /// Its base priority is 3.
    spin_priority: u32,
    disturbance: Option<(Disturbance, usize)>,
}

/// What happens in one exploration.
#[derive(Clone, Debug, Default)]
struct Scenario {
    scripts: Vec<Script>,
    /// Another processor adopts the first task's lock, as when it changes that task's policy.
    remote_adoption: bool,
    /// A program has put a claim of no living thread in the word.
    overwritten: bool,
    /// Being woken orders memory in loom, as a poll does not. With this, some runs need no wake-up.
    looks_before_sleeping: bool,
}

/// A mistake to plant.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    AdoptionTrustsAnnouncement,
    AdoptionIsTwoSteps,
    AdoptionLeavesWord,
    /// The pick relies on what the waking processor saw.
    PickDoesNotAdopt,
    UnlockAlwaysFreesWord,
    ExitDoesNotLook,
    TickDoesNotAdopt,
    AnyClaimIsBelieved,
    FastUnlockOverUrgentTask,
    RevocationMissesUnlock,
    Relaxed(Access),
}

/// More than the points that one section of an undisturbed task has.
const POINTS: usize = 8;
const PLAIN: Script = Script {
    sections: 1,
    spin_priority: 2,
    disturbance: None,
};
const TWICE: Script = Script {
    sections: 2,
    ..PLAIN
};

fn everywhere(disturbance: Disturbance, script: Script) -> impl Iterator<Item = Script> + Clone {
    (0..POINTS).map(move |point| Script {
        disturbance: Some((disturbance, point)),
        ..script
    })
}

fn scenario(scripts: &[Script]) -> Scenario {
    Scenario {
        scripts: scripts.to_vec(),
        ..Scenario::default()
    }
}

fn beside_a_plain_task(disturbance: Disturbance, script: Script) -> Vec<Scenario> {
    everywhere(disturbance, script)
        .map(|script| scenario(&[script, PLAIN]))
        .collect::<Vec<_>>()
}

/// Runs the scenario in every order. Panics if a rule is broken.
fn explore(scenario: &Scenario, fault: Option<Fault>) {
    let scenario = scenario.clone();
    crate::exhaustive().check(move || {
        let kernel = Rc::new(Kernel::new(&scenario, fault));
        let spawn = |work: Box<dyn FnOnce(&Kernel)>| {
            let kernel = kernel.clone();
            loom::thread::spawn(move || work(&kernel))
        };
        let scripts = scenario.scripts.iter().copied().enumerate().skip(1);
        let mut others: Vec<_> = scripts
            .map(|(cpu, script)| {
                spawn(Box::new(move |kernel| {
                    Task::new(kernel, cpu, script).run_script()
                }))
            })
            .collect();
        if scenario.remote_adoption {
            others.push(spawn(Box::new(|kernel| kernel.adopt_remotely(0))));
        }
        Task::new(&kernel, 0, scenario.scripts[0]).run_script();
        others.into_iter().for_each(|other| other.join().unwrap());
        kernel.assert_at_rest();
    });
}

#[track_caller]
fn assert_caught(fault: Fault, scenarios: &[Scenario], reason: &str) {
    scenarios
        .iter()
        .for_each(|scenario| explore(scenario, None));
    crate::assert_fails(reason, || {
        scenarios
            .iter()
            .for_each(|scenario| explore(scenario, Some(fault)));
    });
}

#[test]
fn two_processors_with_a_disturbance_at_every_point_of_each() {
    let scripts =
        everywhere(Disturbance::Preempt, PLAIN).chain(everywhere(Disturbance::Exit, PLAIN));
    let scripts: Vec<_> = scripts.collect();
    for (index, &first) in scripts.iter().enumerate() {
        for &second in &scripts[..=index] {
            explore(&scenario(&[first, second]), None);
        }
    }
}

#[test]
fn three_processors() {
    explore(&scenario(&[PLAIN; 3]), None);
}

#[test]
fn catches_an_adoption_between_the_announcement_and_the_swap() {
    let scenarios = beside_a_plain_task(Disturbance::Preempt, PLAIN);
    let fault = Fault::AdoptionTrustsAnnouncement;
    assert_caught(
        fault,
        &scenarios,
        "a task that holds nothing kept its processor",
    );
}

#[test]
fn catches_an_adoption_that_races_with_the_unlock() {
    let scenarios = [Scenario {
        remote_adoption: true,
        ..scenario(&[PLAIN])
    }];
    assert_caught(
        Fault::AdoptionIsTwoSteps,
        &scenarios,
        "the lock was left held",
    );
}

#[test]
fn catches_a_pick_that_does_not_look_again() {
    let scenarios = beside_a_plain_task(Disturbance::Preempt, PLAIN);
    assert_caught(
        Fault::PickDoesNotAdopt,
        &scenarios,
        "a holder was preempted",
    );
}

#[test]
fn catches_an_adopted_unlock_that_does_not_give_way() {
    let scenarios = everywhere(Disturbance::Preempt, TWICE)
        .map(|script| scenario(&[script]))
        .collect::<Vec<_>>();
    let reason = "while a more urgent task was ready";
    assert_caught(Fault::AdoptionLeavesWord, &scenarios, reason);
}

#[test]
fn catches_a_lock_that_overtakes_a_waiter() {
    let scenarios = [scenario(&[TWICE, PLAIN])];
    assert_caught(
        Fault::UnlockAlwaysFreesWord,
        &scenarios,
        "overtook a waiter",
    );
}

#[test]
fn catches_an_unlock_in_user_space_after_a_wait_that_held_off_another_task() {
    let holds_off = Script {
        spin_priority: 1,
        ..TWICE
    };
    let scenarios = beside_a_plain_task(Disturbance::Preempt, holds_off);
    let reason = "while a more urgent task was ready";
    assert_caught(Fault::FastUnlockOverUrgentTask, &scenarios, reason);
}

#[test]
fn catches_a_revocation_that_misses_the_unlock() {
    let scenarios = [Scenario {
        remote_adoption: true,
        ..scenario(&[PLAIN, PLAIN])
    }];
    let endless_spinning = "maximum number of branches";
    assert_caught(Fault::RevocationMissesUnlock, &scenarios, endless_spinning);
}

#[test]
fn a_waiter_that_gives_up_leaves_the_word_to_the_next() {
    for script in everywhere(Disturbance::Exit, PLAIN).skip(3).take(2) {
        explore(&scenario(&[PLAIN, script, PLAIN]), None);
    }
}

#[test]
fn catches_a_death_that_the_kernel_misses() {
    let scenarios = everywhere(Disturbance::Exit, PLAIN)
        .map(|script| scenario(&[script]))
        .collect::<Vec<_>>();
    beside_a_plain_task(Disturbance::Exit, TWICE)
        .iter()
        .for_each(|scenario| explore(scenario, None));
    assert_caught(Fault::ExitDoesNotLook, &scenarios, "the lock was left held");
}

#[test]
fn catches_a_watchdog_that_takes_two_sections_for_one() {
    let scenarios = everywhere(Disturbance::Ticks, TWICE)
        .map(|script| scenario(&[script]))
        .collect::<Vec<_>>();
    assert_caught(Fault::TickDoesNotAdopt, &scenarios, "two sections for one");
}

#[test]
fn catches_waiting_for_a_claim_that_a_program_made_up() {
    let scenarios = [Scenario {
        overwritten: true,
        ..scenario(&[PLAIN, PLAIN])
    }];
    assert_caught(Fault::AnyClaimIsBelieved, &scenarios, "deadlock");
}

#[test]
fn catches_each_access_to_the_word_if_it_is_relaxed() {
    use Access::{EnterSlowPath, HandOff, LeaveSlowPath, Take, Unlock};
    for access in [Take, Unlock, HandOff, EnterSlowPath, LeaveSlowPath] {
        let adopted = Script {
            disturbance: Some((Disturbance::Ticks, 0)),
            ..PLAIN
        };
        let polling = Scenario {
            looks_before_sleeping: true,
            ..scenario(&[PLAIN, PLAIN])
        };
        let scenarios = [
            polling,
            scenario(&[TWICE, PLAIN]),
            scenario(&[adopted, PLAIN]),
        ];
        assert_caught(Fault::Relaxed(access), &scenarios, "Causality violation");
    }
}
