//! Tasks and locks by number, through LITMUS^RT's calls.
//!
//! The program gives its own processors, priorities and lock ids. Priority 1 is the most urgent, and
//! 511 the least.

mod lock;
mod params;
mod real_time;

pub use crate::control_page::ControlPage;
pub use lock::{Guard, Lock, LockType};
pub use params::{Budget, Params};
pub use real_time::RealTime;
pub(crate) use real_time::enter;
