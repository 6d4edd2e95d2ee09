//! Changes values inside TOML or JSON text and leaves every other byte, so that comments, order and
//! layout survive.

use std::fmt::Display;

use frap_model::{Description, PosixNames};

use crate::cpus::{CpuNames, used_cpus};
use crate::error::{Fault, Span};
use crate::item::Item;
use crate::posix;
use crate::priority::PriorityOrder;
use crate::tree::{Layout, Node, Value};
use crate::write::spin_number;

/// Replacements of parts of a text that do not overlap.
#[derive(Default)]
pub(crate) struct Edits(Vec<(Span, String)>);

impl Edits {
    pub(crate) fn replace(&mut self, span: Span, text: impl Display) {
        self.0.push((span, text.to_string()));
    }

    /// Insertions at one place keep their order.
    pub(crate) fn insert(&mut self, at: usize, text: impl Display) {
        self.replace(at..at, text);
    }

    pub(crate) fn apply(mut self, text: &str) -> String {
        self.0.sort_by_key(|(span, _)| (span.start, span.end));
        let (mut edited, mut done) = (String::new(), 0);
        for (span, replacement) in &self.0 {
            edited.extend([text.get(done..span.start).unwrap_or_default(), replacement]);
            done = span.end;
        }
        edited + text.get(done..).unwrap_or_default()
    }

    /// Sets `key` in `table`. A new key follows the first of `after` that the table has; in TOML
    /// those must be plain values, not tables under headings of their own.
    pub(crate) fn set(
        &mut self,
        text: &str,
        table: &Node,
        (key, value): (&str, impl Display),
        after: &[&str],
    ) -> Result<(), Fault> {
        if let Some(old) = table.get(key) {
            self.replace(old.span.clone(), value);
            return Ok(());
        }
        let refusal = || {
            Fault::at(
                &table.span,
                format!("cannot add `{key}` to a table written this way"),
            )
        };
        let Value::Table(entries, layout) = &table.value else {
            return Err(refusal());
        };
        let neighbour = after.iter().find_map(|key| table.get(key));
        let (end, indent) =
            match neighbour.and_then(|node| entries.iter().find(|e| e.node.span == node.span)) {
                Some(entry) => (
                    Some(entry.node.span.end),
                    indentation(text, entry.key_span.start),
                ),
                None => (None, None),
            };
        let gap = indent.map_or(" ".to_owned(), |indent| format!("\n{indent}"));
        match (layout, end) {
            (Layout::Json, Some(end)) => self.insert(end, format!(",{gap}\"{key}\": {value}")),
            (Layout::Inline, Some(end)) => self.insert(end, format!(",{gap}{key} = {value}")),
            (Layout::Lines, Some(end)) => {
                self.insert(end_of_line(text, end), format!("{gap}{key} = {value}"))
            }
            // The top level of TOML, ahead of its first key or heading.
            (Layout::Lines, None) => {
                let first = entries
                    .iter()
                    .map(|entry| entry.key_span.start)
                    .min()
                    .unwrap_or(0);
                let line = text[..first].rfind('\n').map_or(0, |at| at + 1);
                self.insert(line, format!("{key} = {value}\n"));
            }
            _ => return Err(refusal()),
        }
        Ok(())
    }

