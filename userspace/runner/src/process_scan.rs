//! A program's processes and real-time threads, as `/proc` shows them. This needs no module, and
//! sees a thread whatever started it.

use frap_trace::RealTimeThread;
use rustix::process::{self, Pid};
use std::collections::BTreeMap;
use std::{fs, io};

/// A program may try a policy and go back, which one look at it could catch.
const FEWEST_SIGHTINGS: u32 = 2;

/// Follows the processes below this one.
#[derive(Default)]
pub(crate) struct ProcessScan {
    /// For each process, whether it is below this one. Asking again would take far longer than listing.
    is_below: BTreeMap<i32, bool>,
    sightings: BTreeMap<i32, u32>,
    threads: Vec<RealTimeThread>,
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

fn real_time_policy(tid: i32) -> Option<&'static str> {
    // SAFETY: It takes a number.
    match unsafe { libc::sched_getscheduler(tid) } & !libc::SCHED_RESET_ON_FORK {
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
        for pid in self.descendants()? {
            let threads = format!("/proc/{}/task", pid.as_raw_nonzero());
            // It fails only for a process that has just ended.
            for tid in numbers_in(&threads).unwrap_or_default() {
                let Some(policy) = real_time_policy(tid) else {
                    continue;
                };
                let sightings = self.sightings.entry(tid).or_default();
                *sightings = sightings.saturating_add(1);
                if *sightings == FEWEST_SIGHTINGS {
                    let name = fs::read(format!("{threads}/{tid}/comm")).unwrap_or_default();
                    self.threads.push(RealTimeThread {
                        tid,
                        name: String::from_utf8_lossy(name.trim_ascii_end()).into_owned(),
                        policy: policy.to_owned(),
                    });
                }
            }
        }
        Ok(())
    }

    /// The real-time threads that have been seen.
    pub(crate) fn into_threads(self) -> Vec<RealTimeThread> {
        self.threads
    }
}
