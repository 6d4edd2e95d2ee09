//! The cache of finished builds, which any number of processes and checkouts may share.

use std::cmp::Reverse;
use std::fs::{self, File};
use std::path::{self, Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{env, fmt};

use xxhash_rust::xxh3::Xxh3;

use crate::error::{Context, Error, Result};
use crate::files;

/// Beyond this many entries in a section, the least recently used are removed.
const ENTRIES_KEPT: usize = 4;
/// An entry that was used this recently may still be in use, and stays in any case.
const GRACE: Duration = Duration::from_secs(60 * 60);

/// The cache's folder: `$FRAP_CACHE`, or `frap` in the user's cache folder.
pub fn cache_folder() -> Result<PathBuf> {
    let variable = |name| {
        env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let folder = variable("FRAP_CACHE")
        .or_else(|| Some(variable("XDG_CACHE_HOME")?.join("frap")))
        .or_else(|| Some(env::home_dir()?.join(".cache/frap")))
        .ok_or_else(|| Error::Invalid("there is no home folder: set FRAP_CACHE".into()))?;
    path::absolute(&folder).on("find", &folder)
}

/// A hash of everything that a build depends on.
#[derive(Clone, Default)]
pub struct Key(Xxh3);

impl Key {
    /// The key of a build that also depends on `input`.
    pub fn with(mut self, input: impl AsRef<[u8]>) -> Self {
        let input = input.as_ref();
        self.0.update(&input.len().to_le_bytes());
        self.0.update(input);
        self
    }

    /// Likewise, on these paths and contents.
    pub fn with_files(self, files: &[(&str, &[u8])]) -> Self {
        files
            .iter()
            .fold(self, |key, (path, contents)| key.with(path).with(contents))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0.digest128())
    }
}

/// Builds of one kind, each in a folder named by its key that appears whole and never changes.
pub struct Section(pub PathBuf);

impl Section {
    /// The entry for `key`. If there is none, `build` fills an empty folder under the section's
    /// lock, which it also gets so that it can pass it on to its child processes.
    pub fn get_or_build(
        &self,
        key: &Key,
        build: impl FnOnce(&Path, &File) -> Result<()>,
    ) -> Result<PathBuf> {
        let entry = self.0.join(key.to_string());
        if !entry.is_dir() {
            let lock = files::lock(&self.0.join("lock"), "a build")?;
            if !entry.is_dir() {
                let partial = self.0.join("partial");
                files::empty_folder(&partial)?;
                build(&partial, &lock)?;
                fs::rename(&partial, &entry).on("create", &entry)?;
                self.prune(&partial)?;
            }
        }
        // A read-only cache still serves its entries.
        let _ = File::open(&entry).and_then(|folder| folder.set_modified(SystemTime::now()));
        Ok(entry)
    }

    fn prune(&self, bin: &Path) -> Result<()> {
        let mut entries: Vec<_> = fs::read_dir(&self.0)
            .on("list", &self.0)?
            .filter_map(|entry| {
                let entry = entry.ok()?;
                let metadata = entry.metadata().ok().filter(fs::Metadata::is_dir)?;
                Some((metadata.modified().ok()?, entry.path()))
            })
            .collect();
        entries.sort_by_key(|(used, _)| Reverse(*used));
        for (used, entry) in entries.into_iter().skip(ENTRIES_KEPT) {
            if used.elapsed().is_ok_and(|age| age > GRACE) {
                // Moved first, so that a half-removed entry is never found.
                fs::rename(&entry, bin).on("remove", &entry)?;
                files::remove(bin)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::thread;

    use super::*;

    fn key(name: &str) -> Key {
        Key::default().with(name)
    }

    #[test]
    fn inputs_do_not_run_together() {
        assert_ne!(
            key("ab").with("c").to_string(),
            key("a").with("bc").to_string()
        );
    }

    #[test]
    fn racing_callers_build_once() {
        let folder = tempfile::tempdir().unwrap();
        let section = Section(folder.path().into());
        let builds = AtomicUsize::new(0);
        let build = |out: &Path, _: &File| {
            builds.fetch_add(1, Ordering::Relaxed);
            thread::sleep(Duration::from_millis(50));
            files::write(&out.join("image"), b"done")
        };
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    let entry = section.get_or_build(&key("a"), build).unwrap();
                    assert_eq!(fs::read(entry.join("image")).unwrap(), b"done");
                });
            }
        });
        assert_eq!(builds.into_inner(), 1);
    }

    #[test]
    fn a_hit_takes_no_lock() {
        let folder = tempfile::tempdir().unwrap();
        let section = Section(folder.path().into());
        section.get_or_build(&key("old"), |_, _| Ok(())).unwrap();
        let hit_during_build = |_: &Path, _: &File| {
            section
                .get_or_build(&key("old"), |_, _| panic!("rebuilt"))
                .map(drop)
        };
        section.get_or_build(&key("new"), hit_during_build).unwrap();
    }

    #[test]
    fn a_failed_build_leaves_nothing_for_the_next() {
        let folder = tempfile::tempdir().unwrap();
        let section = Section(folder.path().into());
        let failed = section.get_or_build(&key("a"), |out, _| {
            files::write(&out.join("half"), b"")?;
            Err(Error::Invalid("interrupted".into()))
        });
        assert!(failed.is_err());
        let entry = section.get_or_build(&key("a"), |_, _| Ok(())).unwrap();
        assert!(!entry.join("half").exists());
    }

    #[test]
    fn only_old_surplus_entries_are_pruned() {
        let folder = tempfile::tempdir().unwrap();
        let section = Section(folder.path().into());
        let add = |n: usize| {
            section
                .get_or_build(&key(&n.to_string()), |_, _| Ok(()))
                .unwrap()
        };
        let entries: Vec<_> = (0..ENTRIES_KEPT + 2).map(add).collect();
        let long_ago = SystemTime::now() - 2 * GRACE;
        File::open(&entries[1])
            .unwrap()
            .set_modified(long_ago)
            .unwrap();
        add(99);
        let gone: Vec<_> = entries.iter().filter(|entry| !entry.exists()).collect();
        assert_eq!(gone, [&entries[1]]);
    }
}
