//! The text of a file with measured times and counts in place of its own.

use std::collections::HashMap;

use frap_model::{Description, Duration, NonPreemptive, Request, TaskId};

use crate::edit::{Edits, posix_table, top_level_anchors};
use crate::error::{Error, Fault, clip};
use crate::file::Reading;
use crate::number::DecimalMark;
use crate::options::ReadOptions;
use crate::rewrite;
use crate::source::Source;
use crate::syntax::{Format, json, sheet, toml};
use crate::time::{self, TimeUnit};
use crate::tree::Node;
use crate::write::Writer;

impl Source {
    /// This file with the values of `measured`, in a format from
    /// [`output_format`](Self::output_format), where `read` is the system that it holds.
    ///
    /// `measured` has the same tasks, requests and resources in the same order, and may have more
    /// requests, resources and background tasks after them. Each `wcet`, `period`, `jitter`,
    /// `non_preemptive`, `count` and `length` is taken from it, as is the `[posix]` table, and all else from `read`. In this
    /// file's own format, only the values that differ are written, so comments, order and layout
    /// are kept.
    ///
    /// # Errors
    ///
    /// If the format cannot hold the result, or the result would not read back as it should.
    pub fn rewrite_measured(
        &self,
        read: &Reading,
        measured: &Description,
        format: Format,
    ) -> Result<String, Error> {
        let (options, reading) = self.reading_of(read)?;
        let order = reading.priority_order;
        let old = order.written(&read.system);
        let wanted = merged(&old, measured).map_err(|fault| self.locate(fault))?;
        let (before, after) = (&old, &wanted);
        let (text, exact) = (&self.text.content, with_own_lengths(after));
        let edit = |root| {
            let mut editor = Editor::new(text, &root, after, read.time_unit);
            editor.system(&root, before, &exact)?;
            editor.remainder(&root, &old, &wanted)?;
            Ok(editor.edits.apply(text))
        };
        let in_place = match (format, format == self.format()) {
            (Format::Toml, true) => Some(toml::parse(text).and_then(edit)),
            (Format::Json, true) => Some(json::parse(text).and_then(edit)),
            (Format::Sheet, true) => Some(sheet::edit_measured(
                text,
                options.decimal_mark,
                (before, &exact),
                (0..before.tasks.len())
                    .map(|id| new_stretch(&old, &wanted, id))
                    .collect(),
            )),
            _ => None,
        };
        let Some(edited) = in_place else {
            let written = rewrite::afresh(&rewrite::item(read, &wanted, order), format);
            self.verify(&written, format, &options, &wanted)?;
            return Ok(written);
        };
        let edited = edited.map_err(|fault| self.locate(fault))?;
        self.verify(&edited, format, &options, &wanted)?;
        Ok(self.text.restyle(&edited))
    }

    /// This file read again as `read` was, and the options for that.
    fn reading_of(&self, read: &Reading) -> Result<(ReadOptions, Reading), Error> {
        let description = read.system.description();
        let marks = [None, Some(DecimalMark::Point), Some(DecimalMark::Comma)];
        let found = marks.into_iter().find_map(|decimal_mark| {
            let options = ReadOptions {
                time_unit: read.time_unit,
                decimal_mark,
                processors: description.processors,
                overheads: description.overheads,
            };
            let again = self.reading(&options).ok()?;
            (again.system.description() == description).then_some((options, again))
        });
        let cause = "cannot write the measured values: the system is not this file's";
        found.ok_or_else(|| Fault::anywhere(cause).about(self.name()))
    }

    fn verify(
        &self,
        written: &str,
        format: Format,
        options: &ReadOptions,
        wanted: &Description,
    ) -> Result<(), Error> {
        let back = Reading::parse(written, format, options, &self.options);
        let cause = match back.map(|back| back.priority_order.written(&back.system)) {
            Ok(back) if meaning(&back) == meaning(wanted) => return Ok(()),
            Ok(_) => "it would hold another system".to_owned(),
            Err(fault) => fault.about(self.name()).reason().to_owned(),
        };
        let fault = Fault::anywhere(format!("cannot write the measured values: {cause}"));
        Err(match format {
            Format::Sheet => fault.help("name the output .toml"),
            _ => fault,
        }
        .about(self.name()))
    }
}

