//! Results for people and for programs: as [`text`], as [`json`], as a web [`Page`], and as a trace
//! for Perfetto. The same fact has the same words in each.

mod bounds;
mod chains;
mod changes;
mod costs;
mod excerpt;
pub mod experiment;
mod findings;
pub mod json;
mod page;
mod perfetto;
mod reasons;
mod response;
mod scaling;
mod schedule;
mod sentences;
pub mod style;
pub mod table;
pub mod text;
mod timeline;
pub mod units;
mod viewer;

pub use bounds::{Bounds, size};
pub use changes::Changes;
pub use costs::KernelCosts;
pub use page::{Comparison, MAX_PAGE_EVENTS, Page};
pub use perfetto::{MAX_TRACE_EVENTS, write_perfetto};
pub use scaling::Factors;
pub use schedule::Schedule;

use reasons::Reasons;
use response::Response;
