//! What stands between a syntax and the schema: a tree of nodes that was read, and a tree of items
//! that is to be written.

pub(crate) mod item;
pub(crate) mod node;
