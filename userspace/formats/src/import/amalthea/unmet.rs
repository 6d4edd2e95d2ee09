//! What a model states and frap neither checks nor charges. The model is refused for it, unless
//! the user sets it aside by name.

use super::model::{Element, Model, Refusal, Result, Role, kind, name};
use crate::note::{Note, listed, quoted};

/// The names under which the costs are set aside.
const MEMORY: &str = "memory-latencies";
const SYSTEM: &str = "os-costs";

struct Item {
    name: String,
    /// The name of all like it.
    kind: String,
    /// The rest of a sentence that starts with its name.
    why: String,
}

#[derive(Default)]
pub(super) struct Unmet(Vec<Item>);

/// Whether any amount in `element` is above zero. A model leaves out what is zero.
fn has_amount(element: Element<'_>) -> bool {
    const AMOUNTS: [&str; 6] = [
        "value",
        "upperBound",
        "average",
        "mean",
        "readCycles",
        "writeCycles",
    ];
    let mut amounts =
        (element.descendants()).flat_map(|part| AMOUNTS.map(|key| part.attribute(key)));
    amounts.any(|amount| amount.is_some_and(|amount| amount.trim().parse() != Ok(0.0)))
}

impl Unmet {
    /// Starts with the model's costs.
    pub(super) fn new(model: &Model<'_>) -> Self {
        let has = |role| model.all(role).iter().any(|&cost| has_amount(cost));
        // These take time, although they hold no amount.
        let is_work = |&cost: &Element<'_>| {
            kind(cost).ends_with("RunnableCall")
                || matches!(
                    cost.attribute("mode"),
                    Some("automaticProtection" | "customProtection")
                )
        };
        let costs = [
            (
                MEMORY,
                has(Role::MemoryCost) && !model.all(Role::DataAccess).is_empty(),
                "add them to the runnables' ticks",
            ),
            (
                SYSTEM,
                has(Role::Overhead) || model.all(Role::Overhead).iter().any(is_work),
                "give them with --overheads",
            ),
        ];
        let stated = costs.into_iter().filter(|&(_, is_stated, _)| is_stated);
        let items = stated.map(|(name, _, cure)| Item {
            name: name.to_owned(),
            kind: name.to_owned(),
            why: format!("are in the model, and are not charged; {cure}"),
        });
        Self(items.collect())
    }

    /// `why` continues a sentence that starts with the constraint's name.
    pub(super) fn add(&mut self, constraint: Element<'_>, why: impl Into<String>) {
        let kind = Some(kind(constraint)).filter(|kind| !kind.is_empty());
        let kind = kind.unwrap_or(constraint.tag_name().name());
        let name = constraint
            .ancestors()
            .map(name)
            .find(|name| !name.is_empty());
        self.0.push(Item {
            name: name.unwrap_or(kind).to_owned(),
            kind: kind.to_owned(),
            why: why.into(),
        });
    }

    /// The note on what is set aside, if all of it is.
    pub(super) fn settle<'a>(self, set_aside: &[String]) -> Result<'a, Option<Note>> {
        const SHOWN: usize = 12;
        let is_named =
            |item: &&Item| set_aside.contains(&item.name) || set_aside.contains(&item.kind);
        let left: Vec<&Item> = self.0.iter().filter(|item| !is_named(item)).collect();
        let Some(names) = listed(left.iter().map(|item| quoted(&item.name))) else {
            let names = listed(self.0.iter().map(|item| quoted(&item.name)));
            let text =
                names.map(|names| format!("the verdict leaves out what was set aside: {names}"));
            return Ok(text.map(|text| Note::new("what was set aside", text)));
        };
        let lines = left
            .iter()
            .take(SHOWN)
            .map(|item| format!("{} {}\n", quoted(&item.name), item.why));
        let mut options: Vec<String> = (left.iter())
            .map(|item| {
                if left.len() > SHOWN {
                    &item.kind
                } else {
                    &item.name
                }
            })
            .map(|name| format!("--set-aside {name:?}"))
            .collect();
        options.sort();
        options.dedup();
        let help = format!(
            "{}For a verdict on the rest, give {}",
            lines.collect::<String>(),
            options.join(" ")
        );
        Err(Refusal::anywhere(format!(
            "frap cannot vouch for all that the model states: {names}"
        ))
        .help(help))
    }
}
