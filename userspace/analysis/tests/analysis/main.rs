//! The analysis through its public interface.

mod assignment;
mod baselines;
mod exhaustive;
mod explanation;
mod extremes;
mod generator;
mod model;
mod overheads;
mod placement;
mod reference;
mod solvers;
mod support;
mod wide_systems;
