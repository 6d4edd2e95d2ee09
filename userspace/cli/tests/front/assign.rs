//! `frap assign`.

use serde_json::json;

use crate::{Folder, column, task};

/// Two heavy tasks on one processor, and another processor with room.
const CROWDED: &str = r#"time_unit = "ms" # unit
processors = 2
resources = [{ name = "r", length = 1 }]

# First.
[[tasks]]
name = "a"
cpu = 0
priority = 1
wcet = 5
period = 10
requests = [{ resource = "r" }]

# Second.
[[tasks]]
name = "b"
cpu = 0
priority = 2
wcet = 11
period = 20
requests = [{ resource = "r", spin_priority = "max" }]
"#;

#[test]
fn the_json_holds_a_complete_system_in_the_inputs_unit() {
    let folder = Folder::new();
    let result = folder
        .frap("assign flexible-spinning.toml --json", 0)
        .json();
    assert_eq!(
        (&result["verdict"], &result["schedulable"]),
        (&json!("schedulable"), &json!(true))
    );
    let system = &result["system"];
    assert_eq!(
        (&system["time_unit"], &system["processors"]),
        (&json!("ms"), &json!(3))
    );
    assert_eq!(task(system, "logger")["wcet"], 0.5);
    let spin = |name| task(system, name)["requests"][0]["spin_priority"].clone();
    assert_eq!([spin("logger"), spin("planner")], [1, 2]);

    let again = folder
        .with("out.json", system.to_string())
        .frap("analyze out.json --json", 0)
        .json();
    assert_eq!(again["tasks"], result["tasks"]);
}

#[test]
fn spin_priorities_are_chosen_afresh() {
    let folder = Folder::new();
    let text = folder
        .read("flexible-spinning.toml")
        .replace("\"map\" }", "\"map\", spin_priority = \"max\" }");
    let folder = folder.with("given.toml", text);
    folder.frap("analyze given.toml", 1);
    folder.frap("assign given.toml -o given.toml", 0);
    folder.frap("analyze given.toml", 0);
}

#[test]
fn search_is_the_default_and_proves_what_the_paper_cannot() {
    let folder = Folder::new().with("s.toml", CROWDED);
    assert_eq!(
        folder.frap("assign s.toml --json", 1).json()["verdict"],
        "infeasible"
    );
    assert_eq!(
        folder.frap("assign s.toml --method paper --json", 1).json()["verdict"],
        "undecided"
    );
    assert!(
        folder
            .frap("assign s.toml", 1)
            .stdout
            .contains("Try --place")
    );
}

#[test]
fn placement_moves_what_is_not_pinned_and_keeps_the_comments() {
    for (pinned, moved) in [("a", "b"), ("b", "a")] {
        let name = format!("name = \"{pinned}\"");
        let folder = Folder::new().with(
            "s.toml",
            CROWDED.replace(&name, &format!("{name}\npinned = true")),
        );
        let result = folder
            .frap("assign s.toml --place -o out.toml --json", 0)
            .json();
        assert_eq!(result["moved"], json!([moved]));
        let written = folder.frap("analyze out.toml --json", 0).json();
        assert_eq!(
            (
                &task(&written, pinned)["cpu"],
                &task(&written, moved)["cpu"]
            ),
            (&json!(0), &json!(1))
        );
        let unassigned = |file| {
            let text = folder.read(file);
            let kept = text.lines().filter(|line| {
                !line.starts_with("cpu")
                    && !line.starts_with("requests")
                    && !line.starts_with("priority")
            });
            kept.collect::<Vec<_>>().join("\n")
        };
        assert_eq!(unassigned("out.toml"), unassigned("s.toml"));
    }
}

