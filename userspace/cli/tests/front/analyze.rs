//! `frap analyze`.

use std::fs::File;

use frap_model::Protocol;
use serde_json::{Value, json};
use strum::VariantArray;

use crate::{Folder, MS, Ran, column, task};

#[test]
fn the_papers_example_gives_the_papers_figures_with_either_solver() {
    for solver in ["greedy", "mcmf"] {
        let result = Folder::new()
            .frap(
                &format!("analyze paper-example.toml --json --solver {solver}"),
                0,
            )
            .json();
        assert_eq!(result["schedulable"], true);
        assert_eq!(
            column(&result, "name"),
            ["t1", "t2", "t3", "t4", "t5", "t6"]
        );
        let ms = |key| task(&result, "t2")[format!("{key}_ns")].as_u64().unwrap() / MS;
        assert_eq!(ms("spin_delay"), 43);
        assert_eq!(ms("arrival_blocking") + ms("additional_blocking"), 36);
        assert_eq!(
            (ms("execution"), ms("interference"), ms("response_time")),
            (28, 20, 127)
        );
    }
}

#[test]
fn the_table_has_readable_units_and_a_verdict() {
    let shown = Folder::new().frap("analyze paper-example.toml", 0).stdout;
    let row = shown.lines().find(|line| line.starts_with("t2")).unwrap();
    assert!(
        row.contains(" 43 ms ") && row.ends_with("127 ms    800 ms  ok"),
        "{shown}"
    );
    assert!(
        shown.contains("Schedulable under frap. It would still pass"),
        "{shown}"
    );
}

#[test]
fn only_frap_uses_the_files_spin_priorities() {
    let folder = Folder::new();
    let other = folder
        .read("paper-example.toml")
        .replace("spin_priority = 3", "spin_priority = 2");
    let folder = folder.with("other.toml", other);
    for &protocol in Protocol::VARIANTS {
        let [first, second] = ["paper-example", "other"].map(|name| {
            let output = folder
                .command(&format!("analyze {name}.toml --json --protocol {protocol}"))
                .output();
            serde_json::from_slice::<Value>(&output.unwrap().stdout).unwrap()
        });
        assert_eq!(first["protocol"], protocol.to_string());
        assert_eq!(first == second, protocol != Protocol::Frap, "{protocol}");
    }
}

