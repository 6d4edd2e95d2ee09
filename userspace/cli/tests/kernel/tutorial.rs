//! Each command of the tutorial runs as written, the one in the VM too, and prints what it shows.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

#[test]
fn the_tutorial_works_as_written() {
    let repository = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let page = fs::read_to_string(repository.join("docs/tutorial.md")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    symlink(repository.join("examples"), folder.path().join("examples")).unwrap();

    for block in page.split("```console\n").skip(1) {
        let mut shown = block.lines().take_while(|line| *line != "```");
        let command = shown.next().unwrap();
        let output = Command::new(env!("CARGO_BIN_EXE_frap"))
            .args(command.strip_prefix("$ frap ").unwrap().split(' '))
            .current_dir(&folder)
            .env_remove("CLICOLOR_FORCE")
            .output()
            .unwrap();
        let [stdout, stderr] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        let mut printed = stdout.lines();
        for line in shown.filter(|line| *line != "…") {
            assert!(
                printed.any(|it| it == line),
                "{command}\nlacks: {line}\n{stdout}{stderr}"
            );
        }
        let status = i32::from(stdout.contains("Not schedulable"));
        assert_eq!(
            output.status.code(),
            Some(status),
            "{command}\n{stdout}{stderr}"
        );
    }
    for written in ["placed.toml", "run.html", "simulated.html"] {
        assert!(folder.path().join(written).is_file(), "{written}");
    }
}
