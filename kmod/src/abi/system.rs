// SPDX-License-Identifier: GPL-2.0

//! `/dev/litmus/system`, which makes systems, and what members can read and map of theirs.
//!
//! The right to open this device is the right to run real-time tasks.

use super::{params, table::DISCIPLINES};
use crate::job::binding;
use crate::plugin::thread_of;
use crate::protocol::{persistent::Discipline, Access, Journal, Priority};
use crate::shared::{Lease, Limits, Lock, System, SystemTask, ADMISSION};
use crate::sys::page::{Mapping, SharedArea};
use crate::sys::{cpu, device::Device, user};
use crate::thread::{Member, Thread};
use crate::uapi::{self, frap_system as Header};
use core::mem::size_of;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::uaccess::{UserSlice, UserSliceReader};
use kernel::{page::PAGE_SIZE, prelude::*, sync::Arc};

pub(crate) struct SystemDevice;

impl Device for SystemDevice {
    fn ioctl(&self, command: u32, argument: u64) -> Result<usize> {
        if command != uapi::FRAP_MAKE_SYSTEM {
            return Err(ENOTTY);
        }
        let header: Header = user::read(argument)?;
        let system = read_system(&header).map_err(|error| error.report(argument, header))?;
        join(
            &*thread_of(current!())?,
            Arc::new(system, GFP_KERNEL_ACCOUNT)?,
        )
        .map(|()| 0)
    }
}

/// An error, and for some errors the cause and place that the caller is told.
struct SystemError(Error, Option<(uapi::frap_table_fault, usize)>);

impl<E: Into<Error>> From<E> for SystemError {
    fn from(error: E) -> Self {
        Self(error.into(), None)
    }
}

impl SystemError {
    fn invalid(fault: uapi::frap_table_fault, index: usize) -> Self {
        Self(EINVAL, Some((fault, index)))
    }

    fn report(self, address: u64, mut header: Header) -> Error {
        let Some((fault, index)) = self.1 else {
            return self.0;
        };
        (header.fault, header.fault_index) = (fault, index as u32);
        user::write(address, &header).err().unwrap_or(self.0)
    }
}

fn array<T>(address: u64, count: u32) -> UserSliceReader {
    UserSlice::new(address as usize, count as usize * size_of::<T>()).reader()
}

fn read_system(header: &Header) -> Result<System, SystemError> {
    let capacity = header.journal_capacity;
    let known = header.size as usize == size_of::<Header>()
        && header.version == uapi::FRAP_ABI_VERSION
        && (capacity == 0 || capacity.is_power_of_two());
    let discipline = DISCIPLINES.get(header.protocol as usize).filter(|_| known);
    let &discipline = discipline.ok_or(SystemError::invalid(uapi::FRAP_FAULT_HEADER, 0))?;
    if header.task_count > uapi::FRAP_MAX_SYSTEM_TASKS
        || header.lock_count > uapi::FRAP_MAX_SYSTEM_LOCKS
        || header.use_count > uapi::FRAP_MAX_SYSTEM_USES
        || header.notes_size > uapi::FRAP_MAX_SYSTEM_NOTES
        || capacity > uapi::FRAP_MAX_JOURNAL_RECORDS
    {
        return Err(E2BIG.into());
    }
    if !ADMISSION.is_active() {
        return Err(ENXIO.into());
    }
    let mut tasks = read_tasks(header)?;
    let locks = read_uses(header, discipline, &mut tasks)?;
    let mut notes = KVVec::from_elem(0, header.notes_size as usize, GFP_KERNEL_ACCOUNT)?;
    array::<u8>(header.notes, header.notes_size).read_slice(&mut notes)?;
    let journal = (capacity > 0).then(|| SharedArea::zeroed(Journal::words_for(capacity as usize)));
    Ok(System {
        journal: journal.transpose()?,
        lease: lease(&tasks)?,
        tasks,
        locks,
        notes,
        limits: Limits {
            watchdog: header.watchdog,
            starvation: header.starvation,
        },
        lead: header.lead,
        origin: AtomicU64::new(0),
        supervisor: AtomicU32::new(0),
        has_ended: AtomicBool::new(false),
    })
}

