//! SchedCAT's XML task sets to a tree.
//!
//! Their `wcet` includes the critical sections, which ours does not. They hold no priorities and no
//! unit. A read keeps its own length, but excludes other reads, since our locks are exclusive.

use std::collections::{HashMap, HashSet};

use frap_model::Duration;
use frap_model::limits::MAX_NESTING;
use roxmltree::Node as Element;

use crate::error::{Fault, Span, clip};
use crate::note::Note;
use crate::schema::times::{TimeKind, Times};
use crate::syntax::xml;
use crate::tree::node::{Entry, Field, Fields, Node};
use crate::value::time::TimeUnit;

/// The unit that SchedCAT's own experiments count in.
pub(crate) const UNIT: TimeUnit = TimeUnit::Microseconds;
const MAX_DEPTH: usize = MAX_NESTING + 8;
const TASK: &[&str] = &[
    "id",
    "wcet",
    "period",
    "deadline",
    "partition",
    "response_time",
    "wss",
];
const REQUIREMENT: &[&str] = &[
    "res_id",
    "max_writes",
    "max_write_length",
    "max_reads",
    "max_read_length",
];

/// Where the task sets of a `<testpoint>` are, or `None` for any other document.
pub(crate) fn task_sets(text: &str) -> Result<Option<Vec<Span>>, Fault> {
    let document = xml::document(text, MAX_DEPTH)?;
    let root = document.root_element();
    if !is(root, "testpoint") {
        return Ok(None);
    }
    let sets = children(root, &["config", "taskset"])?.filter(|&child| is(child, "taskset"));
    Ok(Some(sets.map(|set| set.range()).collect()))
}

pub(crate) fn test_point_note() -> Note {
    Note::new(
        "test points",
        "only the task sets of a test point are read, and not its <config>",
    )
}

pub(crate) fn parse(
    text: &str,
    unit: Option<TimeUnit>,
    notes: &mut Vec<Note>,
) -> Result<Node, Fault> {
    let document = xml::document(text, MAX_DEPTH)?;
    let root = document.root_element();
    if !is(root, "taskset") {
        let cause = format!(
            "expected SchedCAT's <taskset>, not <{}>",
            clip(root.tag_name().name())
        );
        return Err(Fault::at(&root.range(), cause));
    }
    let mut reader = Reader {
        times: Times::new(unit.or(Some(UNIT))),
        resources: Vec::new(),
        known: HashSet::new(),
    };
    let tasks = children(root, &["properties", "task"])?.filter(|&child| is(child, "task"));
    let tasks = tasks
        .enumerate()
        .map(|(index, task)| reader.task(index, task));
    let tasks = tasks.collect::<Result<_, _>>()?;
    if unit.is_none() {
        let text = "its times are read in microseconds; --time-unit changes that";
        notes.push(Note::new("SchedCAT's unit", text));
    }
    notes.extend(reader.times.note());
    notes.extend(simplifications(root));
    let list = |items| Node::list(root.range(), items);
    Ok(table(
        root,
        [
            ("tasks", list(tasks)),
            ("resources", list(reader.resources)),
        ],
    ))
}

/// Notes on the attributes that have no exact counterpart here.
fn simplifications(set: Element<'_, '_>) -> impl Iterator<Item = Note> {
    let notes = [
        (
            "max_reads",
            "locks are exclusive here, so reads wait for each other as writes do",
        ),
        (
            "wss",
            "working-set sizes (`wss`) are not read, so no cache delay is charged",
        ),
        (
            "response_time",
            "each `response_time` is not read, but worked out afresh",
        ),
    ];
    let is_used = move |key: &str| {
        let mut attributes = set.descendants().flat_map(|element| element.attributes());
        attributes.any(|attribute| {
            attribute.name().eq_ignore_ascii_case(key) && attribute.value().trim() != "0"
        })
    };
    let used = notes.into_iter().filter(move |(key, _)| is_used(key));
    used.map(|(key, text)| Note::new(key, text))
}

