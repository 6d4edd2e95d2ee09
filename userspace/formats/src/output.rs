//! Output files that appear whole or not at all.

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Linux's own limit on a chain of symbolic links.
const MAX_LINKS: usize = 40;

/// Replaces the file at `path` with `contents`, or leaves it as it was.
///
/// An existing file keeps its permissions, and a symbolic link keeps pointing at it. A device or a
/// pipe cannot be replaced, so it is written to directly.
///
/// # Errors
///
/// Those of the file system. A file that may not be written is not replaced either.
pub fn write_whole(path: &Path, contents: &[u8]) -> io::Result<()> {
    write_whole_with(path, |file| file.write_all(contents))
}

/// Like [`write_whole`], for contents that `fill` writes piece by piece.
///
/// # Errors
///
/// Those of the file system and of `fill`.
pub fn write_whole_with(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let kept_permissions = match OpenOptions::new().write(true).open(path) {
        Ok(mut existing) => match existing.metadata()? {
            metadata if metadata.is_file() => Some(metadata.permissions()),
            _ => return fill(&mut existing),
        },
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let target = follow_links(path);
    let folder = match target.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    };
    // Asked first, so that the error is about the folder and not about a temporary name.
    fs::metadata(folder)?;
    let mut draft = tempfile::Builder::new()
        .prefix(".frap-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)?;
    if let Some(permissions) = kept_permissions {
        draft.as_file().set_permissions(permissions)?;
    }
    let mut buffered = io::BufWriter::new(draft.as_file_mut());
    fill(&mut buffered)?;
    buffered.into_inner()?.sync_all()?;
    draft.persist(target)?;
    Ok(())
}

/// Unlike `canonicalize`, this follows a link to a file that does not exist yet.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            break;
        };
        path.pop();
        path.push(target);
    }
    path
}
