//! The commands of the guides to a user's program, run as they are written.

use std::process::Command;

use crate::support::*;

/// Runs each `console` block's commands in `folder`, and looks for the lines that it shows.
fn follow(page: &str, folder: &Folder, fewest_commands: usize) {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/{page}")).unwrap();
    std::os::unix::fs::symlink(format!("{ROOT}/examples"), folder.0.path().join("examples"))
        .unwrap();
    let tools = std::path::Path::new(env!("CARGO_BIN_EXE_frap")).with_file_name("");
    let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());
    // The checkout's pkg-config file stands in for the package's.
    let library = format!(
        "libdir={}\nincludedir={ROOT}/userspace/client/include\nkernel_includedir={ROOT}/kmod/include\n\n",
        client().display()
    );
    let checkout = std::fs::read_to_string(format!("{ROOT}/userspace/client/frap.pc")).unwrap();
    folder.write("frap.pc", library + checkout.split_once("\n\n").unwrap().1);

    let blocks = page
        .split("```console")
        .skip(1)
        .map(|it| it.split("```").next().unwrap());
    let steps = Vec::from_iter(blocks.flat_map(|block| block.split("\n$ ").skip(1)));
    assert!(steps.len() >= fewest_commands);
    for step in steps {
        let mut lines = step.lines();
        let command = lines.next().unwrap();
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", &format!("exec 2>&1; {command}")])
            .current_dir(&folder.0);
        let printed = succeed(
            shell
                .env("PATH", &path)
                .env("PKG_CONFIG_PATH", folder.0.path()),
        );
        // A figure that differs from run to run is shown as "…".
        let mut rest = &*printed;
        for piece in lines.flat_map(|line| line.split('…')).map(str::trim) {
            let found = rest.split_once(piece);
            rest = found
                .unwrap_or_else(|| panic!("{command}\nlacks: {piece}\n{printed}"))
                .1;
        }
    }
}

#[test]
fn the_guide_to_a_program_that_names_its_locks_works_as_written() {
    follow("programs.md", &Folder::new(), 5);
}

#[test]
fn the_guide_to_an_unmodified_program_works_as_written() {
    follow("posix.md", &Folder::new(), 5);
}

#[test]
fn the_guide_to_a_pipeline_works_as_written() {
    follow("pipelines.md", &Folder::new(), 4);
}
