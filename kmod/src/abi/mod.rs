// SPDX-License-Identifier: GPL-2.0

//! The devices and `/proc`. Each decodes a call, checks it, and passes it down.

mod ctrl;
mod layout;
mod locking;
mod params;
mod proc;
mod refusal;
mod system;
mod table;
mod trace_device;

use crate::sys::{device::Registration, user};
use crate::uapi;
use kernel::{fmt, prelude::*};

// These hold only integers, with no padding, as the layout test of the header checks.
user::plain_data!(unsafe {
    uapi::litmus_task_params,
    uapi::litmus_params_args,
    uapi::litmus_open_args,
    uapi::litmus_budget_args,
    uapi::frap_table,
    uapi::frap_table_entry,
    uapi::frap_trace_status,
    uapi::frap_system,
    uapi::frap_system_task,
    uapi::frap_system_use,
    uapi::frap_system_notes,
    uapi::frap_timed_lock,
});

/// While this lives, user space can call the module.
pub(crate) struct Files {
    _proc: proc::Files,
    _traces: KVec<Registration<trace_device::TraceDevice>>,
    _system: Registration<system::SystemDevice>,
    _ctrl: Registration<ctrl::Ctrl>,
}

impl Files {
    pub(crate) fn new(module: &ThisModule) -> Result<Self> {
        Ok(Self {
            _proc: proc::Files::new()?,
            _traces: trace_device::register_devices(module)?,
            _system: Registration::new(module, fmt!("litmus/system"), system::SystemDevice)?,
            _ctrl: Registration::new(module, fmt!("litmus/ctrl"), ctrl::Ctrl)?,
        })
    }
}