    /// Adds `items` to the end of the list under `key`, written as its last item is. A new list
    /// follows the first of `after`, as in [`set`](Self::set).
    pub(crate) fn append(
        &mut self,
        text: &str,
        table: &Node,
        (key, items): (&str, Vec<Item<'_>>),
        after: &[&str],
    ) -> Result<(), Fault> {
        if items.is_empty() {
            return Ok(());
        }
        let write = match table.value {
            Value::Table(_, Layout::Json) => Item::json,
            _ => Item::toml,
        };
        let Some((list, last)) = table.get(key).zip(table.items_of(key).last()) else {
            return self.set(text, table, (key, write(&Item::List(items))), after);
        };
        let (indent, end) = (indentation(text, last.span.start), last.span.end);
        if let Value::Table(_, Layout::Lines) = last.value {
            let heading = text[last.span.start..].split_inclusive("]]").next();
            let (heading, indent) = (heading.unwrap_or_default(), indent.unwrap_or_default());
            for item in items {
                let block = format!("\n{heading}\n{}", item.toml_lines().trim_end());
                let block = block.replace('\n', &format!("\n{indent}"));
                self.insert(end_of_line(text, last.end()), format!("\n{block}"));
            }
            return Ok(());
        }
        let items: Vec<String> = items.iter().map(write).collect();
        let line_end = end_of_line(text, end);
        match indent.filter(|_| line_end < list.span.end) {
            // A comment beside the last item stays beside it.
            Some(indent) => {
                let has_comma = text[end..].trim_start().starts_with(',');
                let (before, behind) = if has_comma { ("", ",") } else { (",", "") };
                let lines = items.join(&format!(",\n{indent}"));
                self.insert(end, before);
                self.insert(line_end, format!("\n{indent}{lines}{behind}"));
            }
            None => self.insert(end, format!(", {}", items.join(", "))),
        }
        Ok(())
    }
}

fn end_of_line(text: &str, at: usize) -> usize {
    text[at..]
        .find('\n')
        .map_or(text.len(), |offset| at + offset)
}

/// The white space before `at`, if nothing else is before it on its line.
fn indentation(text: &str, at: usize) -> Option<&str> {
    let before = text[..at].trim_end_matches([' ', '\t']);
    (before.is_empty() || before.ends_with('\n')).then(|| &text[before.len()..at])
}

/// The edits that give `text` the processors, priorities and spin priorities of `assigned`, which
/// are in `order`.
pub(crate) fn assignment(
    text: &str,
    root: &Node,
    (assigned, order): (&Description, PriorityOrder),
) -> Result<Edits, Fault> {
    let mut edits = Edits::default();
    let highest = used_cpus(assigned).max();
    let is_implied =
        |count| root.get("processors").is_none() && Some(count) == highest.map(|cpu| cpu + 1);
    if let Some(count) = (assigned.processors).filter(|&count| !is_implied(count)) {
        edits.set(text, root, ("processors", count), top_level_anchors(root))?;
    }
    if order != PriorityOrder::default()
        && root.get("priority_order").and_then(Node::text).is_none()
    {
        let order = Item::shown(order).json();
        edits.set(
            text,
            root,
            ("priority_order", order),
            top_level_anchors(root),
        )?;
    }
    let names = CpuNames::of(root)?.kept_by(assigned);
    let label = |cpu: usize| match &names {
        Some(names) => Item::text(&names[cpu]).json(),
        None => cpu.to_string(),
    };
    for (node, interrupt) in root.items_of("interrupts").iter().zip(&assigned.interrupts) {
        edits.set(text, node, ("cpu", label(interrupt.cpu)), &["name"])?;
    }
    for (node, task) in (root.items_of("tasks").iter()).zip(&assigned.tasks) {
        if let Some(cpu) = task.cpu {
            edits.set(text, node, ("cpu", label(cpu)), &["name"])?;
        }
        if let Some(priority) = task.priority {
            edits.set(text, node, ("priority", priority), &["cpu", "name"])?;
        }
        for (node, request) in node.items_of("requests").iter().zip(&task.requests) {
            if let Some(spin) = request.spin_priority.and_then(spin_number) {
                edits.set(
                    text,
                    node,
                    ("spin_priority", spin),
                    &["length", "count", "resource"],
                )?;
            }
        }
    }
    Ok(edits)
}

/// The keys that a new top-level key can follow.
pub(crate) fn top_level_anchors(root: &Node) -> &'static [&'static str] {
    match root.value {
        Value::Table(_, Layout::Json) => &["processors", "time_unit", "resources", "tasks"],
        _ => &["processors", "time_unit"],
    }
}

/// Makes `names` the table of this TOML or JSON text.
pub(crate) fn posix_table(
    edits: &mut Edits,
    text: &str,
    root: &Node,
    names: &PosixNames,
) -> Result<(), Fault> {
    let table = Item::Table(posix::entries(names, None));
    let Some(old) = root.get("posix") else {
        if let Value::Table(_, Layout::Json) = root.value {
            return edits.set(text, root, ("posix", table.json()), top_level_anchors(root));
        }
        let gap = if text.ends_with('\n') { "\n" } else { "\n\n" };
        edits.insert(text.len(), format!("{gap}[posix]\n{}", table.toml_lines()));
        return Ok(());
    };
    for (key, list) in posix::entries(names, Some(old)) {
        let value = match old.value {
            Value::Table(_, Layout::Json) => list.json(),
            _ => list.toml_value(),
        };
        let after = ["mutexes", "threads", "builds", "language_locks_unshared"];
        edits.set(text, old, (key, value), &after)?;
    }
    Ok(())
}
