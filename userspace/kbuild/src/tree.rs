//! A kernel source tree that follows a changing set of patches, touching only what changes.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;

use crate::sources::Source;
use crate::version;
use frap_host::say;
use frap_host::{Context, Result};
use frap_host::{files, process};

/// A third of the source's size, and never compiled for a guest.
pub(crate) const UNUSED_BY_GUESTS: &[&str] = &["*/drivers/gpu/drm/amd/include", "*/boot/dts"];

/// A folder with the tree in `linux`, the list of files ever patched in `patched`, and the
/// archive's versions of those in `originals`. The caller holds the lock.
pub(crate) struct Tree {
    folder: PathBuf,
    archive: PathBuf,
    origin: String,
}

impl Tree {
    pub(crate) fn new(folder: PathBuf, archive: PathBuf) -> Result<Self> {
        let metadata = fs::metadata(&archive).on("read", &archive)?;
        let origin = format!("{} {}\n", metadata.size(), metadata.mtime());
        Ok(Self {
            folder,
            archive,
            origin,
        })
    }

    /// Text that changes when the archive does.
    pub(crate) fn origin(&self) -> &str {
        &self.origin
    }

    pub(crate) fn linux(&self) -> PathBuf {
        self.folder.join("linux")
    }

    /// Unpacks all but the `unused` paths, unless this very archive was unpacked to its end before.
    pub(crate) fn unpack(&self, unused: &[&str]) -> Result<()> {
        let stamp = self.folder.join("origin");
        if files::read(&stamp)?.as_deref() == Some(self.origin.as_bytes()) {
            return Ok(());
        }
        version::check(&self.archive)?;
        say(format_args!("unpacking {}", self.archive.display()));
        files::remove(&stamp)?;
        files::remove(&self.folder)?;
        files::empty_folder(&self.linux())?;
        let mut tar = Command::new("tar");
        tar.args(["--extract", "--strip-components=1", "--no-same-owner"]);
        tar.args(unused.iter().map(|pattern| format!("--exclude={pattern}")));
        tar.arg("--file")
            .arg(&self.archive)
            .arg("--directory")
            .arg(self.linux());
        process::run("unpacking the kernel", &mut tar)?;
        files::write(&stamp, self.origin.as_bytes())
    }

    /// Makes the tree the archive plus exactly `changes`, which are patches and new files. They are
    /// applied to a copy, so that one that does not apply changes nothing.
    pub(crate) fn patch(&self, changes: &[Source]) -> Result<()> {
        let originals = self.folder.join("originals");
        let staging = self.folder.join("staging");
        let list = self.folder.join("patched");

        let listed = files::read(&list)?.unwrap_or_default();
        let mut paths: BTreeSet<_> = String::from_utf8_lossy(&listed)
            .lines()
            .map(String::from)
            .collect();
        for path in changes.iter().flat_map(paths_in) {
            if !paths.contains(&path) {
                files::mirror(&self.linux().join(&path), &originals.join(&path))?;
                paths.insert(path);
            }
        }
        // Recorded before any of them changes, in case of an interruption.
        files::write(
            &list,
            paths
                .iter()
                .cloned()
                .collect::<Vec<_>>()
                .join("\n")
                .as_bytes(),
        )?;

        files::empty_folder(&staging)?;
        for path in &paths {
            files::mirror(&originals.join(path), &staging.join(path))?;
        }
        for (name, contents) in changes {
            if let Some(path) = new_file(name) {
                files::write(&staging.join(path), contents)?;
                continue;
            }
            let input = staging.join("input.patch");
            files::write(&input, contents)?;
            let mut patch = Command::new("patch");
            patch
                .args(["--strip=1", "--force", "--quiet", "--input"])
                .arg(&input);
            process::run(&format!("applying {name}"), patch.current_dir(&staging))?;
        }
        for path in &paths {
            files::mirror(&staging.join(path), &self.linux().join(path))?;
        }
        files::remove(&staging)
    }
}

/// Where a source belongs in the tree, unless it is a patch.
fn new_file(name: &str) -> Option<&str> {
    Some(name.split_once("/linux/")?.1)
}