#[test]
fn a_failing_task_has_no_bound_but_an_explanation() {
    let folder = Folder::new();
    let result = folder
        .frap("analyze flexible-spinning.toml --protocol msrp --json", 1)
        .json();
    let brake = task(&result, "brake");
    assert_eq!(
        (&result["schedulable"], &brake["response_time_ns"]),
        (&json!(false), &Value::Null)
    );
    let explanation = &brake["explanation"];
    assert_eq!(
        explanation["terms"][0],
        json!({"name": "arrival blocking", "cost_ns": 12 * MS})
    );
    assert_eq!(explanation["resources"][0]["name"], "map");
    assert_eq!(
        explanation["remote_tasks"][0],
        json!({"name": "mapper", "cost_ns": 10 * MS})
    );
    assert_eq!(task(&result, "mapper").get("explanation"), None);

    let shown = folder
        .frap(
            "analyze flexible-spinning.toml --protocol msrp --explain mapper",
            1,
        )
        .stdout;
    for part in [
        "brake may need 13 ms within its deadline of 4 ms",
        "mapper (cpu 2) 10 ms",
        "mapper needs at most",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    assert!(
        folder
            .frap("analyze tasks.csv --explain nobody", 2)
            .stderr
            .contains("no such task")
    );
}

#[test]
fn the_scaling_factor_is_where_the_verdict_turns() {
    for (wcet, status, factor) in [(4, 0, 2.5), (20, 1, 0.5)] {
        let folder = Folder::new().with("one.csv", format!("name,wcet,period\na,{wcet}ms,10ms"));
        let found = folder.frap("analyze one.csv --json", status).json()["scaling_factor"]
            .as_f64()
            .unwrap();
        assert!(found <= factor && found > factor * 0.99, "{found}");
    }
}

#[test]
fn request_lengths_and_nesting_reach_the_bounds() {
    let system = r#"time_unit = "ms"
        resources = [{ name = "a", length = 1 }, { name = "b", length = 2 }]
        tasks = [
          { name = "outer", cpu = 0, wcet = 1, period = 99, requests = [
            { resource = "a", length = 3, nested = [{ resource = "b", count = 2 }] }] },
          { name = "inner", cpu = 1, wcet = 1, period = 99, requests = [{ resource = "b" }] },
        ]"#;
    let result = Folder::new()
        .with("s.toml", system)
        .frap("analyze s.toml --json", 0)
        .json();
    assert_eq!(column(&result, "spin_delay_ns"), [2 * MS, 7 * MS]);
    assert_eq!(task(&result, "inner")["locks"][0]["name"], "a+b");
}

#[test]
fn overheads_count_from_the_file_or_from_another() {
    let (folder, costs) = (
        Folder::new(),
        "[overheads]\nschedule = \"50us\"\nlock = \"9us\"\n",
    );
    let system = folder.read("paper-example.toml");
    let folder = folder
        .with("costs.toml", costs)
        .with("both.toml", format!("{system}{costs}"));
    let inside = folder.frap("analyze both.toml --json", 0).json();
    assert!(task(&inside, "t2")["response_time_ns"].as_u64().unwrap() > 127 * MS);
    assert_eq!(
        folder
            .frap(
                "analyze paper-example.toml --overheads costs.toml --json",
                0
            )
            .json(),
        inside
    );
    assert!(
        folder
            .frap("analyze both.toml", 0)
            .stdout
            .contains("overhead")
    );
}

#[test]
fn a_batch_gets_one_line_for_each_system_and_the_worst_status() {
    let line = |wcet: &str| {
        json!({"tasks": [{"name": "a", "wcet": wcet, "period": "5ms"}]}).to_string() + "\n"
    };
    let [good, late, bad] = ["1ms", "6ms", "1"].map(line);
    let folder = Folder::new()
        .with("good.jsonl", good.repeat(300))
        .with("late.jsonl", format!("{late}{good}"))
        .with("bad.jsonl", format!("{good}{bad}{late}"));
    assert_eq!(
        folder
            .frap("analyze good.jsonl --json", 0)
            .json_lines()
            .len(),
        300
    );
    assert_eq!(
        folder.frap("analyze late.jsonl", 1).stdout.lines().count(),
        2
    );

    let ran = folder.frap("analyze bad.jsonl --json", 2);
    let results = ran.json_lines();
    assert_eq!(
        (&results[0]["schedulable"], &results[2]["schedulable"]),
        (&json!(true), &json!(false))
    );
    assert!(
        results[1]["error"]
            .as_str()
            .unwrap()
            .starts_with("bad.jsonl:2:")
    );
    assert!(ran.stderr.contains("has no unit"));
}

#[test]
fn standard_input_is_a_file_too() {
    let folder = Folder::new();
    let input = File::open(folder.path("tasks.csv")).unwrap();
    let piped = Ran::of(folder.command("analyze - --json").stdin(input), 0);
    assert_eq!(
        piped.json(),
        folder.frap("analyze tasks.csv --json", 0).json()
    );
}

#[test]
fn options_supply_what_a_table_leaves_out() {
    let folder = Folder::new().with("s.tsv", "name\twcet\tperiod\na\t6.000\t10\nb\t6\t10\n");
    assert!(
        folder
            .frap("analyze s.tsv --time-unit ms", 2)
            .stderr
            .contains("--decimal-mark")
    );
    folder.frap("analyze s.tsv --time-unit ms --decimal-mark point", 1);
    let ran = folder.frap(
        "analyze s.tsv --time-unit ms --decimal-mark point --processors 2 --json",
        0,
    );
    assert_eq!(column(&ran.json(), "response_time_ns"), [6 * MS, 6 * MS]);
}

#[test]
fn a_system_that_would_iterate_for_ever_is_answered() {
    let folder = Folder::new().with(
        "s.csv",
        "name,wcet,period\nbusy,2ns,2ns\nstarved,1ns,2000h\n",
    );
    let result = folder.frap("analyze s.csv --json", 1).json();
    assert_eq!(column(&result, "response_time_ns"), [json!(2), Value::Null]);
    assert_eq!(
        folder.frap("assign s.csv --place --json", 1).json()["schedulable"],
        false
    );
}

#[test]
fn a_bad_file_gets_its_line_its_cause_and_advice() {
    let folder = Folder::new();
    let text = folder
        .read("paper-example.toml")
        .replace("deadline", "dealine");
    let line = text
        .lines()
        .position(|line| line.starts_with("dealine"))
        .unwrap()
        + 1;
    let folder = folder.with("bad.toml", text);
    let ran = folder.frap("analyze bad.toml --json", 2);
    assert_eq!(ran.stdout, "");
    for part in [
        &format!("bad.toml:{line}:1: unknown key"),
        &format!("{line} │ dealine = 50"),
        "did you mean `deadline`?",
    ] {
        assert!(ran.stderr.contains(part), "{}", ran.stderr);
    }
    assert!(
        folder
            .frap("analyze absent.toml", 2)
            .stderr
            .contains("absent.toml: cannot read")
    );
}

#[test]
fn the_report_is_written_for_a_failing_system_too_and_names_stay_text() {
    let folder = Folder::new().with("s.csv", "name,wcet,period\n<img src=x>,2ms,1ms\n");
    folder
        .frap("analyze s.csv --report out.html --json", 1)
        .json();
    let page = folder.read("out.html");
    assert!(page.contains("&lt;img src=x") && !page.contains("<img src=x"));
    folder.frap("generate -M 2 --count 2 -o set.jsonl", 0);
    assert!(
        folder
            .frap("analyze set.jsonl --report set.html", 2)
            .stderr
            .contains("batch")
    );
}

#[test]
fn the_first_scaling_factor_holds_for_the_spin_priorities_shown() {
    let system = r#"time_unit = "us"
        resources = [{ name = "a", length = 100 }]
        tasks = [
          { name = "hi", cpu = 0, wcet = 100, period = 10000, deadline = 300 },
          { name = "lo", cpu = 0, wcet = 100, period = 100000, requests = [{ resource = "a", length = 10 }] },
          { name = "remote", cpu = 1, wcet = 100, period = 100000, requests = [{ resource = "a", length = 189 }] },
        ]"#;
    let folder = Folder::new().with("s.toml", system);
    let ran = folder.frap("analyze s.toml --json", 0);
    let factors = r#""scaling_factor_of_table":1.003,"scaling_factor":2.727"#;
    assert!(ran.stdout.contains(factors), "{}", ran.stdout);
    let shown = folder.frap("analyze s.toml", 0).stdout;
    let factors = "multiplied by 1.003; with other spin priorities, by 2.727.";
    assert!(shown.contains(factors), "{shown}");
    let without = folder.frap("analyze s.toml --json --no-scaling", 0).json();
    assert_eq!(without.get("scaling_factor"), None);
}

#[test]
fn the_allowance_is_not_scaled() {
    let folder = Folder::new().with("s.csv", "name,wcet,period\nonly,100us,250us");
    let result = folder
        .frap("analyze s.csv --allowance 200us --json", 1)
        .json();
    assert_eq!(result["scaling_factor"], 0.5);
    assert_eq!(result["scaling_factor_of_table"], 0.5);
}

#[test]
fn every_verdict_says_which_kernel_costs_it_includes() {
    let table = "name,cpu,wcet (us),period (us),signals (50 ns)\nproduce,0,300,2000,400\nconsume,1,500,10000,20";
    let one = r#"{"tasks":[{"name":"t","wcet":"1ms","period":"9ms"}]}"#;
    let folder = (Folder::new().with("s.csv", table))
        .with("batch.jsonl", format!("{one}\n{one}\n"))
        .with("o.toml", "[overheads]\nlock = \"10ns\"\ncomplete = \"1us\"");
    let cases = [
        ("", "no kernel cost", json!([]), 0),
        (
            "--overheads o.toml",
            "the kernel's overheads (lock, complete)",
            json!(["lock", "complete"]),
            0,
        ),
        (
            "--allowance 1us",
            "an allowance of 1 µs on each job",
            json!([]),
            1000,
        ),
    ];
    for (option, words, overheads, allowance_ns) in cases {
        let costs = json!({"charged": !option.is_empty(), "overheads": overheads, "allowance_ns": allowance_ns});
        let commands = ["analyze", "assign", "simulate --max-events 30000"];
        for command in &commands[..if allowance_ns == 0 { 3 } else { 2 }] {
            for (file, verdicts) in [("s.csv", 1), ("batch.jsonl", 2)] {
                let shown = folder.frap(&format!("{command} {file} {option}"), 0).stdout;
                assert_eq!(shown.matches(words).count(), verdicts, "{shown}");
                let ran = folder.frap(&format!("{command} {file} {option} --json"), 0);
                assert_eq!(ran.json_lines()[verdicts - 1]["kernel_costs"], costs);
            }
        }
    }
}

/// A system with every feature, in which `store` is slowest in the fifth of several jobs.
pub const WIDE: &str = r#"time_unit = "ms"
    resources = [{ name = "log", length = 1 }]
    interrupts = [{ name = "network", cpu = 1, wcet = 1, period = 50 }]
    tasks = [
      { name = "encode", cpu = 0, priority = 2, wcet = 26, period = 70 },
      { name = "store", cpu = 0, priority = 1, wcet = 62, period = 100, deadline = 120 },
      { name = "left", cpu = 1, priority = 1, wcet = 1, period = 50, jitter = 5, requests = [
        { resource = "log" }, { resource = "log", length = 2 }] },
      { name = "right", cpu = 1, priority = 1, wcet = 2, period = 50, non_preemptive = true },
      { name = "logger", cpu = 2, background = true, requests = [{ resource = "log" }] },
    ]"#;

#[test]
fn the_wider_model_shows_in_the_table_the_json_and_the_report() {
    let folder = Folder::new().with("s.toml", WIDE);
    let result = folder
        .frap("analyze s.toml --json --explain left", 0)
        .json();
    let in_ms = |ms: u64| json!(ms * MS);
    assert_eq!(
        column(&result, "response_time_ns"),
        [in_ms(26), in_ms(118), in_ms(14), in_ms(9), Value::Null]
    );
    let [store, left, logger] = ["store", "left", "logger"].map(|name| task(&result, name));
    assert_eq!(
        [&store["earlier_jobs"], &store["lead_ns"]],
        [&json!(4), &in_ms(400)]
    );
    assert_eq!(left["jitter_ns"], in_ms(5));
    assert_eq!(
        left["explanation"]["interrupts"],
        json!([{"name": "network", "cost_ns": MS}])
    );
    assert_eq!(
        [&logger["outcome"], &logger["deadline_ns"]],
        [&json!("background"), &Value::Null]
    );

    let command = "analyze s.toml --explain left --explain store --explain logger --report r.html";
    let shown = folder.frap(command, 0).stdout;
    for part in [
        "J jitter",
        "terms         jitter 5 ms, execution 4 ms",
        "interrupts    network 1 ms",
        "the last of 5 jobs in a row, which is due 400 ms after the first",
        "logger is a background task",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    let page = folder.read("r.html");
    for part in [
        "Schedulable under frap",
        "<strong>118 ms</strong>",
        "background task",
    ] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn a_protocol_refuses_a_feature_that_it_cannot_take() {
    let folder = Folder::new().with("s.csv", "name,wcet,period,jitter\nsensor,1ms,9ms,2ms");
    for command in ["analyze", "simulate"] {
        let refusal = folder
            .frap(&format!("{command} s.csv --protocol mrsp"), 2)
            .stderr;
        assert!(
            refusal.contains("protocol mrsp cannot take `jitter` (task \"sensor\")"),
            "{refusal}"
        );
    }
}

#[test]
fn a_large_system_gets_its_verdict_before_its_scaling_factors() {
    let table = |locks: usize| {
        let headings: String = (0..locks).map(|lock| format!(",r{lock} (1us)")).collect();
        format!(
            "name,wcet,period{headings}\nonly,1ms,1s{}\n",
            ",1".repeat(locks)
        )
    };
    let folder = (Folder::new().with("large.csv", table(2_000))).with("huge.csv", table(20_000));
    let shown = folder.frap("analyze large.csv", 0).stdout;
    assert!(
        shown.contains("Schedulable under frap.\nIt would still pass"),
        "{shown}"
    );
    let large = folder.frap("analyze large.csv --json", 0);
    assert!(
        large.stderr.contains("Schedulable under frap."),
        "{}",
        large.stderr
    );
    assert_eq!(large.json()["scaling_factor"], 333.333);

    let huge = folder.frap("analyze huge.csv --json", 0);
    assert!(
        huge.stderr.contains("only --scaling gives"),
        "{}",
        huge.stderr
    );
    assert_eq!(huge.json().get("scaling_factor"), None);
    assert_eq!(
        folder.frap("analyze huge.csv --json --scaling", 0).json()["scaling_factor"],
        47.619
    );
}
