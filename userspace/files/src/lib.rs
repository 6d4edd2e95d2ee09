//! Reads and writes frap's system files: TOML, JSON, JSON Lines, CSV or TSV task tables, and
//! SchedCAT's XML.
//!
//! Bytes are decoded to text, each format is parsed into one kind of tree, and one schema turns
//! that into the description which [`frap_analysis`] checks. So every format has the same rules,
//! and every [`Error`] names the file, the line and the cause.
//!
//! ```
//! use frap_analysis::Duration;
//! use frap_files::{ReadOptions, Source, to_toml};
//!
//! let table = "name,wcet (ms),period (ms),bus (20 us)\nbrake,1.5,10,2\n";
//! let file = Source::from_bytes("car.csv", table)?.system(&ReadOptions::default())?;
//! assert_eq!(file.system.tasks()[0].execution(), Duration::from_us(1540));
//! assert!(to_toml(file.system.description(), None).contains(r#"wcet = "1.5ms""#));
//!
//! let misspelt = Source::from_bytes("car.toml", "[[tasks]]\nperoid = 10")?;
//! let error = misspelt.system(&ReadOptions::default()).unwrap_err();
//! assert_eq!(error.to_string(), "car.toml:2:1: unknown key `peroid` in a task");
//! assert_eq!(error.advice(), Some("did you mean `period`?"));
//! # Ok::<(), frap_files::Error>(())
//! ```

mod check;
mod edit;
mod encoding;
mod error;
mod file;
mod measured;
mod number;
mod output;
mod overheads;
mod rewrite;
mod schema;
mod source;
mod syntax;
mod time;
mod tree;
mod write;

pub use error::Error;
pub use file::{ReadOptions, SystemFile};
pub use number::{DecimalMark, NumberError};
pub use output::{write_whole, write_whole_with};
pub use overheads::{overheads_to_toml, read_overheads, write_overheads};
pub use source::{MAX_FILE_BYTES, MAX_SYSTEM_BYTES, Source};
pub use syntax::Format;
pub use time::{TimeError, TimeUnit, parse_time};
pub use write::{to_json, to_toml};
