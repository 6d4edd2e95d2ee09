//! Decimal numbers as people write them, read exactly: no floating point is involved.

use bigdecimal::{BigDecimal, Signed, ToPrimitive};
use thiserror::Error;

/// The character between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl DecimalMark {
    fn symbol(self) -> char {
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

    /// A number that has a decimal point, with this mark. Where it could be taken for thousands,
    /// as `1.125` could, it gets a fourth decimal.
    pub(crate) fn unmistakable(self, number: &str) -> String {
        let is_ambiguous = Decimal::parse(number, Notation::Unknown).is_err();
        let number = number.replace('.', &self.symbol().to_string());
        number + if is_ambiguous { "0" } else { "" }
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
    /// It has hundreds of characters.
    #[error("is too long for a number")]
    TooLong,
}

/// A number that was written in at most [`MAX_BYTES`], with an exponent within [`MAX_EXPONENT`] of
/// zero. So no arithmetic on it takes long.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Decimal(BigDecimal);

const MAX_BYTES: usize = 200;
/// A number with this exponent is already too large or too fine for any use, whatever its digits
/// are. So one with a more extreme exponent can be given this one, with no change to any result.
const MAX_EXPONENT: i64 = 2 * MAX_BYTES as i64;

/// The side on which a value is taken if it is not whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Round {
    Down,
    Up,
}

/// A whole number, and whether it took no rounding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rounded {
    pub(crate) value: u64,
    pub(crate) is_exact: bool,
}

/// Characters that only ever separate thousands.
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

impl Decimal {
    pub(crate) fn parse(text: &str, notation: Notation) -> Result<Self, NumberError> {
        if text.len() > MAX_BYTES {
            return Err(NumberError::TooLong);
        }
        // Nearly every number needs no rewriting before the library reads it.
        if matches!(
            notation,
            Notation::PointFirst | Notation::Known(DecimalMark::Point)
        ) && text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.')
            && let Ok(plain) = text.parse()
        {
            return Ok(Self(plain));
        }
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
        let text = Some(text.trim()).filter(|text| text.len() <= MAX_BYTES)?;
        let (sign, text) = match text.strip_prefix(['-', '−']) {
            Some(rest) => ("-", rest),
            None => ("", text.strip_prefix('+').unwrap_or(text)),
        };
        let text = text.replace('_', "");
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, "0"));
        let (whole, fraction) = mantissa.split_once(mark.symbol()).unwrap_or((mantissa, ""));
        let whole = ungroup(whole, mark.other().symbol())?;
        // The library would take a sign after the point, as in `.+5`.
        if !(whole.bytes().chain(fraction.bytes())).all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let exponent = (exponent.parse::<i64>().ok()?).clamp(-MAX_EXPONENT, MAX_EXPONENT);
        let plain = format!("{sign}{whole}.{fraction}e{exponent}");
        plain.parse().ok().map(Self)
    }

    /// The value times `factor`, which must come to a whole number.
    pub(crate) fn times(&self, factor: u64) -> Result<u64, NumberError> {
        let product = self.times_rounded(factor, Round::Down)?;
        (product.is_exact.then_some(product.value)).ok_or(NumberError::Fraction)
    }

    pub(crate) fn times_rounded(&self, factor: u64, round: Round) -> Result<Rounded, NumberError> {
        quotient(&(&self.0 * factor), &1.into(), round)
    }

    /// `dividend` over this value, rounded down.
    pub(crate) fn divided_into(&self, dividend: u64) -> Result<Rounded, NumberError> {
        quotient(&dividend.into(), &self.0, Round::Down)
    }
}

/// The library's own division rounds to the nearest, so this divides whole numbers.
fn quotient(above: &BigDecimal, below: &BigDecimal, round: Round) -> Result<Rounded, NumberError> {
    if above.is_negative() || below.is_negative() {
        return Err(NumberError::Negative);
    }
    let scale = (above.fractional_digit_count()).max(below.fractional_digit_count());
    let [above, below] =
        [above, below].map(|part| part.with_scale(scale).into_bigint_and_scale().0);
    let floor = above.checked_div(&below).ok_or(NumberError::TooLarge)?;
    let is_exact = &floor * below == above;
    let value = floor + u8::from(!is_exact && round == Round::Up);
    let value = value.to_u64().ok_or(NumberError::TooLarge)?;
    Ok(Rounded { value, is_exact })
}

/// Removes thousands separators, if they stand where such separators do.
fn ungroup(whole: &str, separator: char) -> Option<String> {
    let groups: Vec<&str> = whole
        .split(|c| c == separator || GROUPING.contains(&c))
        .collect();
    let (first, rest) = groups.split_first()?;
    let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
    (rest.is_empty() || leads && rest.iter().all(|group| group.len() == 3)).then(|| groups.concat())
}
