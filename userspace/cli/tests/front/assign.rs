//! `frap assign`.

use serde_json::{Value, json};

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
fn an_allowance_is_not_written_into_a_non_preemptive_stretch() {
    let text = "time_unit = 'ms'\n\
                tasks = [{ name = 'a', wcet = 5, period = 100, non_preemptive = 2 }]";
    let folder = Folder::new().with("s.toml", text);
    let result = folder
        .frap("assign s.toml --allowance 1ms --json", 0)
        .json();
    assert_eq!(result["system"]["tasks"][0]["non_preemptive"], 2);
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

const POSIX: &str = "[posix]\nthreads = [{ task = 'estop', thread = 'robot thread 1' }]\n";

/// An emergency stop that is the most urgent task although its deadline is the longest, as TOML
/// with a `[posix]` table and as a task table. All three tasks are on the second of `processors`.
fn emergency_stop(processors: u32, telemetry_wcet: f64) -> Folder {
    let tasks = [
        ("estop", 90, 0.2, 50),
        ("vision", 20, 2.0, 20),
        ("telemetry", 10, telemetry_wcet, 10),
    ];
    let mut toml = format!("time_unit = 'ms'\nprocessors = {processors}\n");
    let mut csv = format!(
        "processors,{processors}\nname,cpu,priority (larger-first),wcet (ms),period (ms)\n"
    );
    let cpu = processors - 1;
    for (name, priority, wcet, period) in tasks {
        toml += &format!(
            "[[tasks]]\nname = '{name}'\ncpu = {cpu}\npriority = {priority}\nwcet = {wcet}\n\
             period = {period}\n"
        );
        csv += &format!("{name},{cpu},{priority},{wcet},{period}\n");
    }
    (Folder::new().with("s.toml", toml + POSIX)).with("s.csv", csv)
}

#[test]
fn placement_leaves_a_passing_file_as_it_is() {
    let folder = emergency_stop(2, 4.0);
    for (file, out) in [("s.toml", "out.toml"), ("s.csv", "out.csv")] {
        for option in ["", "--reorder", "--allowance 50us", "--method paper"] {
            let arguments = format!("assign {file} --place {option} -o {out} --json");
            assert_eq!(folder.frap(&arguments, 0).json()["changes"], json!([]));
            assert_eq!(folder.read(out), folder.read(file));
        }
    }
}

#[test]
fn placement_leaves_spin_priorities_that_pass_as_they_are_spelt() {
    let folder = Folder::new();
    for spin in ["\"max\"", "2", "99"] {
        let text = (CROWDED.replace("wcet = 11", "wcet = 1"))
            .replace("\"max\"", spin)
            .replace("\"r\" }]", "\"r\", spin_priority = 1 }]");
        std::fs::write(folder.path("s.toml"), &text).unwrap();
        let result = folder.frap("assign s.toml --place -o out.toml --json", 0);
        assert_eq!(folder.read("out.toml"), text);
        let request = task(&result.json()["system"], "b")["requests"][0].clone();
        assert_eq!(request["spin_priority"], 2);
    }
}

#[test]
fn placement_moves_a_task_rather_than_demote_the_emergency_stop() {
    let folder = emergency_stop(2, 7.9);
    for (file, out) in [("s.toml", "out.toml"), ("s.csv", "out.csv")] {
        let result = folder.frap(&format!("assign {file} --place -o {out} --json"), 0);
        let result = result.json();
        let change = json!({ "task": result["moved"][0], "key": "cpu", "from": 1, "to": 0 });
        assert_eq!(result["changes"], json!([change]));
        let written = folder.frap(&format!("analyze {out} --json"), 0).json();
        assert_eq!(column(&written, "priority"), [90, 20, 10]);
    }
}

#[test]
fn only_reorder_changes_the_order_and_the_failure_suggests_it() {
    let folder = emergency_stop(1, 7.9);
    for file in ["s.toml", "s.csv"] {
        let kept = folder.frap(&format!("assign {file} --place"), 1).stdout;
        assert!(kept.contains("infeasible: no task can move"), "{kept}");
        assert!(kept.contains("try --reorder"), "{kept}");
        let arguments = format!("assign {file} --place --reorder");
        let shown = folder.frap(&arguments, 0).stdout;
        let rows: Vec<Vec<_>> =
            (shown.lines().map(|row| row.split_whitespace().collect())).collect();
        for row in [
            ["estop", "priority", "90", "8"],
            ["vision", "priority", "20", "9"],
        ] {
            assert!(rows.contains(&row.to_vec()), "{shown}");
        }
        folder.frap(&format!("assign {file} --reorder"), 2);
    }
    let overloaded = emergency_stop(1, 9.9).frap("assign s.toml --place", 1);
    assert!(!overloaded.stdout.contains("--reorder"));
}

#[test]
fn an_allowance_does_not_make_default_priorities_given_ones() {
    let text = "time_unit = 'ms'\ntasks = [\n\
                { name = 'a', wcet = 52, period = 100, deadline = 110 },\n\
                { name = 'b', wcet = 52, period = 140, deadline = 154 }]";
    let folder = Folder::new().with("s.toml", text);
    let result = folder.frap("assign s.toml --place --allowance 1us --json", 1);
    assert_eq!(result.json()["verdict"], "undecided");
}

fn tasks(system: &Value) -> &[Value] {
    system["tasks"].as_array().unwrap()
}

/// What differs between two system files, as `changes` lists it.
fn differences(before: &Value, after: &Value) -> Vec<Value> {
    let mut changes = Vec::new();
    for (old, new) in tasks(before).iter().zip(tasks(after)) {
        let change = |key: &str, from: &Value, to: &Value| {
            (from[key] != to[key] && !from[key].is_null()).then(
                || json!({ "task": old["name"], "key": key, "from": from[key], "to": to[key] }),
            )
        };
        changes.extend(
            ["cpu", "priority"]
                .iter()
                .filter_map(|key| change(key, old, new)),
        );
        for (index, request) in old["requests"].as_array().into_iter().flatten().enumerate() {
            if let Some(mut spin) = change("spin_priority", request, &new["requests"][index]) {
                spin["lock"] = request["resource"].clone();
                changes.push(spin);
            }
        }
    }
    changes
}

/// Generated systems, each with spin priorities and with priorities out of deadline order.
fn shuffled_batch(order: &str, measured: bool) -> Vec<Value> {
    let generated = Folder::new().frap("generate --count 30 -M 3 -N 3 --seed 5", 0);
    let mut systems = generated.json_lines();
    for (index, system) in systems.iter_mut().enumerate() {
        system["priority_order"] = json!(order);
        if measured {
            system["posix"] = json!({ "threads": [{ "task": "t1", "thread": "robot thread 1" }] });
        }
        for (id, task) in system["tasks"]
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .enumerate()
        {
            let priority = 1 + (id + 1) * (index + 3) % 7;
            task["priority"] = json!(priority);
            let requests = task.get_mut("requests").and_then(Value::as_array_mut);
            for request in requests.into_iter().flatten() {
                request["spin_priority"] = [json!("max"), json!(priority)][id % 2].clone();
            }
        }
    }
    systems
}

#[test]
fn a_batch_keeps_its_order_and_lists_its_changes_in_its_own_numbers() {
    for (order, measured, option) in [
        ("larger-first", false, ""),
        ("larger-first", true, "--allowance 5us"),
        ("smaller-first", false, "--allowance 5us"),
        ("smaller-first", true, ""),
    ] {
        let systems = shuffled_batch(order, measured);
        let lines: Vec<String> = systems.iter().map(Value::to_string).collect();
        let folder = Folder::new().with("set.jsonl", lines.join("\n"));
        let run = |more: &str| {
            let arguments = format!("assign set.jsonl --place --budget 300 {option} {more}");
            String::from_utf8(folder.command(&arguments).output().unwrap().stdout).unwrap()
        };
        let parse = |text: String| -> Vec<Value> {
            let lines = text.lines();
            lines
                .map(|line| serde_json::from_str(line).unwrap())
                .collect()
        };
        let (results, shown) = (parse(run("--json -o out.jsonl")), run(""));
        let written = parse(folder.read("out.jsonl"));
        assert_eq!((results.len(), written.len()), (30, 30));

        let (mut moved, mut renumbered) = (0, 0);
        for (index, (before, after)) in systems.iter().zip(&written).enumerate() {
            let changes = differences(before, after);
            assert_eq!(results[index]["changes"], json!(changes), "{order} {index}");
            let line = shown.lines().nth(index).unwrap();
            assert_eq!(line.matches(" to ").count(), changes.len(), "{line}");
            moved += changes.iter().filter(|it| it["key"] == "cpu").count();
            renumbered += changes.iter().filter(|it| it["key"] == "priority").count();

            let compare = |system: &Value, a: usize, b: usize, key: &str| {
                (tasks(system)[a][key].as_u64()).cmp(&tasks(system)[b][key].as_u64())
            };
            for (a, b) in (0..9).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let together = |system| compare(system, a, b, "cpu").is_eq();
                if measured || together(before) && together(after) {
                    let [old, new] = [before, after].map(|it| compare(it, a, b, "priority"));
                    assert_eq!(old, new, "{order} {index}: tasks {a} and {b}");
                }
            }
        }
        assert!(moved >= 10, "{moved}");
        assert_eq!(renumbered == 0, measured, "{order}: {renumbered}");
    }
}
