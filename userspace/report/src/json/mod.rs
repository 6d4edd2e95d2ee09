//! Results as JSON. `docs/commands.md` and `docs/reports.md` describe the keys.

mod bounds;
mod judgement;
mod kernel;
mod measurement;

use serde::Serialize;

pub use self::bounds::BoundsJson;
pub use self::judgement::{comparison, run, simulation};
pub use self::kernel::{checks, global_table, overheads};
pub use self::measurement::measurement;
use crate::text::Assigned;
use crate::{Bounds, Changes, Factors};

/// About how long an assignment's JSON is.
const BYTES_PER_BYTE_OF_SYSTEM: usize = 4;

/// Bounds, with their scaling factors if those were looked for.
pub fn analysis<'a>(bounds: &Bounds<'a>, factors: Option<Factors>) -> impl Serialize + use<'a> {
    #[derive(Serialize)]
    struct Json<'a> {
        #[serde(flatten)]
        bounds: BoundsJson<'a>,
        #[serde(flatten)]
        factors: Option<Factors>,
    }
    Json {
        bounds: bounds.json(),
        factors,
    }
}

/// An assignment, and the `system` with it, which is JSON already.
pub fn assignment(assigned: &Assigned, system: &str) -> serde_json::Result<String> {
    #[derive(Serialize)]
    struct Json<'a> {
        verdict: &'static str,
        #[serde(flatten)]
        bounds: BoundsJson<'a>,
        moved: Vec<&'a str>,
        #[serde(skip_serializing_if = "Option::is_none")]
        changes: Option<Changes<'a>>,
        timed_out: bool,
    }
    let moved = assigned.placed.iter().flat_map(|placed| placed.moved());
    let json = Json {
        verdict: assigned.verdict().into(),
        bounds: assigned.bounds.json(),
        moved: moved
            .map(|task| &*assigned.bounds.system.tasks()[task].name)
            .collect(),
        changes: assigned.placed.map(Changes::of),
        timed_out: assigned.timed_out.is_some(),
    };
    // Growing by doubling would copy the text several times.
    let mut text = Vec::with_capacity(BYTES_PER_BYTE_OF_SYSTEM * system.len());
    serde_json::to_writer(&mut text, &json)?;
    // serde would parse the system again before it took it in.
    text.pop();
    let mut text = String::from_utf8(text).map_err(serde::ser::Error::custom)?;
    text.extend([",\"system\":", system, "}"]);
    Ok(text)
}
