//! The shared memory: the config's length, the config, and a journal whose annex holds a few counters.

use crate::{Config, Message};
use frap_uapi::arch::SMALLEST_PAGE;
use frap_uapi::journal::Journal;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const WORD: usize = 8;
/// A measurement notes every lock call, and a run only its complaints and its libraries.
const RECORDS_WHILE_MEASURING: usize = 1 << 18;
const RECORDS_WHILE_RUNNING: usize = 1 << 14;

const THREADS_SO_FAR: usize = 0;
const LIVE_TASKS: usize = 8;

/// A mapping of the shared memory.
#[derive(Debug)]
pub struct SharedMemory {
    memory: NonNull<[AtomicU64]>,
    journal_start: usize,
}

// SAFETY: The memory belongs to the process, and all access is atomic.
unsafe impl Send for SharedMemory {}
// SAFETY: As above.
unsafe impl Sync for SharedMemory {}

fn words_for(config: &Config, config_bytes: usize) -> (usize, usize) {
    let start = (WORD + config_bytes).next_multiple_of(SMALLEST_PAGE) / WORD;
    let records = if config.measures {
        RECORDS_WHILE_MEASURING
    } else {
        RECORDS_WHILE_RUNNING
    };
    (start, start + Journal::words_for(records))
}

impl SharedMemory {
    /// Makes shared memory of an empty file.
    pub fn create(file: &File, config: &Config) -> io::Result<Self> {
        let bytes = postcard::to_stdvec(config).map_err(io::Error::other)?;
        file.set_len((words_for(config, bytes.len()).1 * WORD) as u64)?;
        file.write_all_at(&[&bytes.len().to_le_bytes(), &bytes[..]].concat(), 0)?;
        Ok(Self::open(file)?.0)
    }

    /// Maps shared memory, and reads its config.
    pub fn open(file: &File) -> io::Result<(Self, Config)> {
        let foreign = || io::Error::other("it is not shared memory that frap made");
        let (size, mut length) = (file.metadata()?.len() as usize, [0; WORD]);
        file.read_exact_at(&mut length, 0)?;
        let length = Some(usize::from_le_bytes(length)).filter(|&length| length < size);
        let mut bytes = vec![0; length.ok_or_else(foreign)?];
        file.read_exact_at(&mut bytes, WORD as u64)?;
        let config = postcard::from_bytes(&bytes).map_err(|_| foreign())?;
        let (journal_start, words) = words_for(&config, bytes.len());
        if words * WORD != size {
            return Err(foreign());
        }
        // Populated, since a job must not wait for a page of it.
        let (access, flags) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_SHARED | libc::MAP_POPULATE,
        );
        // SAFETY: A new mapping at an address of the kernel's choice changes no memory.
        let start = unsafe { libc::mmap(null_mut(), size, access, flags, file.as_raw_fd(), 0) };
        let start = NonNull::new(start).filter(|start| start.as_ptr() != libc::MAP_FAILED);
        let memory = NonNull::slice_from_raw_parts(
            start.ok_or_else(io::Error::last_os_error)?.cast(),
            words,
        );
        Ok((
            Self {
                memory,
                journal_start,
            },
            config,
        ))
    }

    /// The records that the messages are cut into.
    pub fn journal(&self) -> Journal<'_> {
        // SAFETY: The memory stays mapped while `self` lives.
        let words = unsafe { self.memory.as_ref() };
        Journal::new(&words[self.journal_start..]).expect("`open` has checked the size")
    }

    /// A number for a thread's messages that no other has, unless they have run out.
    pub fn number_a_thread(&self) -> Option<u16> {
        self.journal().annex()[THREADS_SO_FAR]
            .fetch_add(1, Relaxed)
            .try_into()
            .ok()
    }

    /// Whether [`SharedMemory::number_a_thread`] has failed.
    pub fn ran_out_of_numbers(&self) -> bool {
        self.journal().annex()[THREADS_SO_FAR].load(Relaxed) > 1 << 16
    }

    /// Adds a message by the thread itself, or by its creator before it runs.
    pub fn send(&self, thread: u16, message: &Message<'_>) {
        message.write(self.journal(), thread, 0);
    }

    /// Adds a message by frap, which may come at the same time as one of the thread's own.
    pub fn send_from_outside(&self, thread: u16, message: &Message<'_>) {
        message.write(self.journal(), thread, 1);
    }

    /// Notes the end of a process. A signal handler may do this in the middle of another message, and so
    /// may several threads at once, since it takes only one record.
    pub fn note_exit(&self, pid: i32, status: u8) {
        Message::Exits { pid, status }.write(self.journal(), 0, 2);
    }

    /// How many threads of tasks with jobs have been created and have not ended. While a program is
    /// measured, it is 1 once a real-time thread has waited.
    pub fn live_tasks(&self) -> &AtomicU64 {
        &self.journal().annex()[LIVE_TASKS]
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        // SAFETY: `open` made this mapping, and nothing borrows it any more.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), self.memory.len() * WORD) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MessageReader;

    #[test]
    fn the_plan_and_notes_of_any_length_reach_the_other_side() {
        let (file, mut config) = (tempfile::tempfile().unwrap(), Config::default());
        config.builds = vec![("x".repeat(5000), "id".to_owned())];
        let ours = SharedMemory::create(&file, &config).unwrap();
        let (theirs, read) = SharedMemory::open(&file).unwrap();
        assert_eq!(read, config);

        let texts: Vec<_> = (0..70).map(|length| "é".repeat(length)).collect();
        texts
            .iter()
            .for_each(|text| theirs.send(7, &Message::Complaint(text)));
        let (mut reader, mut texts) = (MessageReader::default(), texts.iter());
        for record in (0..).map_while(|position| ours.journal().peek(position)) {
            if let Some(message) = reader.take(&record) {
                assert_eq!(message, (7, Message::Complaint(texts.next().unwrap())));
            }
        }
        assert_eq!(texts.next(), None);

        file.set_len(8192).unwrap();
        assert!(SharedMemory::open(&file).is_err());
    }
}
