// SPDX-License-Identifier: GPL-2.0

//! A thread's membership of a system, and the task of that system to which it is bound.

use crate::shared::{System, SystemTask};
use crate::sys::task::Policy;
use kernel::sync::Arc;

/// Dropping it may free the system, and so may sleep.
///
/// # Invariants
///
/// While there is a `binding`, the task of its index has its token, and so no other thread.
pub(crate) struct Member {
    system: Arc<System>,
    binding: Option<Binding>,
}

/// Says that a thread is one of its system's tasks.
#[derive(Clone, Copy)]
pub(crate) struct Binding {
    index: u16,
    token: u32,
    /// Whether the system has a journal. This copy spares each switch a look at the system.
    traced: bool,
    kind: BindingKind,
}

#[derive(Clone, Copy)]
enum BindingKind {
    /// The thread became real-time with the task's processor and priority.
    Matched,
    /// The thread asked for the task.
    Named,
    /// Likewise, for a background task that is real-time for one section. It goes back to this policy.
    Promoted(Policy),
}

impl Binding {
    #[inline(always)]
    pub(crate) fn index(self) -> u16 {
        self.index
    }

    #[inline(always)]
    pub(crate) fn token(self) -> u32 {
        self.token
    }

    #[inline(always)]
    pub(crate) fn is_traced(self) -> bool {
        self.traced
    }

    pub(crate) fn is_named(self) -> bool {
        !matches!(self.kind, BindingKind::Matched)
    }

    #[inline(always)]
    pub(crate) fn is_promoted(self) -> bool {
        matches!(self.kind, BindingKind::Promoted(_))
    }
}

impl Member {
    pub(crate) fn new(system: Arc<System>) -> Self {
        Self {
            system,
            binding: None,
        }
    }

    #[inline(always)]
    pub(super) fn system(&self) -> &Arc<System> {
        &self.system
    }

    #[inline(always)]
    pub(super) fn binding(&self) -> Option<Binding> {
        self.binding
    }

    #[inline(always)]
    pub(super) fn system_task(&self) -> Option<&SystemTask> {
        self.system.tasks.get(usize::from(self.binding?.index))
    }

    /// Binds the thread to the task of this index, if neither is bound yet.
    pub(crate) fn bind(&mut self, index: u16, by_name: bool) -> Option<Binding> {
        if self.binding.is_some() {
            return None;
        }
        self.binding = Some(Binding {
            index,
            token: self.system.tasks.get(usize::from(index))?.bind(index)?,
            traced: self.system.journal.is_some(),
            kind: if by_name {
                BindingKind::Named
            } else {
                BindingKind::Matched
            },
        });
        self.binding
    }

    pub(crate) fn unbind(&mut self) {
        if let Some(system_task) = self.system_task() {
            system_task.unbind();
        }
        self.binding = None;
    }

    /// A background task is about to leave `policy` for one section.
    pub(crate) fn promote(&mut self, policy: Policy) {
        if let Some(binding) = &mut self.binding {
            binding.kind = BindingKind::Promoted(policy);
        }
    }

    /// Ends a promotion, and returns the policy to go back to.
    pub(crate) fn demote(&mut self) -> Option<Policy> {
        let binding = self.binding.as_mut()?;
        let BindingKind::Promoted(policy) = binding.kind else {
            return None;
        };
        binding.kind = BindingKind::Named;
        Some(policy)
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.unbind();
    }
}
