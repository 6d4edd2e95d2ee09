//! CSV and TSV task tables: one task a row, and one column for each resource's count.

mod ambiguities;
mod column;
mod columns;
mod edit;
mod grid;
mod headings;
mod measured;
mod priorities;
mod read;
mod resources;
mod stipulations;
mod summaries;
mod titles;

pub(crate) use self::ambiguities::refuse_ambiguities;
pub(crate) use self::edit::edit;
pub(crate) use self::measured::edit_measured;
pub(crate) use self::priorities::evident_order;
pub(crate) use self::read::{is_table, parse};
pub(crate) use self::stipulations::first_stipulation;
pub(crate) use self::summaries::refuse_summaries;
