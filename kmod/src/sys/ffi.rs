// SPDX-License-Identifier: GPL-2.0

//! The functions of `glue.c`.

// The kernel's structures hold empty ones in some configurations; only pointers cross here.
#![allow(improper_ctypes)]

use core::marker::PhantomData;
use kernel::bindings::{
    inode, lock_class_key, page, path, raw_spinlock_t, task_struct, vm_area_struct, work_func_t,
    work_struct,
};
use kernel::ffi::{c_char, c_void};

/// Whether a processor's interrupts were on, as Linux's `flags`.
///
/// What the bits mean differs between architectures: 0 is "off" on x86 and "on" on arm64. So no Rust
/// code can make or read a value.
///
/// # Invariants
///
/// The value is from `local_irq_save` on this processor, and has not been restored.
#[must_use = "interrupts stay off until it is restored"]
#[repr(transparent)]
pub(crate) struct SavedInterrupts(usize, PhantomData<*mut ()>);

unsafe extern "C" {
    pub(super) fn frap_spin_init(
        lock: *mut raw_spinlock_t,
        name: *const c_char,
        key: *mut lock_class_key,
    );
    pub(super) fn frap_spin_lock(lock: *mut raw_spinlock_t) -> SavedInterrupts;
    pub(super) fn frap_spin_unlock(lock: *mut raw_spinlock_t, saved: SavedInterrupts);
    pub(super) fn frap_spin_lock_nested(lock: *mut raw_spinlock_t);
    pub(super) fn frap_spin_unlock_nested(lock: *mut raw_spinlock_t);
    pub(super) fn frap_irq_save() -> SavedInterrupts;
    pub(super) fn frap_irq_restore(saved: SavedInterrupts);
    pub(super) safe fn frap_this_cpu() -> u32;
    pub(super) safe fn frap_cpu_limit() -> u32;
    pub(super) safe fn frap_cpu_online(cpu: u32) -> bool;
    pub(super) safe fn frap_cpu_present(cpu: u32) -> bool;
    pub(super) safe fn frap_tick_length() -> u64;
    pub(super) fn frap_task_cpu(task: *const task_struct) -> u32;
    pub(super) safe fn frap_get_task(tid: i32) -> *mut task_struct;
    pub(super) safe fn frap_get_next_task(tid: &mut i32) -> *mut task_struct;
    pub(super) safe fn frap_current_data() -> *mut c_void;
    pub(super) safe fn frap_current_flags() -> *const usize;
    pub(super) safe static frap_signal_flags: usize;
    pub(super) safe static frap_resched_flag: usize;
    pub(super) safe static frap_spin_without_pause: bool;
    pub(super) safe static frap_active_at_load: bool;
    pub(super) safe fn frap_preemption_model() -> *const c_char;
    pub(super) safe fn frap_process_status() -> i32;
    pub(super) fn frap_visible_id(task: *mut task_struct) -> i32;
    pub(super) fn frap_task_is_stopped(task: *mut task_struct) -> bool;
    pub(super) fn frap_task_is_killed(task: *mut task_struct) -> bool;
    pub(super) safe fn frap_in_futex() -> bool;
    pub(super) safe fn frap_in_exec() -> bool;
    pub(super) safe fn frap_cancellation_pending() -> bool;
    pub(super) fn frap_disable_huge_pages(task: *mut task_struct);
    pub(super) fn frap_visible_process_id(task: *mut task_struct) -> i32;
    pub(super) safe fn frap_get_policy(
        policy: &mut u32,
        nice: &mut i32,
        priority: &mut u32,
    ) -> bool;
    pub(super) safe fn frap_set_policy(policy: u32, nice: i32, priority: u32) -> i32;
    pub(super) fn frap_work_init(work: *mut work_struct, function: work_func_t);
    pub(super) fn frap_work_queue(work: *mut work_struct);
    pub(super) fn frap_inode_name(inode: *const inode, name: &mut [u64; 2]);
    pub(super) safe fn frap_alloc_area(size: usize) -> *mut c_void;
    pub(super) fn frap_mapping_offset(vma: *const vm_area_struct) -> usize;
    pub(super) fn frap_map_shared(vma: *mut vm_area_struct, area: *mut c_void, size: usize) -> i32;
    pub(super) fn frap_set_state(state: u32);
    pub(super) safe fn frap_signal_pending(state: u32) -> bool;
    pub(super) safe fn frap_core_dump_pending() -> bool;
    pub(super) safe fn frap_may_set_priorities() -> bool;
    pub(super) fn frap_get_path(fd: i32, path: *mut path) -> *mut inode;
    pub(super) fn frap_page_address(page: *mut page) -> *mut c_void;
    pub(super) fn frap_map_page(vma: *mut vm_area_struct, page: *mut page) -> i32;
}
