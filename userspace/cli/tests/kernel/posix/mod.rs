//! `--posix`: programs that know nothing of frap.

mod deviations;
mod programs;

use std::process::Command;

use crate::support::*;

const SOURCES: &str = "userspace/cli/tests/kernel/posix";

impl Folder {
    /// Builds a source with no part of frap, into this folder under its name's stem.
    fn compile_plain(&self, source: &str, flags: &str) {
        let source = std::path::Path::new(ROOT).join(source);
        let mut build =
            Command::new(["c++", "cc"][usize::from(source.extension().unwrap() == "c")]);
        build.args(["-Wall", "-Wextra", "-Werror", "-pthread", "-o"]);
        build.arg(source.file_stem().unwrap()).arg(&source);
        succeed(build.args(flags.split(' ')).current_dir(&self.0));
    }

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
