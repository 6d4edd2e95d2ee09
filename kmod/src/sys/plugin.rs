// SPDX-License-Identifier: GPL-2.0

//! The patched kernel's plugin class: `include/linux/sched/plugin.h`.

use super::{ffi, spinlock::InterruptsOff, task};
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

/// What else could run on a processor.
pub(crate) type Rivals = bindings::sched_rivals;

/// For how long a dying task keeps its urgency.
pub(crate) type Reserve = bindings::sched_reserve;

/// How many of an urgency's low bits are its domain.
pub(crate) const DOMAIN_BITS: u32 = bindings::SCHED_DOMAIN_BITS;

/// Why a task of the class stopped being runnable.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Block {
    /// In a wait that any signal ends.
    Sleep,
    /// On a page, a lock of Linux or a device.
    Kernel,
    /// By job control, a tracer or the freezer.
    Stop,
}

/// What runs next on a processor.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pick<T> {
    Own(T),
    /// The most urgent task outside the class that has an urgency.
    Guest,
    /// Whatever Linux's own classes pick, which may be the idle task.
    Linux,
}

/// The class's hooks. The header says where each is called, and under which locks.
pub(crate) trait Plugin {
    type Data: Data;

    /// Returns the task's urgency, which is positive.
    fn admit(data: Arc<Self::Data>, off: InterruptsOff<'_>, cpu: usize) -> Result<i32>;
    fn enter(data: &Self::Data, off: InterruptsOff<'_>, runnable: bool, running: bool);
    fn leave(data: &Self::Data, off: InterruptsOff<'_>);
    /// Returns whether the task is now the most urgent of its processor.
    fn wake(data: &Self::Data, off: InterruptsOff<'_>, cpu: c_int) -> bool;
    fn block(data: &Self::Data, off: InterruptsOff<'_>, why: Block);
    fn yielded(data: &Self::Data, off: InterruptsOff<'_>);
    fn tick(data: &Self::Data, off: InterruptsOff<'_>);
    fn inherit(data: &Self::Data, off: InterruptsOff<'_>, urgency: c_int);
    fn should_preempt(off: InterruptsOff<'_>, cpu: usize, rivals: Rivals) -> bool;
    /// `task_of` turns the chosen data into the result, while the plugin still protects it.
    fn pick<R>(
        off: InterruptsOff<'_>,
        cpu: usize,
        rivals: Rivals,
        task_of: impl FnOnce(&Self::Data) -> R,
    ) -> Pick<R>;
    fn switch_in(data: &Self::Data, off: InterruptsOff<'_>);
    /// Returns a processor to which the task is to be moved after the switch.
    fn switch_out(data: &Self::Data, off: InterruptsOff<'_>, to_stop_class: bool) -> Option<usize>;
    /// Returns whether the task moves, which it must not unless that is `possible`.
    fn move_to(data: Arc<Self::Data>, off: InterruptsOff<'_>, cpu: usize, possible: bool) -> bool;
    /// Whether `cpu` must stay online although it has no task of the class.
    fn needs_cpu(cpu: usize) -> bool;

    fn user_return(data: &Self::Data);
    fn sleep_until(data: &Self::Data, wake_time: i64);
    fn fork(data: &Self::Data, child: &Task);
    fn program_ended(data: &Self::Data);
    fn exit(data: &Self::Data);
    fn reserve(data: &Self::Data) -> Reserve;

    /// Returns whether `interrupt_done` is to follow.
    fn interrupt() -> bool;
    fn interrupt_done();
    fn probe(point: bindings::sched_probe, task: &Task);
    fn sleep_timer(due: i64);
}

/// While this lives, the kernel calls the module.
///
/// # Invariants
///
/// The operations are registered, and every one of them is set.
pub(crate) struct Registration {
    _operations: KBox<bindings::sched_plugin>,
}

// SAFETY: The operations are never changed, and any task may unregister them.
unsafe impl Send for Registration {}
// SAFETY: There are no `&self` methods.
unsafe impl Sync for Registration {}

/// An operation that passes the attached data, and its other arguments, to a hook.
macro_rules! with_data {
    (locked $hook:ident $(, $argument:ident: $type:ty)* $(=> $result:ty)?) => {{
        extern "C" fn operation<P: Plugin>(data: *mut c_void $(, $argument: $type)*) $(-> $result)? {
            // SAFETY: `data` is from `attach`, and stays attached during an operation. The caller
            // holds a run-queue lock.
            let (data, off) = unsafe { (&*data.cast(), InterruptsOff::new()) };
            P::$hook(data, off $(, $argument)*)
        }
        Some(operation::<P>)
    }};
    ($hook:ident $(, $argument:ident: $type:ty)* $(=> $result:ty)?) => {{
        extern "C" fn operation<P: Plugin>(data: *mut c_void $(, $argument: $type)*) $(-> $result)? {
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
            enter: with_data!(locked enter, runnable: bool, running: bool),
            leave: with_data!(locked leave),
            wake: with_data!(locked wake, cpu: c_int => bool),
            block: Some(block::<P>),
            yield_: with_data!(locked yielded),
            tick: with_data!(locked tick),
            inherit: with_data!(locked inherit, urgency: c_int),
            should_preempt: Some(should_preempt::<P>),
            pick: Some(pick::<P>),
            switch_in: with_data!(locked switch_in),
            switch_out: Some(switch_out::<P>),
            move_: Some(move_to::<P>),
            needs_cpu: Some(needs_cpu::<P>),
            user_return: with_data!(user_return),
            sleep_until: with_data!(sleep_until, wake_time: i64),
            fork: Some(fork::<P>),
            program_ended: with_data!(program_ended),
            exit: with_data!(exit),
            reserve: with_data!(reserve => Reserve),
            detach: Some(detach::<P::Data>),
            interrupt: Some(interrupt::<P>),
            interrupt_done: Some(interrupt_done::<P>),
            probe: Some(probe::<P>),
            sleep_timer: Some(sleep_timer::<P>),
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
    // SAFETY: The kernel passes attached data, and holds a run-queue lock.
    let (data, off) = unsafe { (shared(data), InterruptsOff::new()) };
    from_result(|| P::admit(data, off, cpu as usize))
}

/// # Safety
///
/// `data` must be from `attach`, and still be attached.
unsafe fn shared<D: Data>(data: *mut c_void) -> Arc<D> {
    // SAFETY: The attachment holds a reference.
    unsafe { ArcBorrow::from_raw(data.cast::<D>()) }.into()
}

extern "C" fn switch_out<P: Plugin>(data: *mut c_void, to_stop_class: bool) -> c_int {
    // SAFETY: As in `admit`.
    let (data, off) = unsafe { (&*data.cast(), InterruptsOff::new()) };
    P::switch_out(data, off, to_stop_class).map_or(bindings::SCHED_STAY, |cpu| cpu as c_int)
}

extern "C" fn move_to<P: Plugin>(data: *mut c_void, cpu: c_int, possible: bool) -> bool {
    // SAFETY: As in `admit`.
    let (data, off) = unsafe { (shared(data), InterruptsOff::new()) };
    P::move_to(data, off, cpu as usize, possible)
}

extern "C" fn needs_cpu<P: Plugin>(cpu: c_int) -> bool {
    P::needs_cpu(cpu as usize)
}

extern "C" fn block<P: Plugin>(data: *mut c_void, why: bindings::sched_block) {
    let why = match why {
        bindings::sched_block_SCHED_BLOCK_SLEEP => Block::Sleep,
        bindings::sched_block_SCHED_BLOCK_STOP => Block::Stop,
        _ => Block::Kernel,
    };
    // SAFETY: As in `admit`.
    let (data, off) = unsafe { (&*data.cast(), InterruptsOff::new()) };
    P::block(data, off, why);
}

extern "C" fn should_preempt<P: Plugin>(cpu: c_int, rivals: Rivals) -> bool {
    // SAFETY: The caller holds a run-queue lock.
    P::should_preempt(unsafe { InterruptsOff::new() }, cpu as usize, rivals)
}

extern "C" fn pick<P: Plugin>(cpu: c_int, rivals: Rivals) -> *mut bindings::task_struct {
    // SAFETY: The caller holds the run-queue lock, which also keeps the chosen task alive.
    let off = unsafe { InterruptsOff::new() };
    match P::pick(off, cpu as usize, rivals, |data| task::raw(data.task())) {
        Pick::Own(task) => task,
        Pick::Guest => bindings::SCHED_PICK_GUEST as usize as *mut _,
        Pick::Linux => null_mut(),
    }
}

extern "C" fn fork<P: Plugin>(data: *mut c_void, child: *mut bindings::task_struct) {
    // SAFETY: `data` is the current task's. The child is alive, and `Task` is transparent.
    let (data, child) = unsafe { (&*data.cast(), &*child.cast::<Task>()) };
    P::fork(data, child);
}

extern "C" fn detach<D: Data>(data: *mut c_void) {
    // SAFETY: This is the reference that `attach` gave away, returned once.
    drop(unsafe { Arc::from_raw(data.cast::<D>()) });
}

extern "C" fn interrupt<P: Plugin>() -> bool {
    P::interrupt()
}

extern "C" fn interrupt_done<P: Plugin>() {
    P::interrupt_done();
}

extern "C" fn sleep_timer<P: Plugin>(due: i64) {
    P::sleep_timer(due);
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
        let saved = ffi::frap_spin_lock(lock);
        let data = (*task).plugin.data;
        let thread = (!data.is_null()).then(|| shared(data));
        ffi::frap_spin_unlock(lock, saved);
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

/// Has the class ask whether `cpu` should run another task. It takes the run-queue lock.
pub(crate) fn reconsider(cpu: usize) {
    if cpu < super::cpu::limit() {
        // SAFETY: The processor is a possible one.
        unsafe { bindings::sched_plugin_reconsider(cpu as c_int) };
    }
}

/// Has the class offer [`Plugin::move_to`] a task that is not running. It takes run-queue locks.
pub(crate) fn offer_move(task: &Task, cpu: usize) {
    if cpu < super::cpu::limit() {
        // SAFETY: The task is alive, and the processor is a possible one.
        unsafe { bindings::sched_plugin_move(task::raw(task), cpu as c_int) };
    }
}

/// Makes an ordinary task, which may run on any processor, of one that has been killed. It may sleep.
pub(crate) fn evict(task: &Task) {
    // SAFETY: The task is alive.
    unsafe { bindings::sched_plugin_evict(task::raw(task)) };
}

pub(crate) fn enable_probes(on: bool) {
    // SAFETY: It only sets a flag.
    unsafe { bindings::sched_plugin_enable_probes(on) };
}
