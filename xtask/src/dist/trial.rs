//! Both ways of installing, tried as a user would: from a clone of the last commit that is then
//! deleted, and with an empty cache.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use xshell::{Cmd, Shell, TempDir, cmd};

use super::{package_path, target_folder};

const EXAMPLE: &str = "paper-example.toml";

/// Builds the package, installs it, uses it, and removes it again.
pub fn deb(checkout: &Shell) -> Result<()> {
    let status = cmd!(checkout, "dpkg-query --status frap")
        .quiet()
        .ignore_status()
        .output()?
        .status;
    ensure!(
        !status.success(),
        "a frap package is installed already, and this trial would remove it"
    );

    let trial = Trial::new(checkout)?;
    let sh = &trial.sh;
    {
        let _inside = sh.push_dir(&trial.clone);
        cmd!(sh, "cargo xtask dist").run()?;
    }
    let deb = package_path(&target_folder(sh));
    trial.delete_clone()?;

    apt_get(sh)?
        .args(["install", "--no-install-recommends"])
        .arg(deb)
        .run()?;
    let used = use_package(&trial);
    apt_get(sh)?.args(["purge", "frap"]).run()?;
    used
}

fn use_package(trial: &Trial) -> Result<()> {
    let sh = &trial.sh;
    trial.run_example(Path::new("/usr/bin/frap"))?;
    let robot = "/usr/share/doc/frap/examples/robot/robot";
    let flags = cmd!(sh, "pkg-config --cflags --libs frap").read()?;
    let flags = flags.split_whitespace();
    cmd!(sh, "cc -O2 {robot}.c {flags...} -o robot").run()?;
    cmd!(
        sh,
        "/usr/bin/frap measure {robot}.toml --vm -o robot.toml -- ./robot"
    )
    .run()?;
    cmd!(sh, "/usr/bin/frap run robot.toml --vm -- ./robot").run()?;
    ensure!(
        !trial.has_built_a_kernel(),
        "frap did not use the package's kernel"
    );
    Ok(())
}

/// Installs with Cargo into a temporary folder. That binary then builds a whole kernel.
pub fn cargo(checkout: &Shell) -> Result<()> {
    let trial = Trial::new(checkout)?;
    let (sh, clone) = (&trial.sh, &trial.clone);
    // Cargo takes a git checkout never to change, and would reuse an earlier trial's crates.
    cmd!(
        sh,
        "cargo clean --release --workspace --manifest-path {clone}/Cargo.toml"
    )
    .run()?;
    cmd!(
        sh,
        "cargo install --locked --git file://{clone} frap --root installed"
    )
    .run()?;
    trial.delete_clone()?;
    trial.run_example(&sh.current_dir().join("installed/bin/frap"))?;
    ensure!(
        trial.has_built_a_kernel(),
        "frap did not start from an empty cache"
    );
    Ok(())
}

fn apt_get(sh: &Shell) -> Result<Cmd<'_>> {
    let root = cmd!(sh, "id --user").read()? == "0";
    Ok(if root {
        cmd!(sh, "apt-get --yes")
    } else {
        cmd!(sh, "sudo apt-get --yes")
    })
}

/// A temporary folder with a clone and copies of two examples, and a shell that works there.
struct Trial {
    sh: Shell,
    clone: PathBuf,
    folder: TempDir,
}

impl Trial {
    fn new(checkout: &Shell) -> Result<Self> {
        let folder = checkout.create_temp_dir()?;
        let clone = folder.path().join(Self::clone_name());
        cmd!(checkout, "git clone --quiet . {clone}").run()?;

        let sh = Shell::new()?;
        sh.change_dir(folder.path());
        sh.copy_file(clone.join("examples").join(EXAMPLE), EXAMPLE)?;
        sh.copy_file(clone.join("examples/posix/arms.c"), "arms.c")?;
        // Kept between trials, so that the dependencies are compiled once.
        sh.set_var("CARGO_TARGET_DIR", target_folder(checkout).join("trial"));
        Ok(Self { sh, clone, folder })
    }

    fn clone_name() -> String {
        format!("frap-trial-{}", std::process::id())
    }

    /// Deletes the clone, and the copies of it that `cargo install` has made.
    fn delete_clone(&self) -> Result<()> {
        self.sh.remove_path(&self.clone)?;
        let git = Path::new(&self.sh.var("CARGO_HOME")?).join("git");
        let prefix = Self::clone_name() + "-";
        for kind in ["db", "checkouts"] {
            for copy in self.sh.read_dir(git.join(kind)).unwrap_or_default() {
                if copy
                    .file_name()
                    .is_some_and(|name| name.to_string_lossy().starts_with(&prefix))
                {
                    self.sh.remove_path(copy)?;
                }
            }
        }
        Ok(())
    }

    /// From here on, the cache is the trial's own.
    fn run_example(&self, frap: &Path) -> Result<()> {
        let sh = &self.sh;
        sh.set_var("FRAP_CACHE", self.folder.path().join("cache"));
        cmd!(sh, "{frap} run --vm {EXAMPLE}").run()?;
        cmd!(sh, "cc -O2 -pthread arms.c -o arms").run()?;
        cmd!(
            sh,
            "{frap} measure --posix --vm --cpus 2 -o arms.toml -- ./arms"
        )
        .run()?;
        Ok(cmd!(sh, "{frap} run arms.toml --posix --vm -- ./arms").run()?)
    }

    fn has_built_a_kernel(&self) -> bool {
        self.sh.path_exists("cache/kernels")
    }
}
