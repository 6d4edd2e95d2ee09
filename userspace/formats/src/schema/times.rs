//! The times of one file. Those finer than a nanosecond are rounded so that no bound gets too low.

use frap_model::Duration;

use crate::error::{Fault, clip};
use crate::note::{Note, listed};
use crate::number::Round;
use crate::time::{self, TimeError, TimeUnit};
use crate::tree::{Field, Fields};

/// Reads times, and remembers those that it rounded.
pub(crate) struct Times {
    unit: Option<TimeUnit>,
    rounded: Vec<String>,
}

impl Times {
    /// `unit` is that of bare numbers.
    pub(crate) fn new(unit: Option<TimeUnit>) -> Self {
        let rounded = Vec::new();
        Self { unit, rounded }
    }

    #[inline]
    pub(crate) fn optional(
        &mut self,
        fields: &Fields<'_>,
        key: &str,
    ) -> Result<Option<Duration>, Fault> {
        fields.optional(key, |field| self.read(field))
    }

    /// The field's key tells which side is safe, and whether a rate may stand for the time.
    pub(crate) fn read(&mut self, field: Field<'_>) -> Result<Duration, Fault> {
        let (text, notation) = field.scalar()?;
        let is_period = field.key.ends_with("period");
        let round = match field.key {
            "deadline" | "offset" => Round::Down,
            _ if is_period => Round::Down,
            _ => Round::Up,
        };
        let rate = is_period.then(|| time::period_of_rate(text, notation));
        let read =
            (rate.flatten()).unwrap_or_else(|| time::parse_in(text, notation, self.unit, round));
        let read = read.map_err(|error| match error {
            TimeError::Number(error) => field.number_fault(error),
            TimeError::NoUnit => field.fault(error).help(format!(
                "add its unit, as in \"{}ms\", or give bare numbers one: `time_unit` in the file, \
                 a heading such as `wcet (ms)` in a table, or --time-unit",
                clip(text)
            )),
            _ => field.fault(error),
        })?;
        let time = Duration::from_ns(read.value);
        if !read.is_exact {
            if time.is_zero() && field.key != "offset" {
                return Err(field.fault(TimeError::TooFine));
            }
            (self.rounded).push(format!("{} `{}` to {time}", field.key, clip(text)));
        }
        Ok(time)
    }

    pub(crate) fn note(&self) -> Option<Note> {
        let rounded = listed(&self.rounded)?;
        let text = format!("rounded to whole nanoseconds, on the safe side: {rounded}");
        Some(Note::new("rounded times", text))
    }
}
