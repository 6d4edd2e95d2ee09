//! Values to be written, and their text in TOML and in JSON.

use std::borrow::Cow;
use std::fmt::Display;

use frap_model::Duration;

use crate::time::TimeUnit;

pub(crate) enum Item<'a> {
    True,
    Whole(u64),
    Text(Cow<'a, str>),
    /// A bare number in the unit, or else a string with a unit of its own.
    Time(Duration, Option<TimeUnit>),
    List(Vec<Self>),
    Table(Vec<(&'static str, Self)>),
}

/// About what a task with a few requests takes in JSON.
const BYTES_PER_TASK: usize = 256;

/// What sets TOML's inline values apart from JSON's.
struct Punctuation {
    open: &'static str,
    close: &'static str,
    before_key: &'static str,
    after_key: &'static str,
    comma: &'static str,
}

const JSON: Punctuation = Punctuation {
    open: "{",
    close: "}",
    before_key: "\"",
    after_key: "\":",
    comma: ",",
};
const TOML: Punctuation = Punctuation {
    open: "{ ",
    close: " }",
    before_key: "",
    after_key: " = ",
    comma: ", ",
};

fn join<T>(items: &[T], separator: &str, write: impl Fn(&T) -> String) -> String {
    items.iter().map(write).collect::<Vec<_>>().join(separator)
}

impl<'a> Item<'a> {
    pub(crate) fn count(count: usize) -> Self {
        Self::Whole(count as u64)
    }

    pub(crate) fn text(text: &'a str) -> Self {
        Self::Text(text.into())
    }

    pub(crate) fn shown(value: impl Display) -> Self {
        Self::Text(value.to_string().into())
    }

    /// JSON on one line.
    pub(crate) fn json(&self) -> String {
        // Growing a long text by doubling would copy it several times.
        let lists = self.entries().iter().map(|(_, item)| match item {
            Self::List(items) => items.len(),
            _ => 0,
        });
        let mut text = String::with_capacity(BYTES_PER_TASK * lists.sum::<usize>());
        self.write::<true>(&mut text);
        text
    }

    /// A TOML value on one line.
    pub(crate) fn toml(&self) -> String {
        let mut text = String::new();
        self.write::<false>(&mut text);
        text
    }

    /// The punctuation is a constant, so that writing it takes no call.
    fn write<const IS_JSON: bool>(&self, out: &mut String) {
        let marks = if IS_JSON { JSON } else { TOML };
        match self {
            Self::True => out.push_str("true"),
            Self::Whole(number) => out.push_str(itoa::Buffer::new().format(*number)),
            Self::Text(text) => write_string(out, text),
            Self::Time(time, Some(unit)) => unit.write_number(out, *time),
            Self::Time(time, None) => write_string(out, &time.to_string()),
            Self::List(items) => {
                out.push('[');
                for (index, item) in items.iter().enumerate() {
                    if index > 0 {
                        out.push_str(marks.comma);
                    }
                    item.write::<IS_JSON>(out);
                }
                out.push(']');
            }
            Self::Table(entries) => {
                out.push_str(marks.open);
                for (index, (key, item)) in entries.iter().enumerate() {
                    if index > 0 {
                        out.push_str(marks.comma);
                    }
                    out.push_str(marks.before_key);
                    out.push_str(key);
                    out.push_str(marks.after_key);
                    item.write::<IS_JSON>(out);
                }
                out.push_str(marks.close);
            }
        }
    }

    fn entries(&self) -> &[(&'static str, Self)] {
        match self {
            Self::Table(entries) => entries,
            _ => &[],
        }
    }

    /// A TOML value, with a line for each item of a list that has several.
    pub(crate) fn toml_value(&self) -> String {
        match self {
            Self::List(items) if items.len() > 1 => {
                format!("[\n  {},\n]", join(items, ",\n  ", Self::toml))
            }
            _ => self.toml(),
        }
    }

    fn toml_line(&self, key: &str) -> String {
        format!("{key} = {}\n", self.toml_value())
    }

    /// What follows this table's heading.
    pub(crate) fn toml_lines(&self) -> String {
        join(self.entries(), "", |(key, item)| item.toml_line(key))
    }

    /// This system as a TOML file, with a heading for each task and for the overheads.
    pub(crate) fn toml_file(&self) -> String {
        let (mut text, mut sections) = (String::new(), String::new());
        for (key, item) in self.entries() {
            match item {
                Self::List(tasks) if *key == "tasks" => {
                    sections += &join(tasks, "", |it| format!("\n[[{key}]]\n{}", it.toml_lines()));
                }
                Self::Table(_) => sections += &format!("\n[{key}]\n{}", item.toml_lines()),
                _ => text += &item.toml_line(key),
            }
        }
        text + &sections
    }

    /// This system as a JSON file, with a line for each resource and each task.
    pub(crate) fn json_file(&self) -> String {
        let entries = join(self.entries(), ",\n", |(key, item)| match item {
            Self::List(items) if !items.is_empty() => {
                let items = join(items, ",\n    ", Self::json);
                format!("  \"{key}\": [\n    {items}\n  ]")
            }
            _ => format!("  \"{key}\": {}", item.json()),
        });
        format!("{{\n{entries}\n}}\n")
    }
}

fn write_string(out: &mut String, text: &str) {
    if text
        .bytes()
        .any(|byte| byte.is_ascii_control() || byte == b'"' || byte == b'\\')
    {
        // JSON's escapes are all TOML's too, which has one more character to escape.
        let escaped = serde_json::Value::from(text).to_string();
        out.push_str(&escaped.replace('\x7f', "\\u007f"));
    } else {
        out.push('"');
        out.push_str(text);
        out.push('"');
    }
}