fn read_tasks(header: &Header) -> Result<KVVec<SystemTask>, SystemError> {
    const TASK_FLAGS: u32 =
        uapi::FRAP_TASK_BACKGROUND | uapi::FRAP_TASK_NAMED_ONLY | uapi::FRAP_TASK_AFTER;
    let mut reader = array::<uapi::frap_system_task>(header.tasks, header.task_count);
    let mut tasks = KVVec::with_capacity(header.task_count as usize, GFP_KERNEL_ACCOUNT)?;
    for index in 0..header.task_count as usize {
        let task: uapi::frap_system_task = reader.read()?;
        let after = (task.flags & uapi::FRAP_TASK_AFTER != 0).then_some(task.after);
        let checked = match params::check(task.params) {
            _ if after >= Some(header.task_count) => Err(uapi::FRAP_FAULT_AFTER),
            _ if task.flags & !TASK_FLAGS != 0 => Err(uapi::FRAP_FAULT_FLAGS),
            _ if !cpu::is_online(task.params.cpu as usize) => Err(uapi::FRAP_FAULT_CPU),
            _ if Priority::base(task.params.priority).is_none() => Err(uapi::FRAP_FAULT_PRIORITY),
            checked => checked.or(Err(uapi::FRAP_FAULT_TIMES)),
        };
        let params = checked.map_err(|fault| SystemError::invalid(fault, index))?;
        let task = SystemTask::new(params, task.flags, after.map(|index| index as u16));
        tasks.push(task, GFP_KERNEL_ACCOUNT)?;
    }
    link_stages(&mut tasks)?;
    Ok(tasks)
}

/// Gives each task its successors. One on its own processor may preempt it as soon as it is woken, so
/// those come last.
fn link_stages(tasks: &mut [SystemTask]) -> Result<(), SystemError> {
    // A budget or a wake-up would end a job where no successor can be woken.
    let ends_by_call = |task: &SystemTask| {
        !task.background
            && task.params.budget_policy == uapi::LITMUS_BUDGET_NONE
            && task.params.release_policy == uapi::LITMUS_RELEASE_PERIODIC
    };
    for local in [false, true] {
        for index in 0..tasks.len() {
            let Some(after) = tasks[index].stage.after.map(usize::from) else {
                continue;
            };
            if !ends_by_call(&tasks[index]) || !ends_by_call(&tasks[after]) {
                return Err(SystemError::invalid(uapi::FRAP_FAULT_AFTER, index));
            }
            if (tasks[index].params.cpu == tasks[after].params.cpu) == local {
                (tasks[index].named_only, tasks[after].named_only) = (true, true);
                (tasks[after].stage.successors).push(index as u16, GFP_KERNEL_ACCOUNT)?;
            }
        }
    }
    Ok(())
}

#[derive(Clone, Default)]
struct Users {
    count: usize,
    global: bool,
}