/// The files that a change creates, changes or deletes.
fn paths_in((name, patch): &Source) -> Vec<String> {
    if let Some(path) = new_file(name) {
        return vec![path.to_owned()];
    }
    let text = String::from_utf8_lossy(patch);
    let pairs = text.lines().zip(text.lines().skip(1));
    pairs
        .filter_map(|(old, new)| Some([old.strip_prefix("--- ")?, new.strip_prefix("+++ ")?]))
        .flatten()
        .filter_map(|header| {
            header
                .split('\t')
                .next()
                .filter(|path| *path != "/dev/null")
        })
        .filter_map(|path| Some(path.split_once('/')?.1.to_owned()))
        .collect()
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::time::SystemTime;

    use super::*;

    const EDIT_A: Source = ("a", b"--- a/k/a.c\n+++ b/k/a.c\n@@ -1 +1 @@\n-a\n+A\n");
    const EDIT_B: Source = ("b", b"--- a/k/b.c\n+++ b/k/b.c\n@@ -1 +1 @@\n-b\n+B\n");
    const CREATE: Source = ("kmod/linux/new/c.c", b"C\n");
    const MISFIT: Source = ("misfit", b"--- a/k/b.c\n+++ b/k/b.c\n@@ -1 +1 @@\n-x\n+y\n");

    fn unpacked() -> (tempfile::TempDir, Tree) {
        let folder = tempfile::tempdir().unwrap();
        files::write(&folder.path().join("source/k/a.c"), b"a\n").unwrap();
        files::write(&folder.path().join("source/k/b.c"), b"b\n").unwrap();
        let makefile = b"VERSION = 6\nPATCHLEVEL = 12\nSUBLEVEL = 999\n";
        files::write(&folder.path().join("source/Makefile"), makefile).unwrap();
        let mut tar = Command::new("tar");
        process::run(
            "tar",
            tar.args(["-cf", "source.tar", "source"])
                .current_dir(&folder),
        )
        .unwrap();
        let tree = Tree::new(folder.path().join("tree"), folder.path().join("source.tar")).unwrap();
        tree.unpack(&[]).unwrap();
        (folder, tree)
    }

    fn contents(tree: &Tree) -> String {
        let read = |path| fs::read_to_string(tree.linux().join(path)).unwrap_or("-".into());
        ["k/a.c", "k/b.c", "new/c.c"]
            .map(read)
            .concat()
            .replace('\n', "")
    }

    #[test]
    fn the_tree_follows_the_patches_both_ways() {
        let (_folder, tree) = unpacked();
        tree.patch(&[EDIT_A, CREATE]).unwrap();
        assert_eq!(contents(&tree), "AbC");
        tree.patch(&[EDIT_B]).unwrap();
        assert_eq!(contents(&tree), "aB-");
        tree.patch(&[EDIT_A, EDIT_B, CREATE]).unwrap();
        assert_eq!(contents(&tree), "ABC");
    }

    #[test]
    fn a_file_whose_patch_is_the_same_is_not_touched() {
        let (_folder, tree) = unpacked();
        tree.patch(&[EDIT_A]).unwrap();
        let path = tree.linux().join("k/a.c");
        File::open(&path)
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH)
            .unwrap();
        tree.unpack(&[]).unwrap();
        tree.patch(&[EDIT_A, EDIT_B]).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mtime(), 0);
    }

    #[test]
    fn a_patch_that_does_not_apply_is_named_and_changes_nothing() {
        let (_folder, tree) = unpacked();
        let error = tree.patch(&[EDIT_A, MISFIT]).unwrap_err();
        assert!(
            error.to_string().starts_with("applying misfit failed"),
            "{error}"
        );
        assert_eq!(contents(&tree), "ab-");
    }

    #[test]
    fn an_interrupted_unpacking_is_redone() {
        let (_folder, tree) = unpacked();
        files::remove(&tree.folder.join("origin")).unwrap();
        files::remove(&tree.linux().join("k/b.c")).unwrap();
        tree.unpack(&[]).unwrap();
        assert_eq!(contents(&tree), "ab-");
    }
}
