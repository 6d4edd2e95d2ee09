//! A folder with the libraries of the machine that a program was built for.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use frap_host::{Arch, Context, Error, Result};

pub(crate) struct Sysroot {
    /// It takes the place of the host's, since a loader works only with its own C library.
    pub(crate) loader: PathBuf,
    /// For `LD_LIBRARY_PATH`.
    pub(crate) libraries: OsString,
}

impl Sysroot {
    /// The one in `root`. Without that, the host must have libraries for `arch` itself.
    pub(crate) fn find(root: Option<&Path>, arch: Arch) -> Result<Option<Self>> {
        let Some(root) = root else {
            return Ok(None);
        };
        let root = root.canonicalize().on("use the sysroot", root)?;
        let folders = ["lib", "usr/lib"].into_iter().flat_map(|lib| {
            [
                format!("{lib}/{}", arch.triplet()),
                format!("{lib}64"),
                lib.to_owned(),
            ]
        });
        let folders: Vec<_> = folders
            .map(|folder| root.join(folder))
            .filter(|folder| folder.is_dir())
            .collect();
        let name = arch.loader().file_name().unwrap_or_default();
        // An absolute link in it would lead to the host's own file.
        let mut loaders = folders
            .iter()
            .flat_map(|folder| folder.join(name).canonicalize());
        let refuse =
            |why| Error::Invalid(format!("cannot use the sysroot {}: {why}", root.display()));
        let loader = (loaders.find(|loader| loader.starts_with(&root))).ok_or_else(|| {
            refuse(format!(
                "it has no {}, which is the loader for {arch}",
                name.display()
            ))
        })?;
        let libraries =
            std::env::join_paths(&folders).map_err(|error| refuse(error.to_string()))?;
        Ok(Some(Self { loader, libraries }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sysroot_needs_a_loader_for_its_processor() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        let loader = root.join("usr/lib/aarch64-linux-gnu/ld-linux-aarch64.so.1");
        frap_host::files::write(&loader, b"").unwrap();
        let found = Sysroot::find(Some(&root), Arch::Arm64).unwrap().unwrap();
        assert_eq!(found.loader, loader);
        assert_eq!(
            found.libraries,
            *format!("{0}/usr/lib/aarch64-linux-gnu:{0}/usr/lib", root.display())
        );
        let error = Sysroot::find(Some(&root), Arch::X86_64).err().unwrap();
        assert!(error.to_string().contains("no ld-linux-x86-64.so.2"));
    }
}
