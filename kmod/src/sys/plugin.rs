// SPDX-License-Identifier: GPL-2.0

//! The patched kernel's plugin class: `include/linux/sched/plugin.h`.

use super::{ffi, task};
use core::ptr::{self, null_mut};
use kernel::error::{from_result, to_result};
use kernel::ffi::{c_int, c_void};
use kernel::sync::{Arc, ArcBorrow};
use kernel::{bindings, prelude::*, task::Task};

/// The data that the module attaches to tasks.
///
/// # Safety
///
/// Only one type may implement this, since the kernel keeps an untyped pointer.
pub(crate) unsafe trait Data: Send + Sync + 'static {
    fn task(&self) -> &Task;
}

/// The class's hooks. The header says where each is called, and under which locks.
pub(crate) trait Plugin {
    type Data: Data;

    fn admit(data: Arc<Self::Data>, cpu: usize) -> Result;
    fn enter(data: &Self::Data, runnable: bool, running: bool);
    fn leave(data: &Self::Data);
    fn wake(data: &Self::Data);
    fn block(data: &Self::Data);
    fn yielded(data: &Self::Data);
    fn tick(data: &Self::Data);
    fn should_preempt(cpu: usize) -> bool;
    fn pick<R>(cpu: usize, chosen: impl FnOnce(&Self::Data) -> R) -> Option<R>;
    fn switch_in(data: &Self::Data);
    fn switch_out(data: &Self::Data);
    fn user_return(data: &Self::Data);
    fn sleep_until(data: &Self::Data, wake_time: i64);
    fn exec(data: &Self::Data);
    fn exit(data: &Self::Data);
    fn interrupt();
    fn probe(point: bindings::sched_probe, task: &Task);
}

/// While this lives, the kernel calls the module.
pub(crate) struct Registration {
    _operations: KBox<bindings::sched_plugin>,
}

// SAFETY: The operations are never changed, and any task may unregister them.
unsafe impl Send for Registration {}
// SAFETY: There are no `&self` methods.
unsafe impl Sync for Registration {}

/// An operation that passes the attached data, and its other arguments, to a hook.
macro_rules! with_data {
    ($hook:ident $(, $argument:ident: $type:ty)*) => {{
        extern "C" fn operation<P: Plugin>(data: *mut c_void $(, $argument: $type)*) {
            // SAFETY: `data` is from `attach`, and stays attached during an operation.
            P::$hook(unsafe { &*data.cast() } $(, $argument)*)
        }
        Some(operation::<P>)
    }};
}

impl Registration {
    pub(crate) fn new<P: Plugin>(module: &ThisModule) -> Result<Self> {
        let operations = bindings::sched_plugin {
            owner: module.as_ptr(),
            admit: Some(admit::<P>),
            enter: with_data!(enter, runnable: bool, running: bool),
            leave: with_data!(leave),
            wake: with_data!(wake),
            block: with_data!(block),
            yield_: with_data!(yielded),
            tick: with_data!(tick),
            should_preempt: Some(should_preempt::<P>),
            pick: Some(pick::<P>),
            switch_in: with_data!(switch_in),
            switch_out: with_data!(switch_out),
            user_return: with_data!(user_return),
            sleep_until: with_data!(sleep_until, wake_time: i64),
            exec: with_data!(exec),
            exit: with_data!(exit),
            detach: Some(detach::<P::Data>),
            interrupt: Some(interrupt::<P>),
            probe: Some(probe::<P>),
        };
        let operations = KBox::new(operations, GFP_KERNEL)?;
        // SAFETY: Every member is set, and the box outlives the registration.
        to_result(unsafe { bindings::sched_plugin_register(&*operations) })?;
        Ok(Self {
            _operations: operations,
        })
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: The module is unloading, so no task has data attached.
        unsafe { bindings::sched_plugin_unregister() };
    }
}

extern "C" fn admit<P: Plugin>(data: *mut c_void, cpu: c_int) -> c_int {
    // SAFETY: `data` is from `attach`, and stays attached during an operation.
    let data = unsafe { ArcBorrow::from_raw(data.cast::<P::Data>()) };
    from_result(|| P::admit(data.into(), cpu as usize).map(|()| 0))
}

extern "C" fn should_preempt<P: Plugin>(cpu: c_int) -> bool {
    P::should_preempt(cpu as usize)
}

extern "C" fn pick<P: Plugin>(cpu: c_int) -> *mut bindings::task_struct {
    // The caller's run-queue lock keeps the task in the class, and so alive.
    P::pick(cpu as usize, |data| task::raw(data.task())).unwrap_or(null_mut())
}

extern "C" fn detach<D: Data>(data: *mut c_void) {
    // SAFETY: This is the reference that `attach` gave away, returned once.
    drop(unsafe { Arc::from_raw(data.cast::<D>()) });
}

extern "C" fn interrupt<P: Plugin>() {
    P::interrupt();
}

extern "C" fn probe<P: Plugin>(point: bindings::sched_probe, task: *mut bindings::task_struct) {
    // SAFETY: The kernel passes a live task, and `Task` is transparent.
    P::probe(point, unsafe { &*task.cast::<Task>() });
}

/// Gives a task its data. `EEXIST` if it has one, `ESRCH` if it is exiting.
pub(crate) fn attach<D: Data>(data: Arc<D>) -> Result {
    let task = task::raw(data.task());
    let data = data.into_raw().cast_mut().cast();
    // SAFETY: The data keeps its task alive, and the caller's open device pins the module.
    let attached = to_result(unsafe { bindings::sched_plugin_attach(task, data) });
    if attached.is_err() {
        detach::<D>(data);
    }
    attached
}

/// Any task's data.
pub(crate) fn attached<D: Data>(task: &Task) -> Option<Arc<D>> {
    let task = task::raw(task);
    // SAFETY: The task is alive, and its data cannot be detached under its `pi_lock`.
    unsafe {
        let lock = ptr::addr_of_mut!((*task).pi_lock);
        let flags = ffi::frap_spin_lock(lock);
        let data = (*task).plugin_data.cast::<D>();
        let thread = (!data.is_null()).then(|| ArcBorrow::from_raw(data).into());
        ffi::frap_spin_unlock(lock, flags);
        thread
    }
}

/// Lends out the current task's data, at no cost.
#[inline]
pub(crate) fn with_current<D: Data, R>(work: impl FnOnce(&D) -> R) -> Option<R> {
    // SAFETY: Only the task itself detaches its data, as it exits, so not during `work`.
    unsafe { ffi::frap_current_data().cast::<D>().as_ref() }.map(work)
}

/// Has the task call [`Plugin::user_return`] before it next runs in user mode.
pub(crate) fn call_on_user_return(task: &Task) {
    // SAFETY: The task is alive.
    unsafe { bindings::sched_plugin_call_on_user_return(task::raw(task)) };
}

pub(crate) fn enable_probes(on: bool) {
    // SAFETY: It only sets a flag.
    unsafe { bindings::sched_plugin_enable_probes(on) };
}
