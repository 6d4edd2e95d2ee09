//! Results as tables and sentences, for a terminal.

mod assignment;
mod bounds;
mod comparison;
mod doctor;
mod global_table;
mod judgement;
mod measurement;
mod overheads;

use frap_runner::Platform;

pub use assignment::Assigned;
pub use comparison::{compare, comparison};
pub use doctor::{checks, warning};
pub use global_table::{global_table, rtspin_options};
pub use judgement::{run, simulation, verdict};
pub use measurement::{measurement, no_proof};
pub use overheads::overheads;

/// Where times were taken, to follow "on the kernel".
pub fn setting(platform: Platform) -> &'static str {
    match platform {
        Platform::Lockstep => ", under emulation in lockstep",
        Platform::Turns => ", under emulation on the virtual clock",
        Platform::HostClock => ", in a guest on the host's clock",
        Platform::Hardware => "",
    }
}