/// `old` with the values of `new` that can be measured.
fn merged(before: &Description, measured: &Description) -> Result<Description, Fault> {
    fn merge(requests: &mut Vec<Request>, measured: &[Request]) -> bool {
        let known = requests.len();
        requests.extend(measured.iter().skip(known).cloned());
        known <= measured.len()
            && requests.iter_mut().zip(measured).all(|(request, new)| {
                (request.count, request.length) = (new.count, new.length);
                request.resource == new.resource && merge(&mut request.nested, &new.nested)
            })
    }
    let differs = |what: &str| Fault::anywhere(format!("the measured system differs in {what}"));
    let mut resources = before.resources.iter().zip(&measured.resources);
    if before.resources.len() > measured.resources.len()
        || resources.any(|(old, new)| old.name != new.name)
    {
        return Err(differs("its resources"));
    }
    let mut added = before.tasks.len()..measured.tasks.len();
    if added.start > added.end || !added.all(|id| measured.tasks[id].background) {
        return Err(differs("its number of tasks"));
    }
    let mut after = before.clone();
    after.posix.clone_from(&measured.posix);
    after
        .tasks
        .extend_from_slice(&measured.tasks[before.tasks.len()..]);
    after.resources.clone_from(&measured.resources);
    for (task, new) in after.tasks.iter_mut().zip(&measured.tasks) {
        (task.wcet, task.period) = (new.wcet, new.period);
        (task.jitter, task.non_preemptive) = (new.jitter, new.non_preemptive);
        if task.name != new.name || !merge(&mut task.requests, &new.requests) {
            return Err(differs(&format!("task {:?}", clip(&task.name))));
        }
    }
    Ok(after)
}

/// The task's non-preemptive stretch in `new`, if that is not the one in `old`.
fn new_stretch(old: &Description, new: &Description, task: TaskId) -> Option<Duration> {
    match new.tasks[task].non_preemptive {
        same if same == old.tasks[task].non_preemptive => None,
        NonPreemptive::Stretch(length) => Some(length),
        NonPreemptive::Never | NonPreemptive::WholeJob => None,
    }
}

/// `description` with each request's length written out.
fn with_own_lengths(description: &Description) -> Description {
    fn fill(requests: &mut [Request], lengths: &HashMap<&str, Duration>) {
        for request in requests {
            let default = lengths.get(request.resource.as_str()).copied();
            request.length = request.length.or(default);
            fill(&mut request.nested, lengths);
        }
    }
    let resources = description.resources.iter();
    let lengths = resources
        .map(|one| (one.name.as_str(), one.length))
        .collect();
    let mut filled = description.clone();
    for task in &mut filled.tasks {
        fill(&mut task.requests, &lengths);
    }
    filled
}

/// `description` apart from where a length is written, and from the order that a table's columns
/// give to the requests.
fn meaning(description: &Description) -> Description {
    let mut meaning = with_own_lengths(description);
    for resource in &mut meaning.resources {
        resource.length = Duration::ZERO;
    }
    for task in &mut meaning.tasks {
        task.requests.sort_by(|a, b| a.resource.cmp(&b.resource));
    }
    meaning
}

/// Gathers the edits to TOML or JSON text.
struct Editor<'a> {
    text: &'a str,
    unit: Option<TimeUnit>,
    /// The length of each resource that will have one in the text.
    defaults: HashMap<&'a str, Duration>,
    edits: Edits,
}

