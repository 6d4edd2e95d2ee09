//! The text of a file with measured times and counts in place of its own.

use std::collections::HashMap;

use frap_model::{Description, Duration, Request};

use super::in_place;
use crate::error::{Error, Fault, clip};
use crate::format::Format;
use crate::options::ReadOptions;
use crate::reading::{self, Reading};
use crate::source::Source;
use crate::task_table;
use crate::tree::node::Node;
use crate::writing::new_file;

impl Source {
    /// This file with the values of `measured`, in a format from
    /// [`output_format`](Self::output_format), where `read` is the system that it holds.
    ///
    /// `measured` has the same tasks, requests and resources in the same order, and may have more
    /// requests, resources and background tasks after them. Each `wcet`, `period`, `burst`, `jitter`, `suspension`, `suspensions`,
    /// `non_preemptive`, `count`, `length` and `try` is taken from it, as are the `[posix]` and `[overheads]` tables, and all
    /// else from `read`. In this file's own format, only the values that differ are written, so
    /// comments, order and layout are kept.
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
        let (old, measured) = (read.written(), read.with_own_wcets(measured.clone()));
        let wanted = merged(&old, &measured).map_err(|fault| self.locate(fault))?;
        if !self.is_edited_for(format) {
            let written = new_file(read.writer().system(&wanted), format);
            self.verify(&written, format, &read.options, &wanted)?;
            return Ok(written);
        }
        let edited = self.with_measurement(read, &old, with_own_lengths(&wanted));
        let edited = edited.map_err(|fault| self.locate(fault))?;
        self.verify(&edited, format, &read.options, &wanted)?;
        Ok(self.text.restyle(&edited))
    }

    /// Every request of `new` has a length of its own.
    fn with_measurement(
        &self,
        read: &Reading,
        old: &Description,
        mut new: Description,
    ) -> Result<String, Fault> {
        let text = &self.text.content;
        if self.format() == Format::Sheet {
            let mark = read.options.decimal_mark;
            return task_table::edit_measured(text, (mark, read.writer()), (old, &new));
        }
        let root = reading::tree(text, self.format(), &read.options, &mut Vec::new())?;
        leave_lengths_implied(&root, old, &mut new);
        let [before, after] = read.editing_writers(&root);
        let (old, new) = (before.system(old), after.system(&new));
        in_place::edit(self, &root, (&old, &new), read.time_unit)
    }

    fn verify(
        &self,
        written: &str,
        format: Format,
        options: &ReadOptions,
        wanted: &Description,
    ) -> Result<(), Error> {
        let back = Reading::parse(written, format, options, &self.options);
        let cause = match back.map(|back| back.written()) {
            Ok(back) if meaning(&back) == meaning(wanted) => return Ok(()),
            Ok(_) => "it would hold another system".to_owned(),
            Err(fault) => fault.about(self.name()).reason().to_owned(),
        };
        let fault = Fault::anywhere(format!("cannot write the measured values: {cause}"));
        Err(match format {
            Format::Sheet => fault.help("name the output .toml"),
            Format::Toml | Format::Json | Format::JsonLines | Format::SchedCat => fault,
        }
        .about(self.name()))
    }
}

/// `before` with the values of `measured` that can be measured.
fn merged(before: &Description, measured: &Description) -> Result<Description, Fault> {
    fn merge(requests: &mut Vec<Request>, measured: &[Request]) -> bool {
        let known = requests.len();
        requests.extend(measured.iter().skip(known).cloned());
        known <= measured.len()
            && requests.iter_mut().zip(measured).all(|(request, new)| {
                (request.count, request.length, request.tries) = (new.count, new.length, new.tries);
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
    after.overheads.clone_from(&measured.overheads);
    after
        .tasks
        .extend_from_slice(&measured.tasks[before.tasks.len()..]);
    after.resources.clone_from(&measured.resources);
    for (task, new) in after.tasks.iter_mut().zip(&measured.tasks) {
        (task.wcet, task.period) = (new.wcet, new.period);
        (task.burst, task.suspension, task.suspensions) =
            (new.burst, new.suspension, new.suspensions);
        (task.jitter, task.non_preemptive) = (new.jitter, new.non_preemptive);
        if task.name != new.name || !merge(&mut task.requests, &new.requests) {
            return Err(differs(&format!("task {:?}", clip(&task.name))));
        }
    }
    Ok(after)
}

/// `description` with each request's length written out.
fn with_own_lengths(description: &Description) -> Description {
    fn fill(requests: &mut [Request], lengths: &HashMap<String, Duration>) {
        for request in requests {
            let default = lengths.get(request.resource.as_str()).copied();
            request.length = request.length.or(default);
            fill(&mut request.nested, lengths);
        }
    }
    let lengths = resource_lengths(description);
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
        task.burst = task.burst.filter(|&burst| burst != 1);
        task.suspensions = task.suspensions.filter(|&count| count != 1);
        task.requests.sort_by(|a, b| a.resource.cmp(&b.resource));
    }
    meaning
}

/// Takes out of `new` the lengths that the file `root` need not write, since it does not yet: that
/// of a request which is its resource's, and that of a resource whose requests all have their own.
fn leave_lengths_implied(root: &Node, old: &Description, new: &mut Description) {
    fn inherit(old: &[Request], new: &mut [Request], lengths: &HashMap<String, Duration>) {
        for (old, new) in old.iter().zip(new) {
            if old.length.is_none() && new.length.as_ref() == lengths.get(&new.resource) {
                new.length = None;
            }
            inherit(&old.nested, &mut new.nested, lengths);
        }
    }
    let lengths = resource_lengths(new);
    for (old, new) in old.tasks.iter().zip(&mut new.tasks) {
        inherit(&old.requests, &mut new.requests, &lengths);
    }
    let resources = old.resources.iter().zip(&mut new.resources);
    for (node, (old, new)) in root.items_of("resources").iter().zip(resources) {
        if node.get("length").and_then(Node::text).is_none() {
            new.length = old.length;
        }
    }
}

fn resource_lengths(description: &Description) -> HashMap<String, Duration> {
    let resources = description.resources.iter();
    resources
        .map(|resource| (resource.name.clone(), resource.length))
        .collect()
}
