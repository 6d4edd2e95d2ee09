//! How spin priorities are chosen, and what that finds out.

use strum::{Display, EnumString, IntoStaticStr, VariantArray};

/// How spin priorities are chosen.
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
pub enum Method {
    /// Guided by the analysis itself, and able to prove that no table passes.
    #[default]
    Search,
    /// The paper's algorithm, guided by request rates.
    Paper,
}

/// What an assignment found out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Display, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Feasibility {
    /// The table passes the analysis.
    Schedulable,
    /// No table passes the analysis with this placement and these base priorities.
    Infeasible,
    /// The table fails, but another may pass.
    Undecided,
}
