//! A thread's scheduling as Linux has it, by calls that pass by the library's hooks.

use crate::real;
use frap_posix::{Policy, policy_of};
use frap_uapi::bindings::LITMUS_POLICY;
use libc::c_int;

/// An affinity mask.
pub(crate) type Cpus = [u64; 16];

pub(crate) fn is_under_plugin(tid: c_int) -> bool {
    policy_of(tid) == LITMUS_POLICY as c_int
}

/// The calling thread's.
pub(crate) fn cpus() -> Cpus {
    let mut cpus = Cpus::default();
    let arguments = [0, size_of::<Cpus>(), cpus.as_mut_ptr().expose_provenance()];
    // SAFETY: The kernel writes no more than the mask.
    unsafe { real::system_call(libc::SYS_sched_getaffinity, arguments) };
    cpus
}

pub(crate) fn apply_cpus(cpus: &Cpus) {
    let arguments = [0, size_of::<Cpus>(), cpus.as_ptr().expose_provenance()];
    // SAFETY: The kernel only reads the mask.
    unsafe { real::system_call(libc::SYS_sched_setaffinity, arguments) };
}

pub(crate) fn apply_policy(mut policy: Policy) {
    policy.size = size_of::<Policy>() as u32;
    // SAFETY: The kernel reads that many bytes, and may write the size.
    unsafe {
        real::system_call(
            libc::SYS_sched_setattr,
            [0, (&raw mut policy).expose_provenance()],
        )
    };
}
