//! Single values as people write them.

pub(crate) mod legend;
pub(crate) mod number;
pub(crate) mod priority_order;
pub(crate) mod time;
pub(crate) mod word;
