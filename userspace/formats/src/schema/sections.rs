//! Files whose `wcet` includes the critical sections. In the model it never does.

use std::collections::HashMap;

use frap_model::{Description, Duration, Request};

use crate::error::Fault;
use crate::tree::node::{Field, Node};

pub(crate) const KEY: &str = "wcet_includes_sections";

/// What the file says, or else `true` if the option was `given`.
pub(crate) fn are_included(root: &Node, given: bool) -> Result<Option<bool>, Fault> {
    let Some(node) = root.get(KEY).filter(|node| !node.is_null()) else {
        return Ok(given.then_some(true));
    };
    let field = Field { key: KEY, node };
    let own = field.flag()?;
    if given && !own {
        let fault = field.fault("contradicts --wcet-includes-sections");
        return Err(fault.help("leave the option out, or change the file"));
    }
    Ok(Some(own))
}

/// For each task, the time in one job's sections. A background task has no `wcet` to hold any.
fn held(description: &Description) -> Vec<Duration> {
    fn total(requests: &[Request], lengths: &HashMap<&str, Duration>) -> Duration {
        let each = requests.iter().map(|request| {
            let own = (request.length).or_else(|| lengths.get(&*request.resource).copied());
            (own.unwrap_or_default() + total(&request.nested, lengths)) * request.count.into()
        });
        each.sum()
    }
    let resources = description.resources.iter();
    let lengths = resources
        .map(|resource| (&*resource.name, resource.length))
        .collect();
    (description.tasks.iter())
        .map(|task| total(&task.requests, &lengths) * u64::from(!task.background))
        .collect()
}

/// Whether there are sections, and each `wcet` is long enough to include its task's.
pub(crate) fn could_be_included(description: &Description) -> bool {
    let held = held(description);
    let mut tasks = description.tasks.iter().zip(&held);
    held.iter().any(|held| !held.is_zero()) && tasks.all(|(task, &held)| held <= task.wcet)
}

/// Takes the sections out of each `wcet` of the file `root`.
pub(crate) fn exclude(description: &mut Description, root: &Node) -> Result<(), Fault> {
    let held = held(description);
    for ((task, held), row) in (description.tasks.iter_mut().zip(held)).zip(root.items_of("tasks"))
    {
        if held > task.wcet {
            let node = row.get("wcet").unwrap_or(row);
            let complaint =
                format!("is less than the {held} of critical sections that it includes");
            return Err(Field { key: "wcet", node }.fault(complaint));
        }
        task.wcet -= held;
    }
    Ok(())
}

/// Puts the sections into each `wcet`.
pub(crate) fn include(description: &mut Description) {
    let held = held(description);
    for (task, held) in description.tasks.iter_mut().zip(held) {
        task.wcet += held;
    }
}
