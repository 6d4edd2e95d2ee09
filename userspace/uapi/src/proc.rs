//! The settings and counters in `/proc/litmus`.

use crate::error::{Error, Explain, Result};
use std::collections::BTreeSet;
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

/// The processes that keep a system off some processor that `is_wanted`, as in `sleep (pid 71)`. Each
/// is a member of the system that has that processor, or has a real-time thread on it.
pub fn users_of(is_wanted: impl Fn(u32) -> bool) -> Result<String> {
    let text = read("cpu_users")?;
    let user = |line: &str| {
        let mut numbers = line.split(' ').filter_map(|word| word.parse().ok());
        numbers.next().filter(|_| numbers.any(&is_wanted))
    };
    let processes: BTreeSet<u32> = text.lines().filter_map(user).collect();
    let named = processes.iter().filter_map(|pid| {
        // It fails only for a process that has just ended.
        let name = fs::read(format!("/proc/{pid}/comm")).ok()?;
        let name = String::from_utf8_lossy(name.trim_ascii_end());
        Some(format!("{} (pid {pid})", name.escape_debug()))
    });
    let named: Vec<_> = named.collect();
    Ok(if named.is_empty() {
        "processes that have just ended, or are in another container".to_owned()
    } else {
        named.join(", ")
    })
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
