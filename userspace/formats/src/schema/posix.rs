//! The `[posix]` table, which ties tasks and resources to the threads and mutexes of a program.

use frap_model::PosixNames;

use crate::error::Fault;
use crate::item::Item;
use crate::tree::{Field, Node};

const KEYS: &[&str] = &[
    "builds",
    "threads",
    "mutexes",
    "omitted",
    "language",
    "language_locks_unshared",
];

pub(crate) fn read(node: &Node) -> Result<PosixNames, Fault> {
    let fields = node.fields("the posix table", KEYS)?;
    let text = |field: Field<'_>| Ok(field.scalar()?.0.to_owned());
    let builds = fields.each("builds", |node| {
        let build = node.fields("a build", &["file", "id"])?;
        Ok((text(build.required("file")?)?, text(build.required("id")?)?))
    })?;
    let threads = fields.each("threads", |node| {
        let thread = node.fields("a thread", &["task", "thread"])?;
        Ok((
            text(thread.required("thread")?)?,
            thread.optional("task", Field::name)?,
        ))
    })?;
    let mutexes = fields.each("mutexes", |node| {
        let mutex = node.fields("a mutex", &["resource", "mutex"])?;
        Ok((
            text(mutex.required("mutex")?)?,
            mutex.required("resource")?.name()?,
        ))
    })?;
    let omitted = fields.each("omitted", |node| {
        text(Field {
            key: "omitted",
            node,
        })
    })?;
    let language = fields
        .optional("language", text)?
        .filter(|it| !it.is_empty());
    let language_locks_unshared =
        (fields.optional("language_locks_unshared", Field::flag)?).unwrap_or(false);
    Ok(PosixNames {
        builds,
        threads,
        mutexes,
        omitted,
        language,
        language_locks_unshared,
    })
}

/// The table's keys and values. A key that says nothing is left out, unless the `old` table has it.
pub(crate) fn entries(
    names: &PosixNames,
    old: Option<&Node>,
) -> Vec<(&'static str, Item<'static>)> {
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
    let mut entries = vec![
        ("builds", Item::List(builds.collect())),
        ("threads", Item::List(threads.collect())),
        ("mutexes", Item::List(mutexes.collect())),
    ];
    let had = |key| old.is_some_and(|old| old.get(key).is_some());
    if !names.omitted.is_empty() || had("omitted") {
        let clauses = names.omitted.iter().map(Item::shown);
        entries.push(("omitted", Item::List(clauses.collect())));
    }
    if names.language.is_some() || had("language") {
        let language = names.language.as_deref().unwrap_or_default();
        entries.push(("language", Item::shown(language)));
    }
    if names.language_locks_unshared {
        entries.push(("language_locks_unshared", Item::True));
    }
    entries
}

/// The table, unless it is empty.
pub(crate) fn item(names: &PosixNames) -> Option<Item<'static>> {
    (*names != PosixNames::default()).then(|| Item::Table(entries(names, None)))
}
