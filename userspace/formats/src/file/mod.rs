//! A file as bytes and as text, before its format matters.

pub(crate) mod bytes;
pub(crate) mod edits;
pub(crate) mod foreign;
pub(crate) mod text;
