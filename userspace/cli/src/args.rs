//! Parsers for the kinds of value that several commands take.

use std::fmt::Debug;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use frap_analysis::{Duration, Protocol};

/// A time with its unit, such as `5s` or `1.5ms`.
pub fn time(text: &str) -> Result<Duration, String> {
    frap_files::parse_time(text).map_err(|error| format!("it {error}"))
}

/// Like [`time`], but never zero.
pub fn positive_time(text: &str) -> Result<Duration, String> {
    let time = time(text)?;
    (!time.is_zero())
        .then_some(time)
        .ok_or("it is zero".to_owned())
}

/// One of `names`, which `--help` lists, as in `choice::<Protocol>(Protocol::NAMES)`.
pub fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err: Debug> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names.iter().copied())
        .map(|name| name.parse().expect("each listed name is a choice"))
}

/// Flatten this into a command that needs no kernel.
#[derive(clap::Args, Debug)]
pub struct AnyProtocol {
    /// The locking protocol; all but frap set the file's spin priorities aside
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Protocol>(Protocol::NAMES))]
    pub protocol: Protocol,
}

/// Flatten this into a command that uses the kernel.
#[derive(clap::Args, Debug)]
pub struct KernelProtocol {
    /// The locking protocol; all but frap set the file's spin priorities aside
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Protocol>(KERNEL_PROTOCOLS))]
    pub protocol: Protocol,
}

/// The paper's five. PWLP's second analysis runs as PWLP does.
const KERNEL_PROTOCOLS: &[&str] = &["frap", "msrp", "pwlp", "mrsp", "hybrid"];

/// Every protocol that [`KernelProtocol`] takes.
pub fn kernel_protocols() -> impl Iterator<Item = Protocol> {
    KERNEL_PROTOCOLS.iter().flat_map(|name| name.parse())
}
