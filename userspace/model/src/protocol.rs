//! The locking protocols, and the one table of what sets them apart.

use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use crate::{Feature, System, Unsupported};

/// A locking protocol together with its analysis.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    Display,
    EnumString,
    IntoStaticStr,
    VariantArray,
)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Protocol {
    /// The spin priorities given, with the missing ones assigned by search.
    #[default]
    Frap,
    /// Non-preemptive waiting.
    Msrp,
    /// Waiting at base priority, under FRAP's analysis.
    Pwlp,
    /// Waiting at base priority, under the looser analysis that the paper compares with.
    PwlpHolistic,
    /// Waiting and holding at the local ceiling; a preempted holder migrates.
    Mrsp,
    /// One spin priority for each processor; a preempted waiter keeps its place.
    Hybrid,
}

/// What becomes of a request whose task is preempted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PreemptedWaiter {
    /// It leaves the queue, and the task asks again when it resumes.
    Cancelled,
    /// It keeps its place, and at the head it borrows a waiter's processor.
    Helped,
    /// It keeps its place, and at the head it takes its own processor back.
    Boosted,
}

/// How the priority at which a task waits for a global lock is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpinRule {
    /// For each task and lock: as the system gives it, or else by search.
    PerRequest,
    /// The processor's top priority, so that no task preempts a waiter.
    Top,
    /// The task's base priority.
    Base,
    /// The lock's ceiling on the task's processor.
    Ceiling,
    /// One for each processor, by search.
    PerProcessor,
}

/// All that sets one protocol apart from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Properties {
    /// What becomes of a preempted waiter's request.
    pub preempted_waiter: PreemptedWaiter,
    /// How spin priorities are chosen.
    pub spin_rule: SpinRule,
    /// The features that its analysis covers.
    pub features: &'static [Feature],
    /// Whether its analysis takes any preemption to cancel a request for any of the locks.
    pub holistic: bool,
    /// Whether it can be chosen for the kernel. A second analysis of a protocol cannot.
    pub runs_in_kernel: bool,
}

impl Protocol {
    /// This protocol's row of the table.
    pub const fn properties(self) -> Properties {
        use PreemptedWaiter::{Boosted, Cancelled, Helped};
        use SpinRule::{Base, Ceiling, PerProcessor, PerRequest, Top};
        const ANY: &[Feature] = Feature::VARIANTS;
        const FEW: &[Feature] = &[Feature::MixedLengths];

        let (preempted_waiter, spin_rule, features, holistic, runs_in_kernel) = match self {
            Self::Frap => (Cancelled, PerRequest, ANY, false, true),
            Self::Msrp => (Cancelled, Top, ANY, false, true),
            Self::Pwlp => (Cancelled, Base, ANY, false, true),
            Self::PwlpHolistic => (Cancelled, Base, ANY, true, false),
            Self::Mrsp => (Helped, Ceiling, FEW, false, true),
            Self::Hybrid => (Boosted, PerProcessor, FEW, false, true),
        };
        Properties {
            preempted_waiter,
            spin_rule,
            features,
            holistic,
            runs_in_kernel,
        }
    }

    /// Refuses a system with a feature that this protocol's analysis does not cover.
    pub fn admit(self, system: &System) -> Result<(), Unsupported> {
        system.require_only(self.properties().features, format_args!("protocol {self}"))
    }
}
