//! From a system's `[posix]` table to what the preloaded library is told.

use super::executable::{file_name, locate};
use crate::{Error, Result};
use frap_infer::elf::Elf;
use frap_model::System;
use frap_posix::{Config, ListedTask, ListedThread, Place, Separator, ThreadName};
use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::ops::Range;

fn refusal(fault: String) -> Error {
    Error::Invalid(format!("the system file's [posix] table {fault}"))
}

/// Fails unless each entry of the system's `[posix]` table can be used, and each of its resources
/// stands for a mutex of `program`.
pub fn check_names(system: &System, program: &OsStr) -> Result<()> {
    config(system, program).map(drop)
}

pub(super) fn config(system: &System, program: &OsStr) -> Result<Config> {
    let (names, description) = (&system.description().posix, system.description());
    let mut config = Config::default();
    config.builds.clone_from(&names.builds);
    let task = |task: &frap_model::Task| ListedTask {
        background: task.is_background(),
        ..ListedTask::default()
    };
    config.tasks.extend(system.tasks().iter().map(task));
    for listed in &names.threads {
        let thread = &listed.thread;
        let thread = ThreadName::parse(thread).ok_or_else(|| {
            refusal(format!(
                "has the thread {thread:?}, which is not of the form \"robot thread 2\""
            ))
        })?;
        let index = |name: &String| {
            let index = description.tasks.iter().position(|task| task.name == *name);
            index.ok_or_else(|| refusal(format!("names the task {name:?}, which the file lacks")))
        };
        let task = listed.task.as_ref().map(index).transpose()?;
        config.threads.push(ListedThread {
            name: thread,
            task,
            idle: listed.idle,
        });
        if let Some(task) = task.map(|index| &mut config.tasks[index]) {
            task.on_event = listed.on_event;
            for wait in &listed.waits {
                task.separators.push(Separator::parse(wait).ok_or_else(|| {
                    refusal(format!(
                        "has the wait {wait:?}, which is not of the form \"sleep at robot+0x12a4\""
                    ))
                })?);
            }
        }
    }
    for (mutex, name) in &names.mutexes {
        let place = Place::parse(mutex).ok_or_else(|| {
            refusal(format!(
                "has the mutex {mutex:?}, which is not of the form \"robot+0x4040\""
            ))
        })?;
        let index = description
            .resources
            .iter()
            .position(|resource| resource.name == *name);
        config.mutexes.push((
            place,
            index.ok_or_else(|| {
                refusal(format!("names the resource {name:?}, which the file lacks"))
            })?,
        ));
    }
    let path = locate(program).unwrap_or_default();
    let variables: LazyCell<Vec<_>, _> = LazyCell::new(|| {
        let bytes = std::fs::read(&path).unwrap_or_default();
        Elf::parse(&bytes).iter().flat_map(Elf::variables).collect()
    });
    for (index, resource) in description.resources.iter().enumerate() {
        if config
            .mutexes
            .iter()
            .all(|&(_, resource)| resource != index)
        {
            let address = address_of_symbol(&resource.name, program, &variables)?;
            (config.mutexes).push((Place::new(&file_name(&path), address, None), index));
        }
    }
    Ok(config)
}

/// A file that was written by hand names a static mutex by its symbol.
fn address_of_symbol(
    name: &str,
    program: &OsStr,
    variables: &[(Range<u64>, String)],
) -> Result<u64> {
    let namesakes = variables.iter().filter(|(_, symbol)| symbol == name);
    let addresses: BTreeSet<_> = namesakes.map(|(addresses, _)| addresses.start).collect();
    match (addresses.len(), addresses.first()) {
        (1, Some(&address)) => Ok(address),
        (count, _) => Err(Error::Invalid(format!(
            "the system file does not say which mutex the resource {name:?} is, and {} has {} of that name; `frap measure --posix` finds the mutexes",
            program.display(),
            if count == 0 {
                "no variable"
            } else {
                "several variables"
            }
        ))),
    }
}
