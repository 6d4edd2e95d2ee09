//! What `frap assign` found, and what to try next.

use frap_analysis::{Feasibility, Method, Placed};
use frap_model::Duration;

use crate::{Bounds, Changes, units};

/// An assignment of spin priorities, perhaps with a placement.
pub struct Assigned<'a> {
    /// The bounds under it.
    pub bounds: Bounds<'a>,
    /// What the search says of the file's tasks.
    pub found: Feasibility,
    /// How spin priorities were chosen.
    pub method: Method,
    /// The placement, if one was asked for.
    pub placed: Option<&'a Placed>,
    /// The time limit at which placement stopped, if it did.
    pub timed_out: Option<Duration>,
}

impl Assigned<'_> {
    /// The tasks that the file has may pass while it leaves out a part of the program.
    pub fn verdict(&self) -> Feasibility {
        if self.found == Feasibility::Schedulable && !self.bounds.schedulable() {
            Feasibility::Undecided
        } else {
            self.found
        }
    }

    fn reorder_may_help(&self) -> bool {
        self.placed.is_some_and(|placed| placed.reorder_may_help)
    }

    /// All on one line, for a system of a batch.
    pub fn line(&self) -> String {
        let verdict = self.verdict();
        let mut line = format!("{verdict}, with {}", self.bounds.costs().phrase());
        line.extend(
            (verdict != self.found).then_some(", as the file has only a part of its program"),
        );
        line.extend(self.timed_out.map(|_| ", at the time limit"));
        line.extend(self.reorder_may_help().then_some("; --reorder may help"));
        line.extend(
            self.placed
                .map(|placed| format!("; {}", Changes::of(placed).phrase())),
        );
        line
    }

    /// The bounds, the changes, the verdict and advice.
    pub fn text(&self) -> String {
        let mut paragraphs = self.bounds.paragraphs();
        paragraphs.extend(self.placed.map(|placed| Changes::of(placed).paragraph()));
        paragraphs.extend(self.timed_out.map(|limit| {
            format!(
                "Placement stopped at its --time-limit of {}. This is its best so far, and another \
                 run may get further.",
                units::time(limit)
            )
        }));
        let mut last = format!(
            "{}\n{}.",
            self.bounds.costs().advice(),
            self.bounds.verdict()
        );
        if let Some(advice) = self.advice() {
            last += &format!("\nThe verdict is {}: {advice}.", self.verdict());
        }
        if self.reorder_may_help() {
            last += "\nThe file's order of priorities was kept, and it is not the order of the \
                     deadlines. If it may change, try --reorder.";
        }
        paragraphs.push(last);
        paragraphs.join("\n\n")
    }

    /// What a verdict other than `schedulable` means, and what to try next.
    fn advice(&self) -> Option<&'static str> {
        Some(match (self.found, self.placed.is_some(), self.method) {
            (Feasibility::Schedulable, ..) => return None,
            (Feasibility::Infeasible, false, _) => {
                "no spin priorities pass with this placement. Try --place"
            }
            (Feasibility::Infeasible, true, _) if self.reorder_may_help() => {
                "no task can move, and no spin priorities pass with these priorities"
            }
            (Feasibility::Infeasible, true, _) => {
                "no placement passes. `frap analyze` says how much shorter the execution times would have to be"
            }
            (Feasibility::Undecided, ..) if self.timed_out.is_some() => {
                "another placement may pass. Try a longer --time-limit"
            }
            (Feasibility::Undecided, _, Method::Paper) => {
                "other spin priorities may pass. Try --method search"
            }
            (Feasibility::Undecided, false, _) => "other spin priorities may pass. Try --place",
            (Feasibility::Undecided, true, _) if self.bounds.system.movable_tasks().is_empty() => {
                "no task can move, but other priorities or spin priorities may pass"
            }
            (Feasibility::Undecided, true, _) => {
                "another placement may pass. Try another --seed or a larger --budget"
            }
        })
    }
}
