//! CSV and TSV task tables: one task a row, and one column for each resource's count.

mod column;
mod columns;
mod edit;
mod grid;
mod headings;
mod measured;
mod read;
mod resources;
mod summaries;
mod titles;

pub(crate) use self::edit::edit;
pub(crate) use self::measured::edit_measured;
pub(crate) use self::read::{is_table, parse};
pub(crate) use self::summaries::refuse_summaries;
