//! Driving the kernel's own build system.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, thread};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rustix::process::Signal;

use crate::arch::LinuxArch;
use crate::config::Config;
use frap_host::setup::{self, locate};
use frap_host::{Arch, Context, Error, Result};
use frap_host::{files, process};

use crate::sources;

/// What building an external module reads from a built tree, besides the Rust libraries and the processor's own files.
const MODULE_KIT: [&str; 6] = [
    "Makefile",
    "Module.symvers",
    ".config",
    ".clippy.toml",
    "include",
    "scripts",
];

/// How often progress is shown where there is no terminal.
const STEPS_TO_A_LINE: u64 = 100;

/// The compilers for one kernel.
pub(crate) struct Kbuild {
    arch: Arch,
    cc: String,
    cc_version: String,
    rust: locate::Rust,
}

impl Kbuild {
    /// The compilers that a kernel with these options needs.
    pub(crate) fn new(arch: Arch, settings: &Config) -> Result<Self> {
        // With Rust, KASAN needs Clang.
        let cc = if settings.is_on("KASAN") {
            locate::clang()
                .ok_or_else(|| Error::Missing("  clang".into()))?
                .to_owned()
        } else {
            arch.cc()
        };
        Ok(Self {
            arch,
            cc_version: process::read(&cc, Command::new(&cc).arg("-dumpversion"))?,
            cc,
            rust: locate::rust().ok_or_else(|| Error::Missing("  rustc".into()))?,
        })
    }

    /// Text that changes when a compiler does.
    pub(crate) fn compilers(&self) -> String {
        format!("{} {} {}", self.cc, self.cc_version, self.rust.version)
    }

    pub(crate) fn at<'a>(&'a self, tree: &'a Path, lock: &'a File) -> Result<Make<'a>> {
        if tree
            .to_str()
            .is_none_or(|path| path.contains([' ', ':', '$', '#', '%', '\'']))
        {
            return Err(Error::Invalid(format!(
                "Linux cannot be built in {}: set FRAP_CACHE to a path without spaces or punctuation",
                tree.display()
            )));
        }
        Ok(Make {
            kbuild: self,
            bindgen: setup::install_bindgen()?,
            tree,
            lock,
        })
    }
}

/// `make` in one tree.
pub(crate) struct Make<'a> {
    kbuild: &'a Kbuild,
    bindgen: PathBuf,
    tree: &'a Path,
    lock: &'a File,
}

impl Make<'_> {
    pub(crate) fn arch(&self) -> Arch {
        self.kbuild.arch
    }

    /// Configures the tree with `settings` laid over `base`, or with them alone, and checks that
    /// each of them took. Returns the whole configuration.
    pub(crate) fn configure(&self, base: Option<&Config>, settings: &Config) -> Result<Config> {
        // Otherwise an unusable compiler would only show as a missing CONFIG_RUST.
        self.run("checking the Rust compiler", ["--silent", "rustavailable"])?;
        let wanted = base.cloned().unwrap_or_default().with(settings);
        files::write(
            &self.tree.join("wanted.config"),
            wanted.to_string().as_bytes(),
        )?;
        let others = base.map_or("allnoconfig", |_| "alldefconfig");
        self.run(
            "configuring the kernel",
            ["--silent", "KCONFIG_ALLCONFIG=wanted.config", others],
        )?;
        let path = self.tree.join(".config");
        let config = Config::parse(&fs::read_to_string(&path).on("read", &path)?);
        match settings.unmet_in(&config) {
            unmet if unmet.is_empty() => Ok(config),
            unmet => Err(Error::Invalid(format!(
                "the kernel's configuration does not take these settings:\n{unmet}"
            ))),
        }
    }

    pub(crate) fn run(
        &self,
        step: &str,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<()> {
        let mut make = self.command()?;
        make.args(arguments);
        follow(step, make, self.tree)
    }

    /// Writes the module's sources into `work`, and makes `goal` there.
    pub(crate) fn module(&self, step: &str, work: &Path, goal: &[&str]) -> Result<()> {
        for (path, contents) in sources::module() {
            files::write(&work.join(path), contents)?;
        }
        let mut make = self.command()?;
        make.arg(format!("M={}", work.display())).args(goal);
        follow(step, make, work)
    }

    /// Removes what a killed build was in the middle of writing.
    pub(crate) fn discard_unfinished(&self) -> Result<()> {
        discard_unfinished(self.tree).on("clean", self.tree)
    }

    /// Copies what modules are built against, so that the tree is free to move on to other patches.
    pub(crate) fn copy_module_kit(&self, kit: &Path) -> Result<()> {
        let rust = self.tree.join("rust");
        let libraries = (fs::read_dir(&rust).on("list", &rust)?.flatten())
            .map(|entry| Path::new("rust").join(entry.file_name()))
            .filter(|path| {
                path.extension()
                    .is_some_and(|kind| kind == "rmeta" || kind == "so")
            });
        files::empty_folder(kit)?;
        let LinuxArch { name, tools, .. } = LinuxArch::of(self.kbuild.arch);
        let mut copy = Command::new("cp");
        copy.args(["--archive", "--parents"])
            .args(MODULE_KIT)
            .args(["Makefile", "include"].map(|file| format!("arch/{name}/{file}")))
            .args(tools)
            .args(libraries)
            .arg(kit);
        process::run("copying the kernel's headers", copy.current_dir(self.tree))
    }

    fn command(&self) -> Result<Command> {
        let Kbuild { arch, cc, rust, .. } = self.kbuild;
        let jobs = thread::available_parallelism().map_or(1, usize::from);
        let mut make = Command::new("make");
        // The caller's CC, RUSTFLAGS or MAKEFLAGS must not change what a key stands for.
        make.env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)));
        make.envs(locate::libclang().map(|folder| ("LIBCLANG_PATH", folder)));
        make.envs([
            ("LC_ALL", "C"),
            ("KBUILD_BUILD_USER", "frap"),
            ("KBUILD_BUILD_HOST", "frap"),
            // The headers would need a compiler of Debian's own, and frap uses none of them.
            ("DEB_BUILD_PROFILES", "pkg.linux-upstream.nokernelheaders"),
        ]);
        make.current_dir(self.tree)
            .arg(format!("--jobs={jobs}"))
            .arg(format!("ARCH={}", LinuxArch::of(*arch).name))
            .arg(format!("CROSS_COMPILE={}", arch.tool_prefix()))
            .arg(format!("CC={cc}"));
        for (name, program) in [
            ("RUSTC", &rust.rustc),
            ("HOSTRUSTC", &rust.rustc),
            ("CLIPPY_DRIVER", &rust.clippy),
            ("BINDGEN", &self.bindgen),
        ] {
            make.arg(format!("{name}={}", program.display()));
        }
        // If this process is killed, make holds the lock until it has stopped too.
        make.stdin(self.lock.try_clone().trying("share the build's lock")?);
        Ok(make)
    }
}

