//! Checks a description, and traces the model's refusal back to where it was written.

use frap_model::{Cause, Description, ModelError, Place, System};

use crate::error::Fault;
use crate::tree::node::Node;
use crate::value::priority_order::PriorityOrder;

pub(crate) fn system(
    written: Description,
    order: PriorityOrder,
    root: &Node,
) -> Result<System, Fault> {
    (order.check(written)).map_err(|error| fault(&error, order, root))
}

fn blamed<'a>(entry: &'a Node, key: &str) -> &'a Node {
    entry
        .get(key)
        .or_else(|| entry.get("name"))
        .unwrap_or(entry)
}

pub(crate) fn fault(error: &ModelError, order: PriorityOrder, root: &Node) -> Fault {
    let entry = entry(&error.place, root).unwrap_or(root);
    let fault = Fault::at(&blamed(entry, error.key).span, error);
    if let Cause::UnknownResource { name } = &error.cause {
        let resources = root.items_of("resources").iter();
        let names = resources.filter_map(|resource| resource.get("name")?.text());
        (fault.help("declare it under `resources`")).suggest(name, names)
    } else if matches!(error.cause, Cause::SpinUnderBase { .. }) {
        fault.help(match order {
            PriorityOrder::LargerFirst => "a larger priority is more urgent",
            PriorityOrder::SmallerFirst => "in this file, a smaller priority is more urgent",
        })
    } else {
        fault
    }
}

fn entry<'a>(place: &Place, root: &'a Node) -> Option<&'a Node> {
    match place {
        Place::System => Some(root),
        Place::Overheads => root.get("overheads"),
        Place::Resource(index) => root.items_of("resources").get(*index),
        Place::Task(index) => root.items_of("tasks").get(*index),
        Place::Interrupt(index) => root.items_of("interrupts").get(*index),
        Place::Chain(index) => root.items_of("chains").get(*index),
        Place::Request { task, path } => {
            let (outermost, inner) = path.split_first()?;
            let request = root
                .items_of("tasks")
                .get(*task)?
                .items_of("requests")
                .get(*outermost)?;
            inner
                .iter()
                .try_fold(request, |outer, &index| outer.items_of("nested").get(index))
        }
    }
}
