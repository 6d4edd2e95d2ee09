//! Writes a description as a complete file, with every time exact.

use frap_analysis::{
    Description, Duration, Overheads, Priority, Request, Resource, SpinPriority, TaskDescription,
};

use crate::time::TimeUnit;

/// A description as TOML, with bare numbers in `unit` or else each time as a string.
///
/// Reading the text gives the same description. For a complete file, with every processor,
/// priority and spin priority, pass [`System::describe`](frap_analysis::System::describe).
pub fn to_toml(description: &Description, unit: Option<TimeUnit>) -> String {
    let (mut text, mut sections) = (String::new(), String::new());
    for (key, item) in Writer(unit).system(description) {
        match item {
            Item::List(tasks) if key == "tasks" => {
                sections.extend(
                    tasks
                        .iter()
                        .map(|task| format!("\n[[{key}]]\n{}", task.toml_lines())),
                );
            }
            Item::Table(_) => sections += &format!("\n[{key}]\n{}", item.toml_lines()),
            _ => text += &item.toml_line(key),
        }
    }
    text + &sections
}

/// Like [`to_toml`], as JSON on one line with no line end.
pub fn to_json(description: &Description, unit: Option<TimeUnit>) -> String {
    Item::Table(Writer(unit).system(description)).json()
}

/// Like [`to_json`], with a line for each resource and each task.
pub(crate) fn to_json_file(description: &Description, unit: Option<TimeUnit>) -> String {
    let entries = Writer(unit)
        .system(description)
        .into_iter()
        .map(|(key, item)| match item {
            Item::List(items) if !items.is_empty() => {
                format!(
                    "  \"{key}\": [\n    {}\n  ]",
                    join(&items, ",\n    ", Item::json)
                )
            }
            _ => format!("  \"{key}\": {}", item.json()),
        });
    format!("{{\n{}\n}}\n", entries.collect::<Vec<_>>().join(",\n"))
}

/// A spin priority that was given as a number.
pub(crate) fn spin_number(spin: SpinPriority) -> Option<Priority> {
    match spin {
        SpinPriority::At(priority) => Some(priority),
        SpinPriority::Max => None,
    }
}

/// Each time carries its unit, so that the table can be moved to any file.
pub(crate) fn overheads(overheads: &Overheads) -> Item {
    Item::Table(
        overheads
            .entries()
            .map(|(key, time)| (key, Writer(None).time(time)))
            .into(),
    )
}

type Entries = Vec<(&'static str, Item)>;

pub(crate) enum Item {
    /// Written the same in TOML and in JSON.
    Literal(String),
    List(Vec<Item>),
    Table(Entries),
}

fn join<T>(items: &[T], separator: &str, write: impl Fn(&T) -> String) -> String {
    items.iter().map(write).collect::<Vec<_>>().join(separator)
}

impl Item {
    fn plain(value: impl ToString) -> Self {
        Self::Literal(value.to_string())
    }

    fn string(text: &str) -> Self {
        // JSON's escapes are all TOML's too, which has one more character to escape.
        Self::Literal(
            serde_json::Value::from(text)
                .to_string()
                .replace('\x7f', "\\u007f"),
        )
    }

    pub(crate) fn json(&self) -> String {
        match self {
            Self::Literal(text) => text.clone(),
            Self::List(items) => format!("[{}]", join(items, ",", Self::json)),
            Self::Table(entries) => {
                format!(
                    "{{{}}}",
                    join(entries, ",", |(key, item)| format!(
                        "\"{key}\":{}",
                        item.json()
                    ))
                )
            }
        }
    }

    pub(crate) fn toml(&self) -> String {
        match self {
            Self::Literal(text) => text.clone(),
            Self::List(items) => format!("[{}]", join(items, ", ", Self::toml)),
            Self::Table(entries) => {
                format!(
                    "{{ {} }}",
                    join(entries, ", ", |(key, item)| format!(
                        "{key} = {}",
                        item.toml()
                    ))
                )
            }
        }
    }

    fn toml_line(&self, key: &str) -> String {
        match self {
            Self::List(items) if items.len() > 1 => {
                format!("{key} = [\n  {},\n]\n", join(items, ",\n  ", Self::toml))
            }
            _ => format!("{key} = {}\n", self.toml()),
        }
    }

    /// What follows a table's heading.
    pub(crate) fn toml_lines(&self) -> String {
        match self {
            Self::Table(entries) => join(entries, "", |(key, item)| item.toml_line(key)),
            _ => self.toml(),
        }
    }
}

fn present<const N: usize>(entries: [(&'static str, Option<Item>); N]) -> Entries {
    entries
        .into_iter()
        .filter_map(|(key, item)| Some((key, item?)))
        .collect()
}

/// Writes times as bare numbers in its unit, or else each with its own.
pub(crate) struct Writer(pub(crate) Option<TimeUnit>);

impl Writer {
    pub(crate) fn time(&self, time: Duration) -> Item {
        match self.0 {
            Some(unit) => Item::Literal(unit.number(time)),
            None => Item::string(&time.to_string()),
        }
    }

    fn system(&self, system: &Description) -> Entries {
        let resources = system.resources.iter().map(|one| self.resource(one));
        let tasks = system.tasks.iter().map(|task| self.task(task));
        present([
            (
                "time_unit",
                self.0.map(|unit| Item::string(&unit.to_string())),
            ),
            ("processors", system.processors.map(Item::plain)),
            ("resources", Some(Item::List(resources.collect()))),
            ("tasks", Some(Item::List(tasks.collect()))),
            ("overheads", system.overheads.as_ref().map(overheads)),
        ])
    }

    fn task(&self, task: &TaskDescription) -> Item {
        Item::Table(present([
            ("name", Some(Item::string(&task.name))),
            ("cpu", task.cpu.map(Item::plain)),
            ("pinned", task.pinned.then(|| Item::plain(true))),
            ("priority", task.priority.map(Item::plain)),
            ("wcet", Some(self.time(task.wcet))),
            ("period", Some(self.time(task.period))),
            (
                "deadline",
                task.deadline.map(|deadline| self.time(deadline)),
            ),
            (
                "offset",
                (!task.offset.is_zero()).then(|| self.time(task.offset)),
            ),
            ("requests", Some(self.requests(&task.requests))),
        ]))
    }

    pub(crate) fn resource(&self, resource: &Resource) -> Item {
        Item::Table(vec![
            ("name", Item::string(&resource.name)),
            ("length", self.time(resource.length)),
        ])
    }

    fn requests(&self, requests: &[Request]) -> Item {
        Item::List(requests.iter().map(|one| self.request(one)).collect())
    }

    pub(crate) fn request(&self, request: &Request) -> Item {
        let spin = |spin| spin_number(spin).map_or_else(|| Item::string("max"), Item::plain);
        Item::Table(present([
            ("resource", Some(Item::string(&request.resource))),
            ("count", Some(Item::plain(request.count))),
            ("length", request.length.map(|length| self.time(length))),
            ("spin_priority", request.spin_priority.map(spin)),
            (
                "nested",
                (!request.nested.is_empty()).then(|| self.requests(&request.nested)),
            ),
        ]))
    }
}
