//! The keys of a system file, whatever its syntax: from a tree to a description, and back.

pub(crate) mod check;
pub(crate) mod cpus;
pub(crate) mod doubts;
mod posix;
pub(crate) mod read;
pub(crate) mod sections;
pub(crate) mod task_keys;
pub(crate) mod times;
pub(crate) mod write;