impl<'a> Editor<'a> {
    fn new(text: &'a str, root: &Node, after: &'a Description, unit: Option<TimeUnit>) -> Self {
        let declared = root.items_of("resources");
        let defaults = (after.resources.iter().enumerate())
            .filter(|&(index, _)| declared.get(index).is_none_or(has_length))
            .map(|(_, resource)| (resource.name.as_str(), resource.length));
        Self {
            text,
            unit,
            defaults: defaults.collect(),
            edits: Edits::default(),
        }
    }

    fn system(&mut self, root: &Node, old: &Description, new: &Description) -> Result<(), Fault> {
        let resources = old.resources.iter().zip(&new.resources);
        for (node, (old, new)) in root.items_of("resources").iter().zip(resources) {
            if has_length(node) && old.length != new.length {
                self.time(node, ("length", new.length), &[])?;
            }
        }
        for (node, (old, new)) in
            (root.items_of("tasks").iter()).zip(old.tasks.iter().zip(&new.tasks))
        {
            for (key, old, new) in [
                ("wcet", old.wcet, new.wcet),
                ("period", old.period, new.period),
            ] {
                if old != new {
                    self.time(node, (key, new), &["name"])?;
                }
            }
            let after = ["offset", "deadline", "period", "name"];
            self.requests(node, ("requests", &after), &old.requests, &new.requests)?;
        }
        let added = new.resources[old.resources.len()..].iter();
        let added = added
            .map(|resource| Writer(None).resource(resource))
            .collect();
        (self.edits).append(
            self.text,
            root,
            ("resources", added),
            top_level_anchors(root),
        )
    }

    /// Jitter, stretches, the tasks that are new, and the `[posix]` table.
    fn remainder(
        &mut self,
        root: &Node,
        old: &Description,
        new: &Description,
    ) -> Result<(), Fault> {
        for (id, node) in root.items_of("tasks").iter().enumerate() {
            if old.tasks[id].jitter != new.tasks[id].jitter {
                self.time(node, ("jitter", new.tasks[id].jitter), &["period"])?;
            }
            if let Some(stretch) = new_stretch(old, new, id) {
                self.time(node, ("non_preemptive", stretch), &["period"])?;
            }
        }
        let added = new.tasks[old.tasks.len()..].iter();
        let added = added.map(|task| Writer(None).task(task));
        (self.edits).append(self.text, root, ("tasks", added.collect()), &[])?;
        match old.posix == new.posix {
            true => Ok(()),
            false => posix_table(&mut self.edits, self.text, root, &new.posix),
        }
    }

    fn requests(
        &mut self,
        parent: &Node,
        (key, after): (&str, &[&str]),
        old: &[Request],
        new: &[Request],
    ) -> Result<(), Fault> {
        for (node, (old, new)) in parent.items_of(key).iter().zip(old.iter().zip(new)) {
            if old.count != new.count {
                (self.edits).set(self.text, node, ("count", new.count), &["resource"])?;
            }
            let written = old.length.or(self.defaults.get(&*old.resource).copied());
            if let Some(length) = new.length.filter(|_| new.length != written) {
                self.time(node, ("length", length), &["count", "resource"])?;
            }
            let after = ["spin_priority", "length", "count", "resource"];
            self.requests(node, ("nested", &after), &old.nested, &new.nested)?;
        }
        let added = new[old.len()..].iter();
        let added = added.map(|request| Writer(None).request(request)).collect();
        self.edits.append(self.text, parent, (key, added), after)
    }

    /// A bare number stays a bare number.
    fn time(
        &mut self,
        table: &Node,
        (key, value): (&str, Duration),
        after: &[&str],
    ) -> Result<(), Fault> {
        let old = table.get(key).and_then(Node::text);
        let is_bare = old.is_some_and(|old| time::split(old).1.is_empty());
        let value = Writer(self.unit.filter(|_| is_bare)).time(value).json();
        self.edits.set(self.text, table, (key, value), after)
    }
}

fn has_length(resource: &Node) -> bool {
    resource.get("length").and_then(Node::text).is_some()
}
