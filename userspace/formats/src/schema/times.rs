//! The times of one file. Those finer than a nanosecond are rounded so that no bound gets too low.

use frap_model::Duration;

use crate::error::{Fault, clip};
use crate::note::{Note, listed};
use crate::tree::node::{Field, Fields};
use crate::value::number::Round;
use crate::value::time::{self, TimeError, TimeUnit};

/// What a time stands for, which decides on which side it is safe to round it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TimeKind {
    /// Work or a delay, which is rounded up.
    Cost,
    /// It is rounded down, and a rate may stand for it.
    Period,
    /// It is rounded down.
    Deadline,
    /// It is rounded down, even to zero.
    Offset,
}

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
        kind: TimeKind,
    ) -> Result<Option<Duration>, Fault> {
        fields.optional(key, |field| self.read(field, kind))
    }

    pub(crate) fn read(&mut self, field: Field<'_>, kind: TimeKind) -> Result<Duration, Fault> {
        let (text, notation) = field.scalar()?;
        let round = match kind {
            TimeKind::Cost => Round::Up,
            TimeKind::Period | TimeKind::Deadline | TimeKind::Offset => Round::Down,
        };
        let rate = (kind == TimeKind::Period).then(|| time::period_of_rate(text, notation));
        let read =
            (rate.flatten()).unwrap_or_else(|| time::parse_in(text, notation, self.unit, round));
        let read = read.map_err(|error| match error {
            TimeError::Number(error) => field.number_fault(error),
            TimeError::NoUnit => field.fault(error).help(format!(
                "add its unit, as in \"{}ms\", or give bare numbers one: `time_unit` in the file, \
                 a heading such as `wcet (ms)` in a table, or --time-unit",
                clip(text)
            )),
            TimeError::UnknownUnit | TimeError::TooFine => field.fault(error),
        })?;
        let time = Duration::from_ns(read.value);
        if !read.is_exact {
            if time.is_zero() && kind != TimeKind::Offset {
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
