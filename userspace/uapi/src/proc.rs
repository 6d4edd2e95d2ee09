//! The settings and counters in `/proc/litmus`.

use crate::error::{Error, Explain, Result};
use std::fs;
use std::time::Duration;

fn read(file: &str) -> Result<String> {
    let path = format!("/proc/litmus/{file}");
    fs::read_to_string(&path).explain(&format!("read {path}"), &[])
}

fn write(file: &str, value: &str) -> Result<()> {
    let path = format!("/proc/litmus/{file}");
    let busy = (libc::EBUSY, "real-time tasks are running");
    fs::write(&path, value).explain(&format!("write {path}"), &[busy])
}

/// The number that ends the first line that starts with `label`.
fn number(file: &str, label: &str) -> Result<u64> {
    let text = read(file)?;
    let line = text.lines().find(|line| line.starts_with(label));
    let number = line.and_then(|line| line.rsplit(' ').next()?.parse().ok());
    let action = || format!("read /proc/litmus/{file}");
    number.ok_or_else(|| Error::new(action(), "its format is not frap's", libc::EPROTO))
}

/// Makes P-FP the active plugin, unless it is already.
pub fn activate() -> Result<()> {
    match read("active_plugin")?.trim_end() {
        "P-FP" => Ok(()),
        _ => write("active_plugin", "P-FP"),
    }
}

/// The number of processors that the active plugin schedules.
pub fn processors() -> Result<usize> {
    let cpus = fs::read_dir("/proc/litmus/cpus").explain("read /proc/litmus/cpus", &[])?;
    Ok(cpus.count())
}

/// The number of threads under the real-time policy.
pub fn real_time_tasks() -> Result<u64> {
    number("stats", "real-time tasks")
}

/// The number of threads that wait for a synchronous release.
pub fn waiting_tasks() -> Result<u64> {
    number("stats", "ready for release")
}

/// The number of processors that belong to a system.
pub fn processors_of_systems() -> Result<u64> {
    number("frap_stats", "systems' CPUs")
}

/// How long real-time tasks may keep Linux off a processor. Zero means for ever.
pub fn starvation_limit() -> Result<Duration> {
    number("starvation_ms", "").map(Duration::from_millis)
}

/// Sets [`starvation_limit`], rounded up to a millisecond.
pub fn set_starvation_limit(limit: Duration) -> Result<()> {
    write_limit("starvation_ms", limit)
}

/// How long a section may last before its thread is killed. Zero means for ever.
pub fn watchdog() -> Result<Duration> {
    number("watchdog_ms", "").map(Duration::from_millis)
}

/// Sets [`watchdog`], rounded up to a millisecond.
pub fn set_watchdog(limit: Duration) -> Result<()> {
    write_limit("watchdog_ms", limit)
}

fn write_limit(file: &str, limit: Duration) -> Result<()> {
    let milliseconds = limit.as_nanos().div_ceil(1_000_000).min(u32::MAX.into());
    write(file, &milliseconds.to_string())
}
