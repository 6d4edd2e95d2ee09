//! The overheads of the kernel that a system runs on, measured once for each kernel and machine.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use frap_host::{cache, files, say};
use frap_model::{Cpu, Overheads, System};
use frap_uapi::proc;
use frap_vm::Platform;

use crate::machine_name::MachineName;
use crate::overheads::Calibration;
use crate::{Error, Result, Target};

/// The cache's entry for some processors of one target.
pub(crate) struct CachedOverheads<'a> {
    target: &'a Target,
    /// How many a guest has.
    processors: usize,
    cpus: Vec<Cpu>,
    loaded: bool,
    machine: MachineName,
    /// In the cache's folder.
    file: PathBuf,
}

impl<'a> CachedOverheads<'a> {
    /// Those on these `cpus` of the target that would run `system`.
    pub(crate) fn new(system: &System, cpus: Vec<Cpu>, target: &'a Target) -> Result<Self> {
        // Such a guest is booted for synthetic tasks, and does no ordinary work beside them.
        let loaded = !matches!(target, Target::Guest(vm) if vm.platform() == Platform::Turns);
        let (machine, mut hasher) = (
            MachineName::of(target.platform(), target.identity(system.processors())?),
            DefaultHasher::new(),
        );
        // Another version of frap may measure in another way, and its library's calls are among the costs.
        (&machine, &cpus, loaded, env!("CARGO_PKG_VERSION")).hash(&mut hasher);
        Ok(Self {
            target,
            processors: system.processors(),
            cpus,
            loaded,
            machine,
            file: format!("overheads/{:016x}.json", hasher.finish()).into(),
        })
    }

    /// Whether frap measured this table on the target.
    pub(crate) fn are(&self, table: &Overheads) -> bool {
        (table.machine.as_ref()).is_some_and(|machine| self.machine.is_in(machine, &self.cpus))
    }

    /// Whether the system's table is to be replaced, since it is of another machine. One that the user
    /// `chose` for this command stays. Either way, the user is told.
    pub(crate) fn replace_table_of(&self, system: &System, chosen: bool) -> bool {
        let foreign = system.overheads().filter(|table| !self.are(table));
        let Some(there) = foreign.and_then(|table| table.machine.as_ref()) else {
            return false;
        };
        let here = self.machine.with(&self.cpus);
        let (whose, so) = if chosen {
            ("those of --overheads", "the bounds may not hold here")
        } else {
            ("the file's", "its own are charged in their place")
        };
        say(format_args!(
            "of the kernel's overheads, {whose} are from {there:?}, but this is {here:?}, so {so}"
        ));
        !chosen
    }

    fn known(&self) -> Option<Calibration> {
        let bytes = fs::read(cache::cache_folder().ok()?.join(&self.file)).ok()?;
        serde_json::from_slice(&bytes).ok()
    }

    /// Whether getting them would take a measurement beside real-time tasks that are running.
    pub(crate) fn would_disturb(&self) -> Result<bool> {
        let measures_here = matches!(self.target, Target::Here(_)) && self.known().is_none();
        Ok(measures_here && proc::processors_of_systems()? + proc::real_time_tasks()? > 0)
    }

    /// The table, which is measured now if need be. With the user's `options`, it would not have been.
    pub(crate) fn table(&self, options: &'static str) -> Result<Overheads> {
        let table = match self.known() {
            Some(calibration) => self.table_of(&calibration),
            None => self.measure(),
        };
        table.map_err(|cause| Error::Calibration {
            options,
            cause: cause.into(),
        })
    }

    fn measure(&self) -> Result<Overheads> {
        say("measuring the kernel's overheads, which is done once for each kernel and machine");
        let calibration = (self.target).calibrate(self.processors, &self.cpus, self.loaded)?;
        let table = self.table_of(&calibration)?;
        let json = serde_json::to_vec(&calibration).map_err(std::io::Error::from)?;
        if let Err(error) =
            cache::cache_folder().and_then(|folder| files::write(&folder.join(&self.file), &json))
        {
            say(format_args!(
                "the overheads will be measured again next time: {error}"
            ));
        }
        Ok(table)
    }

    fn table_of(&self, calibration: &Calibration) -> Result<Overheads> {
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
        Ok(table)
    }
}
