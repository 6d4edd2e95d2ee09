//! Output files, written whole or not at all.

use std::io::{self, Write};
use std::path::Path;

use miette::{IntoDiagnostic, Result, WrapErr, bail};

/// Replaces the file at `path` with `contents`, or leaves it as it was.
pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |file| file.write_all(contents.as_ref()))
}

/// Like [`write()`], for contents that `fill` writes piece by piece.
pub fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    check_place(path)?;
    frap_host::files::replace(path, fill)
        .into_diagnostic()
        .wrap_err_with(|| format!("cannot write {}", path.display()))
}

/// Fails if `path` can be no output file. A command that takes long calls this before it starts.
pub fn check_place(path: &Path) -> Result<()> {
    if path == Path::new("-") {
        bail!(
            help = "for a file of that name, write ./-",
            "the output must be a file, not `-`"
        );
    }
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    if let Some(folder) = folder.filter(|folder| !folder.is_dir()) {
        bail!(
            "cannot write {}: there is no folder {}",
            path.display(),
            folder.display()
        );
    }
    Ok(())
}
