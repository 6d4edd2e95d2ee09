// SPDX-License-Identifier: GPL-2.0

//! `/dev/litmus/ctrl`: decodes each call. Calls act on the calling thread, not on the open file.

use super::table;
use crate::job::{self, together::WAITERS};
use crate::plugin::thread_of;
use crate::sys::{self, cpu, device::Device, page::Mapping, plugin, task, user};
use crate::thread::Thread;
use crate::trace::overhead;
use crate::{lock, uapi};
use kernel::{bindings, prelude::*, task::Task, types::ARef};

pub(crate) struct Ctrl;

impl Device for Ctrl {
    #[inline(always)]
    fn ioctl(&self, command: u32, argument: u64) -> Result<usize> {
        match command {
            uapi::LITMUS_LOCK => on_caller(|thread| timed_lock(thread, argument as u32)),
            uapi::LITMUS_UNLOCK => on_caller(|thread| timed_unlock(thread, argument as u32)),
            uapi::LITMUS_NULL_CALL => store_unless_null(argument, cpu::cycles()).map(|()| 0),
            _ => other_call(command, argument),
        }
    }

    fn mmap(&self, mapping: Mapping<'_>) -> Result {
        thread_of(current!())?.page.map(mapping)
    }
}

/// Out of line, so that lock and unlock do not pay for its stack frame.
#[inline(never)]
fn other_call(command: u32, argument: u64) -> Result<usize> {
    match command {
        uapi::LITMUS_SET_TASK_PARAMS => set_params(&user::read(argument)?).map(|()| 0),
        uapi::LITMUS_GET_TASK_PARAMS => get_params(&user::read(argument)?).map(|()| 0),
        uapi::LITMUS_CREATE_RESERVATION => Err(sys::error(bindings::ENOSYS)),
        uapi::LITMUS_COMPLETE_JOB => on_caller(job::complete),
        uapi::LITMUS_OPEN_LOCK => {
            let args = user::read(argument)?;
            lock::open(&*thread_of(current!())?, &args)
        }
        uapi::LITMUS_CLOSE_LOCK => on_caller(|thread| close(thread, argument as u32)),
        uapi::LITMUS_WAIT_FOR_JOB => on_caller(|thread| job::wait_for(thread, argument as u32)),
        uapi::LITMUS_WAIT_FOR_RELEASE => {
            let thread = plugin::attached(current!()).ok_or(EPERM)?;
            WAITERS.wait(&thread).map(|()| 0)
        }
        uapi::LITMUS_RELEASE_TASKS => Ok(WAITERS.release(user::read(argument)?)),
        uapi::LITMUS_GET_BUDGET => get_budget(&user::read(argument)?).map(|()| 0),
        uapi::FRAP_SET_TABLE => table::set_table(argument).map(|()| 0),
        uapi::FRAP_GET_TABLE => table::get_table(argument).map(|()| 0),
        _ => Err(ENOTTY),
    }
}

/// A thread that the module does not know is not real-time and has no descriptors: `EINVAL`.
#[inline]
fn on_caller(call: impl FnOnce(&Thread) -> Result) -> Result<usize> {
    plugin::with_current(call).ok_or(EINVAL)?.map(|()| 0)
}

#[inline(never)]
fn timed_lock(thread: &Thread, descriptor: u32) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_LOCK);
    let locked = lock::lock(thread, descriptor);
    overhead::stamp(uapi::LITMUS_TS_LOCK + 1);
    overhead::call_leaving();
    locked
}

#[inline(never)]
fn timed_unlock(thread: &Thread, descriptor: u32) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_UNLOCK);
    let unlocked = lock::unlock(thread, descriptor);
    overhead::stamp(uapi::LITMUS_TS_UNLOCK + 1);
    follow(unlocked?, thread);
    overhead::call_leaving();
    Ok(())
}

fn follow(sequel: lock::Sequel, thread: &Thread) {
    if sequel.end_job {
        job::end_if_due(thread);
    }
    if sequel.give_way {
        task::reschedule();
    }
}

/// Unlocks first, if the lock is held.
fn close(thread: &Thread, descriptor: u32) -> Result {
    if let Ok(sequel) = lock::unlock(thread, descriptor) {
        follow(sequel, thread);
    }
    lock::close(thread, descriptor)
}

fn store_unless_null(address: u64, value: u64) -> Result {
    match address {
        0 => Ok(()),
        _ => user::write(address, &value),
    }
}

fn check_params_args(args: &uapi::litmus_params_args) -> Result {
    match args.tid < 0 || args.params == 0 {
        true => Err(EINVAL),
        false => Ok(()),
    }
}

fn set_params(args: &uapi::litmus_params_args) -> Result {
    check_params_args(args)?;
    let params = user::read(args.params)?;
    let target: ARef<Task> = task::find(args.tid)?;
    if !core::ptr::eq(&*target, current!()) && !task::may_set_priorities() {
        return Err(EPERM);
    }
    thread_of(&target)?.set_params(params)
}

fn get_params(args: &uapi::litmus_params_args) -> Result {
    check_params_args(args)?;
    let thread = plugin::attached::<Thread>(&*task::find(args.tid)?);
    let params = thread.map(|thread| thread.state.lock().params);
    user::write(args.params, &params.unwrap_or_default())
}

fn get_budget(args: &uapi::litmus_budget_args) -> Result {
    let budget = plugin::with_current(|thread: &Thread| {
        let state = thread.state.lock();
        state.seat.map(|_| job::budget(&state))
    });
    let (used, left) = budget.flatten().unwrap_or_default();
    store_unless_null(args.used, used)?;
    store_unless_null(args.left, left)
}
