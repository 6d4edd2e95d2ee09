// SPDX-License-Identifier: GPL-2.0

//! What a thread's spinlock protects.

use super::descriptors::Descriptors;
use super::job_state::JobState;
use super::lock_use::{Hold, LockName, SemaphoreUse, SpinLockUse};
use super::member::{Binding, Member};
use super::np_section::NpSection;
use super::placement::{Location, Placement};
use crate::protocol::{Access, Jobs};
use crate::shared::{Limits, Lock, RunState, System, SystemTask};
use crate::uapi::{litmus_task_params as Params, LITMUS_RELEASE_SPORADIC};
use kernel::{prelude::*, sync::Arc};

/// # Invariants
///
/// - `placement` is `Some` from the class's `admit` hook until its `leave` hook. Neither `params` nor
///   the system changes meanwhile.
/// - While `placement` is `None`, `job` is the default, and nothing can change it. It is outside the
///   option only so that a release or a switch reads it with no test.
/// - Only a real-time thread waits for a lock, or is non-preemptive under MrsP. A held lock outlasts
///   the policy.
/// - The name in `spin` is that of a lock. Only the thread itself closes descriptors or changes its
///   system, and it holds no such lock when it does.
/// - What `descriptors` keeps of the global table is for the present `params`.
#[derive(Default)]
pub(crate) struct State {
    /// All zero until they are set.
    params: Params,
    placement: Option<Placement>,
    job: JobState,
    member: Option<Member>,
    descriptors: Descriptors,
    spin: SpinLockUse,
    semaphores: SemaphoreUse,
    np_section: NpSection,
    /// The watchdog is to kill the thread for this, against this limit.
    pending_kill: Option<(Violation, u64)>,
    /// The end of the absolute sleep that the thread is in.
    absolute_sleep_end: Option<u64>,
    /// When it last lost its processor as a real-time thread, or 0.
    switched_out_at: u64,
    /// The task of its system whose successors it has released, and has yet to wake. This outlasts the
    /// binding, since leaving the policy releases them too.
    triggered: Option<u16>,
}

/// What a thread did for longer than the watchdog allows.
#[derive(Clone, Copy)]
pub(crate) enum Violation {
    HeldLock,
    StayedNonPreemptive,
}

/// The policy.
impl State {
    #[inline(always)]
    pub(crate) fn params(&self) -> &Params {
        &self.params
    }

    pub(crate) fn is_sporadic(&self) -> bool {
        self.params.release_policy == LITMUS_RELEASE_SPORADIC
    }

    pub(crate) fn set_params(&mut self, params: Params) -> Result {
        if self.is_real_time() {
            return Err(EBUSY);
        }
        self.params = params;
        self.descriptors.forget_accesses();
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn is_real_time(&self) -> bool {
        self.placement.is_some()
    }

    /// The thread has been admitted to this slot of its own processor. It has no job yet.
    pub(crate) fn enter_policy(&mut self, location: Location) {
        self.placement = Some(Placement::at_home(location));
    }

    /// The caller must have ended any wait for a lock, and must free the thread's slots.
    pub(crate) fn leave_policy(&mut self) {
        self.placement = None;
        self.job = JobState::default();
        self.semaphores.set_boost(None);
        self.hold_mut().map(Hold::end_non_preemptive);
    }

    pub(crate) fn placement_mut(&mut self) -> Option<&mut Placement> {
        self.placement.as_mut()
    }

    /// Where the thread is, if it is real-time.
    #[inline(always)]
    pub(crate) fn location(&self) -> Option<Location> {
        self.placement.as_ref().map(Placement::current)
    }

    /// Its slot on its own processor, if it has migrated to another.
    #[inline(always)]
    pub(crate) fn home(&self) -> Option<Location> {
        self.placement.as_ref()?.home()
    }

    #[inline(always)]
    pub(crate) fn migration_target(&self) -> Option<usize> {
        self.placement.as_ref()?.target()
    }

    /// The processor that the thread is on, or that its parameters name.
    #[inline(always)]
    pub(crate) fn cpu(&self) -> u32 {
        self.location()
            .map_or(self.params.cpu, |location| location.cpu as u32)
    }
}

/// Jobs and time.
impl State {
    /// A thread that is not real-time has no job, and nothing is pending for it.
    #[inline(always)]
    pub(crate) fn job(&self) -> &JobState {
        &self.job
    }

