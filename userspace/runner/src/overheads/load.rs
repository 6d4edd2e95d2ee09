//! What ordinary work on the same processors costs a real-time task.
//!
//! Linux cannot be preempted everywhere. No Feather-Trace event spans such a stretch, so a task
//! times it from user space.

use super::systems::probing_system;
use crate::recorder::in_system;
use crate::{Result, Setup};
use frap_client::raw;
use frap_model::SpinTable;
use frap_trace::Summary;
use frap_uapi::system::LoadedSystem;
use frap_uapi::{clock, sched};
use frap_vm::Platform;
use rustix::process::{self, Pid, Signal, WaitOptions};
use serde::{Deserialize, Serialize};
use std::ptr::null_mut;
use std::time::Duration;

/// Off the millisecond, so that releases meet every phase of the tick and of the load.
const PERIOD: Duration = Duration::from_micros(337);
/// For this part of each period the task watches for interrupts. The load has the rest.
const WATCH: Duration = Duration::from_micros(60);
/// Enough to fill whole page tables, and Linux's batches of free pages.
const MAPPING_BYTES: usize = 16 << 20;
const FORKS: usize = 2;
const PIPES: usize = 300;

/// Delays that were seen beside a loop of `mmap`, `fork`, `munmap` and `pipe`, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct UnderLoad {
    /// From a release to the task's first instruction.
    pub latency_ns: Summary,
    /// For each job, the longest that it was interrupted.
    pub interruption_ns: Summary,
}

/// A process that keeps the kernel busy on one processor, until this is dropped.
struct Load(Pid);

impl Load {
    /// A thread would not do: each of its forks would make the tasks' own pages fault.
    fn start(cpu: usize) -> Result<Self> {
        let parent = process::getpid();
        // SAFETY: The child makes only system calls, and never returns.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let tied = process::set_parent_process_death_signal(Some(Signal::KILL));
            if tied.is_ok() && sched::pin(0, cpu as u32).is_ok() {
                while process::getppid() == Some(parent) && work() {}
            }
            // SAFETY: It takes a number.
            unsafe { libc::_exit(1) };
        }
        let child = Pid::from_raw(child.max(0));
        Ok(Self(child.ok_or_else(std::io::Error::last_os_error)?))
    }

    /// A load that has ended would make the figures too low.
    fn check(&self) -> Result<()> {
        let ended = process::WaitIdOptions::EXITED
            | process::WaitIdOptions::NOHANG
            | process::WaitIdOptions::NOWAIT;
        match process::waitid(process::WaitId::Pid(self.0), ended) {
            Ok(None) => Ok(()),
            _ => Err(crate::Error::Invalid(
                "the background load ran out of memory or processes".to_owned(),
            )),
        }
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        // The child has not been reaped, so these cannot fail.
        let _ = process::kill_process(self.0, Signal::KILL);
        let _ = process::waitpid(Some(self.0), WaitOptions::empty());
    }
}

/// One round of the load. Returns whether it could be done.
fn work() -> bool {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_POPULATE;
    // SAFETY: These calls use only the mapping, the children and the descriptors that they make.
    unsafe {
        let memory = libc::mmap(null_mut(), MAPPING_BYTES, access, flags, -1, 0);
        let forked = (0..FORKS).all(|_| match libc::fork() {
            0 => libc::_exit(0),
            child => child > 0 && libc::waitpid(child, null_mut(), 0) == child,
        });
        let piped = (0..PIPES).all(|_| {
            let mut ends = [0; 2];
            libc::pipe(ends.as_mut_ptr()) == 0 && ends.iter().all(|&end| libc::close(end) == 0)
        });
        libc::munmap(memory, MAPPING_BYTES) == 0 && forked && piped
    }
}

/// The latency and the longest interruption of each job.
fn probe(system: &LoadedSystem, name: &str, jobs: usize) -> Result<[Vec<u64>; 2]> {
    let [mut latencies, mut gaps] = [(); 2].map(|()| Vec::with_capacity(jobs));
    let mut task = raw::begin_task(system, name)?;
    for _ in 0..jobs {
        let ended = clock::now();
        task.wait_next_period()?;
        let start = clock::now();
        let (mut last, mut longest) = (start, Duration::ZERO);
        while last < start + WATCH {
            let now = clock::now();
            (last, longest) = (now, longest.max(now - last));
        }
        // A job that is due before the last has ended is late for that reason too.
        latencies.push(clock::nanoseconds(start - task.release().max(ended)));
        gaps.push(clock::nanoseconds(longest));
    }
    Ok([latencies, gaps])
}

impl UnderLoad {
    /// Runs a task beside the load on each of `cpus`, for about `duration`.
    pub(super) fn measure(cpus: &[usize], duration: Duration, platform: Platform) -> Result<Self> {
        // Where emulated processors take turns, one with the load would hold up all the others.
        let cpus = &cpus[..if platform == Platform::Turns {
            1
        } else {
            cpus.len()
        }];
        let system = probing_system(cpus, WATCH, PERIOD)?;
        let table = SpinTable::msrp(&system);
        let setup = Setup::new(&system, &table);
        let loads = cpus.iter().map(|&cpu| Load::start(cpu));
        let loads = loads.collect::<Result<Vec<_>>>()?;
        // This also gives the process its own copy of each page that it shares with the loads.
        sched::lock_memory()?;
        let jobs = duration.div_duration_f64(PERIOD).clamp(1.0, 1e6) as usize;
        let samples = in_system(&setup, &setup.config()?, |loaded| {
            std::thread::scope(|scope| {
                let names = system.tasks().iter().map(|task| &task.name);
                let probes: Vec<_> = names
                    .map(|name| scope.spawn(move || probe(loaded, name, jobs)))
                    .collect();
                let joined = probes
                    .into_iter()
                    .map(|probe| probe.join().expect("a probe does not panic"));
                joined.collect::<Result<Vec<_>>>()
            })
        })?;
        loads.iter().try_for_each(Load::check)?;
        let [latency_ns, interruption_ns] = [0, 1].map(|kind| {
            let all = samples.iter().flat_map(|of_cpu| &of_cpu[kind]);
            Summary::of(all.copied().collect()).expect("each probe has a job")
        });
        Ok(Self {
            latency_ns,
            interruption_ns,
        })
    }
}
