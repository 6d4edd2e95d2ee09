//! Times are read exactly, or refused.

use frap_formats::{NumberError, TimeError, TimeUnit, parse_time};
use frap_model::Duration;

use crate::{TOML, changed, read};

#[test]
fn every_spelling_gives_the_exact_value() {
    for (text, ns) in [
        ("1.5ms", 1_500_000),
        (" 10 ms ", 10_000_000),
        ("10\u{a0}MS", 10_000_000),
        ("7us", 7_000),
        ("7\u{b5}s", 7_000),
        ("7 \u{3bc}s", 7_000),
        ("7 microseconds", 7_000),
        ("2 sec", 2_000_000_000),
        ("1.5min", 90_000_000_000),
        ("2h", 7_200_000_000_000),
        ("1,5 ms", 1_500_000),
        ("0,125 ms", 125_000),
        ("1.125 ms", 1_125_000),
        ("1,234.5 us", 1_234_500),
        ("1.234,5 us", 1_234_500),
        ("1 000 000 ns", 1_000_000),
        ("1_000ns", 1_000),
        ("1.5E-03 s", 1_500_000),
        (".5us", 500),
        ("0.000000001s", 1),
        ("1.0000000000000000000000000000000000000000000000ns", 1),
        ("0", 0),
        ("0e999999999s", 0),
        ("18446744073709551615ns", u64::MAX),
    ] {
        assert_eq!(parse_time(text), Ok(Duration::from_ns(ns)), "{text}");
    }
}

#[test]
fn each_fault_has_its_own_cause() {
    use NumberError::{Ambiguous, Malformed, Negative, TooLarge, TooLong};
    use TimeError::{NoUnit, Number, TooFine, UnknownUnit};
    for (text, error) in [
        ("5", NoUnit),
        ("5 m", UnknownUnit),
        ("5ps", UnknownUnit),
        ("0.5ns", TooFine),
        ("1e-999999999s", TooFine),
        (
            "1.00000000000000000000000000000000000000000000001s",
            TooFine,
        ),
        ("1,500 ms", Number(Ambiguous)),
        ("-1ms", Number(Negative)),
        ("18446744073709551616ns", Number(TooLarge)),
        ("18446744074s", Number(TooLarge)),
        ("1e999999999s", Number(TooLarge)),
        (&("1".repeat(1 << 20) + "s"), Number(TooLong)),
        (".+5s", Number(Malformed)),
        ("", Number(Malformed)),
        ("ms", Number(Malformed)),
        ("inf", Number(Malformed)),
        ("1 5 ms", Number(Malformed)),
        ("1.2.3ms", Number(Malformed)),
        ("1ms 500us", Number(Malformed)),
    ] {
        assert_eq!(parse_time(text), Err(error), "{text}");
    }
}

#[test]
fn a_bare_number_does_not_pass_through_floating_point() {
    let system = read("s.toml", changed(TOML, "1200", "8639999999.999999"));
    assert_eq!(
        system.tasks()[1].activation.period().unwrap().as_ns(),
        8_639_999_999_999_999
    );
}

#[test]
fn bare_numbers_are_written_with_every_digit() {
    let number = |unit: TimeUnit, ns| unit.number(Duration::from_ns(ns));
    assert_eq!(number(TimeUnit::Seconds, 1), "0.000000001");
    assert_eq!(number(TimeUnit::Milliseconds, 100_000_000), "100");
    assert_eq!(number(TimeUnit::Nanoseconds, 100), "100");
    assert_eq!(number(TimeUnit::Microseconds, 0), "0");
}
