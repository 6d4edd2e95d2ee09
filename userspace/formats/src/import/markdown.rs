//! A Markdown file's table as a task table, in which each line is the file's line of that number.
//!
//! The text of the table's own section becomes titles above it and comments under it, so that it is
//! read as it would be in any other table.

use std::path::Path;

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use super::sheets::{self, Sheet, csv_cell};
use super::{Converted, has_extension};
use crate::error::{Error, Fault, Span};
use crate::file::bytes::{MAX_SYSTEM_BYTES, too_large};
use crate::format::Format;
use crate::options::OpenOptions;
use crate::task_table;
use crate::value::legend;

pub(super) const EXTENSIONS: &[&str] = &["md", "markdown"];
/// Each table is converted with the text around it, which takes time for each.
const MAX_TABLES: usize = 256;

/// Whether a file is Markdown by its name, or has a Markdown table and no name that says otherwise.
pub(crate) fn is_markdown(name: &str, text: &str) -> bool {
    let may_be = matches!(Format::of_path(Path::new(name)), None | Some(Format::Sheet))
        && !text.trim_start().starts_with(['{', '<'])
        && text.contains('|');
    let is_table = |event| matches!(event, Event::Start(Tag::Table(_)));
    has_extension(Path::new(name), EXTENSIONS)
        || may_be && Parser::new_ext(&unix_lines(text), Options::ENABLE_TABLES).any(is_table)
}

fn unix_lines(text: &str) -> String {
    if text.contains('\n') {
        text.replace('\r', "")
    } else {
        text.replace('\r', "\n")
    }
}

pub(crate) fn convert(name: &str, text: &str, options: &OpenOptions) -> Result<Converted, Error> {
    if text.len() > MAX_SYSTEM_BYTES {
        return Err(too_large("the file", MAX_SYSTEM_BYTES as u64).about(name));
    }
    let text = &unix_lines(text);
    let document = Document::parse(text);
    let convert = || {
        Fault::at_most(&(0..0), document.tables.len(), MAX_TABLES, "tables")?;
        if document.tables.is_empty() {
            return Err(Fault::anywhere("the file holds no Markdown table").help(
                "a table needs a line such as `|---|---|---|` under its header, with as many cells",
            ));
        }
        let tables = document.tables.iter().map(|table| {
            let alone = csv(table.lines().collect());
            let holds_tasks = task_table::is_table(&alone);
            Sheet {
                name: document.headings[table.section].clone(),
                is_visible: true,
                is_empty: false,
                holds_tasks,
                text: if holds_tasks {
                    document.with_surroundings(table)
                } else {
                    Ok(alone)
                },
            }
        });
        sheets::convert(name, tables.collect(), "section", options)
    };
    convert().map_err(|fault| fault.locate(name, text, 1))
}

/// One line outside the tables, without its markup.
struct Prose {
    section: usize,
    line: usize,
    span: Span,
    text: String,
}

struct Table {
    section: usize,
    /// Each with its line.
    rows: Vec<(usize, Vec<String>)>,
    /// A row with more cells than the header, which Markdown drops.
    overlong: Option<Span>,
}

impl Table {
    /// Each row as CSV, with its line.
    fn lines(&self) -> impl Iterator<Item = (usize, String)> {
        self.rows.iter().map(|(line, cells)| {
            let cells: Vec<_> = cells.iter().map(|cell| csv_cell(cell.trim())).collect();
            (*line, cells.join(","))
        })
    }
}

/// Text in which each of `lines` is at its number, from 0.
fn csv(mut lines: Vec<(usize, String)>) -> String {
    lines.sort();
    let (mut csv, mut at) = (String::new(), 0);
    for (line, text) in lines {
        csv.extend(["\n".repeat(line - at), text]);
        at = line;
    }
    csv + "\n"
}

struct Document {
    /// The heading of each section.
    headings: Vec<String>,
    prose: Vec<Prose>,
    tables: Vec<Table>,
}

