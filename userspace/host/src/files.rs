//! File operations that are safe to interrupt and to repeat.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, flock};

use crate::error::{Context, Result};
use crate::say;

/// Linux's own limit on a chain of symbolic links.
const MAX_LINKS: usize = 40;

/// The contents of `path`, or `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    unless_absent(fs::read(path)).on("read", path)
}

/// Replaces `path` whole, keeping its mode. If it is right already it keeps its time too, so that
/// make skips it.
pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
    if read(path)?.as_deref() == Some(contents) {
        return Ok(());
    }
    create_parent(path)?;
    replace(path, |file| file.write_all(contents)).on("write", path)
}

/// Replaces the file at `path` with what `fill` writes, or leaves it as it was.
///
/// An existing file keeps its permissions, and a symbolic link keeps pointing at it. A file that may
/// not be written is not replaced either. A device or a pipe cannot be replaced, so it is written to.
pub fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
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

/// Makes `to` what `from` is: the same contents, or absent.
pub fn mirror(from: &Path, to: &Path) -> Result<()> {
    match read(from)? {
        Some(contents) => write(to, &contents),
        None => remove(to),
    }
}

/// Removes a file or a whole folder, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    let removed = if path.is_dir() {
        fs::remove_dir_all(path)
    } else {
        fs::remove_file(path)
    };
    unless_absent(removed).on("remove", path).map(drop)
}

/// Makes `path` an empty folder.
pub fn empty_folder(path: &Path) -> Result<()> {
    remove(path)?;
    fs::create_dir_all(path).on("create", path)
}

/// Takes an exclusive lock, which lasts until every copy of the returned file is closed.
pub fn lock(path: &Path, holder: &str) -> Result<File> {
    create_parent(path)?;
    let file = File::create(path).on("create", path)?;
    if flock(&file, FlockOperation::NonBlockingLockExclusive).is_err() {
        say(format_args!(
            "waiting for {holder} that is under way elsewhere"
        ));
        rustix::io::retry_on_intr(|| flock(&file, FlockOperation::LockExclusive))
            .on("lock", path)?;
    }
    Ok(file)
}

fn create_parent(path: &Path) -> Result<()> {
    match path.parent() {
        Some(parent) => fs::create_dir_all(parent).on("create", parent),
        None => Ok(()),
    }
}

fn unless_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
