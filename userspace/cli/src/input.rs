//! The system file on the command line, and the options for reading it.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueHint, value_parser};
use frap_formats::{
    DecimalMark, Format, OpenOptions, Pieces, PriorityOrder, ReadOptions, Reading, Source, TimeUnit,
};
use frap_model::limits::MAX_PROCESSORS;
use frap_model::{Protocol, SpinRule, System};
use miette::{IntoDiagnostic, Result, miette};
use strum::VariantNames;

use crate::batch::Batch;
use crate::terminal;

const HEADING: &str = "Reading the file";

/// Flatten this into a command that takes a system.
#[derive(Args, Debug)]
pub struct Input {
    /// The system: TOML, JSON, JSON Lines, a table, a workbook, Markdown, SchedCAT XML, or an Amalthea file or folder; - is standard input
    #[arg(value_hint = ValueHint::AnyPath)]
    pub file: PathBuf,

    /// Charge the [overheads] table of this file, in place of the system's own
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = HEADING)]
    overheads: Option<PathBuf>,

    /// The number of processors, in place of the file's
    #[arg(long, value_name = "N", help_heading = HEADING,
          value_parser = value_parser!(u16).range(1..=MAX_PROCESSORS as i64))]
    processors: Option<u16>,

    /// The unit of bare numbers, if the file gives none: ns, us, ms or s
    #[arg(long, value_name = "UNIT", help_heading = HEADING,
          value_parser = |text: &str| text.parse::<TimeUnit>().map_err(|_| "use ns, us, ms or s"))]
    time_unit: Option<TimeUnit>,

    /// The decimal mark of a table whose numbers, like 1.234, do not show it
    #[arg(long, value_name = "MARK", help_heading = HEADING,
          value_parser = PossibleValuesParser::new(DecimalMark::VARIANTS).try_map(|name| name.parse::<DecimalMark>()))]
    decimal_mark: Option<DecimalMark>,

    /// Which priority is the more urgent, if the file does not say: larger-first or smaller-first
    #[arg(long, value_name = "ORDER", help_heading = HEADING,
          value_parser = |text: &str| text.parse::<PriorityOrder>().map_err(|error| format!("it {error}")))]
    priority_order: Option<PriorityOrder>,

    /// Each wcet has the task's critical sections in it, as in textbooks
    #[arg(long, help_heading = HEADING)]
    wcet_includes_sections: bool,

    /// The sheet of a workbook or the section of a Markdown file, if several hold a task table
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    sheet: Option<String>,

    /// Guard an Amalthea model's shared labels with locks, held for CYCLES for each 4 bytes [default: 10]
    #[arg(long, value_name = "CYCLES", help_heading = HEADING, num_args = 0..=1, require_equals = true,
          default_missing_value = "10", value_parser = value_parser!(u32).range(1..))]
    label_locks: Option<u32>,

    /// Leave out the tasks of an Amalthea model that frap cannot hold; no bound then counts their time
    #[arg(long, help_heading = HEADING)]
    skip_unfit: bool,

    /// Neither check nor charge this requirement or cost of an Amalthea model; may be repeated
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    set_aside: Vec<String>,
}

/// What a file holds. A batch of one system is a system.
pub enum Systems {
    One(Box<(Source, Reading)>),
    Several(Box<Batch>),
}

impl Input {
    /// The file's one system, checked, if `protocol` can take it. Its notes are shown.
    pub fn load(&self, protocol: Protocol) -> Result<Reading> {
        let (source, options) = self.open()?;
        let reading = read(&source, &options)?;
        protocol.admit(&reading.system).into_diagnostic()?;
        note_unused_spins(&source, &reading.system, protocol);
        Ok(reading)
    }

    /// Whether the command line gives the system its overheads.
    pub fn chose_overheads(&self) -> bool {
        self.overheads.is_some()
    }

    /// The file's text and how to read it, for a command that writes it back. [`read`] reads it.
    pub fn open(&self) -> Result<(Source, ReadOptions)> {
        let (opening, options) = self.options()?;
        let source = Source::open(&self.file, &opening)?;
        self.show_notes_on(&source);
        Ok((source, options))
    }

    /// The file's system or batch, for a command that takes either.
    pub fn systems(&self) -> Result<Systems> {
        let (opening, options) = self.options()?;
        let mut rest = Pieces::open(&self.file, &opening)?;
        let first = rest.next().ok_or_else(|| miette!("the file is empty"))??;
        self.show_notes_on(&first);
        if first.has_several() {
            return Ok(Systems::Several(Box::new(Batch {
                first,
                rest,
                options,
            })));
        }
        let reading = read(&first, &options)?;
        Ok(Systems::One(Box::new((first, reading))))
    }

    fn options(&self) -> Result<(OpenOptions, ReadOptions)> {
        let opening = OpenOptions {
            priority_order: self.priority_order,
            sheet: self.sheet.clone(),
            label_locks: self.label_locks,
            skip_unfit: self.skip_unfit,
            set_aside: self.set_aside.clone(),
            wcet_includes_sections: self.wcet_includes_sections,
        };
        let mut options = ReadOptions {
            time_unit: self.time_unit,
            decimal_mark: self.decimal_mark,
            processors: self.processors.map(usize::from),
            overheads: None,
        };
        if let Some(path) = &self.overheads {
            let table = frap_formats::read_overheads(path)?;
            terminal::notes_on(path.display(), &table.notes);
            options.overheads = Some(table.overheads);
        }
        Ok((opening, options))
    }

    fn show_notes_on(&self, source: &Source) {
        terminal::notes_on(source.name(), source.notes());
        if self.decimal_mark.is_some() && source.format() != Format::Sheet {
            terminal::notes_on(
                source.name(),
                ["this is no table, so --decimal-mark has no effect"],
            );
        }
    }
}

/// The one system of `source`. Its notes are shown.
pub fn read(source: &Source, options: &ReadOptions) -> Result<Reading> {
    let reading = source.reading(options)?;
    terminal::notes_on(source.name(), &reading.notes);
    Ok(reading)
}

/// Says so if `protocol` does not use the spin priorities that `system` gives.
pub fn note_unused_spins(source: &Source, system: &System, protocol: Protocol) {
    let mut uses = system.tasks().iter().flat_map(|task| &task.uses);
    let sets_aside = protocol.properties().spin_rule != SpinRule::PerRequest;
    if sets_aside && uses.any(|used| used.spin_priority.is_some()) {
        let note = format!("--protocol {protocol} sets the file's spin priorities aside");
        terminal::notes_on(source.name(), [note]);
    }
}

/// For a table that fails, the sentence on execution times that may hold the sections.
pub fn advice_on_sections(read: &Reading, passed: bool) -> Option<&'static str> {
    (!passed && read.may_count_sections_twice()).then_some(
        "The critical sections were added to each wcet. If the table's times include them, as a \
         textbook's do, give --wcet-includes-sections.",
    )
}
