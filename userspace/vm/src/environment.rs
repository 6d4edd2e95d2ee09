//! The environment variables by which a guest tells its command where it runs.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use frap_host::cache::cache_folder;
use frap_kbuild::Kernel;

use crate::emulator::Emulator;
use crate::{Platform, Vm};

/// Where `scripts/init` puts the module and the programs that it adds.
pub(crate) const TOOLS: &str = "/run/frap";

/// The last of the ports in `qemu.rs`.
const DATA_PORT: &str = "/dev/vport0p5";

const INHERITED: [&str; 7] = [
    "HOME",
    "LANG",
    "LC_ALL",
    "LD_LIBRARY_PATH",
    "NO_COLOR",
    "RUST_BACKTRACE",
    "TERM",
];

const CLOCK: &str = "FRAP_CLOCK";
const LOCKSTEP: &str = "FRAP_LOCKSTEP";
const MACHINE: &str = "FRAP_MACHINE";
const TURN: &str = "FRAP_TURN_NS";
const DATA: &str = "FRAP_DATA";

/// What this process runs on.
pub fn platform_here() -> Platform {
    let clock = env::var(CLOCK).ok().and_then(|name| name.parse().ok());
    clock.map_or(Platform::Hardware, |clock| {
        Platform::of_guest(clock, env::var_os(LOCKSTEP).is_some())
    })
}

/// The [identity](Vm::identity) of the guest that this process is in.
pub fn identity_here() -> Option<String> {
    env::var(MACHINE).ok()
}

/// How long a CPU of this guest runs at a time, if they take turns. Without lockstep, that limits
/// only Linux's own threads.
pub fn turn_here() -> Option<Duration> {
    env::var(TURN).ok()?.parse().ok().map(Duration::from_nanos)
}

/// Where a command in a guest finds its [request](Vm::run_request).
pub const REQUEST_FILE: &str = "/run/frap/request";

/// The device by which this process, in a guest, writes [data](Vm::run_request) for the host.
pub fn data_port() -> Option<PathBuf> {
    env::var_os(DATA).map(PathBuf::from)
}

/// Every variable of the command in a guest. A later one overrides an earlier one.
pub(crate) fn variables(
    vm: &Vm,
    kernel: &Kernel,
    emulator: &Emulator,
) -> impl Iterator<Item = (OsString, OsString)> {
    let mut path = OsString::from(format!("{TOOLS}/bin:"));
    if emulator.arch.is_foreign() {
        path.push(format!("{TOOLS}/applets:"));
    }
    path.push(env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin".into()));
    path.push(format!(":/usr/sbin:/usr/bin:/sbin:/bin:{TOOLS}/applets"));
    let own = [
        ("PATH", path),
        (CLOCK, vm.clock.to_string().into()),
        ("FRAP_MODULE", format!("{TOOLS}/frap.ko").into()),
        (MACHINE, vm.identity_with(kernel, emulator).into()),
        (DATA, DATA_PORT.into()),
    ];
    let lockstep = vm.lockstep.then(|| (LOCKSTEP, "1".into()));
    let turn = vm
        .turn()
        .map(|turn| (TURN, turn.as_nanos().to_string().into()));
    // A `frap` in the guest looks there for the overheads that were measured from outside.
    let cache = cache_folder()
        .ok()
        .map(|folder| ("FRAP_CACHE", folder.into()));
    let inherited = INHERITED
        .into_iter()
        .filter_map(|name| Some((name, env::var_os(name)?)));
    inherited
        .chain(own)
        .chain(lockstep)
        .chain(turn)
        .chain(cache)
        .map(|(name, value)| (name.into(), value))
        .chain(vm.environment.iter().cloned())
}

/// Whether a guest can be given a variable of this name.
pub fn is_variable_name(name: &OsStr) -> bool {
    let bytes = name.as_bytes();
    bytes.first().is_some_and(|first| !first.is_ascii_digit())
        && (bytes.iter()).all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
}
