//! Moving tasks between processors until a table passes, with as little else changed as can be.

mod changes;
mod given;
mod numbering;
mod order;
mod proof;
mod restore;
mod search;
mod trials;

use std::ops::ControlFlow;

pub use self::changes::{Change, Setting};
pub use self::given::GivenPriorities;
use self::order::Order;
pub use self::trials::Progress;
use self::trials::Trials;
use crate::assign::can_assign;
use crate::{Assignment, Budget, Feasibility, Method, Solver, analyze, assign, is_schedulable};
use frap_model::{Cpu, Description, Protocol, System, TaskId};

/// The settings of [`place`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    /// The same seed gives the same result.
    pub seed: u64,
    /// The most moves and swaps to try with one order of priorities. In a large system each counts
    /// once for every 300 tasks and lock uses, as it takes that much longer.
    pub budget: usize,
    /// How spin priorities are chosen.
    pub method: Method,
    /// Whether the [given order](GivenPriorities) of priorities may change.
    pub reorder: bool,
}

impl Default for Placement {
    fn default() -> Self {
        Self {
            seed: 0,
            budget: 30_000,
            method: Method::Search,
            reorder: false,
        }
    }
}

/// The best placement found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placed {
    /// The system with its new processors and priorities.
    pub system: System,
    /// Its table and bounds. The verdict is infeasible only if nothing that the settings allow
    /// can pass.
    pub assignment: Assignment,
    /// The system with that table. A given spin priority that has not changed is spelt as it was.
    pub description: Description,
    /// All that differs from the given system, task by task.
    pub changes: Vec<Change>,
    /// Whether it fails, and [`Placement::reorder`] would try priorities that were not tried.
    pub reorder_may_help: bool,
}

impl Placed {
    /// The tasks that changed processor.
    pub fn moved(&self) -> Vec<TaskId> {
        (self.changes.iter())
            .filter(|change| matches!(change.setting, Setting::Cpu { .. }))
            .map(|change| change.task)
            .collect()
    }
}

/// Chooses processors, priorities and spin priorities, unless the system passes as it is.
///
/// Pinned tasks stay, and so does any task whose move turns out not to be needed. Priorities keep
/// their [given order](GivenPriorities), and follow deadlines where that leaves a choice.
///
/// `given` is of `system`, or of one that it was derived from. `go_on` is asked before each
/// placement but the first is tried. Once it says no, the best so far is returned, which takes two
/// more analyses at most.
pub fn place(
    system: &System,
    given: &GivenPriorities<'_>,
    settings: &Placement,
    each_analysis: Budget,
    mut go_on: impl FnMut(Progress) -> bool,
) -> Placed {
    let method = settings.method;
    if let Some(assignment) = assignment_as_given(system, given, method, each_analysis) {
        return placed(given, system.clone(), assignment, false);
    }

    let (kept, by_deadline) = (Order::keeping(given), Order::by_deadline(given));
    let home: Vec<Cpu> = system.tasks().iter().map(|task| task.cpu).collect();
    let can_move = !system.movable_tasks().is_empty();
    // Any two tasks that can meet at all do so when every task is on one processor.
    let orders_differ = if can_move {
        kept.differs_from(&by_deadline, &vec![0; home.len()])
    } else {
        kept.differs_from(&by_deadline, &home)
    };
    let hopeless = proof::is_hopeless(system);

    let mut trials = Trials::new(system, method, each_analysis, &mut go_on);
    let only_spins_fail = given.has_spin_priorities() && can_assign(system, method, each_analysis);
    let (cpus, order, passes) = if hopeless || only_spins_fail {
        (home, &kept, only_spins_fail)
    } else {
        let may_reorder = settings.reorder && orders_differ;
        let first = if may_reorder { &by_deadline } else { &kept };
        match search::run(&mut trials, first, &home, settings) {
            ControlFlow::Break(cpus) => (cpus, first, true),
            // Deadline order is not always the best, and leave to reorder should lose no system.
            ControlFlow::Continue(nearest) => (may_reorder && !trials.must_stop())
                .then(|| search::run(&mut trials, &kept, &home, settings).break_value())
                .flatten()
                .map_or((nearest, first, false), |cpus| (cpus, &kept, true)),
        }
    };

    let mut priorities = numbering::of_all(given, &cpus, &order.priorities(&cpus));
    if passes {
        restore::priorities(&mut trials, given, &kept, &cpus, &mut priorities);
    }
    let mut moved = system.clone();
    moved.move_to(&cpus, &priorities);
    let mut assignment = assign(&moved, method, each_analysis);
    assignment.verdict = match assignment.verdict {
        Feasibility::Schedulable => {
            restore::spin_priorities(&mut trials, given, &moved, &mut assignment.analysis);
            Feasibility::Schedulable
        }
        Feasibility::Infeasible | Feasibility::Undecided if hopeless => Feasibility::Infeasible,
        Feasibility::Infeasible
            if !can_move && proof::no_order_is_better(&moved, given, settings.reorder) =>
        {
            Feasibility::Infeasible
        }
        Feasibility::Infeasible | Feasibility::Undecided => Feasibility::Undecided,
    };
    let reorder_may_help = assignment.verdict != Feasibility::Schedulable
        && orders_differ
        && !settings.reorder
        && !hopeless;
    placed(given, moved, assignment, reorder_may_help)
}

/// The table with which the system passes as it is, if it does.
fn assignment_as_given(
    system: &System,
    given: &GivenPriorities<'_>,
    method: Method,
    budget: Budget,
) -> Option<Assignment> {
    if !is_schedulable(system, Protocol::Frap, Solver::Greedy, budget) {
        return None;
    }
    // The analysis fills in spin priorities by search, which is second best if it was not asked for.
    if method == Method::Paper && !given.has_spin_priorities() {
        let assignment = assign(system, method, budget);
        if assignment.verdict == Feasibility::Schedulable {
            return Some(assignment);
        }
    }
    let analysis = analyze(system, Protocol::Frap, Solver::Greedy, budget);
    analysis.schedulable().then_some(Assignment {
        verdict: Feasibility::Schedulable,
        analysis,
    })
}

fn placed(
    given: &GivenPriorities<'_>,
    system: System,
    assignment: Assignment,
    reorder_may_help: bool,
) -> Placed {
    let (description, changes) = changes::describe(given, &system, &assignment.analysis.table);
    Placed {
        system,
        assignment,
        description,
        changes,
        reorder_may_help,
    }
}
