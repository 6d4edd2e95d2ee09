//! Taking a free lock in user space: `word.rs`, with the memory orderings that it ships with.
//!
//! A mishap is tried before each memory access and each call of a task, so at every point at which
//! an interrupt could make a difference.

mod kernel;
mod memory;
mod task;

use std::rc::Rc;

use kernel::Kernel;
use memory::Access;
use task::Task;

/// What befalls a task at one point of its program.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    /// A task of priority 1 arrives.
    Preempt,
    Exit,
    /// The watchdog looks at it, here and at every later point.
    Ticks,
}

/// The life of one processor's task.
#[derive(Clone, Copy, Debug)]
struct Script {
    sections: usize,
    /// Its base priority is 3.
    spin_priority: u32,
    mishap: Option<(Mishap, usize)>,
}

/// What happens in one exploration.
#[derive(Clone, Debug, Default)]
struct Plot {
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
    LendsOverUrgentTask,
    RecallMissesUnlock,
    Relaxed(Access),
}

/// More than the points that one section of an undisturbed task has.
const POINTS: usize = 8;
const PLAIN: Script = Script {
    sections: 1,
    spin_priority: 2,
    mishap: None,
};
const TWICE: Script = Script {
    sections: 2,
    ..PLAIN
};

fn everywhere(mishap: Mishap, script: Script) -> impl Iterator<Item = Script> + Clone {
    (0..POINTS).map(move |point| Script {
        mishap: Some((mishap, point)),
        ..script
    })
}

fn plot(scripts: &[Script]) -> Plot {
    Plot {
        scripts: scripts.to_vec(),
        ..Plot::default()
    }
}

fn beside_a_plain_task(mishap: Mishap, script: Script) -> Vec<Plot> {
    Vec::from_iter(everywhere(mishap, script).map(|script| plot(&[script, PLAIN])))
}

/// Runs the plot in every order. Panics if a rule is broken.
fn explore(plot: &Plot, fault: Option<Fault>) {
    let plot = plot.clone();
    crate::exhaustive().check(move || {
        let kernel = Rc::new(Kernel::new(&plot, fault));
        let spawn = |work: Box<dyn FnOnce(&Kernel)>| {
            let kernel = kernel.clone();
            loom::thread::spawn(move || work(&kernel))
        };
        let scripts = plot.scripts.iter().copied().enumerate().skip(1);
        let mut others: Vec<_> = scripts
            .map(|(cpu, script)| spawn(Box::new(move |it| Task::new(it, cpu, script).live())))
            .collect();
        if plot.remote_adoption {
            others.push(spawn(Box::new(|kernel| kernel.adopt_from_afar(0))));
        }
        Task::new(&kernel, 0, plot.scripts[0]).live();
        others.into_iter().for_each(|other| other.join().unwrap());
        kernel.assert_at_rest();
    });
}

#[track_caller]
fn assert_caught(fault: Fault, plots: &[Plot], reason: &str) {
    plots.iter().for_each(|plot| explore(plot, None));
    crate::assert_fails(reason, || {
        plots.iter().for_each(|plot| explore(plot, Some(fault)));
    });
}

#[test]
fn two_processors_with_a_mishap_at_every_point_of_each() {
    let scripts = everywhere(Mishap::Preempt, PLAIN).chain(everywhere(Mishap::Exit, PLAIN));
    let scripts: Vec<_> = scripts.collect();
    for (index, &first) in scripts.iter().enumerate() {
        for &second in &scripts[..=index] {
            explore(&plot(&[first, second]), None);
        }
    }
}

#[test]
fn three_processors() {
    explore(&plot(&[PLAIN; 3]), None);
}

#[test]
fn catches_an_adoption_between_the_announcement_and_the_swap() {
    let plots = beside_a_plain_task(Mishap::Preempt, PLAIN);
    let fault = Fault::AdoptionTrustsAnnouncement;
    assert_caught(
        fault,
        &plots,
        "a task that holds nothing kept its processor",
    );
}

#[test]
fn catches_an_adoption_that_races_with_the_unlock() {
    let plots = [Plot {
        remote_adoption: true,
        ..plot(&[PLAIN])
    }];
    assert_caught(Fault::AdoptionIsTwoSteps, &plots, "the lock was left held");
}

#[test]
fn catches_a_pick_that_does_not_look_again() {
    let plots = beside_a_plain_task(Mishap::Preempt, PLAIN);
    assert_caught(Fault::PickDoesNotAdopt, &plots, "a holder was preempted");
}

#[test]
fn catches_an_adopted_unlock_that_does_not_give_way() {
    let plots = Vec::from_iter(everywhere(Mishap::Preempt, TWICE).map(|it| plot(&[it])));
    let reason = "while a more urgent task was ready";
    assert_caught(Fault::AdoptionLeavesWord, &plots, reason);
}

#[test]
fn catches_a_lock_that_overtakes_a_waiter() {
    let plots = [plot(&[TWICE, PLAIN])];
    assert_caught(Fault::UnlockAlwaysFreesWord, &plots, "overtook a waiter");
}

#[test]
fn catches_an_unlock_in_user_space_after_a_wait_that_held_off_another_task() {
    let holds_off = Script {
        spin_priority: 1,
        ..TWICE
    };
    let plots = beside_a_plain_task(Mishap::Preempt, holds_off);
    let reason = "while a more urgent task was ready";
    assert_caught(Fault::LendsOverUrgentTask, &plots, reason);
}

#[test]
fn catches_a_recall_that_misses_the_unlock() {
    let plots = [Plot {
        remote_adoption: true,
        ..plot(&[PLAIN, PLAIN])
    }];
    let endless_spinning = "maximum number of branches";
    assert_caught(Fault::RecallMissesUnlock, &plots, endless_spinning);
}

#[test]
fn a_waiter_that_gives_up_leaves_the_word_to_the_next() {
    for script in everywhere(Mishap::Exit, PLAIN).skip(3).take(2) {
        explore(&plot(&[PLAIN, script, PLAIN]), None);
    }
}

#[test]
fn catches_a_death_that_the_kernel_misses() {
    let plots = Vec::from_iter(everywhere(Mishap::Exit, PLAIN).map(|it| plot(&[it])));
    beside_a_plain_task(Mishap::Exit, TWICE)
        .iter()
        .for_each(|plot| explore(plot, None));
    assert_caught(Fault::ExitDoesNotLook, &plots, "the lock was left held");
}

#[test]
fn catches_a_watchdog_that_takes_two_sections_for_one() {
    let plots = Vec::from_iter(everywhere(Mishap::Ticks, TWICE).map(|it| plot(&[it])));
    assert_caught(Fault::TickDoesNotAdopt, &plots, "two sections for one");
}

#[test]
fn catches_waiting_for_a_claim_that_a_program_made_up() {
    let plots = [Plot {
        overwritten: true,
        ..plot(&[PLAIN, PLAIN])
    }];
    assert_caught(Fault::AnyClaimIsBelieved, &plots, "deadlock");
}

#[test]
fn catches_each_access_to_the_word_if_it_is_relaxed() {
    use Access::{GiveBack, HandBack, PassOn, Seize, Take};
    for access in [Take, GiveBack, PassOn, Seize, HandBack] {
        let adopted = Script {
            mishap: Some((Mishap::Ticks, 0)),
            ..PLAIN
        };
        let polling = Plot {
            looks_before_sleeping: true,
            ..plot(&[PLAIN, PLAIN])
        };
        let plots = [polling, plot(&[TWICE, PLAIN]), plot(&[adopted, PLAIN])];
        assert_caught(Fault::Relaxed(access), &plots, "Causality violation");
    }
}
