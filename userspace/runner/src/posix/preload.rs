//! Gives a program the preloaded library and its shared memory.
//!
//! Both are files in memory, which a process finds by way of frap's descriptors. So they need no
//! folder that is writable and allows programs, and nothing is left behind.

use super::config::config;
use super::language::language_in;
use crate::{Result, Setup};
use frap_posix::{Config, Message, MessageReader, SharedMemory};
use frap_trace::journal::PosixTrailer;
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::io::{FdFlags, fcntl_dupfd_cloexec, fcntl_setfd};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::process::Command;

static LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/libfrap_preload.so"));

/// Shell scripts and programs pick low descriptors for themselves.
const LOWEST_DESCRIPTOR: i32 = 500;

/// A program's library and shared memory. They last while this does, or if this process becomes the program.
#[derive(Debug)]
pub struct Preload {
    pub(super) shared: SharedMemory,
    _files: [File; 2],
}

fn file_in_memory(name: &str) -> io::Result<File> {
    let file = memfd_create(name, MemfdFlags::CLOEXEC)?;
    let file = fcntl_dupfd_cloexec(&file, LOWEST_DESCRIPTOR).unwrap_or(file);
    fcntl_setfd(&file, FdFlags::empty())?;
    Ok(file.into())
}

fn path_of(file: &File) -> OsString {
    format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd()).into()
}

impl Preload {
    /// Makes `program` run its threads and mutexes as the system of `setup`. If it `is_followed`, its
    /// complaints are kept here, and otherwise it prints them.
    pub fn to_run(setup: &Setup, program: &mut Command, is_followed: bool) -> Result<Self> {
        let mut config = config(setup.system, program.get_program())?;
        config.is_followed = is_followed;
        Self::new(&config, program)
    }

    pub(super) fn new(config: &Config, program: &mut Command) -> Result<Self> {
        let (mut library, memory) = (
            file_in_memory("libfrap_preload.so")?,
            file_in_memory("frap-shared")?,
        );
        library.write_all(LIBRARY)?;
        let mut libraries = path_of(&library);
        if let Some(others) = std::env::var_os("LD_PRELOAD") {
            libraries.extend([":".into(), others]);
        }
        program
            .env("LD_PRELOAD", libraries)
            .env(frap_posix::VARIABLE, path_of(&memory));
        Ok(Self {
            shared: SharedMemory::create(&memory, config)?,
            _files: [library, memory],
        })
    }

    /// What the library has told of a run.
    pub(crate) fn trailer(&self) -> PosixTrailer {
        let (journal, mut reader, mut messages) = (
            self.shared.journal(),
            MessageReader::default(),
            ProgramMessages::default(),
        );
        for record in (0..journal.capacity()).filter_map(|position| journal.peek(position)) {
            if let Some((_, message)) = reader.take(&record) {
                messages.take(&message);
            }
        }
        if journal.dropped() > 0 {
            messages.take(&Message::Complaint(
                "the program has too many processes and libraries for frap to follow",
            ));
        }
        messages.finish()
    }
}

/// Gathers the messages that are about the program as a whole.
#[derive(Default)]
pub(super) struct ProgramMessages {
    complaints: Vec<String>,
    code: BTreeSet<String>,
}

impl ProgramMessages {
    pub(super) fn take(&mut self, message: &Message<'_>) {
        match *message {
            Message::Complaint(text) if self.complaints.iter().all(|known| known != text) => {
                self.complaints.push(text.to_owned());
            }
            Message::HasCode(path) => _ = self.code.insert(path.to_owned()),
            _ => {}
        }
    }

    pub(super) fn finish(self) -> PosixTrailer {
        PosixTrailer {
            complaints: self.complaints,
            language: language_in(self.code),
            deaths: Vec::new(),
        }
    }
}