    /// `None` unless the thread is real-time.
    #[inline(always)]
    pub(crate) fn job_mut(&mut self) -> Option<&mut JobState> {
        self.is_real_time().then_some(&mut self.job)
    }

    #[inline(always)]
    pub(crate) fn jobs(&self) -> &Jobs {
        self.job().jobs()
    }

    /// The thread gets its processor. Returns for how long it had none, unless this is the first time.
    #[inline(always)]
    pub(crate) fn switch_in(&mut self, now: u64) -> Option<u64> {
        self.job_mut()?.start_running(now);
        (self.switched_out_at != 0).then(|| now.saturating_sub(self.switched_out_at))
    }

    #[inline(always)]
    pub(crate) fn switch_out(&mut self, now: u64) {
        if let Some(job) = self.job_mut() {
            job.stop_running(now);
            self.switched_out_at = now;
        }
    }

    #[inline(always)]
    pub(crate) fn triggered(&self) -> Option<u16> {
        self.triggered
    }

    pub(crate) fn set_triggered(&mut self, task: Option<u16>) {
        self.triggered = task;
    }

    pub(crate) fn absolute_sleep_end(&self) -> Option<u64> {
        self.absolute_sleep_end
    }

    pub(crate) fn set_absolute_sleep_end(&mut self, end: Option<u64>) {
        self.absolute_sleep_end = end;
    }
}

/// The thread's system.
impl State {
    /// Returns the membership that this one replaces, for the caller to drop where it may sleep. The
    /// thread must not be real-time, nor have a lock open or held.
    #[must_use]
    pub(crate) fn join(&mut self, member: Member) -> Option<Member> {
        self.member.replace(member)
    }

    /// A thread that has yet to run takes these from its parent, unless another thread has already
    /// made it real-time.
    pub(crate) fn inherit(&mut self, system: Option<Arc<System>>, params: Params) {
        if self.set_params(params).is_ok() {
            self.member = system.map(Member::new);
        }
    }

    pub(crate) fn member_mut(&mut self) -> Option<&mut Member> {
        self.member.as_mut()
    }

    #[inline(always)]
    pub(crate) fn system(&self) -> Option<&Arc<System>> {
        self.member.as_ref().map(Member::system)
    }

    #[inline(always)]
    pub(crate) fn binding(&self) -> Option<Binding> {
        self.member.as_ref()?.binding()
    }

    /// Whether the thread began its task by name, and was not matched to it by its parameters.
    pub(crate) fn is_named(&self) -> bool {
        self.binding().is_some_and(|binding| binding.is_named())
    }

    /// The task to which the thread is bound.
    #[inline(always)]
    pub(crate) fn system_task(&self) -> Option<&SystemTask> {
        self.member.as_ref()?.system_task()
    }

    /// How many locks that task uses.
    pub(crate) fn listed_locks(&self) -> usize {
        self.system_task().map_or(0, |task| task.uses.len())
    }

    /// Tells the waiters that find the thread's token in a lock's word what it is doing.
    #[inline(always)]
    pub(crate) fn publish_run_state(&self, run_state: RunState) {
        if let Some(system_task) = self.system_task() {
            system_task.set_run_state(run_state);
        }
    }

    /// Whether the thread is a task of a system that has a journal.
    #[inline(always)]
    pub(crate) fn is_traced(&self) -> bool {
        self.binding().is_some_and(Binding::is_traced)
    }

    pub(crate) fn limits(&self) -> Limits {
        self.system()
            .map_or_else(Limits::default, |system| system.limits)
    }
}

/// Locks.
impl State {
    #[inline(always)]
    pub(crate) fn descriptors(&self) -> &Descriptors {
        &self.descriptors
    }

    pub(crate) fn descriptors_mut(&mut self) -> &mut Descriptors {
        &mut self.descriptors
    }

    #[inline(always)]
    pub(crate) fn find(&self, name: LockName) -> Result<&Arc<Lock>> {
        let lock = match name {
            LockName::Descriptor(number) => {
                self.descriptors.spin_lock(number).map(|open| &open.lock)
            }
            LockName::OfSystem(id) => self
                .system()
                .and_then(|system| system.locks.get(id as usize)),
        };
        lock.ok_or(EINVAL)
    }

