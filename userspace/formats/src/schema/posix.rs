//! The `[posix]` table, which ties tasks and resources to the threads and mutexes of a program.

use frap_model::{PosixNames, PosixThread};

use super::times::{TimeKind, Times};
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
const THREAD_KEYS: &[&str] = &[
    "task",
    "thread",
    "waits",
    "on_event",
    "idle",
    "linux_response",
];

pub(crate) fn read(node: &Node, times: &mut Times) -> Result<PosixNames, Fault> {
    let fields = node.fields("the posix table", KEYS)?;
    let text = |field: Field<'_>| Ok(field.scalar()?.0.to_owned());
    let builds = fields.each("builds", |node| {
        let build = node.fields("a build", &["file", "id"])?;
        Ok((text(build.required("file")?)?, text(build.required("id")?)?))
    })?;
    let threads = fields.each("threads", |node| {
        let thread = node.fields("a thread", THREAD_KEYS)?;
        Ok(PosixThread {
            thread: text(thread.required("thread")?)?,
            task: thread.optional("task", Field::name)?,
            waits: thread.each("waits", |node| text(Field { key: "waits", node }))?,
            on_event: thread.optional("on_event", Field::flag)?.unwrap_or(false),
            idle: thread.optional("idle", Field::flag)?.unwrap_or(false),
            linux_response: times.optional(&thread, "linux_response", TimeKind::Cost)?,
        })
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
    let flag = |key, flag: bool| Pair::new(key, Item::Flag(flag)).default_if(!flag);
    let threads = Item::list(&names.threads, |listed| {
        let task = listed.task.iter().map(|task| text("task", task));
        let waits = Item::list(&listed.waits, |wait| Item::Text(wait));
        let own = [
            text("thread", &listed.thread),
            Pair::new("waits", waits).default_if(listed.waits.is_empty()),
            flag("on_event", listed.on_event),
            flag("idle", listed.idle),
        ];
        let response = listed
            .linux_response
            .map(|time| Pair::new("linux_response", Item::Time(time, None)));
        Item::Table(task.chain(own).chain(response).collect())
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
        flag("language_locks_unshared", unshared),
    ]);
    Pair::new("posix", table).default_if(*names == PosixNames::default())
}
