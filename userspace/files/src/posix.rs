//! The `[posix]` table, which ties tasks and resources to the threads and mutexes of a program.

use frap_analysis::PosixNames;

use crate::error::Fault;
use crate::item::Item;
use crate::tree::{Field, Node};

pub(crate) fn read(node: &Node) -> Result<PosixNames, Fault> {
    let fields = node.fields("the posix table", &["builds", "threads", "mutexes"])?;
    let text = |field: Field<'_>| Ok(field.scalar()?.0.to_owned());
    let mut names = PosixNames::default();
    names.builds = fields.each("builds", |node| {
        let build = node.fields("a build", &["file", "id"])?;
        Ok((text(build.required("file")?)?, text(build.required("id")?)?))
    })?;
    names.threads = fields.each("threads", |node| {
        let thread = node.fields("a thread", &["task", "thread"])?;
        Ok((
            text(thread.required("thread")?)?,
            thread.optional("task", Field::name)?,
        ))
    })?;
    names.mutexes = fields.each("mutexes", |node| {
        let mutex = node.fields("a mutex", &["resource", "mutex"])?;
        Ok((
            text(mutex.required("mutex")?)?,
            mutex.required("resource")?.name()?,
        ))
    })?;
    Ok(names)
}

pub(crate) fn lists(names: &PosixNames) -> Vec<(&'static str, Item<'static>)> {
    let row = |entries: [(&'static str, Option<&String>); 2]| {
        let given = entries
            .into_iter()
            .filter_map(|(key, text)| Some((key, Item::shown(text?))));
        Item::Table(given.collect())
    };
    let builds =
        (names.builds.iter()).map(|(file, id)| row([("file", Some(file)), ("id", Some(id))]));
    let threads = (names.threads.iter())
        .map(|(it, task)| row([("task", task.as_ref()), ("thread", Some(it))]));
    let mutexes = (names.mutexes.iter())
        .map(|(it, name)| row([("resource", Some(name)), ("mutex", Some(it))]));
    vec![
        ("builds", Item::List(builds.collect())),
        ("threads", Item::List(threads.collect())),
        ("mutexes", Item::List(mutexes.collect())),
    ]
}

/// The table, unless it is empty.
pub(crate) fn item(names: &PosixNames) -> Option<Item<'static>> {
    (*names != PosixNames::default()).then(|| Item::Table(lists(names)))
}
