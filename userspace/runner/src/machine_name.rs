//! The name by which an `[overheads]` table says where it was measured.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};

use frap_model::Cpu;
use frap_vm::Platform;

use crate::doctor::{list, parse_list};

/// What sets one real machine and its kernel apart from another.
const MARKS: [&str; 5] = [
    "/proc/version",
    "/proc/cmdline",
    "/etc/machine-id",
    "/sys/module/frap/notes/.note.gnu.build-id",
    "/sys/devices/system/cpu/modalias",
];

const BEFORE_CPUS: &str = ", CPUs ";

/// Words for a reader, and a number that changes with the machine, its kernel or frap.
#[derive(Hash)]
pub(crate) struct MachineName(String);

impl MachineName {
    /// That of the `guest` with this identity, or else of this machine.
    pub(crate) fn of(platform: Platform, guest: Option<String>) -> Self {
        let mut hasher = DefaultHasher::new();
        match guest {
            Some(guest) => guest.hash(&mut hasher),
            None => MARKS.map(|path| fs::read(path).ok()).hash(&mut hasher),
        }
        env!("CARGO_PKG_VERSION").hash(&mut hasher);
        let kind = match platform {
            Platform::Hardware => "machine",
            Platform::Lockstep => "lockstep guest",
            Platform::Turns => "guest",
            Platform::HostClock => "host-clock guest",
        };
        Self(format!("{kind} {:08x}", hasher.finish() as u32))
    }

    /// The `machine` of a table that was measured on these of its processors.
    pub(crate) fn with(&self, cpus: &[Cpu]) -> String {
        format!(
            "{}{BEFORE_CPUS}{}",
            self.0,
            list(&cpus.iter().copied().collect())
        )
    }

    /// Whether a table with this `machine` was measured here, on all of `cpus`.
    pub(crate) fn is_in(&self, machine: &str, cpus: &[Cpu]) -> bool {
        machine
            .split_once(BEFORE_CPUS)
            .is_some_and(|(name, measured)| {
                let measured = parse_list(measured);
                name == self.0 && cpus.iter().all(|cpu| measured.contains(cpu))
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_holds_only_on_its_machine_and_processors() {
        let [here, there] = ["guest 1", "guest 2"].map(|name| MachineName(name.to_owned()));
        let machine = here.with(&[0, 1, 2, 5]);
        assert_eq!(machine, "guest 1, CPUs 0-2,5");
        assert!(here.is_in(&machine, &[1, 5]));
        assert!(!here.is_in(&machine, &[1, 3]) && !there.is_in(&machine, &[1]));
        assert!(!here.is_in("guest 1", &[1]));
    }
}
