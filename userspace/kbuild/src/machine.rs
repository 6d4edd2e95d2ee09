//! A kernel for a real machine, from that machine's own configuration.

use std::fs;
use std::path::{Path, PathBuf};

use crate::config::{Change, Config};
use crate::make::{Kbuild, Make};
use crate::package;
use crate::sources;
use crate::tree::Tree;
use frap_host::cache::cache_folder;
use frap_host::files;
use frap_host::say;
use frap_host::setup::{self, Need};
use frap_host::{Arch, Context, Error, Result};

/// Options that name a file in a distribution's own source tree, and their values without it.
const KEY_FILES: [(&str, &str); 3] = [
    ("MODULE_SIG_KEY", "\"certs/signing_key.pem\""),
    ("SYSTEM_TRUSTED_KEYS", "\"\""),
    ("SYSTEM_REVOCATION_KEYS", "\"\""),
];

/// How to build a kernel, with the patch and the module, for a real machine. Nothing here installs it.
#[derive(Clone, Debug)]
#[must_use]
pub struct MachineKernel {
    base: Config,
    arch: Arch,
    packages: bool,
    real_time: bool,
}

/// What [`MachineKernel::build`] made.
#[derive(Clone, Debug)]
pub struct Built {
    /// What `uname -r` will show.
    pub release: String,
    /// The Debian packages, or the one folder whose contents belong in the machine's root.
    pub paths: Vec<PathBuf>,
}

impl MachineKernel {
    /// From the configuration in this file, which may be compressed with xz or gzip.
    pub fn from_config(path: &Path) -> Result<Self> {
        let (base, arch) = Config::read(path)?;
        Ok(Self {
            real_time: base.is_on("PREEMPT_RT"),
            packages: false,
            base,
            arch,
        })
    }

    /// The processor that its configuration is for.
    pub fn arch(&self) -> Arch {
        self.arch
    }

    /// The file that has the running kernel's configuration or, for another processor, Debian's.
    pub fn default_config(arch: Arch) -> Result<PathBuf> {
        if arch.is_foreign() {
            setup::require(&setup::debian_config(arch))?;
            return Ok(setup::locate::debian_config(arch).into());
        }
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let places = [
            &format!("/boot/config-{}", release.trim()),
            "/proc/config.gz",
        ];
        let found = places.iter().map(PathBuf::from).find(|path| path.is_file());
        found.ok_or_else(|| {
            let places = places.join(" nor ");
            Error::Invalid(format!(
                "neither {places} has the running kernel's configuration"
            ))
        })
    }

    /// Turns `PREEMPT_RT` on. A configuration that has it keeps it in any case.
    pub fn real_time(self) -> Self {
        Self {
            real_time: true,
            ..self
        }
    }

    /// Makes Debian packages in place of a folder.
    pub fn as_packages(self) -> Self {
        Self {
            packages: true,
            ..self
        }
    }

    /// Configures the kernel, and returns each option that differs from the file's.
    pub fn changes(&self) -> Result<Vec<Change>> {
        self.in_tree(|_, _, changes| Ok(changes))
    }

    /// Builds the kernel into `out`. `review` gets the [changes](Self::changes) before the long part.
    pub fn build(&self, out: &Path, review: impl FnOnce(&[Change])) -> Result<Built> {
        fs::create_dir_all(out).on("create", out)?;
        self.in_tree(|make, linux, changes| {
            review(&changes);
            say(format_args!("building in {}; with a distribution's modules, that takes hours on a small machine", linux.display()));
            make.discard_unfinished()?;
            make.run("building the kernel", ["all"])?;
            let release = linux.join("include/config/kernel.release");
            let release = fs::read_to_string(&release).on("read", &release)?;
            let release = release.trim().to_owned();
            let paths = if self.packages {
                package::debian(make, linux, &release, out)?
            } else {
                vec![package::folder(make, linux, &release, out)?]
            };
            Ok(Built { release, paths })
        })
    }

    /// Runs `work` on the configured tree.
    fn in_tree<T>(&self, work: impl FnOnce(&Make, &Path, Vec<Change>) -> Result<T>) -> Result<T> {
        setup::require(&self.needs())?;
        // Switching between the two would rebuild everything.
        let name = format!(
            "machine-{}{}",
            self.arch,
            if self.real_time { "-rt" } else { "" }
        );
        let trees = cache_folder()?.join("build");
        let lock = files::lock(&trees.join(format!("{name}.lock")), "a build")?;
        let tree = Tree::new(trees.join(name), setup::locate::kernel_source())?;
        let (kbuild, linux) = (Kbuild::new(self.arch, &self.base)?, tree.linux());
        let make = kbuild.at(&linux, &lock)?;
        tree.unpack(&[])?;
        tree.patch(&sources::for_machines())?;
        let settings = self.settings();
        let config = make.configure(Some(&self.base), &settings)?;
        work(&make, &linux, self.base.changes_to(&config, &settings))
    }

    fn needs(&self) -> Vec<Need> {
        let only_if = |wanted, needs| if wanted { needs } else { &[][..] };
        [
            setup::BUILD,
            &setup::cross_compiler(self.arch),
            setup::MACHINE_BUILD,
            only_if(self.base.is_on("KASAN"), setup::DEBUG_BUILD),
            only_if(self.packages, setup::PACKAGING),
        ]
        .concat()
    }

    fn settings(&self) -> Config {
        let mut settings = Config::of_fragments(if self.real_time {
            &["frap", "machine", "rt"]
        } else {
            &["frap", "machine"]
        });
        for (option, without) in KEY_FILES {
            let value = self.base.value(option);
            let file = Path::new(value.trim_matches('"'));
            // A key of the user's own is outside the tree, and so has an absolute path.
            if value.starts_with('"') && file.is_relative() && !value.contains("pkcs11:") {
                settings.set(option, without);
            }
        }
        settings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<MachineKernel> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        MachineKernel::from_config(file.path())
    }

    #[test]
    fn a_real_time_configuration_stays_one() {
        let models = |kernel: MachineKernel| {
            ["PREEMPT", "PREEMPT_RT"].map(|model| kernel.settings().is_on(model))
        };
        let plain = read("CONFIG_X86_64=y\nCONFIG_PREEMPT_VOLUNTARY=y").unwrap();
        assert_eq!(models(plain.clone()), [true, false]);
        assert_eq!(models(plain.real_time()), [false, true]);
        assert_eq!(
            models(read("CONFIG_X86_64=y\nCONFIG_PREEMPT_RT=y").unwrap()),
            [false, true]
        );
    }

    #[test]
    fn only_keys_in_a_distributions_own_tree_are_replaced() {
        let text = "CONFIG_X86_64=y\nCONFIG_MODULE_SIG_KEY=\"/etc/my.pem\"\nCONFIG_SYSTEM_TRUSTED_KEYS=\"debian/certs/a.pem\"";
        let settings = read(text).unwrap().settings();
        assert_eq!(
            KEY_FILES.map(|(option, _)| settings.value(option)),
            ["n", "\"\"", "n"]
        );
    }

    #[test]
    fn other_files_are_refused_with_the_cause() {
        for (text, cause) in [
            ("hello", "sets no CONFIG_ option"),
            ("CONFIG_RISCV=y", "lacks CONFIG_X86_64=y"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
