//! The analysis through its public interface.

mod assignment;
mod baselines;
mod blocking;
mod budgets;
#[path = "../../../model/tests/model/builders.rs"]
mod builders;
mod exhaustive;
mod explanation;
mod extremes;
mod features;
mod generator;
mod overheads;
mod pipelines;
mod placement;
mod proofs;
mod reference;
mod scaling;
mod solvers;
mod support;
mod wide_systems;
