//! Times as text: a decimal number and a unit, to whole nanoseconds.

use std::str::FromStr;

use frap_model::Duration;
use thiserror::Error;

use super::number::{Decimal, Notation, NumberError, Round, Rounded};
use super::word::trimmed;

/// The unit of a file's bare numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::IntoStaticStr)]
pub enum TimeUnit {
    /// `ns`
    #[strum(to_string = "ns")]
    Nanoseconds,
    /// `us` or `µs`
    #[strum(to_string = "us")]
    Microseconds,
    /// `ms`
    #[strum(to_string = "ms")]
    Milliseconds,
    /// `s`
    #[strum(to_string = "s")]
    Seconds,
}

impl TimeUnit {
    fn decimals(self) -> u32 {
        match self {
            Self::Nanoseconds => 0,
            Self::Microseconds => 3,
            Self::Milliseconds => 6,
            Self::Seconds => 9,
        }
    }

    pub(crate) fn nanoseconds(self) -> u64 {
        10_u64.pow(self.decimals())
    }

    /// `time` as a bare number in this unit, with every digit that it needs.
    pub fn number(self, time: Duration) -> String {
        let (ns, scale, width) = (time.as_ns(), self.nanoseconds(), self.decimals() as usize);
        let number = format!("{}.{:0width$}", ns / scale, ns % scale);
        number
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned()
    }
}

impl FromStr for TimeUnit {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        let word = text.trim().to_lowercase();
        let endings = ["seconds", "second", "secs", "sec", "s"];
        match endings.iter().find_map(|ending| word.strip_suffix(ending)) {
            Some("n" | "nano") => Ok(Self::Nanoseconds),
            // The micro sign and the Greek letter look alike.
            Some("u" | "\u{b5}" | "\u{3bc}" | "micro") => Ok(Self::Microseconds),
            Some("m" | "milli") => Ok(Self::Milliseconds),
            Some("") => Ok(Self::Seconds),
            _ => Err(TimeError::UnknownUnit),
        }
    }
}

/// Why some text is not a time. The message continues a sentence that starts with the text.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum TimeError {
    /// It is a bare number.
    #[error("has no unit (ns, us, ms or s)")]
    NoUnit,
    /// What follows the number is no unit of time.
    #[error("has an unknown unit; use ns, us, ms or s")]
    UnknownUnit,
    /// It is not a whole number of nanoseconds.
    #[error("is finer than a nanosecond")]
    TooFine,
    /// The number itself is at fault.
    #[error(transparent)]
    Number(NumberError),
}

/// Reads a time with its unit, exactly. Beside a file's units it takes `min` and `h`.
///
/// ```
/// use frap_model::Duration;
/// use frap_formats::{TimeError, parse_time};
///
/// assert_eq!(parse_time("1.5ms"), Ok(Duration::from_us(1500)));
/// assert_eq!(parse_time("20 µs"), Ok(Duration::from_us(20)));
/// assert_eq!(parse_time("20"), Err(TimeError::NoUnit));
/// ```
pub fn parse_time(text: &str) -> Result<Duration, TimeError> {
    let time = parse_in(text, Notation::PointFirst, None, Round::Down)?;
    (time.is_exact.then_some(Duration::from_ns(time.value))).ok_or(TimeError::TooFine)
}

/// The number and the unit, either of which may be empty.
pub(crate) fn split(text: &str) -> (&str, &str) {
    let text = trimmed(text);
    if text.as_bytes().last().is_some_and(u8::is_ascii_digit) {
        return (text, "");
    }
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    (number.trim_end(), unit)
}

/// The hertz in one of a unit of rate.
pub(crate) fn hertz(unit: &str) -> Option<u64> {
    let is = |name: &str| unit.eq_ignore_ascii_case(name);
    match unit {
        // In another letter case it could be a thousandth of a hertz.
        "MHz" => Some(1_000_000),
        _ if is("khz") => Some(1_000),
        _ => (is("hz") || is("hertz") || is("fps")).then_some(1),
    }
}

/// The nanoseconds in one period, rounded down, if `text` is a rate such as `400 Hz`.
pub(crate) fn period_of_rate(text: &str, notation: Notation) -> Option<Result<Rounded, TimeError>> {
    let (number, unit) = split(text);
    let nanoseconds = TimeUnit::Seconds.nanoseconds() / hertz(unit)?;
    let period = Decimal::parse(number, notation).and_then(|rate| rate.divided_into(nanoseconds));
    Some(period.map_err(TimeError::Number))
}

/// The nanoseconds in a time.
pub(crate) fn parse_in(
    text: &str,
    notation: Notation,
    bare: Option<TimeUnit>,
    round: Round,
) -> Result<Rounded, TimeError> {
    // Nearly every time of a long batch is a bare whole number.
    if let (Ok(count), Some(bare)) = (text.parse::<u64>(), bare)
        && let Some(value) = count.checked_mul(bare.nanoseconds())
    {
        let is_exact = true;
        return Ok(Rounded { value, is_exact });
    }
    let (number, unit) = split(text);
    let number = Decimal::parse(number, notation).map_err(TimeError::Number)?;
    let nanoseconds = match (unit, bare) {
        ("", Some(bare)) => bare.nanoseconds(),
        // Zero is the same in every unit.
        ("", None) if number.times(1) == Ok(0) => 0,
        ("", None) => return Err(TimeError::NoUnit),
        ("min", _) => Duration::from_secs(60).as_ns(),
        ("h", _) => Duration::from_secs(3600).as_ns(),
        (unit, _) => unit.parse::<TimeUnit>()?.nanoseconds(),
    };
    (number.times_rounded(nanoseconds, round)).map_err(TimeError::Number)
}

/// Whether `text` is a number, with or without a unit after it.
pub(crate) fn is_number(text: &str) -> bool {
    let number = split(text).0;
    (Decimal::parse(number, Notation::Unknown).err())
        .is_none_or(|error| error == NumberError::Ambiguous)
}
