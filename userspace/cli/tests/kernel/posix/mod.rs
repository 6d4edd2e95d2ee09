//! `--posix`: programs that know nothing of frap.

mod deviations;
mod habits;
mod partial;
mod programs;
mod waits;

use serde_json::Value;

use crate::support::*;

const SOURCES: &str = "userspace/cli/tests/kernel/posix";

/// The file that the guide's commands wrote, and their run.
struct Followed {
    file: Value,
    run: Value,
}

/// The task of this name in a file or a run.
#[track_caller]
fn task<'a>(system: &'a Value, name: &str) -> &'a Value {
    tasks(system)
        .iter()
        .find(|task| task["name"] == name)
        .unwrap()
}

impl Folder {
    fn with_program(source: &str) -> Self {
        let folder = Self::new();
        folder.compile_plain(&format!("{SOURCES}/{source}"), "-O2");
        folder
    }

    /// Measures, places and runs `program` with each of these arguments, in one guest. Every step must pass.
    fn follow_guide(&self, program: &str, arguments: &[&str]) -> Vec<Followed> {
        let script = format!(
            "for arguments in '{}'; do
                frap measure --posix --json -o \"$arguments.json\" -- {program} $arguments
                frap assign \"$arguments.json\" --place --json -o \"$arguments.json\"
                frap run \"$arguments.json\" --posix --json -- {program} $arguments
            done",
            arguments.join("' '")
        );
        let options = format!("--lockstep --cpus 2 --share {}", self.0.path().display());
        let results = json_lines(&self.script(&options, &script));
        assert_eq!(results.len(), 3 * arguments.len());
        let each = |(results, arguments): (&[Value], &&str)| {
            assert_eq!(results[2]["verdict"], "passed");
            let file = self.read(&format!("{arguments}.json"));
            println!("{arguments}\n{file}");
            Followed {
                file: serde_json::from_str(&file).unwrap(),
                run: results[2].clone(),
            }
        };
        results.chunks(3).zip(arguments).map(each).collect()
    }

    fn copy_in(&self, name: &str) {
        self.write(
            name,
            std::fs::read(format!("{ROOT}/{SOURCES}/{name}")).unwrap(),
        );
    }
}
