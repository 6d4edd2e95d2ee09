//! The model through its public interface.

mod activation;
mod builders;
mod checking;
mod pipelines;
mod refusals;
