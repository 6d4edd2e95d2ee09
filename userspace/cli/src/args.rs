//! Parsers for the kinds of value that several commands take.

use std::fmt::Debug;
use std::str::FromStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use frap_model::{Duration, Protocol};
use frap_vm::Arch;
use strum::VariantArray;

/// A time with its unit, such as `5s` or `1.5ms`.
pub fn time(text: &str) -> Result<Duration, String> {
    frap_formats::parse_time(text).map_err(|error| format!("it {error}"))
}

/// Like [`time`], but never zero.
pub fn positive_time(text: &str) -> Result<Duration, String> {
    let time = time(text)?;
    (!time.is_zero())
        .then_some(time)
        .ok_or("it is zero".to_owned())
}

/// One of `names`, which `--help` lists, as in `choice::<Protocol>(Protocol::VARIANTS)`.
pub fn choice<T>(
    names: impl IntoIterator<Item = &'static (impl Into<&'static str> + Copy + 'static)>,
) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err: Debug> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names.into_iter().map(|&name| name.into()))
        .map(|name| name.parse().expect("each listed name is a choice"))
}

/// A kind of processor, by any of its usual names.
pub fn arch() -> impl TypedValueParser<Value = Arch> {
    let x86 = PossibleValue::new("x86-64").aliases(["x86_64", "amd64"]);
    PossibleValuesParser::new([x86, PossibleValue::new("arm64").alias("aarch64")])
        .map(|name| name.parse().expect("each listed name is a choice"))
}

/// Flatten this into a command that needs no kernel.
#[derive(clap::Args, Debug)]
pub struct AnyProtocol {
    /// The locking protocol; all but frap set the file's spin priorities aside
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Protocol>(Protocol::VARIANTS))]
    pub protocol: Protocol,
}

/// Flatten this into a command that uses the kernel.
#[derive(clap::Args, Debug)]
pub struct KernelProtocol {
    /// The locking protocol; all but frap set the file's spin priorities aside
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Protocol>(kernel_protocols()))]
    pub protocol: Protocol,
}

/// Every protocol that [`KernelProtocol`] takes.
pub fn kernel_protocols() -> impl Iterator<Item = &'static Protocol> {
    (Protocol::VARIANTS.iter()).filter(|protocol| protocol.properties().runs_in_kernel)
}
