//! The choice between the two ways to find the worst B + W.

use strum::{Display, EnumString, IntoStaticStr, VariantArray};

/// How arrival and additional blocking are maximised together. Both give the same sum.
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
pub enum Solver {
    /// Largest items first.
    #[default]
    Greedy,
    /// The paper's minimum-cost maximum-flow network.
    Mcmf,
}
