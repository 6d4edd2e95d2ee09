//! A judged trace, simulated or real.

use frap_model::TaskId;
use frap_trace::{Events, Judgement, Overrun};

/// A trace and its judgement.
#[derive(Clone, Copy)]
pub struct Schedule<'a> {
    /// The judgement of the whole trace.
    pub judgement: &'a Judgement,
    /// The trace.
    pub events: &'a dyn Events,
}

impl Schedule<'_> {
    /// The worst overrun of each sort, with its task, in the judgement's order.
    pub(crate) fn worst_overruns(&self) -> impl Iterator<Item = (TaskId, &Overrun)> {
        self.judgement.overruns.iter().filter_map(|sort| {
            let mut tasks = self.judgement.tasks.iter();
            let id = tasks.position(|task| task.name == sort.worst.task)?;
            Some((id, &sort.worst))
        })
    }
}
