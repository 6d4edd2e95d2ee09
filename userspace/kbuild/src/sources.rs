//! The patches, configuration and module, embedded so that an installed program needs no checkout.

use std::path::Path;
use std::sync::LazyLock;

use include_dir::{Dir, DirEntry, include_dir};

/// A path relative to the checkout, and the file's contents.
pub(crate) type Source = (&'static str, &'static [u8]);

const INSTALL: &str = "kmod/install/";
const GUEST: &str = "kmod/guest/";
const LINUX: [&str; 2] = ["kmod/patches/", "kmod/linux/"];

static KMOD: Dir = include_dir!("$CARGO_MANIFEST_DIR/../../kmod");

/// What only Cargo reads, and would rebuild the module for nothing.
const HOST_ONLY: [&str; 2] = ["protocol/tests", "protocol/Cargo.toml"];

static FILES: LazyLock<Vec<Source>> = LazyLock::new(|| {
    let mut files = vec![("Kbuild", &include_bytes!("../../../Kbuild")[..])];
    add_files(&KMOD, &mut files);
    files.sort();
    files
});

fn add_files(folder: &'static Dir, files: &mut Vec<Source>) {
    for entry in folder.entries() {
        let path = entry.path();
        let hidden = (path.file_name()).is_some_and(|name| name.as_encoded_bytes()[0] == b'.');
        match entry {
            _ if hidden || HOST_ONLY.map(Path::new).contains(&path) => {}
            DirEntry::Dir(inner) => add_files(inner, files),
            DirEntry::File(file) => {
                files.push((format!("kmod/{}", path.display()).leak(), file.contents()));
            }
        }
    }
}

/// What is changed in Linux for a guest: the same as for a machine, and then the guest's own.
pub(crate) fn for_guests() -> Vec<Source> {
    [for_machines(), matching(|path| path.starts_with(GUEST))].concat()
}

/// The patches in the order in which they apply, and the new files under a folder `linux`.
pub(crate) fn for_machines() -> Vec<Source> {
    matching(|path| LINUX.iter().any(|folder| path.starts_with(folder)))
}

/// The files that set a real machine up for the module, with their paths from its root.
pub(crate) fn machine_settings() -> Vec<Source> {
    let from_root = |&(path, contents): &Source| Some((path.strip_prefix(INSTALL)?, contents));
    FILES.iter().filter_map(from_root).collect()
}

/// Everything that `Kbuild` may read.
pub(crate) fn module() -> Vec<Source> {
    let elsewhere = [&LINUX[..], &["kmod/config/", GUEST, INSTALL]].concat();
    matching(|path| !elsewhere.iter().any(|folder| path.starts_with(folder)))
}

/// A text file that is known to be there.
pub(crate) fn text(path: &str) -> &'static str {
    FILES
        .iter()
        .find(|(name, _)| *name == path)
        .and_then(|(_, contents)| str::from_utf8(contents).ok())
        .unwrap_or_else(|| panic!("{path} was not embedded as text"))
}

fn matching(wanted: impl Fn(&str) -> bool) -> Vec<Source> {
    FILES
        .iter()
        .copied()
        .filter(|(path, _)| wanted(path))
        .collect()
}