/// Runs make, counting its steps and passing on its messages with paths relative to `root`.
fn follow(step: &str, mut make: Command, root: &Path) -> Result<()> {
    let (output, input) = io::pipe().trying("create a pipe")?;
    make.stdout(input.try_clone().trying("create a pipe")?)
        .stderr(input);
    let mut child = process::spawn(&mut make, Signal::TERM)?;
    drop(make);

    let root = format!("{}/", root.display());
    let style = ProgressStyle::with_template("  {elapsed_precise}  step {pos}: {wide_msg}");
    let progress = ProgressBar::no_length()
        .with_style(style.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear);
    for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line).replace(&root, "");
        match line.strip_prefix("  ") {
            Some(name) if name.starts_with(|c: char| c.is_ascii_uppercase()) => {
                progress.inc(1);
                progress.set_message(name.to_owned());
                if progress.is_hidden() && progress.position().is_multiple_of(STEPS_TO_A_LINE) {
                    frap_host::say(format_args!("step {}: {name}", progress.position()));
                }
            }
            _ => progress.suspend(|| _ = writeln!(io::stderr(), "{line}")),
        }
    }
    process::succeeded(step, child.wait().trying("wait for make")?)
}

/// Kbuild writes `.NAME.cmd` once `NAME` is complete, so a target newer than that is suspect.
fn discard_unfinished(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name();
        if entry.file_type()?.is_dir() {
            discard_unfinished(&entry.path())?;
        } else if let Some(target) = name
            .to_str()
            .and_then(|name| name.strip_prefix('.')?.strip_suffix(".cmd"))
            && let Ok(built) = fs::metadata(folder.join(target))
            && built.is_file()
            && built.modified()? > entry.metadata()?.modified()?
        {
            fs::remove_file(folder.join(target))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use super::*;

    #[test]
    fn only_a_half_written_object_is_discarded() {
        let tree = tempfile::tempdir().unwrap();
        let kernel = tree.path().join("kernel");
        fs::create_dir(&kernel).unwrap();
        for (name, second) in [
            ("done.o", 1),
            (".done.o.cmd", 2),
            (".half.o.cmd", 3),
            ("half.o", 4),
        ] {
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
            File::create(kernel.join(name))
                .unwrap()
                .set_modified(time)
                .unwrap();
        }
        discard_unfinished(tree.path()).unwrap();
        assert!(kernel.join("done.o").exists());
        assert!(!kernel.join("half.o").exists());
    }
}
