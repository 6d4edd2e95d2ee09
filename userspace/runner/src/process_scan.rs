//! A program's processes and real-time threads, as `/proc` shows them. This needs no module, and
//! sees a thread whatever started it.

use frap_posix::policy_of;
use frap_trace::RealTimeThread;
use frap_uapi::bindings::LITMUS_POLICY;
use rustix::process::{self, Pid};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{fs, io};

/// A program may try a policy and go back, which one look at it could catch.
const FEWEST_SIGHTINGS: u32 = 2;
/// How often it is read which of the threads have run.
const CENSUS: Duration = Duration::from_millis(100);

/// Follows the processes below this one.
#[derive(Default)]
pub(crate) struct ProcessScan {
    /// For each process, whether it is below this one. Asking again would take far longer than listing.
    is_below: BTreeMap<i32, bool>,
    sightings: BTreeMap<i32, Sightings>,
    threads: Vec<RealTimeThread>,
    last_census: Option<Instant>,
}

#[derive(Default)]
struct Sightings {
    count: u32,
    /// Its place among the threads that have been found.
    found: Option<usize>,
    /// How often it had been switched away from, when that was last read.
    switches: Option<u64>,
}

/// How often the thread in this folder has been switched away from. `None` if it is running, or gone.
fn switches_of_sleeper(folder: &str) -> Option<u64> {
    let status = fs::read(format!("{folder}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let counts = status.lines().filter_map(|line| {
        line.split_once("ctxt_switches:")?
            .1
            .trim()
            .parse::<u64>()
            .ok()
    });
    (!status.contains("\nState:\tR")).then(|| counts.sum())
}

fn numbers_in(folder: &str) -> io::Result<Vec<i32>> {
    let entries = fs::read_dir(folder)?.flatten();
    Ok(entries
        .filter_map(|entry| entry.file_name().to_str()?.parse::<i32>().ok())
        .collect())
}

fn parent_of(pid: i32) -> Option<i32> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The state and the parent follow the name, which can hold anything.
    let rest = stat.rsplit(|&byte| byte == b')').next()?;
    str::from_utf8(rest)
        .ok()?
        .split_whitespace()
        .nth(1)?
        .parse()
        .ok()
}

fn real_time_name(policy: i32) -> Option<&'static str> {
    match policy {
        libc::SCHED_FIFO => Some("SCHED_FIFO"),
        libc::SCHED_RR => Some("SCHED_RR"),
        libc::SCHED_DEADLINE => Some("SCHED_DEADLINE"),
        _ => None,
    }
}

impl ProcessScan {
    /// Every process below this one. One whose parent ends just now is left for the next call.
    pub(crate) fn descendants(&mut self) -> io::Result<Vec<Pid>> {
        let (own, mut all) = (
            process::getpid().as_raw_nonzero().get(),
            numbers_in("/proc")?,
        );
        all.sort_unstable();
        (self.is_below).retain(|pid, _| all.binary_search(pid).is_ok());
        let new = all.iter().filter(|pid| !self.is_below.contains_key(pid));
        let mut new: Vec<_> = new
            .filter_map(|&pid| Some((pid, parent_of(pid)?)))
            .collect();
        loop {
            let unsettled = new.len();
            new.retain(|&(pid, parent)| {
                let is_below = match parent {
                    _ if parent == own => Some(true),
                    _ if all.binary_search(&parent).is_err() && parent_of(pid) == Some(parent) => {
                        Some(false)
                    }
                    _ => self.is_below.get(&parent).copied(),
                };
                self.is_below.extend(is_below.map(|below| (pid, below)));
                is_below.is_none()
            });
            if new.len() == unsettled {
                let below = self.is_below.iter().filter(|(_, is_below)| **is_below);
                return Ok(below.filter_map(|(&pid, _)| Pid::from_raw(pid)).collect());
            }
        }
    }

    /// Looks at the policy of each thread of those processes.
    pub(crate) fn look(&mut self) -> io::Result<()> {
        let (mut real_time, mut tasks) = (Vec::new(), 0);
        for pid in self.descendants()? {
            let threads = format!("/proc/{}/task", pid.as_raw_nonzero());
            // It fails only for a process that has just ended.
            for tid in numbers_in(&threads).unwrap_or_default() {
                let policy = policy_of(tid);
                tasks += usize::from(policy == LITMUS_POLICY as i32);
                real_time.extend(
                    real_time_name(policy).map(|policy| (tid, policy, format!("{threads}/{tid}"))),
                );
            }
        }
        let is_due = self.last_census.is_none_or(|last| last.elapsed() >= CENSUS);
        let takes_census = is_due && real_time.len() + tasks > 1;
        self.last_census = takes_census.then(Instant::now).or(self.last_census);
        for (tid, policy, folder) in real_time {
            self.sight(tid, policy, &folder, takes_census);
        }
        Ok(())
    }

    fn sight(&mut self, tid: i32, policy: &str, folder: &str, takes_census: bool) {
        let sightings = self.sightings.entry(tid).or_default();
        sightings.count = sightings.count.saturating_add(1);
        if sightings.count == FEWEST_SIGHTINGS {
            let name = fs::read(format!("{folder}/comm")).unwrap_or_default();
            sightings.found = Some(self.threads.len());
            self.threads.push(RealTimeThread {
                tid,
                name: String::from_utf8_lossy(name.trim_ascii_end()).into_owned(),
                policy: policy.to_owned(),
                busy_looks: 0,
            });
        }
        let thread = sightings.found.map(|index| &mut self.threads[index]);
        if let Some(thread) = thread.filter(|thread| takes_census && thread.is_idle()) {
            let switches = switches_of_sleeper(folder);
            let before = std::mem::replace(&mut sightings.switches, switches);
            thread.busy_looks +=
                u32::from(switches.is_none() || before.is_some() && before != switches);
        }
    }

    pub(crate) fn has_found_any(&self) -> bool {
        !self.threads.is_empty()
    }

    /// The real-time threads that have been seen.
    pub(crate) fn into_threads(self) -> Vec<RealTimeThread> {
        self.threads
    }
}
