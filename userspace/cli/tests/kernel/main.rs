//! The commands that need the kernel, on the real one.

mod commands;
mod measure;
mod programs;
mod random;
mod support;
mod synthetic;
mod systems;
