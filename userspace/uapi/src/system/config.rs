//! Loading a system into the kernel.

use super::Manifest;
use crate::bindings::*;
use crate::clock::nanoseconds;
use crate::error::{Error, Explain, Result};
use crate::ioctl::checked;
use crate::proc;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::time::Duration;

const LOAD: &str = "load the system";

/// All that the kernel is told about a system.
#[derive(Clone, Debug, Default)]
pub struct SystemConfig {
    /// The names, with an entry for each of `tasks`.
    pub manifest: Manifest,
    /// Each task's parameters.
    pub tasks: Vec<frap_system_task>,
    /// How many locks there are.
    pub locks: u32,
    /// Which task may take which lock, and at what priority, in any order.
    pub uses: Vec<frap_system_use>,
    /// What becomes of a request for a global lock when its task is preempted.
    pub discipline: frap_discipline,
    /// The time from the first task's beginning to the origin, in which the others can begin too.
    pub lead: Duration,
    /// The watchdog leaves the system's sections alone for at least this long.
    pub watchdog: Duration,
    /// The system may keep Linux off its processors for at least this long.
    pub starvation: Duration,
    /// How many records the journal holds: a power of two, or 0 for no tracing.
    pub journal_capacity: u32,
}

impl SystemConfig {
    /// Loads the system, and puts the calling thread in it. The threads and processes that are started
    /// from there belong to it too, and the system ends when the last of them does.
    pub fn load(&self) -> Result<()> {
        let path = String::from_utf8_lossy(&FRAP_SYSTEM_DEVICE[..FRAP_SYSTEM_DEVICE.len() - 1]);
        let denied = "only root and the group of /dev/litmus/system may run real-time tasks";
        let device = File::open(&*path).explain(LOAD, &[(libc::EACCES, denied)])?;
        let (notes, mut uses) = (self.manifest.to_bytes(), self.uses.clone());
        uses.sort_by_key(|used| (used.task, used.lock_id));
        let count = |length: usize| length.try_into().unwrap_or(u32::MAX);
        let mut header = frap_system {
            size: size_of::<frap_system>() as u32,
            version: FRAP_ABI_VERSION,
            protocol: self.discipline,
            task_count: count(self.tasks.len()),
            lock_count: self.locks,
            use_count: count(uses.len()),
            notes_size: count(notes.len()),
            journal_capacity: self.journal_capacity,
            tasks: self.tasks.as_ptr() as u64,
            uses: uses.as_ptr() as u64,
            notes: notes.as_ptr() as u64,
            lead: nanoseconds(self.lead),
            watchdog: nanoseconds(self.watchdog),
            starvation: nanoseconds(self.starvation),
            ..Default::default()
        };
        // SAFETY: The kernel reads the arrays, which outlive the call, and writes only the header.
        let loaded =
            unsafe { libc::ioctl(device.as_raw_fd(), FRAP_MAKE_SYSTEM as _, &raw mut header) };
        let causes = [
            (libc::ENXIO, "P-FP is not the active plugin"),
            (
                libc::E2BIG,
                "it has more tasks, locks or requests than the kernel takes",
            ),
            (libc::EBUSY, "this thread is real-time, or has a lock open"),
        ];
        let loaded = checked(loaded).explain(LOAD, &causes);
        loaded.map(drop).map_err(|error| match header.fault {
            FRAP_FAULT_NONE => error,
            _ => Error::new(LOAD, self.cause(&header, &uses), error.errno()),
        })
    }

    fn cause(&self, header: &frap_system, uses: &[frap_system_use]) -> String {
        let index = header.fault_index as usize;
        let task = |index: usize| match self.manifest.tasks.get(index) {
            Some(task) => format!("task {:?}", task.name),
            None => format!("task {index}"),
        };
        let cpu = self.tasks.get(index).map_or(0, |task| task.params.cpu);
        let fault = match header.fault {
            FRAP_FAULT_HEADER => {
                return "the module is of another version than this program".into();
            }
            FRAP_FAULT_TAKEN => format!(
                "needs CPU {cpu}, which another system or other real-time threads are using; \
                 sharing it would void the bounds of both. In the way: {}",
                proc::users_of(|used| used == cpu).unwrap_or_else(|error| error.to_string())
            ),
            FRAP_FAULT_CPU => format!("needs CPU {cpu}, which is not online"),
            FRAP_FAULT_PRIORITY => "has a priority outside 1 to 511".into(),
            FRAP_FAULT_TIMES => {
                "has an execution time of zero, or beyond its period or deadline".into()
            }
            FRAP_FAULT_AFTER => {
                "must, like the task that releases it, be periodic and have no enforced budget"
                    .into()
            }
            FRAP_FAULT_FLAGS => return format!("task or request {index} has unknown flags"),
            _ => {
                let used = uses.get(index).copied().unwrap_or_default();
                let (task, lock) = (task(used.task as usize), used.lock_id);
                return format!(
                    "the request of {task} for lock {lock} is repeated or out of range"
                );
            }
        };
        format!("{} {fault}", task(index))
    }
}