impl Document {
    fn parse(text: &str) -> Self {
        let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let mut headings = vec!["(top)".to_owned()];
        let (mut prose, mut tables) = (Vec::<Prose>::new(), Vec::<Table>::new());
        let (mut in_table, mut in_heading, mut in_code, mut cell_end) = (false, false, false, 0);
        for (event, span) in Parser::new_ext(text, Options::ENABLE_TABLES).into_offset_iter() {
            let (section, line) = (
                headings.len() - 1,
                line_ends.partition_point(|&end| end < span.start),
            );
            let table = tables.last_mut().filter(|_| in_table);
            let words = match (&event, table) {
                (Event::Text(words) | Event::Code(words), _) if !in_code => &**words,
                (Event::Html(words), _) => words.trim(),
                (Event::InlineHtml(tag), _) if tag.starts_with("<br") => " ",
                (Event::Start(Tag::TableHead | Tag::TableRow), Some(table)) => {
                    table.rows.push((line, Vec::new()));
                    continue;
                }
                (Event::Start(Tag::TableCell), Some(table)) => {
                    table
                        .rows
                        .last_mut()
                        .into_iter()
                        .for_each(|(_, cells)| cells.push(String::new()));
                    cell_end = span.end;
                    continue;
                }
                (Event::End(TagEnd::TableRow), Some(table)) => {
                    let rest = text.get(cell_end..span.end).unwrap_or_default();
                    if rest.contains(|c: char| c != '|' && !c.is_whitespace()) {
                        table.overlong.get_or_insert(cell_end..span.end);
                    }
                    continue;
                }
                (Event::Start(Tag::Table(_)), _) => {
                    let (rows, overlong) = (Vec::new(), None);
                    tables.push(Table {
                        section,
                        rows,
                        overlong,
                    });
                    in_table = true;
                    continue;
                }
                (Event::Start(Tag::Heading { .. }), _) => {
                    headings.push(String::new());
                    in_heading = true;
                    continue;
                }
                (Event::Start(Tag::CodeBlock(_)), _) => {
                    in_code = true;
                    continue;
                }
                (Event::End(TagEnd::Table | TagEnd::Heading(_) | TagEnd::CodeBlock), _) => {
                    (in_table, in_heading, in_code) = (false, false, false);
                    continue;
                }
                _ => continue,
            };
            if in_heading {
                headings[section] += words;
            }
            let row = tables
                .last_mut()
                .filter(|_| in_table)
                .and_then(|table| table.rows.last_mut());
            match (
                row.and_then(|(_, cells)| cells.last_mut()),
                prose.last_mut(),
            ) {
                (Some(cell), _) => *cell += words,
                (None, Some(last)) if last.line == line => last.text += words,
                (None, _) => prose.push(Prose {
                    section,
                    line,
                    span,
                    text: words.to_owned(),
                }),
            }
        }
        Self {
            headings,
            prose,
            tables,
        }
    }

    /// `table` as CSV, with the text of its section and any legend of the priorities.
    fn with_surroundings(&self, table: &Table) -> Result<String, Fault> {
        if let Some(span) = &table.overlong {
            return Err(Fault::at(span, "this cell is under no heading").help("name its column"));
        }
        let top = table.rows.first().map_or(0, |(line, _)| *line);
        let mut lines: Vec<_> = table.lines().collect();
        for prose in &self.prose {
            let is_near = prose.section == table.section;
            let has_cells = prose.text.starts_with('|')
                || is_near && prose.line > top && prose.text.contains('|');
            if has_cells && prose.text.contains(|c: char| c.is_ascii_digit()) {
                return Err(Fault::at(
                    &prose.span,
                    "this looks like a row, but it is outside the table",
                )
                .help("a blank line ends a Markdown table; take it out"));
            } else if is_near && prose.line < top {
                lines.push((prose.line, csv_cell(&prose.text)));
            } else if is_near
                || prose.text.to_lowercase().contains("prio")
                    && legend::stated(&prose.text).is_some()
            {
                lines.push((prose.line, csv_cell(&format!("# {}", prose.text))));
            }
        }
        Ok(csv(lines))
    }
}
