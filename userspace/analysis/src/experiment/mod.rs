//! The paper's experiments on random systems.

mod results;
mod sample;
mod studies;

pub use results::{Results, Row};
pub use sample::Sampler;
pub use studies::Study;
