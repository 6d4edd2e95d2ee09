//! The `[posix]` table, which ties tasks and resources to the threads and mutexes of a program.

use frap_model::PosixNames;

use crate::error::Fault;
use crate::tree::item::{Item, Pair};
use crate::tree::node::{Field, Node};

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
        .filter(|language| !language.is_empty());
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

pub(crate) fn write(names: &PosixNames) -> Pair<'_> {
    let text = |key, text| Pair::new(key, Item::Text(text));
    let builds = Item::list(&names.builds, |(file, id)| {
        Item::Table(vec![text("file", file), text("id", id)])
    });
    let threads = Item::list(&names.threads, |(thread, task)| {
        let task = task.iter().map(|task| text("task", task));
        Item::Table(task.chain([text("thread", thread)]).collect())
    });
    let mutexes = Item::list(&names.mutexes, |(mutex, resource)| {
        Item::Table(vec![text("resource", resource), text("mutex", mutex)])
    });
    let omitted = Item::list(&names.omitted, |clause| Item::Text(clause));
    let (language, unshared) = (names.language.as_deref(), names.language_locks_unshared);
    let table = Item::Table(vec![
        Pair::new("builds", builds),
        Pair::new("threads", threads),
        Pair::new("mutexes", mutexes),
        Pair::new("omitted", omitted).default_if(names.omitted.is_empty()),
        text("language", language.unwrap_or_default()).default_if(language.is_none()),
        Pair::new("language_locks_unshared", Item::Flag(unshared)).default_if(!unshared),
    ]);
    Pair::new("posix", table).default_if(*names == PosixNames::default())
}
