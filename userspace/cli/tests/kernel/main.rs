//! The commands that need the kernel, on the real one.

mod commands;
mod debian;
mod machine;
mod measure;
mod programs;
mod random;
mod support;
mod synthetic;
mod systems;
