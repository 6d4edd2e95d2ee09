//! The overheads of the kernel that a system runs on, measured once for each kernel and machine.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::time::Duration;

use frap_model::{Cpu, Overheads, System};
use frap_rig::overheads::Calibration;
use miette::{IntoDiagnostic, Result, WrapErr, ensure};

use crate::guest::{self, Guest, kernel_error};
use crate::health::{self, cpus_of};
use crate::terminal;

/// How long the contended system is traced.
const DURATION: Duration = Duration::from_secs(1);

/// What sets one real machine and its kernel apart from another.
const MARKS: [&str; 5] = [
    "/proc/version",
    "/proc/cmdline",
    "/etc/machine-id",
    "/sys/module/frap/notes/.note.gnu.build-id",
    "/sys/devices/system/cpu/modalias",
];

/// Measures the running kernel on these processors, and beside a background load if `loaded`.
pub fn measure_here(cpus: &[Cpu], loaded: bool) -> Result<Calibration> {
    health::require(cpus)?;
    let (calibration, _) = Calibration::take_on(cpus, DURATION, loaded).map_err(kernel_error)?;
    Ok(calibration)
}

/// `system` with the overheads of its processors in `guest`, or on this machine. They are measured
/// now unless they have been before.
pub fn charge(system: &System, guest: &Guest) -> Result<System> {
    let charged = match guest.is_wanted() {
        true => charge_in_guest(system, guest),
        false => {
            frap_uapi::proc::activate().map_err(kernel_error)?;
            charge_here(system)
        }
    };
    charged.wrap_err(
        "cannot measure the kernel's overheads; with --overheads or --allowance, and --tolerance, \
         none are measured",
    )
}

/// Like [`charge`], on this machine.
pub fn charge_here(system: &System) -> Result<System> {
    let cpus = cpus_of(system);
    charge_from(system, cache_file(None, &cpus, true), || {
        measure_here(&cpus, true)
    })
}

fn charge_in_guest(system: &System, guest: &Guest) -> Result<System> {
    let (cpus, machine) = (
        cpus_of(system),
        guest.machine(system.processors(), DURATION * 4),
    );
    // Such a guest is booted for synthetic tasks, and does no ordinary work beside them.
    let loaded = !guest.takes_turns();
    let path = cache_file(Some(machine.identity().into_diagnostic()?), &cpus, loaded);
    charge_from(system, path, || {
        let words = ["inside", "calibrate"]
            .into_iter()
            .chain(loaded.then_some("--loaded"));
        let list = cpus.iter().map(|cpu| cpu.to_string().into());
        guest::call(&machine, &Vec::from_iter(words.map(Into::into).chain(list)))
    })
}

/// With the measurement in the cache's file at `path`, which `measure` makes if there is none.
fn charge_from(
    system: &System,
    path: Option<PathBuf>,
    measure: impl FnOnce() -> Result<Calibration>,
) -> Result<System> {
    if let Some(measurement) = path.as_ref().and_then(read) {
        return apply(system, &measurement);
    }
    terminal::note(
        "frap: measuring the kernel's overheads, which is done once for each kernel and machine",
    );
    let measurement = measure()?;
    let charged = apply(system, &measurement)?;
    if let Err(error) = keep(path, &measurement) {
        terminal::note(format!(
            "note: the overheads will be measured again next time: {error}"
        ));
    }
    Ok(charged)
}

/// Like [`charge`] on this machine, but only if the overheads have been measured before.
pub fn charge_if_known(system: &System) -> Result<Option<System>> {
    let known = cache_file(None, &cpus_of(system), true)
        .as_ref()
        .and_then(read);
    known
        .map(|measurement| apply(system, &measurement))
        .transpose()
}

/// A guest has the same identity from outside and from inside.
fn cache_file(guest: Option<String>, cpus: &[Cpu], loaded: bool) -> Option<PathBuf> {
    let mut hasher = DefaultHasher::new();
    match guest.or_else(|| std::env::var("FRAP_MACHINE").ok()) {
        Some(guest) => guest.hash(&mut hasher),
        None => MARKS.map(|path| fs::read(path).ok()).hash(&mut hasher),
    }
    (env!("CARGO_PKG_VERSION"), cpus, loaded).hash(&mut hasher);
    let folder = frap_vm::cache_folder().ok()?.join("overheads");
    Some(folder.join(format!("{:016x}.json", hasher.finish())))
}

fn read(path: &PathBuf) -> Option<Calibration> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

fn keep(path: Option<PathBuf>, measurement: &Calibration) -> std::io::Result<()> {
    let path =
        path.ok_or_else(|| std::io::Error::other("there is no cache folder; set FRAP_CACHE"))?;
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    frap_formats::write_whole(&path, &serde_json::to_vec(measurement)?)
}

fn apply(system: &System, measurement: &Calibration) -> Result<System> {
    let (table, mut missing) = measurement.table();
    // One processor alone has no waiter to cancel, and no other to interrupt it.
    if cpus_of(system).len() == 1 {
        missing.retain(|name| !["CANCEL", "SEND_RESCHED"].contains(name));
    }
    ensure!(
        missing.is_empty(),
        help = "give a table with --overheads",
        "the kernel's overheads could not all be measured: there are no times for {}",
        missing.join(", ")
    );
    system.with_overheads(Some(table)).into_diagnostic()
}

/// A table as every command's JSON has it under `overheads_ns`.
pub fn in_ns(table: &Overheads) -> BTreeMap<&'static str, u64> {
    table
        .entries()
        .map(|(key, time)| (key, time.as_ns()))
        .into()
}
