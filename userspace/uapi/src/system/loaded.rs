//! A thread's view of the system that it belongs to.

use super::manifest::OTHER_VERSION;
use super::spare_locks::spare_for;
use super::{Manifest, Mapping};
use crate::bindings::*;
use crate::error::{Error, Explain, Result};
use crate::ioctl;
use frap_protocol::Journal;
use std::mem::ManuallyDrop;
use std::ptr::{NonNull, from_mut, null_mut};
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

const FIND: &str = "find this program's system";

/// A system that is in the kernel. Clones are cheap, and any thread of the system can use one.
#[derive(Clone, Debug)]
pub struct LoadedSystem(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    manifest: Manifest,
    journal: Option<Mapping>,
    /// Where this process has the journal, or null.
    journal_start: AtomicPtr<AtomicU64>,
    first_task: usize,
}

/// The kernel's answer, and as much of the notes as `notes` has room for.
fn ask(notes: &mut [u8]) -> Result<frap_system_notes> {
    let mut reply = frap_system_notes {
        size: size_of::<frap_system_notes>() as u32,
        version: FRAP_ABI_VERSION,
        notes_size: notes.len() as u32,
        notes: notes.as_mut_ptr() as u64,
        ..Default::default()
    };
    // SAFETY: The kernel writes the reply, and no more of the notes than there is room for.
    match unsafe { ioctl::raw(FRAP_GET_SYSTEM, from_mut(&mut reply) as u64) } {
        Err(error) if error.raw_os_error() == Some(libc::ERANGE) => Ok(reply),
        asked => {
            let alone = "it was not started by `frap load`, `frap run` or `frap measure`";
            let old = "the module is older than this program";
            let causes = [(libc::ESRCH, alone), (libc::ENOTTY, old)];
            asked.explain(FIND, &causes).map(|_| reply)
        }
    }
}

impl LoadedSystem {
    /// Asks the kernel for the calling thread's system.
    pub fn of_this_thread() -> Result<Self> {
        // A tool can belong to several systems in turn. Numbering their tasks apart makes a
        // mutex of one system refuse a task of another.
        static TASKS_SEEN: AtomicUsize = AtomicUsize::new(0);
        let mut notes = vec![0; ask(&mut [])?.notes_size as usize];
        let capacity = ask(&mut notes)?.journal_capacity as usize;
        let manifest = Manifest::from_bytes(&notes)
            .ok_or_else(|| Error::new(FIND, OTHER_VERSION, libc::EPROTO))?;
        let journal = (capacity > 0)
            .then(|| Mapping::new(FRAP_JOURNAL_OFFSET.into(), Journal::words_for(capacity)));
        let journal = journal.transpose().explain("map the journal", &[])?;
        Ok(Self(Arc::new(Shared {
            first_task: TASKS_SEEN.fetch_add(manifest.tasks.len(), Relaxed),
            journal_start: AtomicPtr::new(journal.as_ref().map_or(null_mut(), Mapping::start)),
            journal,
            manifest,
        })))
    }

    /// The names of its tasks and resources.
    #[inline]
    pub fn manifest(&self) -> &Manifest {
        &self.0.manifest
    }

    /// Its journal, if it is being traced.
    #[inline]
    pub fn journal(&self) -> Option<Journal<'_>> {
        let start = NonNull::new(self.0.journal_start.load(Relaxed))?;
        let words = NonNull::slice_from_raw_parts(start, self.0.journal.as_ref()?.words());
        // SAFETY: It is the start of `journal`, or of a mapping of that length which is never unmapped.
        Journal::new(unsafe { words.as_ref() })
    }

    /// Leaves the journal out of forked children. Copying its page tables takes a fork several times as
    /// long as it would take untraced, and a program may hold its locks meanwhile.
    ///
    /// # Safety
    ///
    /// A child must call [`forget_journal`](Self::forget_journal) before it uses the system.
    pub unsafe fn withhold_journal_from_children(&'static self) {
        if let Some(journal) = &self.0.journal {
            let start = self.0.journal_start.load(Relaxed).cast();
            // SAFETY: The caller keeps children from the mapping.
            unsafe { libc::madvise(start, journal.words() * 8, libc::MADV_DONTFORK) };
        }
    }

    /// The process makes no more records, until it [restores](Self::restore_journal) the journal.
    pub fn forget_journal(&self) {
        self.0.journal_start.store(null_mut(), Relaxed);
    }

    /// Maps the journal again, if it has been forgotten.
    pub fn restore_journal(&'static self) -> Result<()> {
        if let Some(former) = self.0.journal.as_ref().filter(|_| self.journal().is_none()) {
            let journal = Mapping::new(FRAP_JOURNAL_OFFSET.into(), former.words())
                .explain("map the journal", &[])?;
            self.0
                .journal_start
                .store(ManuallyDrop::new(journal).start(), Relaxed);
        }
        Ok(())
    }

    /// The time from which its offsets and periods count, on the clock of [`now`](crate::clock::now). The first
    /// periodic task that begins fixes it.
    pub fn origin(&self) -> Result<Option<Duration>> {
        let origin = ask(&mut [])?.origin;
        Ok((origin != 0).then(|| Duration::from_nanos(origin)))
    }

    /// The number of its first task among those of all the systems that this process has seen.
    #[inline]
    pub fn first_task(&self) -> usize {
        self.0.first_task
    }

    /// Maps the word of the lock with this id.
    pub fn map_lock(&self, lock: u32) -> std::io::Result<Mapping> {
        Mapping::new(
            FRAP_LOCK_OFFSET + u64::from(lock) * crate::arch::page_size() as u64,
            1,
        )
    }

    /// The index of the task of this name.
    pub fn find_task(&self, name: &str) -> Result<usize> {
        let names = self.manifest().tasks.iter().map(|task| &*task.name);
        names
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| {
                let cause = self.manifest().lacks("task", name, names);
                Error::new(format!("begin task {name:?}"), cause, libc::EINVAL)
            })
    }

    /// The index of the resource of this name, and the id of its lock.
    pub fn find_resource(&self, name: &str) -> Result<(u32, u32)> {
        let Manifest {
            resources,
            first_spare_lock,
            ..
        } = self.manifest();
        if let Some(index) = resources.iter().position(|known| known.name == name) {
            return Ok((index as u32, resources[index].lock));
        }
        let spare = first_spare_lock
            .zip(self.journal())
            .and_then(|(first, journal)| {
                spare_for(journal, name)
                    .map(|number| (resources.len() as u32 + number, first + number))
            });
        spare.ok_or_else(|| {
            let names = resources.iter().map(|resource| &*resource.name);
            let cause = self.manifest().lacks("resource", name, names);
            Error::new(format!("open mutex {name:?}"), cause, libc::EINVAL)
        })
    }
}