    /// How the thread may use the lock of this name.
    #[inline(always)]
    pub(crate) fn access(&mut self, name: LockName) -> Result<Access> {
        match name {
            LockName::Descriptor(number) if self.member.is_none() => {
                self.descriptors.access(number, &self.params)
            }
            LockName::Descriptor(_) | LockName::OfSystem(_) => {
                self.access_in_system(self.find(name)?.id)
            }
        }
    }

    #[inline(always)]
    pub(crate) fn access_in_system(&self, lock: u32) -> Result<Access> {
        self.system_task()
            .and_then(|system_task| system_task.access(lock))
            .ok_or(EACCES)
    }

    /// Whether the thread waits for a spin lock, or is known to hold one.
    #[inline(always)]
    pub(crate) fn uses_spin_lock(&self) -> bool {
        !matches!(self.spin, SpinLockUse::None)
    }

    #[inline(always)]
    pub(crate) fn awaited_name(&self) -> Option<LockName> {
        match self.spin {
            SpinLockUse::Waiting(name) => Some(name),
            SpinLockUse::None | SpinLockUse::Holding(_) => None,
        }
    }

    #[inline(always)]
    pub(crate) fn hold(&self) -> Option<&Hold> {
        match &self.spin {
            SpinLockUse::Holding(hold) => Some(hold),
            SpinLockUse::None | SpinLockUse::Waiting(_) => None,
        }
    }

    #[inline(always)]
    pub(crate) fn hold_mut(&mut self) -> Option<&mut Hold> {
        match &mut self.spin {
            SpinLockUse::Holding(hold) => Some(hold),
            SpinLockUse::None | SpinLockUse::Waiting(_) => None,
        }
    }

    /// Whether the thread is known to hold a spin lock.
    #[inline(always)]
    pub(crate) fn is_holding(&self) -> bool {
        self.hold().is_some()
    }

    /// Likewise, for a lock of either family.
    #[inline(always)]
    pub(crate) fn holds_any_lock(&self) -> bool {
        self.is_holding() || self.semaphores.held().any()
    }

    #[inline(always)]
    pub(crate) fn awaited(&self) -> Option<&Lock> {
        self.find(self.awaited_name()?).ok().map(|lock| &**lock)
    }

    #[inline(always)]
    pub(crate) fn held(&self) -> Option<&Lock> {
        self.find(self.hold()?.name()).ok().map(|lock| &**lock)
    }

    /// The thread, which is real-time and holds no lock, is in this one's queue.
    #[inline(always)]
    pub(crate) fn begin_wait(&mut self, name: LockName) {
        self.spin = SpinLockUse::Waiting(name);
    }

    /// The thread, which held no lock, has taken this one, or has been granted it or found to have it.
    #[inline(always)]
    pub(crate) fn begin_hold(&mut self, name: LockName) {
        self.spin = SpinLockUse::Holding(Hold::new(name));
    }

    /// The thread has unlocked or left the queue, or has the lock as if it had taken it in user space.
    #[inline(always)]
    pub(crate) fn end_spin_lock_use(&mut self) {
        self.spin = SpinLockUse::None;
    }

    #[inline(always)]
    pub(crate) fn semaphores(&self) -> &SemaphoreUse {
        &self.semaphores
    }

    pub(crate) fn semaphores_mut(&mut self) -> &mut SemaphoreUse {
        &mut self.semaphores
    }
}

/// What the watchdog counts and decides.
impl State {
    #[inline(always)]
    pub(crate) fn np_section(&self) -> &NpSection {
        &self.np_section
    }

    #[inline(always)]
    pub(crate) fn np_section_mut(&mut self) -> &mut NpSection {
        &mut self.np_section
    }

    /// Counting begins again, so that if the thread takes long to die, the next report is a whole
    /// limit away.
    pub(crate) fn request_kill(&mut self, violation: Violation, limit: u64) {
        self.hold_mut().map(Hold::reset_count);
        self.np_section.reset_count();
        self.pending_kill = Some((violation, limit));
    }

    pub(crate) fn take_pending_kill(&mut self) -> Option<(Violation, u64)> {
        self.pending_kill.take()
    }
}
