//! The kernel and the `frap` that a guest runs, which are built on first use.

use std::path::PathBuf;
use std::sync::OnceLock;

use frap_host::{Arch, Context, Result, cross, setup};
use frap_kbuild::{GuestKernel, Kernel, Variant};

use crate::Vm;
use crate::emulator::Emulator;

impl Vm {
    /// Text that is the same for two guests exactly if their kernels, emulators and processors are, so that
    /// their timing is too. The guest has it as `$FRAP_MACHINE`. This builds the kernel if need be.
    pub fn identity(&self) -> Result<String> {
        Ok(self.identity_with(&self.kernel()?, &Emulator::find(self.kind()?.arch)?))
    }

    pub(crate) fn identity_with(&self, kernel: &Kernel, emulator: &Emulator) -> String {
        let Self {
            cpus,
            clock,
            shift,
            lockstep,
            boot_options,
            ..
        } = self;
        // A kernel's folders are named by all that it was built from.
        let module = kernel.module.display();
        format!("{module} {emulator:?} {cpus} {clock} {shift} {lockstep} {boot_options:?}")
    }

    /// Which kernel it boots.
    pub fn kind(&self) -> Result<GuestKernel> {
        Ok(GuestKernel {
            arch: self.arch.map_or_else(Arch::from_environment, Ok)?,
            variant: self.variant.map_or_else(Variant::from_environment, Ok)?,
        })
    }

    /// That kernel. This builds it if need be, and frap too if the guest cannot run the host's.
    pub fn kernel(&self) -> Result<Kernel> {
        let kind = self.kind()?;
        // All packages are asked for at once, so that sudo asks for a password only once.
        let to_build = Kernel::installed(kind).is_none().then(|| kind.needs());
        setup::require(&[setup::boot(kind.arch), to_build.unwrap_or_default()].concat())?;
        self.frap()?;
        Kernel::obtain(kind)
    }

    /// The `frap` that it can run. For a test or xtask, that is the one which Cargo built beside it.
    pub fn frap(&self) -> Result<Option<PathBuf>> {
        static FOREIGN: OnceLock<PathBuf> = OnceLock::new();
        let arch = self.kind()?.arch;
        if !arch.is_foreign() {
            let this = std::env::current_exe().trying("find this program")?;
            let mut beside = this
                .ancestors()
                .skip(1)
                .take(2)
                .map(|folder| folder.join("frap"));
            return Ok(beside.find(|path| path.is_file()));
        }
        if FOREIGN.get().is_none() {
            let named = std::env::var_os("FRAP_IN_GUEST").map(PathBuf::from);
            let path = named.map_or_else(
                || cross::build(arch, &["build", "--package=frap", "--bin=frap"]),
                Ok,
            )?;
            let _ = FOREIGN.set(path.canonicalize().on("find", &path)?);
        }
        Ok(FOREIGN.get().cloned())
    }
}
