//! TOML, JSON and XML, with no knowledge of what their keys mean.

pub(crate) mod json;
pub(crate) mod toml;
pub(crate) mod xml;
