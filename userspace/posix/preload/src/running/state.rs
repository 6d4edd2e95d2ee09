//! What a process has while it is run.

use super::complaints::{Complaints, lazily};
use super::resolver::{self, Resolver};
use super::resource::Resource;
use super::tasks::Tasks;
use super::thread_task::ThreadTask;
use crate::loaded;
use crate::tag::Tag;
use frap_posix::SharedMemory;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

pub(super) struct Running {
    pub(super) shared: &'static SharedMemory,
    pub(super) complaints: &'static Complaints,
    pub(super) resources: &'static [Resource],
    pub(super) resolver: Resolver,
    pub(super) tasks: Tasks,
}

/// An address of code as `robot+0x12a4`, for a message.
pub(super) fn caller(site: usize) -> impl fmt::Display {
    lazily(move |f| {
        let mut result = None;
        loaded::each(|module| {
            if module.addresses().contains(&(site as u64)) {
                result = Some(write!(
                    f,
                    "{}+{:#x}",
                    module.name(),
                    site as u64 - module.base
                ));
            }
            result.is_none()
        });
        result.unwrap_or_else(|| write!(f, "{site:#x}"))
    })
}

impl Running {
    /// While no task with jobs lives, there is no bound to keep, and the C library serves everybody.
    pub(super) fn has_live_tasks(&self) -> bool {
        self.shared.live_tasks().load(Relaxed) > 0
    }

    /// A lock that a job shares with another thread can delay it, and no bound counts that.
    pub(super) fn watch_unlisted(
        &self,
        thread: &ThreadTask,
        tag: Option<Tag<'_>>,
        in_job: bool,
        object: &str,
        site: usize,
    ) {
        if tag.is_some_and(|tag| {
            self.has_live_tasks()
                && resolver::becomes_shared_with_a_job(tag, thread.number(), in_job)
        }) {
            let (file, name) = (self.complaints.file, self.tasks.describe(thread));
            let place = lazily(|f| {
                if site == 0 {
                    Ok(())
                } else {
                    write!(f, " at {}", caller(site))
                }
            });
            self.complaints.add(format_args!(
                "a job shares {object} that {file} does not list with another thread; {name} used it{place}"
            ));
        }
    }
}
