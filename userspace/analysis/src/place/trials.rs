//! Analysing one placement after another, until the caller says to stop.

use crate::assign::can_assign;
use crate::{Budget, Method};
use frap_model::{Cpu, Priority, System};

/// How far [`place`](super::place) has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// The placements analysed so far.
    pub tried: usize,
    /// The fewest tasks that fail in any of them.
    pub failing: usize,
}

pub(super) struct Trials<'a> {
    /// Moved to each placement in turn.
    pub system: System,
    pub each_analysis: Budget,
    pub progress: Progress,
    method: Method,
    go_on: &'a mut dyn FnMut(Progress) -> bool,
    stopped: bool,
}

impl<'a> Trials<'a> {
    pub fn new(
        system: &System,
        method: Method,
        each_analysis: Budget,
        go_on: &'a mut dyn FnMut(Progress) -> bool,
    ) -> Self {
        Self {
            system: system.clone(),
            each_analysis,
            progress: Progress {
                tried: 0,
                failing: system.tasks().len(),
            },
            method,
            go_on,
            stopped: false,
        }
    }

    pub fn must_stop(&mut self) -> bool {
        self.stopped = self.stopped || !(self.go_on)(self.progress);
        self.stopped
    }

    /// Whether the method finds a table that passes.
    pub fn passes(&mut self, cpus: &[Cpu], priorities: &[Option<Priority>]) -> bool {
        self.system.move_to(cpus, priorities);
        can_assign(&self.system, self.method, self.each_analysis)
    }
}
