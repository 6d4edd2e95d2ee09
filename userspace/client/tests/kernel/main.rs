//! The module on the real kernel. Each test boots a guest of its own.

#[path = "../guest/mod.rs"]
mod guest;

mod budgets;
mod calls;
mod control_page;
mod examples;
mod fast_path;
mod faults;
mod holders;
mod jobs;
mod linux_locks;
mod linux_tasks;
mod litmus_locks;
mod machine;
mod persistent;
mod protocol;
mod signals;
mod stop_class;
mod table;
mod traces;
mod watchdog;
