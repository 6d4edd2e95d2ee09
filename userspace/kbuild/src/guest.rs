//! A guest's kernel and module, from the cache or else from the embedded sources.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use frap_host::cache::{Key, Section, cache_folder};
use frap_host::{Arch, Context, Result, files, say, setup};

use crate::arch::LinuxArch;
use crate::config::Config;
use crate::make::Kbuild;
use crate::tree::{self, Tree};
use crate::{GuestKernel, sources};

const IMAGE: &str = "vmlinuz";
const MODULE: &str = "frap.ko";
const CONFIG: &str = "config";
/// In a cached kernel, the part of its tree that modules are built against.
const KIT: &str = "kit";

/// A patched kernel and the module that was built for it.
#[derive(Clone, Debug)]
pub struct Kernel {
    /// The bootable image.
    pub image: PathBuf,
    /// The image's full configuration.
    pub config: PathBuf,
    /// `frap.ko`.
    pub module: PathBuf,
}

impl Kernel {
    /// The kernel that was installed with this program, or else [`Kernel::build`].
    pub fn obtain(kind: GuestKernel) -> Result<Self> {
        Self::installed(kind).map_or_else(|| Self::build(kind), Ok)
    }

    /// The kernel that was installed with this program, if one was.
    pub fn installed(kind: GuestKernel) -> Option<Self> {
        let folder = installed_folder(env::current_exe().ok()?.parent()?.parent()?, kind).ok()?;
        folder.is_dir().then(|| Self::in_folders(&folder, &folder))
    }

    /// Sets the host up, and builds whatever the cache does not hold yet.
    pub fn build(kind: GuestKernel) -> Result<Self> {
        let builder = Builder::new(kind)?;
        let kernel = builder.kernel()?;
        let module = builder.module(&kernel, Check::Compile)?;
        Ok(Self::in_folders(&kernel, &module))
    }

    /// Runs Clippy on the module, with warnings denied.
    pub fn lint_module(arch: Arch) -> Result<()> {
        setup::require(setup::LINT)?;
        let builder = Builder::new(GuestKernel {
            arch,
            ..GuestKernel::STANDARD
        })?;
        builder.module(&builder.kernel()?, Check::Lint).map(drop)
    }

    /// Builds the standard kernel and copies it to where a program in `prefix/bin` finds it.
    pub fn install(prefix: &Path) -> Result<Self> {
        let built = Self::build(GuestKernel::STANDARD)?;
        let folder = installed_folder(prefix, GuestKernel::STANDARD)?;
        let installed = Self::in_folders(&folder, &folder);
        files::mirror(&built.image, &installed.image)?;
        files::mirror(&built.config, &installed.config)?;
        files::mirror(&built.module, &installed.module)?;
        Ok(installed)
    }

    fn in_folders(kernel: &Path, module: &Path) -> Self {
        Self {
            image: kernel.join(IMAGE),
            config: kernel.join(CONFIG),
            module: module.join(MODULE),
        }
    }
}

/// Named by the sources, so that a program never boots another version's kernel.
fn installed_folder(prefix: &Path, kind: GuestKernel) -> Result<PathBuf> {
    let key = kernel_sources(kind)?.with_files(&sources::module());
    Ok(prefix.join("lib/frap").join(key.to_string()))
}

fn kernel_sources(kind: GuestKernel) -> Result<Key> {
    let settings = kind.settings()?.to_string();
    Ok(Key::default()
        .with(settings)
        .with_files(&sources::for_guests()))
}

#[derive(Clone, Copy)]
enum Check {
    Compile,
    Lint,
}

struct Builder {
    kind: GuestKernel,
    base: Option<Config>,
    kbuild: Kbuild,
    tree: Tree,
    cache: PathBuf,
    kernel_key: Key,
}

impl Builder {
    fn new(kind: GuestKernel) -> Result<Self> {
        let settings = kind.settings()?;
        setup::require(&kind.needs())?;
        let cache = cache_folder()?;
        let kbuild = Kbuild::new(kind.arch, &settings)?;
        let base = kind.base()?;
        let tree = Tree::new(
            cache.join("build").join(kind.to_string()),
            setup::locate::kernel_source(),
        )?;
        let kernel_key = kernel_sources(kind)?
            .with(base.as_ref().map(Config::to_string).unwrap_or_default())
            .with(tree.origin())
            .with(kbuild.compilers());
        Ok(Self {
            kind,
            base,
            kbuild,
            tree,
            cache,
            kernel_key,
        })
    }

    fn section(&self, name: &str) -> Section {
        Section(self.cache.join(name).join(self.kind.to_string()))
    }

    fn kernel(&self) -> Result<PathBuf> {
        self.section("kernels")
            .get_or_build(&self.kernel_key, |out, lock| self.build_kernel(out, lock))
    }

    fn build_kernel(&self, out: &Path, lock: &File) -> Result<()> {
        let linux = self.tree.linux();
        let make = self.kbuild.at(&linux, lock)?;
        self.tree.unpack(tree::UNUSED_BY_GUESTS)?;
        self.tree.patch(&sources::for_guests())?;
        say(format_args!(
            "building the {} kernel in {} (the first time takes about {} steps)",
            self.kind,
            linux.display(),
            self.base.as_ref().map_or("1,400", |_| "3,500")
        ));
        make.discard_unfinished()?;
        make.configure(self.base.as_ref(), &self.kind.settings()?)?;
        let arch = LinuxArch::of(self.kind.arch);
        make.run("building the kernel", [arch.image, "modules"])?;
        files::mirror(&linux.join(arch.image_path()), &out.join(IMAGE))?;
        files::mirror(&linux.join(".config"), &out.join(CONFIG))?;
        make.copy_module_kit(&out.join(KIT))
    }

    fn module(&self, kernel: &Path, check: Check) -> Result<PathBuf> {
        let (section, step, goal): (_, _, &[_]) = match check {
            Check::Compile => ("modules", "building the module", &["modules"]),
            Check::Lint => (
                "lints",
                "linting the module",
                &["CLIPPY=1", "KRUSTFLAGS=-Dwarnings", "modules"],
            ),
        };
        let key = self.kernel_key.clone().with_files(&sources::module());
        self.section(section).get_or_build(&key, |out, lock| {
            say(format_args!("{step}"));
            let work = out.join("work");
            self.kbuild
                .at(&kernel.join(KIT), lock)?
                .module(step, &work, goal)?;
            fs::rename(work.join(MODULE), out.join(MODULE)).trying("find the built module")?;
            files::remove(&work)
        })
    }
}
