//! `--report` and `--trace`: the files that a command writes beside its result.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use frap_report::{Bounds, Comparison, MAX_TRACE_EVENTS, Page, Schedule, write_perfetto};
use miette::{Result, ensure};

use crate::{output, terminal};

/// Flatten this into a command that has an analysis to show.
#[derive(Args, Debug)]
pub struct ReportFile {
    /// Write the result as one self-contained web page
    #[arg(long, value_name = "OUT.html", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
}

/// Flatten this into a command that has a schedule too.
#[derive(Args, Debug)]
pub struct ScheduleFiles {
    #[command(flatten)]
    page: ReportFile,

    /// Write the schedule as a trace that Perfetto opens
    #[arg(long, value_name = "OUT.json", value_hint = ValueHint::FilePath)]
    trace: Option<PathBuf>,
}

fn refuse_for_batch(option: &str, path: Option<&PathBuf>) -> Result<()> {
    ensure!(
        path.is_none(),
        "{option} shows one system, and this file is a batch"
    );
    Ok(())
}

impl ReportFile {
    /// Fails if the page was asked for.
    pub fn refuse_for_batch(&self) -> Result<()> {
        refuse_for_batch("--report", self.report.as_ref())
    }

    /// Writes the page, if it was asked for.
    pub fn write<'a>(
        &self,
        title: &'a str,
        bounds: &Bounds<'a>,
        schedule: Option<Schedule<'a>>,
    ) -> Result<()> {
        let Some(path) = &self.report else {
            return Ok(());
        };
        output::write_with(path, |out| Page::new(title, bounds, schedule).write(out))
    }
}

impl ScheduleFiles {
    /// Fails if either file was asked for.
    pub fn refuse_for_batch(&self) -> Result<()> {
        self.page.refuse_for_batch()?;
        refuse_for_batch("--trace", self.trace.as_ref())
    }

    /// Whether either file was asked for.
    pub fn are_wanted(&self) -> bool {
        self.page.report.is_some() || self.trace.is_some()
    }

    /// Writes the page of several runs, if it was asked for.
    pub fn write_comparison(&self, comparison: &Comparison) -> Result<()> {
        let write = |path: &PathBuf| output::write_with(path, |out| comparison.write(out));
        self.page.report.as_ref().map_or(Ok(()), write)
    }

    /// Writes the files that were asked for.
    pub fn write<'a>(
        &self,
        title: &'a str,
        bounds: &Bounds<'a>,
        schedule: Schedule<'a>,
    ) -> Result<()> {
        self.page.write(title, bounds, Some(schedule))?;
        let Some(path) = &self.trace else {
            return Ok(());
        };
        ensure!(
            self.page.report.as_ref() != Some(path),
            "--report and --trace both name {}; only the report was written",
            path.display()
        );
        let mut events = 0;
        output::write_with(path, |out| {
            events = write_perfetto(out, bounds.system, &schedule)?;
            Ok(())
        })?;
        if events > MAX_TRACE_EVENTS {
            terminal::note(format!(
                "note: of {events} events, {} holds those around the worst jobs, the overruns and the violations",
                path.display()
            ));
        }
        Ok(())
    }
}
