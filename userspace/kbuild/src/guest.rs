//! A guest's kernel and module, from the cache or else from the embedded sources.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use frap_host::cache::{Key, Section, cache_folder};
use frap_host::{Context, Result, files, say, setup};

use crate::config::Config;
use crate::make::Kbuild;
use crate::tree::{self, Tree};
use crate::{Variant, sources};

const IMAGE: &str = "bzImage";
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
    pub fn obtain(variant: Variant) -> Result<Self> {
        Self::installed(variant).map_or_else(|| Self::build(variant), Ok)
    }

    /// The kernel that was installed with this program, if one was.
    pub fn installed(variant: Variant) -> Option<Self> {
        let folder = installed_folder(env::current_exe().ok()?.parent()?.parent()?, variant);
        folder.is_dir().then(|| Self::in_folders(&folder, &folder))
    }

    /// Sets the host up, and builds whatever the cache does not hold yet.
    pub fn build(variant: Variant) -> Result<Self> {
        let builder = Builder::new(variant)?;
        let kernel = builder.kernel()?;
        let module = builder.module(&kernel, Check::Compile)?;
        Ok(Self::in_folders(&kernel, &module))
    }

    /// Runs Clippy on the module, with warnings denied.
    pub fn lint_module() -> Result<()> {
        setup::require(setup::LINT)?;
        let builder = Builder::new(Variant::Standard)?;
        builder.module(&builder.kernel()?, Check::Lint).map(drop)
    }

    /// Builds the standard kernel and copies it to where a program in `prefix/bin` finds it.
    pub fn install(prefix: &Path) -> Result<Self> {
        let built = Self::build(Variant::Standard)?;
        let folder = installed_folder(prefix, Variant::Standard);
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
fn installed_folder(prefix: &Path, variant: Variant) -> PathBuf {
    let key = kernel_sources(variant).with_files(&sources::module());
    prefix.join("lib/frap").join(key.to_string())
}

fn kernel_sources(variant: Variant) -> Key {
    Key::default()
        .with(variant.settings().to_string())
        .with_files(&sources::guest_patches())
}

#[derive(Clone, Copy)]
enum Check {
    Compile,
    Lint,
}

struct Builder {
    variant: Variant,
    base: Option<Config>,
    kbuild: Kbuild,
    tree: Tree,
    cache: PathBuf,
    kernel_key: Key,
}

impl Builder {
    fn new(variant: Variant) -> Result<Self> {
        setup::require(&variant.needs())?;
        let cache = cache_folder()?;
        let kbuild = Kbuild::new(&variant.settings())?;
        let base = variant.base()?;
        let tree = Tree::new(
            cache.join("build").join(variant.to_string()),
            setup::locate::kernel_source(),
        )?;
        let kernel_key = kernel_sources(variant)
            .with(base.as_ref().map(Config::to_string).unwrap_or_default())
            .with(tree.origin())
            .with(kbuild.compilers());
        Ok(Self {
            variant,
            base,
            kbuild,
            tree,
            cache,
            kernel_key,
        })
    }

    fn section(&self, kind: &str) -> Section {
        Section(self.cache.join(kind).join(self.variant.to_string()))
    }

    fn kernel(&self) -> Result<PathBuf> {
        self.section("kernels")
            .get_or_build(&self.kernel_key, |out, lock| self.build_kernel(out, lock))
    }

    fn build_kernel(&self, out: &Path, lock: &File) -> Result<()> {
        let linux = self.tree.linux();
        let make = self.kbuild.at(&linux, lock)?;
        self.tree.unpack(tree::UNUSED_BY_GUESTS)?;
        self.tree.patch(&sources::guest_patches())?;
        say(format_args!(
            "building the {} kernel in {} (the first time takes about {} steps)",
            self.variant,
            linux.display(),
            self.base.as_ref().map_or("1,400", |_| "3,500")
        ));
        make.discard_unfinished()?;
        make.configure(self.base.as_ref(), &self.variant.settings())?;
        make.run("building the kernel", ["bzImage", "modules"])?;
        files::mirror(&linux.join("arch/x86/boot/bzImage"), &out.join(IMAGE))?;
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