/// Gives each task its uses, and makes the locks, each with room for all its users to wait.
fn read_uses(
    header: &Header,
    discipline: Discipline,
    tasks: &mut [SystemTask],
) -> Result<KVVec<Arc<Lock>>, SystemError> {
    let mut reader = array::<uapi::frap_system_use>(header.uses, header.use_count);
    let mut users = KVVec::from_elem(
        Users::default(),
        header.lock_count as usize,
        GFP_KERNEL_ACCOUNT,
    )?;
    let mut before = None;
    for index in 0..header.use_count as usize {
        let used: uapi::frap_system_use = reader.read()?;
        let refuse = |fault| SystemError::invalid(fault, index);
        let found = (tasks.get_mut(used.task as usize)).zip(users.get_mut(used.lock_id as usize));
        let (system_task, users) = found.ok_or(refuse(uapi::FRAP_FAULT_INDEX))?;
        let key = (used.task, used.lock_id);
        if before.replace(key) >= Some(key) {
            return Err(refuse(uapi::FRAP_FAULT_ORDER));
        }
        let raised =
            Priority::raised(used.raised).filter(|_| used.raised <= system_task.params.priority);
        let raised = raised.ok_or(refuse(uapi::FRAP_FAULT_BELOW_BASE))?;
        let access = match used.flags {
            0 => discipline.access(Access::global(raised)),
            uapi::FRAP_ENTRY_LOCAL => Access::local(raised),
            _ => return Err(refuse(uapi::FRAP_FAULT_FLAGS)),
        };
        system_task
            .uses
            .push((used.lock_id, access), GFP_KERNEL_ACCOUNT)?;
        users.count += 1;
        users.global |= !access.is_local();
    }
    let mut locks = KVVec::with_capacity(users.len(), GFP_KERNEL_ACCOUNT)?;
    for (id, users) in users.iter().enumerate() {
        let discipline = if users.global {
            discipline
        } else {
            Discipline::Cancelling
        };
        let lock = Lock::of_system(id as u32, discipline)?;
        lock.reserve(users.count)?;
        locks.push(lock, GFP_KERNEL_ACCOUNT)?;
    }
    Ok(locks)
}

fn lease(tasks: &[SystemTask]) -> Result<Lease, SystemError> {
    let lease = ADMISSION.lease();
    for (index, system_task) in tasks.iter().enumerate() {
        let extended = lease.extend(system_task.params.cpu as usize);
        extended.map_err(|error| SystemError(error, Some((uapi::FRAP_FAULT_TAKEN, index))))?;
    }
    Ok(lease)
}

/// The caller leaves any system that it was in, so it must have nothing of that one in use.
fn join(thread: &Thread, system: Arc<System>) -> Result {
    let mut state = thread.lock();
    let free =
        !state.is_real_time() && !state.descriptors().any_is_open() && binding::unbind(&mut state);
    let left = if free {
        state.join(Member::new(system))
    } else {
        Some(Member::new(system))
    };
    // Freeing a system may sleep.
    drop(state);
    drop(left);
    free.then_some(()).ok_or(EBUSY)
}

fn system_of(thread: &Thread) -> Option<Arc<System>> {
    thread.lock().system().cloned()
}

/// Always reports the size. If the notes do not fit, none is stored and the error is `ERANGE`.
pub(super) fn get_notes(thread: &Thread, address: u64) -> Result {
    let asked: uapi::frap_system_notes = user::read(address)?;
    let known = asked.size as usize == size_of::<uapi::frap_system_notes>()
        && asked.version == uapi::FRAP_ABI_VERSION;
    known.then_some(()).ok_or(EINVAL)?;
    let system = system_of(thread).ok_or(ESRCH)?;
    let reply = uapi::frap_system_notes {
        notes_size: system.notes.len() as u32,
        journal_capacity: system
            .journal()
            .map_or(0, |journal| journal.capacity() as u32),
        origin: system.origin.load(Relaxed),
        ..asked
    };
    user::write(address, &reply)?;
    if reply.notes_size > asked.notes_size {
        return Err(ERANGE);
    }
    let notes = UserSlice::new(asked.notes as usize, system.notes.len());
    notes.writer().write_slice(&system.notes)
}

/// Maps the journal or a lock's word.
pub(super) fn map(thread: &Thread, mapping: Mapping<'_>) -> Result {
    let system = system_of(thread).ok_or(EINVAL)?;
    let page = mapping.page_offset();
    if page == uapi::FRAP_JOURNAL_OFFSET as usize / PAGE_SIZE {
        return system.journal.as_ref().ok_or(EINVAL)?.map_shared(mapping);
    }
    let id = page.checked_sub(uapi::FRAP_LOCK_OFFSET as usize / PAGE_SIZE);
    let lock = id.and_then(|id| system.locks.get(id)).ok_or(EINVAL)?;
    lock.map_word(mapping)
}
