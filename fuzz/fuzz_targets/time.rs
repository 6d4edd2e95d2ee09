//! A time that is accepted agrees with floating point, and survives being written in any unit.

#![no_main]

use frap_formats::TimeUnit::{Microseconds, Milliseconds, Nanoseconds, Seconds};
use frap_formats::parse_time;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(time) = parse_time(text) else { return };
    assert_eq!(parse_time(&time.to_string()), Ok(time));
    for (unit, scale) in [
        (Nanoseconds, 1.0),
        (Microseconds, 1e3),
        (Milliseconds, 1e6),
        (Seconds, 1e9),
    ] {
        assert_eq!(
            parse_time(&format!("{} {unit}", unit.number(time))),
            Ok(time)
        );
        if let Some(Ok(number)) = text.strip_suffix(&unit.to_string()).map(str::parse::<f64>) {
            let ns = time.as_ns() as f64;
            assert!((number * scale - ns).abs() <= ns * 1e-12);
        }
    }
});
