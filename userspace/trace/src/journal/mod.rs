//! A system's journal: its records as a file, and their translation into events.

mod dates;
mod incidents;
mod recording;
mod trailer;
mod translator;

pub use frap_uapi::journal::Record;
pub use recording::{Recording, Sink, Writer, read};
pub use trailer::{PosixTrailer, Trailer};
pub use translator::{Translated, Translator};
