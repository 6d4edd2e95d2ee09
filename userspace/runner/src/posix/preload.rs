//! Gives a program the preloaded library and its shared memory.
//!
//! Both are files in memory, which a process finds by way of the descriptors of the process that keeps
//! them. So they need no folder that is writable and allows programs, and nothing is left behind.

use super::config::config;
use super::keeper;
use super::language::language_in;
use crate::{Result, Setup};
use frap_posix::{Config, Message, MessageReader, SharedMemory};
use frap_trace::journal::PosixTrailer;
use rustix::fs::{MemfdFlags, memfd_create};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::process::Command;

static LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/libfrap_preload.so"));

/// A program's library and shared memory.
#[derive(Debug)]
pub struct Preload {
    pub(super) shared: SharedMemory,
    _files: [File; 2],
}

impl Preload {
    /// Makes `program` run its threads and locks as the system of `setup`. If it `is_followed`, its
    /// complaints are kept here, and this must outlive it. Otherwise it prints them, and a process of
    /// their own keeps the files, which must not be a member of the system.
    pub fn to_run(setup: &Setup, program: &mut Command, is_followed: bool) -> Result<Self> {
        let mut config = config(setup.system, program.get_program())?;
        config.is_followed = is_followed;
        Self::new(&config, program)
    }

    pub(super) fn new(config: &Config, program: &mut Command) -> Result<Self> {
        let in_memory = |name| {
            memfd_create(name, MemfdFlags::CLOEXEC)
                .map(File::from)
                .map_err(io::Error::from)
        };
        let (mut library, memory) = (in_memory("libfrap_preload.so")?, in_memory("frap-shared")?);
        library.write_all(LIBRARY)?;
        let shared = SharedMemory::create(&memory, config)?;
        let keeper = if config.measures || config.is_followed {
            std::process::id()
        } else {
            keeper::start(&library, &memory)?
        };
        let path_of =
            |file: &File| OsString::from(format!("/proc/{keeper}/fd/{}", file.as_raw_fd()));
        let mut libraries = path_of(&library);
        if let Some(others) = std::env::var_os("LD_PRELOAD") {
            libraries.extend([":".into(), others]);
        }
        program
            .env("LD_PRELOAD", libraries)
            .env(frap_posix::VARIABLE, path_of(&memory));
        Ok(Self {
            shared,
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
    trailer: PosixTrailer,
    code: BTreeSet<String>,
}

impl ProgramMessages {
    pub(super) fn take(&mut self, message: &Message<'_>) {
        match *message {
            Message::Complaint(text)
                if self.trailer.complaints.iter().all(|known| known != text) =>
            {
                self.trailer.complaints.push(text.to_owned());
            }
            Message::HasCode(path) => _ = self.code.insert(path.to_owned()),
            Message::Idle(tid) => self.trailer.idle_threads.push(tid),
            Message::AsksForCpu(cpu) => {
                self.trailer.cpus_asked_for = self.trailer.cpus_asked_for.max(cpu as usize + 1)
            }
            Message::LacksPrivilege => self.trailer.lacks_privilege = true,
            _ => {}
        }
    }

    pub(super) fn finish(self) -> PosixTrailer {
        PosixTrailer {
            language: language_in(self.code),
            ..self.trailer
        }
    }
}