#[test]
fn placement_follows_its_seed_and_its_budget() {
    let folder = Folder::new().with("s.toml", CROWDED);
    folder.frap("assign s.toml --place --budget 0", 1);
    folder.frap("assign s.toml --seed 3", 2);
    folder.frap("generate --count 8 -M 4 -N 6 -L 400us -o set.jsonl", 0);
    let placed = |seed| {
        let arguments = format!("assign set.jsonl --place --budget 200 --seed {seed} --json");
        folder.command(&arguments).output().unwrap().stdout
    };
    assert_eq!(placed(1), placed(1));
    assert_ne!(placed(1), placed(2));
}

#[test]
fn a_table_and_a_batch_are_written_in_their_own_formats() {
    let folder = Folder::new();
    let assigned = folder.frap("assign tasks.csv -o out.csv --json", 0).json();
    assert!(folder.read("out.csv").contains("state spin priority"));
    assert_eq!(
        folder.frap("analyze out.csv --json", 0).json()["tasks"],
        assigned["tasks"]
    );

    folder.frap("generate --count 3 -M 2 -N 2 -o set.jsonl", 0);
    let assigned = folder
        .frap("assign set.jsonl -o out.jsonl --json", 0)
        .json_lines();
    let analysed = folder.frap("analyze out.jsonl --json", 0).json_lines();
    let bounds = |results: &[_]| {
        results
            .iter()
            .map(|r| column(r, "response_time_ns"))
            .collect::<Vec<_>>()
    };
    assert_eq!((analysed.len(), bounds(&analysed)), (3, bounds(&assigned)));
}

#[test]
fn a_refusal_leaves_the_output_as_it_was() {
    let folder = Folder::new()
        .with("out.jsonl", "kept")
        .with("bad.toml", "tasks = 1");
    let good = folder.frap("generate -M 2", 0).stdout;
    let folder = folder.with("bad.jsonl", good + "{}\n");
    folder.frap("assign bad.toml -o out.jsonl", 2);
    folder.frap("assign bad.jsonl -o out.jsonl", 2);
    assert_eq!(folder.read("out.jsonl"), "kept");
    let ran = folder.frap("assign tasks.csv -o absent/out.toml --json", 2);
    assert!(
        ran.stderr.contains("cannot write absent/out.toml"),
        "{}",
        ran.stderr
    );
}

#[test]
fn an_allowance_guides_the_choice_but_is_not_written() {
    let folder = Folder::new();
    let [plain, charged] = ["", "--allowance 200us"].map(|option| {
        folder
            .frap(&format!("assign flexible-spinning.toml --json {option}"), 0)
            .json()
    });
    assert_eq!(plain["system"], charged["system"]);
    let brake = |result| task(result, "brake")["response_time_ns"].clone();
    assert_eq!([brake(&plain), brake(&charged)], [2_000_000, 2_400_000]);
    let analysed = folder
        .frap("analyze flexible-spinning.toml --json --allowance 200us", 0)
        .json();
    assert_eq!(analysed["tasks"], charged["tasks"]);
}

#[test]
fn placement_gives_its_best_so_far_at_its_time_limit() {
    let folder = Folder::new();
    let stopped = folder.frap("assign waters2019.toml --place --time-limit 1ns --json", 1);
    let stopped = stopped.json();
    assert_eq!(stopped["timed_out"], true);
    assert_eq!(stopped["verdict"], "undecided");
    let shown = folder
        .frap("assign waters2019.toml --place --time-limit 1ns", 1)
        .stdout;
    assert!(shown.contains("Try a longer --time-limit"), "{shown}");
    let finished = folder.frap(
        "assign waters2019.toml --place --time-limit 9999s --json",
        0,
    );
    assert_eq!(finished.json()["timed_out"], false);
}

#[test]
fn a_placed_system_with_every_feature_reads_back_with_the_same_bounds() {
    let folder = Folder::new().with("s.toml", crate::analyze::WIDE);
    for out in ["out.toml", "out.json"] {
        let assigned = folder.frap(&format!("assign s.toml --place --json -o {out}"), 0);
        let again = folder.frap(&format!("analyze {out} --json"), 0);
        assert_eq!(assigned.json()["tasks"], again.json()["tasks"]);
    }
}