fn is(element: Element<'_, '_>, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
}

/// The child elements, once each is known to be one of `names`.
fn children<'a, 'text>(
    parent: Element<'a, 'text>,
    names: &[&str],
) -> Result<impl Iterator<Item = Element<'a, 'text>> + use<'a, 'text>, Fault> {
    let elements = parent.children().filter(Element::is_element);
    match elements
        .clone()
        .find(|&child| !names.iter().any(|name| is(child, name)))
    {
        None => Ok(elements),
        Some(child) => {
            let name = child.tag_name().name();
            let cause = format!(
                "unknown element <{}> in <{}>",
                clip(name),
                parent.tag_name().name()
            );
            Err(Fault::at(&child.range(), cause).suggest(name, names.iter().copied()))
        }
    }
}

fn attributes(element: Element<'_, '_>) -> Node {
    let entries = element.attributes().map(|attribute| Entry {
        key: attribute.name().into(),
        key_span: attribute.range_qname(),
        node: Node::scalar(attribute.range_value(), attribute.value()),
    });
    Node::table(element.range(), entries.collect())
}

fn table<'a>(element: Element<'_, '_>, values: impl IntoIterator<Item = (&'a str, Node)>) -> Node {
    let entries = values
        .into_iter()
        .map(|(key, node)| Entry::implied(key, node));
    Node::table(element.range(), entries.collect())
}

/// An identifier as a name: a bare number gets a letter in front.
fn name(id: Field<'_>, letter: char) -> Result<String, Fault> {
    match id.whole::<u64>() {
        Ok(number) => Ok(format!("{letter}{number}")),
        Err(_) => id.name(),
    }
}

/// Like critical sections of one task.
struct Sections<'a, 'text> {
    element: Element<'a, 'text>,
    resource: String,
    count: u64,
    length: Duration,
    nested: Vec<Self>,
}

impl Sections<'_, '_> {
    fn total(all: &[Self]) -> Duration {
        all.iter()
            .map(|one| (one.length + Self::total(&one.nested)) * one.count)
            .sum()
    }
}

struct Reader {
    times: Times,
    resources: Vec<Node>,
    known: HashSet<String>,
}

impl Reader {
    fn cost(&mut self, fields: &Fields<'_>, key: &str) -> Result<Duration, Fault> {
        self.times.read(fields.required(key)?, TimeKind::Cost)
    }

    fn task(&mut self, index: usize, task: Element<'_, '_>) -> Result<Node, Fault> {
        let attributes = attributes(task);
        let fields = attributes.fields("a <task>", TASK)?;
        let (mut flat, mut nesting, mut cpus) = (Vec::new(), Vec::new(), Vec::new());
        for child in children(task, &["resources", "critical_sections", "affinity"])? {
            if is(child, "resources") {
                for requirement in children(child, &["requirement"])? {
                    flat.extend(self.requirement(requirement)?);
                }
            } else if is(child, "critical_sections") {
                nesting.extend(self.sections(child)?);
            } else {
                cpus.extend(children(child, &["cpu"])?);
            }
        }
        // SchedCAT derives one list from the other when it forms group locks.
        let count = |all: &[Sections<'_, '_>]| all.iter().map(|one| one.count).sum::<u64>();
        if !nesting.is_empty() && !flat.is_empty() && count(&nesting) != count(&flat) {
            let cause = "<resources> and <critical_sections> list different numbers of requests";
            return Err(Fault::at(&task.range(), cause).help("remove one of the two"));
        }
        let sections = if nesting.is_empty() { flat } else { nesting };

        let (wcet, held) = (fields.required("wcet")?, Sections::total(&sections));
        let cost = self.cost(&fields, "wcet")?;
        if held > cost {
            let complaint =
                format!("is less than the {held} of critical sections that it includes");
            return Err(wcet.fault(complaint));
        }
        let id = fields.optional("id", |id| name(id, 't'))?;
        let mut values = vec![
            (
                "name",
                Node::scalar(task.range(), id.unwrap_or(format!("t{}", index + 1))),
            ),
            (
                "wcet",
                Node::scalar(wcet.node.span.clone(), (cost - held).to_string()),
            ),
            ("requests", self.requests(task, sections)),
        ];
        for (theirs, ours) in [
            ("period", "period"),
            ("deadline", "deadline"),
            ("partition", "cpu"),
        ] {
            values.extend(fields.get(theirs).map(|field| (ours, field.node.clone())));
        }
        if let Some(&first) = cpus.first() {
            // A task with an affinity stays on one processor of it.
            values.push(("pinned", Node::scalar(first.range(), "true")));
            if fields.get("partition").is_none() {
                if cpus.len() > 1 {
                    let cause = "a task runs on one processor, but this affinity has several";
                    return Err(
                        Fault::at(&first.range(), cause).help("give the task a `partition`")
                    );
                }
                let cpu = self::attributes(first);
                values.push((
                    "cpu",
                    cpu.fields("a <cpu>", &["id"])?.required("id")?.node.clone(),
                ));
            }
        }
        Ok(table(task, values))
    }

