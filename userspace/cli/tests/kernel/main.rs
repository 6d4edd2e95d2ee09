//! The commands that need the kernel, on the real one.

mod arm64;
mod commands;
mod debian;
mod endings;
mod guides;
mod litmus;
mod lockstep;
mod machine;
mod measure;
mod non_preemptive;
mod overheads;
mod pipelines;
mod posix;
mod programs;
mod protocols;
mod random;
mod setup;
mod support;
mod synthetic;
mod systems;
mod tutorial;
mod verdicts;
mod vm;
