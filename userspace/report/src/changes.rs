//! What `--place` changed, for people and for programs.

use std::fmt;

use frap_analysis::{Change, Placed, Setting};
use frap_model::SpinPriority;
use serde::{Serialize, Serializer};

use crate::table::Column::{Left, Right};
use crate::table::Table;

/// Every change, with priorities as the file counts them.
#[derive(Serialize)]
pub struct Changes<'a>(Vec<Row<'a>>);

#[derive(Serialize)]
struct Row<'a> {
    task: &'a str,
    /// The key of the system file.
    key: &'static str,
    /// Absent unless it is a spin priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    lock: Option<&'a str>,
    from: Value,
    to: u64,
}

/// A value as a system file has it.
enum Value {
    Number(u64),
    Max,
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(out),
            Self::Max => out.write_str("max"),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) => number.serialize(serializer),
            Self::Max => serializer.collect_str(self),
        }
    }
}

impl<'a> Row<'a> {
    fn new(placed: &'a Placed, change: &Change) -> Self {
        let (key, lock, from, to) = match change.setting {
            Setting::Cpu { from, to } => ("cpu", None, Value::Number(from as u64), to as u64),
            Setting::Priority { from, to } => {
                ("priority", None, Value::Number(from.0.into()), to.0.into())
            }
            Setting::SpinPriority { lock, from, to } => {
                let from = match from {
                    SpinPriority::At(priority) => Value::Number(priority.0.into()),
                    SpinPriority::Max => Value::Max,
                };
                let lock = placed.system.locks()[lock].name.as_str();
                ("spin_priority", Some(lock), from, to.0.into())
            }
        };
        Self {
            task: &placed.system.tasks()[change.task].name,
            key,
            lock,
            from,
            to,
        }
    }

    fn setting(&self) -> String {
        match self.lock {
            Some(lock) => format!("spin priority for {lock}"),
            None => self.key.to_owned(),
        }
    }
}

impl<'a> Changes<'a> {
    /// Those of this placement.
    pub fn of(placed: &'a Placed) -> Self {
        let changes = placed.changes.iter();
        Self(changes.map(|change| Row::new(placed, change)).collect())
    }

    /// A table with a row for each change.
    pub(crate) fn paragraph(&self) -> String {
        if self.0.is_empty() {
            return "No processor, priority or given spin priority was changed.".to_owned();
        }
        let mut table = Table::new([Left("task"), Left("changed"), Right("from"), Right("to")]);
        for row in &self.0 {
            let (from, to) = (row.from.to_string(), row.to.to_string());
            table.row([row.task.to_owned(), row.setting(), from, to]);
        }
        table.to_string()
    }

    /// The same within one line, which is all that a system of a batch has.
    pub(crate) fn phrase(&self) -> String {
        if self.0.is_empty() {
            return "nothing changed".to_owned();
        }
        let phrase =
            |row: &Row<'_>| format!("{} {} {} to {}", row.task, row.setting(), row.from, row.to);
        let phrases: Vec<String> = self.0.iter().map(phrase).collect();
        format!("changed: {}", phrases.join(", "))
    }
}
