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
}

/// `digits` times ten to the `exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Decimal {
    negative: bool,
    digits: u128,
    exponent: i64,
    /// More digits followed, so the value lies between `digits` and the next number.
    truncated: bool,
}

/// More than 64 bits hold, and few enough to multiply by an hour's nanoseconds in 128.
const KEPT_DIGITS: usize = 24;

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
pub(crate) const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

impl Decimal {
    pub(crate) fn parse(text: &str, notation: Notation) -> Result<Self, NumberError> {
        if let Some(plain) = Self::plain(text, notation) {
            return Ok(plain);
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

    /// A few digits, perhaps around a point that is sure to be decimal: nearly every number.
    fn plain(text: &str, notation: Notation) -> Option<Self> {
        let takes_point = matches!(
            notation,
            Notation::PointFirst | Notation::Known(DecimalMark::Point)
        );
        if !(1..=18).contains(&text.len()) {
            return None;
        }
        let (mut digits, mut decimals) = (0_u64, None);
        for (at, byte) in text.bytes().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
                b'.' if takes_point && at > 0 && decimals.is_none() => {
                    decimals = Some(text.len() - at - 1);
                }
                _ => return None,
            }
        }
        Some(Self {
            negative: false,
            digits: digits.into(),
            exponent: -(decimals.unwrap_or(0) as i64),
            truncated: false,
        })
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
        let all = all.trim_start_matches('0');
        let significant = all.trim_end_matches('0');
        let kept = &significant[..significant.len().min(KEPT_DIGITS)];
        let shift = (all.len() - kept.len()) as i64 - fraction.len() as i64;
        let is_zero = kept.is_empty();
        Some(Self {
            negative: negative && !is_zero,
            digits: kept.parse().unwrap_or(0),
            exponent: if is_zero {
                0
            } else {
                i64::from(exponent) + shift
            },
            truncated: kept.len() < significant.len(),
        })
    }

    /// The value times `factor`, which must come to a whole number.
    pub(crate) fn times(&self, factor: u64) -> Result<u64, NumberError> {
        let product = self.times_rounded(factor, Round::Down)?;
        (product.is_exact.then_some(product.value)).ok_or(NumberError::Fraction)
    }

    pub(crate) fn times_rounded(&self, factor: u64, round: Round) -> Result<Rounded, NumberError> {
        let digits = self.digits + u128::from(self.truncated && round == Round::Up);
        let product = digits.checked_mul(factor.into());
        self.ratio(
            product.ok_or(NumberError::TooLarge)?,
            1,
            self.exponent,
            round,
        )
    }

    /// `dividend` over this value, rounded down.
    pub(crate) fn divided_into(&self, dividend: u64) -> Result<Rounded, NumberError> {
        let divisor = self.digits + u128::from(self.truncated);
        self.ratio(dividend.into(), divisor, -self.exponent, Round::Down)
    }

    /// `above / below` times ten to the `exponent`.
    fn ratio(
        &self,
        mut above: u128,
        mut below: u128,
        exponent: i64,
        round: Round,
    ) -> Result<Rounded, NumberError> {
        if self.negative {
            return Err(NumberError::Negative);
        }
        let power = u32::try_from(exponent.unsigned_abs()).ok();
        let power = power.and_then(|power| 10_u128.checked_pow(power));
        if exponent >= 0 {
            above =
                (power.and_then(|power| above.checked_mul(power))).ok_or(NumberError::TooLarge)?;
        } else {
            below = power.map_or(u128::MAX, |power| below.saturating_mul(power));
        }
        let quotient = above.checked_div(below).ok_or(NumberError::TooLarge)?;
        let is_whole = quotient * below == above;
        let value = quotient + u128::from(!is_whole && round == Round::Up);
        Ok(Rounded {
            value: u64::try_from(value).map_err(|_| NumberError::TooLarge)?,
            is_exact: is_whole && !self.truncated,
        })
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
