//! `--posix`: programs that know nothing of frap.

mod deviations;
mod partial;
mod programs;

use crate::support::*;

const SOURCES: &str = "userspace/cli/tests/kernel/posix";

impl Folder {
    fn with_program(source: &str) -> Self {
        let folder = Self::new();
        folder.compile_plain(&format!("{SOURCES}/{source}"), "-O2");
        folder
    }

    fn copy_in(&self, name: &str) {
        self.write(
            name,
            std::fs::read(format!("{ROOT}/{SOURCES}/{name}")).unwrap(),
        );
    }
}
