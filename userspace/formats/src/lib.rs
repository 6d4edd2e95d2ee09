//! Reads and writes frap's system files: TOML, JSON, JSON Lines, CSV or TSV task tables, and
//! SchedCAT's XML. It reads workbooks, Markdown and Amalthea models too, by converting them.
//!
//! Bytes are decoded to text, each format is parsed into one kind of tree, and one schema turns
//! that into the description which [`frap_model`] checks. So every format has the same rules,
//! and every [`Error`] names the file, the line and the cause. What could change a bound is read or
//! refused, and never guessed. What is rounded or set aside gets a [`Note`].
//!
//! ```
//! use frap_model::Duration;
//! use frap_formats::{OpenOptions, ReadOptions, Source, to_toml};
//!
//! let table = "name,wcet (ms),period (ms),bus (20 us)\nbrake,1.5,10,2\n";
//! let source = Source::from_bytes("car.csv", table, &OpenOptions::default())?;
//! let file = source.reading(&ReadOptions::default())?;
//! assert_eq!(file.system.tasks()[0].execution(), Duration::from_us(1540));
//! assert!(to_toml(file.system.description(), None).contains(r#"wcet = "1.5ms""#));
//!
//! let misspelt = "[[tasks]]\nperoid = 10";
//! let misspelt = Source::from_bytes("car.toml", misspelt, &OpenOptions::default())?;
//! let error = misspelt.reading(&ReadOptions::default()).unwrap_err();
//! assert_eq!(error.to_string(), "car.toml:2:1: unknown key `peroid` in a task");
//! assert_eq!(error.advice(), Some("did you mean `period`?"));
//! # Ok::<(), frap_formats::Error>(())
//! ```

mod error;
mod file;
mod format;
mod import;
mod note;
mod options;
mod overheads;
mod pieces;
mod reading;
mod rewrite;
mod schema;
mod source;
mod syntax;
mod task_table;
mod tree;
mod value;
mod writing;

pub use error::Error;
pub use format::Format;
pub use note::Note;
pub use options::{OpenOptions, ReadOptions};
pub use overheads::{OverheadTable, overheads_to_toml, read_overheads, with_overheads};
pub use pieces::Pieces;
pub use reading::Reading;
pub use source::Source;
pub use value::number::{DecimalMark, NumberError};
pub use value::priority_order::{PriorityOrder, UnknownOrder};
pub use value::time::{TimeError, TimeUnit, parse_time};
pub use writing::{to_json, to_toml};
