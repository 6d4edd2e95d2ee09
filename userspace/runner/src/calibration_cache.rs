//! The overheads of the kernel that a system runs on, measured once for each kernel and machine.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use frap_host::{cache, files, say};
use frap_model::{Cpu, System};
use frap_vm::Platform;

use crate::doctor::cpus_of;
use crate::overheads::Calibration;
use crate::{Error, Result, Target};

/// What sets one real machine and its kernel apart from another.
const MARKS: [&str; 5] = [
    "/proc/version",
    "/proc/cmdline",
    "/etc/machine-id",
    "/sys/module/frap/notes/.note.gnu.build-id",
    "/sys/devices/system/cpu/modalias",
];

/// The cache's entry for the processors of one system on one target.
pub(crate) struct CachedOverheads<'a> {
    system: &'a System,
    target: &'a Target,
    cpus: Vec<Cpu>,
    loaded: bool,
    /// In the cache's folder.
    file: PathBuf,
}

impl<'a> CachedOverheads<'a> {
    pub(crate) fn new(system: &'a System, target: &'a Target) -> Result<Self> {
        // Such a guest is booted for synthetic tasks, and does no ordinary work beside them.
        let loaded = !matches!(target, Target::Guest(vm) if vm.platform() == Platform::Turns);
        let (cpus, mut hasher) = (cpus_of(system), DefaultHasher::new());
        match target.identity(system.processors())? {
            Some(guest) => guest.hash(&mut hasher),
            None => MARKS.map(|path| fs::read(path).ok()).hash(&mut hasher),
        }
        (env!("CARGO_PKG_VERSION"), &cpus, loaded).hash(&mut hasher);
        let file = format!("overheads/{:016x}.json", hasher.finish()).into();
        Ok(Self {
            system,
            target,
            cpus,
            loaded,
            file,
        })
    }

    /// The system with these overheads, if they have been measured before.
    pub(crate) fn charge_if_known(&self) -> Result<Option<System>> {
        let bytes = cache::cache_folder()
            .ok()
            .and_then(|folder| fs::read(folder.join(&self.file)).ok());
        let known = bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok());
        known
            .map(|calibration| self.apply(&calibration))
            .transpose()
    }

    /// The system with these overheads, which are measured now if need be. With the user's `options`,
    /// they would not have been.
    pub(crate) fn charge(&self, options: &'static str) -> Result<System> {
        let charged = self
            .charge_if_known()
            .transpose()
            .unwrap_or_else(|| self.measure());
        charged.map_err(|cause| Error::Calibration {
            options,
            cause: cause.into(),
        })
    }

    fn measure(&self) -> Result<System> {
        say("measuring the kernel's overheads, which is done once for each kernel and machine");
        let calibration =
            (self.target).calibrate(self.system.processors(), &self.cpus, self.loaded)?;
        let charged = self.apply(&calibration)?;
        let json = serde_json::to_vec(&calibration).map_err(std::io::Error::from)?;
        if let Err(error) =
            cache::cache_folder().and_then(|folder| files::write(&folder.join(&self.file), &json))
        {
            say(format_args!(
                "the overheads will be measured again next time: {error}"
            ));
        }
        Ok(charged)
    }

    fn apply(&self, calibration: &Calibration) -> Result<System> {
        let (table, mut missing) = calibration.table();
        // One processor alone has no waiter to cancel, and no other to interrupt it.
        if self.cpus.len() == 1 {
            missing.retain(|name| !["CANCEL", "SEND_RESCHED"].contains(name));
        }
        if !missing.is_empty() {
            return Err(Error::Curable {
                problem: format!(
                    "the kernel's overheads could not all be measured: there are no times for {}",
                    missing.join(", ")
                ),
                cure: "give a table with --overheads".to_owned(),
            });
        }
        Ok(self.system.with_overheads(Some(table))?)
    }
}
