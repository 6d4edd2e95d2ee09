// SPDX-License-Identifier: GPL-2.0

//! `/dev/litmus/ctrl`: decodes each call. Calls act on the calling thread, not on the open file.

use super::{locking, params, refusal, system, table};
use crate::job::{binding, budget, completion, sporadic, supervisor, sync_release::WAITERS};
use crate::plugin::thread_of;
use crate::sys::{self, cpu, device::Device, page::Mapping, plugin, user};
use crate::thread::LockName::{Descriptor, OfSystem};
use crate::thread::Thread;
use crate::uapi;
use kernel::{bindings, prelude::*};

pub(crate) struct Ctrl;

impl Device for Ctrl {
    #[inline(always)]
    fn ioctl(&self, command: u32, argument: u64) -> Result<usize> {
        let number = argument as u32;
        match command {
            uapi::FRAP_UNLOCK_NAMED => {
                on_caller(|thread| locking::unlock(thread, OfSystem(number)))
            }
            uapi::FRAP_LOCK_NAMED => on_caller(|thread| locking::lock(thread, OfSystem(number))),
            uapi::LITMUS_LOCK => on_caller(|thread| locking::lock(thread, Descriptor(number)))
                .map_err(|error| refusal::record(command, error)),
            uapi::LITMUS_UNLOCK => on_caller(|thread| locking::unlock(thread, Descriptor(number)))
                .map_err(|error| refusal::record(command, error)),
            uapi::LITMUS_COMPLETE_JOB => {
                on_caller(completion::complete).map_err(|error| refusal::record(command, error))
            }
            uapi::LITMUS_NULL_CALL => store_unless_null(argument, cpu::cycles()).map(|()| 0),
            _ => other_call(command, argument).map_err(|error| refusal::record(command, error)),
        }
    }

    fn mmap(&self, mapping: Mapping<'_>) -> Result {
        let thread = thread_of(current!())?;
        match mapping.page_offset() {
            0 => thread.page.map(mapping),
            _ => system::map(&thread, mapping),
        }
    }
}

/// Out of line, so that lock and unlock do not pay for its stack frame.
#[inline(never)]
fn other_call(command: u32, argument: u64) -> Result<usize> {
    let number = argument as u32;
    match command {
        uapi::LITMUS_SET_TASK_PARAMS => params::set(&user::read(argument)?).map(|()| 0),
        uapi::LITMUS_GET_TASK_PARAMS => params::get(&user::read(argument)?).map(|()| 0),
        uapi::LITMUS_CREATE_RESERVATION => Err(sys::error(bindings::ENOSYS)),
        uapi::LITMUS_OPEN_LOCK => {
            let args = user::read(argument)?;
            locking::open(&*thread_of(current!())?, &args)
        }
        uapi::LITMUS_CLOSE_LOCK => on_caller(|thread| locking::close(thread, number)),
        uapi::LITMUS_WAIT_FOR_JOB => on_caller(|thread| completion::wait_for(thread, number)),
        uapi::LITMUS_WAIT_FOR_RELEASE => {
            let thread = plugin::attached(current!()).ok_or(EPERM)?;
            WAITERS.wait(&thread).map(|()| 0)
        }
        uapi::LITMUS_RELEASE_TASKS => Ok(WAITERS.release(user::read(argument)?)),
        uapi::LITMUS_GET_BUDGET => get_budget(&user::read(argument)?).map(|()| 0),
        uapi::FRAP_SET_TABLE => table::set_table(argument).map(|()| 0),
        uapi::FRAP_GET_TABLE => table::get_table(argument).map(|()| 0),
        uapi::FRAP_GET_SYSTEM => on_member(|thread| system::get_notes(thread, argument)),
        uapi::FRAP_BEGIN_TASK => on_member(|thread| binding::begin(thread, number)),
        uapi::FRAP_SUPERVISE => on_member(supervisor::appoint),
        uapi::FRAP_COMPLETE_NON_PREEMPTIVE => on_caller(completion::complete_non_preemptive),
        uapi::FRAP_END_JOB => on_caller(sporadic::end_job),
        uapi::FRAP_START_JOB => on_caller(sporadic::start_job),
        uapi::FRAP_TRYLOCK_NAMED => on_caller(|thread| locking::try_lock(thread, OfSystem(number))),
        uapi::FRAP_TIMEDLOCK_NAMED => {
            let args: uapi::frap_timed_lock = user::read(argument)?;
            on_caller(|thread| locking::lock_until(thread, OfSystem(args.lock_id), args.until))
        }
        _ => Err(ENOTTY),
    }
}

/// A thread that the module does not know is not real-time and has no descriptors: `EINVAL`.
#[inline(always)]
fn on_caller(call: impl FnOnce(&Thread) -> Result) -> Result<usize> {
    plugin::with_current(call).ok_or(EINVAL)?.map(|()| 0)
}

/// Nor is it a member of a system: `ESRCH`.
fn on_member(call: impl FnOnce(&Thread) -> Result) -> Result<usize> {
    plugin::with_current(call).ok_or(ESRCH)?.map(|()| 0)
}

fn store_unless_null(address: u64, value: u64) -> Result {
    match address {
        0 => Ok(()),
        _ => user::write(address, &value),
    }
}

fn get_budget(args: &uapi::litmus_budget_args) -> Result {
    let budget = plugin::with_current(|thread: &Thread| {
        let state = thread.lock();
        state.location().map(|_| budget::used_and_left(&state))
    });
    let (used, left) = budget.flatten().unwrap_or_default();
    store_unless_null(args.used, used)?;
    store_unless_null(args.left, left)
}
