//! Decimal numbers as people write them, read exactly: no floating point is involved.

use thiserror::Error;

/// The character between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl DecimalMark {
    pub(crate) fn symbol(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    /// The mark that `text` must be using, if it is a number under only one of them.
    pub(crate) fn shown_by(text: &str) -> Option<Self> {
        let fits = |mark| Decimal::with_mark(text, mark).is_some();
        match (fits(Self::Point), fits(Self::Comma)) {
            (true, false) => Some(Self::Point),
            (false, true) => Some(Self::Comma),
            _ => None,
        }
    }
}

/// How to read a number such as `1.234` or `1,234`, which is valid under both marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notation {
    /// The mark is known.
    Known(DecimalMark),
    /// A point is a decimal point, as in program text; a comma could be either.
    PointFirst,
    /// Both could be either.
    Unknown,
}

/// Why some text is not the number that was wanted.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum NumberError {
    /// It is no number at all.
    #[error("is not a number")]
    Malformed,
    /// Its value depends on the decimal mark.
    #[error("is ambiguous: its separator may mark decimals or thousands")]
    Ambiguous,
    /// It is a number only under the other decimal mark.
    #[error("uses another decimal mark than the rest of the file")]
    OtherMark,
    /// It is below zero.
    #[error("is negative")]
    Negative,
    /// It has a fraction.
    #[error("is not a whole number")]
    Fraction,
    /// It does not fit in 64 bits.
    #[error("is too large")]
    TooLarge,
}

/// `digits` times ten to the `exponent`. The digits have no zero at either end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Decimal {
    negative: bool,
    digits: String,
    exponent: i64,
}

/// Characters that only ever separate thousands.
pub(crate) const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

impl Decimal {
    pub(crate) fn parse(text: &str, notation: Notation) -> Result<Self, NumberError> {
        let under = |mark| Self::with_mark(text, mark);
        if let Notation::Known(mark) = notation {
            return under(mark).ok_or_else(|| match under(mark.other()) {
                Some(_) => NumberError::OtherMark,
                None => NumberError::Malformed,
            });
        }
        match (under(DecimalMark::Point), under(DecimalMark::Comma)) {
            (Some(point), Some(comma)) => {
                let settled = notation == Notation::PointFirst && !text.contains(',');
                (settled || point == comma)
                    .then_some(point)
                    .ok_or(NumberError::Ambiguous)
            }
            (point, comma) => point.or(comma).ok_or(NumberError::Malformed),
        }
    }

    fn with_mark(text: &str, mark: DecimalMark) -> Option<Self> {
        let text = text.trim();
        let (negative, text) = match text.strip_prefix(['-', '−']) {
            Some(rest) => (true, rest),
            None => (false, text.strip_prefix('+').unwrap_or(text)),
        };
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (text, 0),
        };
        let (whole, fraction) = mantissa.split_once(mark.symbol()).unwrap_or((mantissa, ""));
        let fraction = fraction.replace('_', "");
        let all = ungroup(whole, mark.other().symbol())? + &fraction;
        if all.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let significant = all.trim_end_matches('0');
        let shift = (all.len() - significant.len()) as i64 - fraction.len() as i64;
        let digits = significant.trim_start_matches('0').to_owned();
        let is_zero = digits.is_empty();
        Some(Self {
            negative: negative && !is_zero,
            exponent: if is_zero {
                0
            } else {
                i64::from(exponent) + shift
            },
            digits,
        })
    }

    /// The value times `factor`, which must come to a whole number.
    pub(crate) fn times(&self, factor: u64) -> Result<u64, NumberError> {
        if self.negative {
            return Err(NumberError::Negative);
        }
        if self.digits.is_empty() {
            return Ok(0);
        }
        let overflow = match self.digits.len() as i64 + self.exponent {
            ..=20 if self.exponent < 0 => NumberError::Fraction,
            _ => NumberError::TooLarge,
        };
        let digits = self.digits.parse::<u128>().ok();
        let product = digits.and_then(|digits| digits.checked_mul(factor.into()));
        let power = u32::try_from(self.exponent.unsigned_abs()).ok();
        let power = power.and_then(|power| 10u128.checked_pow(power));
        let (product, power) = product.zip(power).ok_or(overflow)?;
        let value = match self.exponent {
            0.. => product.checked_mul(power).ok_or(NumberError::TooLarge)?,
            _ if product % power == 0 => product / power,
            _ => return Err(NumberError::Fraction),
        };
        u64::try_from(value).map_err(|_| NumberError::TooLarge)
    }
}

/// Removes thousands separators, if they stand where such separators do.
fn ungroup(whole: &str, separator: char) -> Option<String> {
    let whole = whole.replace('_', "");
    let groups: Vec<&str> = whole
        .split(|c| c == separator || GROUPING.contains(&c))
        .collect();
    let (first, rest) = groups.split_first()?;
    let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
    (rest.is_empty() || leads && rest.iter().all(|group| group.len() == 3)).then(|| groups.concat())
}