    fn requirement<'a, 'text>(
        &mut self,
        element: Element<'a, 'text>,
    ) -> Result<Vec<Sections<'a, 'text>>, Fault> {
        let attributes = attributes(element);
        let fields = attributes.fields("a <requirement>", REQUIREMENT)?;
        let resource = name(fields.required("res_id")?, 'r')?;
        let mut all: Vec<Sections<'a, 'text>> = Vec::new();
        let kinds = [
            ("max_writes", 1, "max_write_length"),
            ("max_reads", 0, "max_read_length"),
        ];
        for (count_key, default, length_key) in kinds {
            let requests: u32 = fields.optional(count_key, Field::whole)?.unwrap_or(default);
            if requests == 0 {
                continue;
            }
            let (count, length) = (u64::from(requests), self.cost(&fields, length_key)?);
            match all.last_mut().filter(|writes| writes.length == length) {
                Some(writes) => writes.count += count,
                None => all.push(Sections {
                    element,
                    resource: resource.clone(),
                    count,
                    length,
                    nested: Vec::new(),
                }),
            }
        }
        Ok(all)
    }

    fn sections<'a, 'text>(
        &mut self,
        parent: Element<'a, 'text>,
    ) -> Result<Vec<Sections<'a, 'text>>, Fault> {
        let mut all: Vec<Sections<'a, 'text>> = Vec::new();
        let mut plain = HashMap::new();
        for element in children(parent, &["critical_section"])? {
            let attributes = attributes(element);
            let fields = attributes.fields("a <critical_section>", &["res_id", "length"])?;
            let resource = name(fields.required("res_id")?, 'r')?;
            let (length, nested) = (self.cost(&fields, "length")?, self.sections(element)?);
            let mut index = all.len();
            if nested.is_empty() {
                index = *plain.entry((resource.clone(), length)).or_insert(index);
            }
            match all.get_mut(index) {
                Some(alike) => alike.count += 1,
                None => all.push(Sections {
                    element,
                    resource,
                    count: 1,
                    length,
                    nested,
                }),
            }
        }
        Ok(all)
    }

    fn requests(&mut self, parent: Element<'_, '_>, all: Vec<Sections<'_, '_>>) -> Node {
        let requests = all.into_iter().map(|one| {
            let scalar = |text: String| Node::scalar(one.element.range(), text);
            if self.known.insert(one.resource.clone()) {
                (self.resources).push(table(one.element, [("name", scalar(one.resource.clone()))]));
            }
            let values = [
                ("resource", scalar(one.resource)),
                ("count", scalar(one.count.to_string())),
                ("length", scalar(one.length.to_string())),
                ("nested", self.requests(one.element, one.nested)),
            ];
            table(one.element, values)
        });
        Node::list(parent.range(), requests.collect())
    }
}
