//! From the embedded sources to a kernel image and a module, through the cache.

mod flavour;
mod kbuild;
mod tree;

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

pub use flavour::Flavour;
use kbuild::Kbuild;
use tree::Tree;

use crate::cache::{Key, Shelf, cache_folder};
use crate::error::{Context, Result};
use crate::progress::say;
use crate::{files, setup, sources};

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
    pub fn obtain(flavour: Flavour) -> Result<Self> {
        Self::installed(flavour).map_or_else(|| Self::build(flavour), Ok)
    }

    pub(crate) fn installed(flavour: Flavour) -> Option<Self> {
        let folder = installed_folder(env::current_exe().ok()?.parent()?.parent()?, flavour);
        folder.is_dir().then(|| Self::in_folders(&folder, &folder))
    }

    /// Sets the host up, and builds whatever the cache does not hold yet.
    pub fn build(flavour: Flavour) -> Result<Self> {
        let builder = Builder::new(flavour)?;
        let kernel = builder.kernel()?;
        let module = builder.module(&kernel, Check::Compile)?;
        Ok(Self::in_folders(&kernel, &module))
    }

    /// Runs Clippy on the module, with warnings denied.
    pub fn lint_module() -> Result<()> {
        setup::require(setup::LINT)?;
        let builder = Builder::new(Flavour::Standard)?;
        builder.module(&builder.kernel()?, Check::Lint).map(drop)
    }

    /// Builds the standard kernel and copies it to where a program in `prefix/bin` finds it.
    pub fn install(prefix: &Path) -> Result<Self> {
        let built = Self::build(Flavour::Standard)?;
        let folder = installed_folder(prefix, Flavour::Standard);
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
fn installed_folder(prefix: &Path, flavour: Flavour) -> PathBuf {
    let key = kernel_sources(flavour).with_files(&sources::module());
    prefix.join("lib/frap").join(key.to_string())
}

fn kernel_sources(flavour: Flavour) -> Key {
    Key::default()
        .with(flavour.settings().join("\n"))
        .with_files(&sources::patches())
}

#[derive(Clone, Copy)]
enum Check {
    Compile,
    Lint,
}

struct Builder {
    flavour: Flavour,
    kbuild: Kbuild,
    tree: Tree,
    cache: PathBuf,
    kernel_key: Key,
}

impl Builder {
    fn new(flavour: Flavour) -> Result<Self> {
        setup::require(&flavour.needs())?;
        let cache = cache_folder()?;
        let kbuild = Kbuild::new(flavour)?;
        let tree = Tree::new(
            cache.join("build").join(flavour.name()),
            setup::locate::kernel_source(),
        )?;
        let kernel_key = kernel_sources(flavour)
            .with(tree.origin())
            .with(kbuild.compilers());
        Ok(Self {
            flavour,
            kbuild,
            tree,
            cache,
            kernel_key,
        })
    }

    fn shelf(&self, kind: &str) -> Shelf {
        Shelf(self.cache.join(kind).join(self.flavour.name()))
    }

    fn kernel(&self) -> Result<PathBuf> {
        self.shelf("kernels")
            .get_or_build(&self.kernel_key, |out, lock| self.build_kernel(out, lock))
    }

    fn build_kernel(&self, out: &Path, lock: &File) -> Result<()> {
        let linux = self.tree.linux();
        let make = self.kbuild.at(&linux, lock)?;
        self.tree.unpack()?;
        self.tree.patch(&sources::patches())?;
        say!(
            "building the {} kernel in {} (the first time takes some minutes, and about 1,400 steps)",
            self.flavour,
            linux.display()
        );
        make.discard_unfinished()?;
        make.configure(&self.flavour.settings())?;
        make.run("building the kernel", ["bzImage", "modules"])?;
        files::mirror(&linux.join("arch/x86/boot/bzImage"), &out.join(IMAGE))?;
        files::mirror(&linux.join(".config"), &out.join(CONFIG))?;
        make.copy_module_kit(&out.join(KIT))
    }

    fn module(&self, kernel: &Path, check: Check) -> Result<PathBuf> {
        let (shelf, step, flags): (_, _, &[_]) = match check {
            Check::Compile => ("modules", "building the module", &[]),
            Check::Lint => (
                "lints",
                "linting the module",
                &["CLIPPY=1", "KRUSTFLAGS=-Dwarnings"],
            ),
        };
        let sources = sources::module();
        let key = self.kernel_key.clone().with_files(&sources);
        self.shelf(shelf).get_or_build(&key, |out, lock| {
            say!("{step}");
            let work = out.join("work");
            for (path, contents) in &sources {
                files::write(&work.join(path), contents)?;
            }
            self.kbuild
                .at(&kernel.join(KIT), lock)?
                .external_module(step, &work, flags)?;
            fs::rename(work.join(MODULE), out.join(MODULE)).trying("find the built module")?;
            files::remove(&work)
        })
    }
}
