//! The scaling factors of an analysis, for people and for programs.

use frap_analysis::Scaling;
use frap_model::Factor;
use serde::{Serialize, Serializer};

/// Each is `None` if even a thousandth of the execution times would fail.
#[derive(Clone, Copy, Serialize)]
pub struct Factors {
    /// With the spin priorities that are shown.
    #[serde(rename = "scaling_factor_of_table", serialize_with = "as_number")]
    of_table: Option<Factor>,
    /// With those that the file leaves open chosen afresh.
    #[serde(rename = "scaling_factor", serialize_with = "as_number")]
    of_system: Option<Factor>,
}

fn as_number<S: Serializer>(factor: &Option<Factor>, out: S) -> Result<S::Ok, S::Error> {
    factor.map(Factor::as_f64).serialize(out)
}

impl Factors {
    /// Looks for both, and tells `progress` what it is trying.
    pub fn find(scaling: &Scaling, progress: &dyn Fn(String)) -> Self {
        let trying = |spin_priorities| {
            move |factor| {
                progress(format!(
                    "scaling by {factor} with {spin_priorities} spin priorities"
                ))
            }
        };
        let of_table = scaling.of_table(trying("these"));
        let of_system = if scaling.has_choice() {
            scaling.of_system(trying("other"))
        } else {
            of_table
        };
        Self {
            of_table,
            of_system,
        }
    }

    /// Both in words.
    pub fn sentence(&self) -> String {
        let kept = match self.of_table {
            Some(factor) if factor >= Factor::ONE => {
                format!("It would still pass with execution times multiplied by {factor}")
            }
            Some(factor) => format!("It would pass with execution times multiplied by {factor}"),
            None => "Even a thousandth of the execution times would fail".to_owned(),
        };
        match self.of_system.filter(|_| self.of_system > self.of_table) {
            Some(factor) => format!("{kept}; with other spin priorities, by {factor}."),
            None => format!("{kept}."),
        }
    }
}
