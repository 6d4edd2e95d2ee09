//! Measuring the kernel's overheads, and the `[overheads]` table that follows from them.

mod calibration;
mod clock;
mod counted_clock;
mod direct;
mod events;
mod load;
mod mutex;
mod probe;
mod protocols;
mod sample;
mod systems;
mod table;
mod traced;

pub use calibration::Calibration;
pub(crate) use calibration::FOR_A_SYSTEM;
pub use counted_clock::CountedClock;
pub use direct::{Direct, Pairs};
pub use events::{Samples, Unit};
pub use probe::Delays;
pub use protocols::Calls;
