//! An analysis and its schedule, as one self-contained web page or as a trace for Perfetto.
//!
//! ```
//! use frap_analysis::{Budget, Generator, Solver, analyze};
//! use frap_model::Protocol;
//! use frap_report::{Schedule, write_page, write_perfetto};
//! use frap_sim::{Claim, Scenario, simulate};
//!
//! let system = Generator::millisecond(2).system(1, 0)?;
//! let analysis = analyze(&system, Protocol::Frap, Solver::default(), Budget::UNLIMITED);
//! let run = simulate(&Claim::new(&system, &analysis), &Scenario::default())?;
//! let schedule = Schedule { outcome: &run.outcome, events: &run.events };
//!
//! let (mut page, mut trace) = (Vec::new(), Vec::new());
//! write_page(&mut page, "a random system", &system, &analysis, Some(schedule))?;
//! write_perfetto(&mut trace, &system, schedule)?;
//! assert!(page.starts_with(b"<!DOCTYPE html>"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod excerpt;
mod page;
mod perfetto;
mod reasons;
mod response;
pub mod story;
mod timeline;
pub mod units;
mod viewer;

use frap_check::{Event, Judgement, Outcome, Overrun};
use frap_model::TaskId;

pub use page::{Comparison, MAX_PAGE_EVENTS, Page, write_page};
pub use perfetto::{MAX_TRACE_EVENTS, write_perfetto, write_perfetto_of_run};
pub use reasons::Reasons;
pub use response::Response;

/// A trace, simulated or real, and what the checker made of it.
#[derive(Clone, Copy, Debug)]
pub struct Schedule<'a> {
    /// The verdict on `events`.
    pub outcome: &'a Outcome,
    /// The trace.
    pub events: &'a [Event],
}

/// A judged trace, of which a long run keeps only a part.
#[derive(Clone, Debug)]
pub struct Run<'a> {
    /// The verdict on the whole trace.
    pub judgement: &'a Judgement,
    /// The trace, or whole jobs from it.
    pub events: &'a [Event],
    /// How many events the whole trace had.
    pub total_events: u64,
}

impl<'a> Run<'a> {
    /// A run of which `events` is the whole trace.
    pub fn new(judgement: &'a Judgement, events: &'a [Event]) -> Self {
        Self {
            judgement,
            events,
            total_events: events.len() as u64,
        }
    }

    /// Its events, and the checker's part of its verdict.
    pub fn schedule(&self) -> Schedule<'a> {
        Schedule {
            outcome: &self.judgement.outcome,
            events: self.events,
        }
    }

    /// The worst overrun of each sort, with its task, in the judgement's order.
    fn worst_overruns(&self) -> impl Iterator<Item = (TaskId, &Overrun)> {
        self.judgement.overruns.iter().filter_map(|sort| {
            let mut tasks = self.judgement.outcome.tasks.iter();
            let id = tasks.position(|it| it.name == sort.worst.task)?;
            Some((id, &sort.worst))
        })
    }
}
