//! Telling the user that the program has left what its file allows for.

use crate::loaded;
use arrayvec::ArrayString;
use frap_posix::{Config, Message, SharedMemory};
use std::fmt::{self, Arguments, Formatter, Write};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// One process makes no more than this many, so that the shared memory has room for them.
const MOST: u32 = 20;

/// A part of a message that is written only when the whole is, and so needs no memory.
pub(super) fn lazily(write: impl Fn(&mut Formatter<'_>) -> fmt::Result) -> impl fmt::Display {
    struct Lazy<F>(F);
    impl<F: Fn(&mut Formatter<'_>) -> fmt::Result> fmt::Display for Lazy<F> {
        fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
            self.0(f)
        }
    }
    Lazy(write)
}

pub(super) struct Complaints {
    /// The system file's name.
    pub(super) file: &'static str,
    /// `None` if nobody reads it.
    shared: Option<&'static SharedMemory>,
    made: AtomicU32,
}

impl Complaints {
    pub(super) fn new(shared: &'static SharedMemory, config: &Config, file: &'static str) -> Self {
        Self {
            file,
            shared: config.is_followed.then_some(shared),
            made: AtomicU32::new(0),
        }
    }

    /// This allocates nothing.
    #[cold]
    pub(super) fn add(&self, complaint: Arguments<'_>) {
        if self
            .made
            .fetch_update(Relaxed, Relaxed, |made| (made < MOST).then_some(made + 1))
            .is_err()
        {
            return;
        }
        let mut text = ArrayString::<1024>::new();
        match self
            .shared
            .and_then(|shared| Some((shared, shared.number_a_thread()?)))
        {
            Some((shared, number)) => {
                let _cut_short = text.write_fmt(complaint);
                shared.send(number, &Message::Complaint(&text));
            }
            None => {
                let _cut_short = writeln!(
                    text,
                    "frap: warning: {complaint}, so the bounds may not hold"
                );
                write_error(&text);
            }
        }
    }

    /// Tells frap that this thread may be real-time with no task, if it is listening.
    pub(super) fn excuse_idle_thread(&self) {
        if let Some((shared, number)) = self
            .shared
            .and_then(|shared| Some((shared, shared.number_a_thread()?)))
        {
            shared.send(number, &Message::Idle(frap_uapi::sched::tid()));
        }
    }

    /// Tells frap which files the process has code from, if it is listening.
    pub(super) fn list_code(&self) {
        let Some(shared) = self.shared else {
            return;
        };
        let number = std::cell::LazyCell::new(|| shared.number_a_thread());
        loaded::each_path_after_a_load(|path| {
            if let Some(number) = *number {
                shared.send(number, &Message::HasCode(path));
            }
        });
    }

    /// Ends the process, which is not the one that the file describes.
    #[cold]
    pub(super) fn refuse(&self, cause: Arguments<'_>) -> ! {
        let mut text = ArrayString::<1024>::new();
        let _cut_short = writeln!(text, "frap: {cause}");
        write_error(&text);
        // SAFETY: It takes a number.
        unsafe { libc::_exit(2) }
    }
}

/// The C library's `write` is a cancellation point, which a lock call must not be.
fn write_error(text: &str) {
    // SAFETY: The kernel only reads the text.
    unsafe {
        libc::syscall(
            libc::SYS_write,
            libc::STDERR_FILENO,
            text.as_ptr(),
            text.len(),
        )
    };
}
