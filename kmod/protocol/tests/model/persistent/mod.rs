//! Model-checks MrsP and Hybrid: every state that their steps can reach.
//!
//! A move changes two processors and the lock at once, and the kernel makes each step under the locks
//! of all that it changes. So only the order of whole steps matters, and a search that remembers its
//! states covers far more than loom could.

mod machine;

use std::collections::HashSet;

use frap_protocol::persistent::Discipline::{self, Hybrid, Mrsp};
use machine::{Fault, Machine};

use crate::assert_fails;

/// How many states there were, and how many of them had each of the cases that matter.
#[derive(Debug, Default)]
struct Seen {
    states: usize,
    migrated: usize,
    granted_while_preempted: usize,
}

/// `limits` says how often each processor's user takes the lock, and how often its urgent task comes.
fn explore(discipline: Discipline, cpus: usize, limits: [u8; 2], fault: Option<Fault>) -> Seen {
    let mut open = vec![Machine::new(discipline, cpus, limits, fault)];
    let (mut known, mut seen) = (HashSet::new(), Seen::default());
    while let Some(machine) = open.pop() {
        if known.insert(machine.fingerprint()) {
            seen.states += 1;
            seen.migrated += usize::from(machine.has_migrated_holder());
            seen.granted_while_preempted += usize::from(machine.has_unaware_holder());
            open.extend(machine.successors());
        }
    }
    seen
}

#[test]
fn two_and_three_processors() {
    for discipline in [Mrsp, Hybrid] {
        for (cpus, limits) in [(2, [2, 2]), (3, [1, 1])] {
            let seen = explore(discipline, cpus, limits, None);
            println!("{discipline:?}, {cpus} CPUs: {seen:?}");
            assert_eq!(seen.migrated > 0, discipline == Mrsp);
            assert!(seen.granted_while_preempted > 0);
        }
    }
}

#[test]
fn catches_each_planted_fault() {
    for (discipline, fault, reason) in [
        (Hybrid, Fault::NoGrant, "a free lock keeps a waiter waiting"),
        (Mrsp, Fault::GrantCallsNoHelp, "a holder is not helped"),
        (
            Mrsp,
            Fault::ResumedWaiterDoesNotLook,
            "a holder is not helped",
        ),
        (Mrsp, Fault::NeverRecalledHome, "a holder is not helped"),
        (Mrsp, Fault::HomeIsGivenUp, "a task below the ceiling runs"),
    ] {
        assert_fails(reason, || _ = explore(discipline, 2, [2, 2], Some(fault)));
    }
}
