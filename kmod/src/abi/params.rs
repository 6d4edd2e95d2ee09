// SPDX-License-Identifier: GPL-2.0

//! The calls that set and read a thread's parameters.

use crate::plugin::thread_of;
use crate::sys::{plugin, task, user};
use crate::thread::Thread;
use crate::uapi::{self, litmus_task_params as Params};
use kernel::prelude::*;

/// The parameters with their default filled in, if they are valid.
pub(super) fn check(mut params: Params) -> Result<Params> {
    if params.relative_deadline == 0 {
        params.relative_deadline = params.period;
    }
    let valid = (1..=params.period.min(params.relative_deadline)).contains(&params.exec_cost)
        && params.task_class <= uapi::LITMUS_CLASS_BEST_EFFORT
        && params.budget_policy <= uapi::LITMUS_BUDGET_PRECISE;
    valid.then_some(params).ok_or(EINVAL)
}

fn check_args(args: &uapi::litmus_params_args) -> Result {
    if args.tid < 0 || args.params == 0 {
        Err(EINVAL)
    } else {
        Ok(())
    }
}

pub(super) fn set(args: &uapi::litmus_params_args) -> Result {
    check_args(args)?;
    let params = user::read(args.params)?;
    let target = task::find(args.tid)?;
    if !core::ptr::eq(&*target, current!()) && !task::may_set_priorities() {
        return Err(EPERM);
    }
    let params = check(params)?;
    thread_of(&target)?.lock().set_params(params)?;
    task::disable_huge_pages(&target);
    Ok(())
}

pub(super) fn get(args: &uapi::litmus_params_args) -> Result {
    check_args(args)?;
    let thread = plugin::attached::<Thread>(&*task::find(args.tid)?);
    let params = thread.map(|thread| {
        let state = thread.lock();
        // As in LITMUS^RT, a thread that has migrated shows the processor that it is on.
        Params {
            cpu: state.cpu(),
            ..*state.params()
        }
    });
    user::write(args.params, &params.unwrap_or_default())
}
