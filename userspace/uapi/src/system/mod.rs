//! Systems: named tasks and locks, with a table and processors of their own.
//!
//! A tool [loads](SystemConfig::load) a system and starts a program inside it. Every thread of that
//! program can then find it as a [`LoadedSystem`].

mod config;
mod loaded;
mod manifest;
mod mapping;
mod spare_locks;

pub use config::SystemConfig;
pub use loaded::LoadedSystem;
pub use manifest::{Manifest, ManifestResource, ManifestTask};
pub use mapping::Mapping;
pub use spare_locks::{SPARE_LOCKS, discovered};
