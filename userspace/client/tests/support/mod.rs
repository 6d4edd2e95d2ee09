//! What both the staged tests and the stress test do inside the guest.
#![allow(dead_code, reason = "each test program uses its own part")]

mod litmus;
mod process;
mod time;
mod trace_device;

pub use crate::guest::ms;
pub use litmus::*;
pub use process::*;
pub use time::*;
pub use trace_device::*;
