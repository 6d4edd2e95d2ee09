//! Writing results into the file that they were worked out for, so that its comments, order and
//! layout are kept.

mod assignment;
mod changes;
pub(crate) mod in_place;
mod json;
mod measured;
mod output_format;
mod toml;
