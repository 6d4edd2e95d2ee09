//! The patches, configuration, module and guest scripts that were embedded at compile time.

/// A path relative to the checkout, and the file's contents.
pub(crate) type Source = (&'static str, &'static [u8]);

const INSTALL: &str = "kmod/install/";

static FILES: &[Source] = include!(concat!(env!("OUT_DIR"), "/sources.rs"));

/// The guest's own patch and those of every kernel, in the order in which they apply.
pub(crate) fn guest_patches() -> Vec<Source> {
    matching(|path| path.ends_with(".patch"))
}

/// The patches of every kernel, which are all that a real machine needs.
pub(crate) fn patches() -> Vec<Source> {
    matching(|path| path.starts_with("kmod/patches/"))
}

/// The files that set a real machine up for the module, with their paths from its root.
pub(crate) fn machine_settings() -> Vec<Source> {
    let from_root = |&(path, contents): &Source| Some((path.strip_prefix(INSTALL)?, contents));
    FILES.iter().filter_map(from_root).collect()
}

/// Everything that `Kbuild` may read.
pub(crate) fn module() -> Vec<Source> {
    let elsewhere = ["kmod/patches/", "kmod/config/", INSTALL, "scripts/"];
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
