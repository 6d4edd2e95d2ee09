//! Files as other people write them, each with its right result and its notes.

use std::fs;

use crate::{Folder, Ran, column, repository, task};

const US: u64 = 1000;

/// `frap analyze` on `text`, where `arguments` start with the file's name.
#[track_caller]
fn analyze(arguments: &str, text: impl AsRef<[u8]>, status: i32) -> Ran {
    let name = arguments.split(' ').next().unwrap();
    Folder::new()
        .with(name, text)
        .frap(&format!("analyze {arguments}"), status)
}

/// The file is schedulable with these bounds in microseconds. Returns the notes.
#[track_caller]
fn assert_bounds(arguments: &str, text: impl AsRef<[u8]>, bounds: &[u64]) -> String {
    let ran = analyze(&format!("{arguments} --json"), text, 0);
    let wanted: Vec<u64> = bounds.iter().map(|us| us * US).collect();
    assert_eq!(column(&ran.json(), "response_time_ns"), wanted);
    ran.stderr
}

#[track_caller]
fn assert_says(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in:\n{text}");
}

fn test_data(name: &str) -> Vec<u8> {
    fs::read(repository().join("userspace/formats/tests/data").join(name)).unwrap()
}

const ONE_IS_FIRST: &str =
    "name,wcet (ms),period (ms),deadline (ms),priority\nfill,5,12,12,1\nwarn,3,50,7,2\n";

#[test]
fn a_table_with_priorities_is_refused_until_their_order_is_given() {
    assert_says(
        &analyze("s.csv", ONE_IS_FIRST, 2).stderr,
        "--priority-order larger-first",
    );
    let notes = assert_bounds(
        "s.csv --priority-order larger-first",
        ONE_IS_FIRST,
        &[8000, 3000],
    );
    assert_eq!(notes, "");

    let reversed = analyze("s.csv --priority-order smaller-first", ONE_IS_FIRST, 1);
    assert_says(
        &reversed.stdout,
        "warn may need 8 ms within its deadline of 7 ms",
    );
    assert_eq!(reversed.stderr, "");
}

#[test]
fn results_show_priorities_as_the_file_has_them() {
    let table = "name,cpu,priority,wcet (ms),period (ms),bus (1ms),bus spin priority\n\
                 a,0,1,1,50,,\nb,0,2,1,50,,\nc,0,7,1,50,1,2\nd,1,4,1,50,1,\n";
    let folder = Folder::new().with("s.csv", table);
    let result = folder
        .frap("analyze s.csv --priority-order smaller-first --json", 0)
        .json();
    assert_eq!(column(&result, "priority"), [1, 2, 7, 4]);
    assert_eq!(task(&result, "c")["locks"][0]["spin_priority"], 2);
    assert_eq!(result["priority_order"], "smaller-first");

    let arguments = "assign s.csv --priority-order smaller-first --json -o out.toml";
    let assigned = folder.frap(arguments, 0).json();
    assert_eq!(column(&assigned["system"], "priority"), [1, 2, 7, 4]);
    let folder = folder.with("printed.json", assigned["system"].to_string());
    for written in ["out.toml", "printed.json"] {
        let again = folder.frap(&format!("analyze {written} --json"), 0).json();
        assert_eq!(again["tasks"], assigned["tasks"]);
    }
}

#[test]
fn hertz_in_a_row_of_units_or_in_a_cell_is_a_rate() {
    let table = "time_unit,ms\nname,wcet,period\n,ms,Hz\ngyro,1.5,500\nfix,7,40\n";
    let result = analyze("s.csv --json", table, 1).json();
    assert_eq!(column(&result, "deadline_ns"), [2000 * US, 25_000 * US]);
    assert_says(
        &analyze("s.csv", table.replace("Hz", "rpm"), 2).stderr,
        "`rpm`",
    );
    assert_bounds(
        "s.csv",
        "name,wcet (us),period\ngyro,200,500 Hz\nfix,1500,40 Hz\n",
        &[200, 1700],
    );
}

#[test]
fn a_column_of_jitter_is_jitter() {
    let table = "name,wcet (ms),period (ms),jitter (ms)\nlidar,4,12,9\nplan,2,30,0\n";
    assert_says(&analyze("s.csv", table, 1).stdout, "lidar may need 13 ms");
    assert_bounds("s.csv", table.replace(",12,", ",13,"), &[13_000, 10_000]);
}

#[test]
fn a_number_of_cores_above_the_header_is_read() {
    let table = "cores,2\nname,wcet (ms),period (ms)\nport,6,8\nstarboard,12,16\n";
    assert_eq!(assert_bounds("s.csv", table, &[6000, 12_000]), "");
}

#[test]
fn a_row_of_averages_is_no_task() {
    let table = "name,wcet (ms),period (ms)\na,2,10\nb,4,30\nAverage,3,20\n";
    assert_says(
        &analyze("s.csv", table, 2).stderr,
        "s.csv:4:1: this looks like a row of statistics",
    );
}

#[test]
fn a_set_without_processors_says_how_to_give_them() {
    let set = r#"<taskset><task period="100" wcet="80"/><task period="200" wcet="150"/></taskset>"#;
    assert_says(
        &analyze("s.xml", set, 1).stderr,
        "a load of 1.55 is put on one; --processors",
    );
    assert!(!assert_bounds("s.xml --processors 2", set, &[80, 150]).contains("--processors"));
}

#[test]
fn sections_on_one_lock_keep_their_own_lengths() {
    let text = "time_unit = 'us'\nresources = [{ name = 'q' }]\n[[tasks]]\nname = 'a'\nwcet = 50\nperiod = 2000\n\
                requests = [{ resource = 'q', length = 200 }, { resource = 'q', length = 3, count = 20 }]";
    assert_bounds("s.toml", text, &[310]);
}

#[test]
fn equal_priorities_late_deadlines_and_non_preemptive_jobs_are_bounded() {
    let equal = "name,priority (1 = lowest),wcet (ms),period (ms)\na,5,2,12\nb,5,3,12\nc,1,4,60\n";
    assert_bounds("s.csv", equal, &[5000, 5000, 9000]);
    let late = "name,wcet (ms),period (ms),deadline (ms)\na,6,16,16\nb,14,24,40\n";
    assert_bounds("s.csv", late, &[6000, 26_000]);
    let blocked = "time_unit = 'ms'\ntasks = [{ name = 'a', wcet = 2, period = 8 },\n\
                   { name = 'b', wcet = 7, period = 90, non_preemptive = true }]";
    assert_says(&analyze("s.toml", blocked, 1).stdout, "a may need 9 ms");
}

#[test]
fn a_courses_headings_are_read_and_the_rest_set_aside() {
    let table = "Task,BCET,WCET,Period,Deadline,Utilization\na,1,3,9,9,0.33\nb,2,4,20,17,0.2\n";
    let notes = assert_bounds("s.csv --time-unit ms", table, &[3000, 7000]);
    assert_eq!(
        notes,
        "note: s.csv: these columns are set aside: `BCET`, `Utilization`\n"
    );
    let symbols = "Task,Core,C,T,D\na,big,3,9,9\nb,little,4,20,17\n";
    assert_bounds("s.csv --time-unit ms", symbols, &[3000, 4000]);
}

#[test]
fn a_time_finer_than_a_nanosecond_is_rounded_with_a_note() {
    let table = "name,wcet (ms),period (ms)\nvideo,9,16.6666666666667\ngyro,0.5,4\n";
    assert_says(
        &assert_bounds("s.csv", table, &[10_500, 500]),
        "to 16.666666ms",
    );
}

#[test]
fn a_table_may_have_thousands_of_resources() {
    let headings: String = (0..2000).map(|n| format!(",v{n} (50 ns)")).collect();
    let counts = ",1".repeat(2000);
    let table =
        format!("name,cpu,wcet (ms),period (ms){headings}\na,0,1,10{counts}\nb,1,3,20{counts}\n");
    assert_bounds("s.csv", table, &[1200, 3200]);
}

#[test]
fn a_workbook_is_read_and_never_written_over() {
    let folder = Folder::new().with("s.ods", test_data("tasks.ods"));
    let result = folder.frap("analyze s.ods --json", 0).json();
    assert_eq!(column(&result, "response_time_ns"), [1560 * US, 1790 * US]);
    folder.frap("assign s.ods -o s.ods", 2);
    assert_eq!(
        fs::read(folder.path("s.ods")).unwrap(),
        test_data("tasks.ods")
    );
}

#[test]
fn an_amalthea_model_goes_from_its_file_or_folder_to_an_explained_verdict() {
    let model = String::from_utf8(test_data("brakes.amxmi")).unwrap();
    assert_bounds("m.amxmi", &model, &[1007, 320]);
    let folder = Folder::new().with("m.amxmi", model.replace("\"4000\"", "\"1080\""));
    folder.frap("analyze .", 0);
    let locked = folder.frap("analyze --label-locks .", 1);
    assert_says(&locked.stdout, "resources     Map_and_1_more");
    assert_says(&locked.stderr, "10 cycles for each 4 bytes");
}

#[test]
fn a_format_that_is_not_read_is_named() {
    let rt_app = r#"{ "global": { "duration": 1 }, "tasks": { "a": { "run": 100, "timer": { "period": 900 } } } }"#;
    assert_says(
        &analyze("s.json", rt_app, 2).stderr,
        "this is an rt-app workload",
    );
    let oil = "OIL_VERSION = \"2.5\";\nCPU ecu { TASK a { PRIORITY = 1; }; };\n";
    assert_says(&analyze("s.oil", oil, 2).stderr, "this is an OSEK OIL file");
}

#[test]
fn assign_keeps_every_feature_and_the_end_of_a_job_is_charged() {
    let text = "time_unit = 'ms'\ninterrupts = [{ name = 'i', cpu = 0, wcet = 1, period = 50 }]\n\
                tasks = [{ name = 'a', wcet = 2, period = 20, jitter = 3, non_preemptive = 1 }]";
    let folder = (Folder::new().with("s.toml", text))
        .with("whole.toml", "[overheads]\ncomplete = '5us'")
        .with("short.toml", "[overheads]\nlock = '5us'");
    let bound = |arguments: &str| {
        let ran = folder.frap(&format!("analyze {arguments} --json"), 0);
        (
            task(&ran.json(), "a")["response_time_ns"].as_u64().unwrap(),
            ran.stderr,
        )
    };
    for output in ["out.toml", "out.json", "out.jsonl"] {
        folder.frap(&format!("assign s.toml --place -o {output}"), 0);
        assert_eq!(bound(output), (6000 * US, String::new()));
    }
    let (charged, notes) = bound("s.toml --overheads whole.toml");
    assert!(
        charged >= 6005 * US && notes.is_empty(),
        "{charged} {notes}"
    );
    assert_says(
        &bound("s.toml --overheads short.toml").1,
        "note: short.toml: [overheads] has no `complete`",
    );
}

#[test]
fn spin_priorities_that_a_protocol_sets_aside_get_a_note() {
    let table = "name,wcet,period,bus (1us),bus spin priority\na,1ms,9ms,1,max\n";
    let folder = Folder::new().with("s.csv", table);
    for command in ["analyze", "simulate"] {
        assert_eq!(folder.frap(&format!("{command} s.csv"), 0).stderr, "");
        let notes = folder
            .frap(&format!("{command} s.csv --protocol pwlp"), 0)
            .stderr;
        assert_says(
            &notes,
            "--protocol pwlp sets the file's spin priorities aside",
        );
    }
}

#[test]
fn ordinary_tables_have_their_textbook_bounds() {
    let labelled = "name,wcet (ms),period (ms),priority\na,2,8,1 (highest)\nb,3,20,2 (lowest)\n";
    assert_bounds("s.csv", labelled, &[2000, 5000]);
    assert_bounds(
        "s.csv",
        "routine,T (ms),C (ms)\na,8,2\nb,20,3\n",
        &[2000, 5000],
    );
    assert_bounds(
        "s.md",
        "| Task | T | C |\n|-|-|-|\n| a | 8 ms | 2 ms |\n| b | 20 ms | 3 ms |\n",
        &[2000, 5000],
    );
    let blocked = "name,C (ms),T (ms),B (ms)\na,2,8,5\nb,3,20,4\nc,1,40,\n";
    assert_bounds("s.csv", blocked, &[7000, 11_000, 6000]);
    assert_says(
        &analyze("s.csv --explain a", blocked, 0).stdout,
        "given         blocking 5 ms",
    );
}

#[test]
fn a_rate_beside_p_is_the_period() {
    let table = "name,C (ms),rate (Hz),P\na,3,200,40\nb,3,200,10\n";
    analyze("s.csv --time-unit ms", table, 2);
    assert_says(
        &analyze("s.csv --priority-order larger-first", table, 1).stdout,
        "b may need 6 ms",
    );
}

#[test]
fn a_failure_mentions_times_that_may_include_the_sections() {
    let table = "name,C (ms),T (ms),bus (2 ms)\na,4,10,1\nb,10,24,2\n";
    assert_says(
        &analyze("s.csv", table, 1).stdout,
        "--wcet-includes-sections",
    );
    assert_bounds("s.csv --wcet-includes-sections", table, &[6000, 18_000]);
    let denied = analyze("s.csv", format!("wcet_includes_sections,no\n{table}"), 1);
    assert!(!denied.stdout.contains("--wcet-includes-sections"));

    let folder = Folder::new().with("s.csv", table);
    folder.frap(
        "assign s.csv --wcet-includes-sections --allowance 1us -o s.csv",
        0,
    );
    assert_bounds("s.csv", folder.read("s.csv"), &[6000, 18_000]);
}

#[test]
fn placement_uses_no_processor_that_the_file_does_not_name() {
    let table = "name,core,wcet (ms),period (ms)\na,1,3,5\nb,3,3,5\nc,3,3,5\n";
    let folder =
        (Folder::new().with("full.csv", table)).with("s.csv", table.replace("a,1,3", "a,1,1"));
    for option in ["", "--allowance 1us"] {
        folder.frap(&format!("assign full.csv --place {option}"), 1);
        let placed = folder
            .frap(&format!("assign s.csv --place --json {option}"), 0)
            .json();
        assert!(
            column(&placed, "cpu")
                .iter()
                .all(|cpu| cpu == 1 || cpu == 3),
            "{placed}"
        );
    }
    folder.frap("assign full.csv --place --processors 4", 0);
}

#[test]
fn a_requirement_that_is_not_checked_is_no_pass_until_it_is_set_aside() {
    let model = String::from_utf8(test_data("brakes.amxmi")).unwrap();
    let model = model
        .replace("ResponseTime", "StartDelay")
        .replace("In time", "Prompt");
    assert_says(
        &analyze("m.amxmi", &model, 2).stderr,
        "--set-aside \"Prompt\"",
    );
    assert_says(
        &assert_bounds("m.amxmi --set-aside Prompt", &model, &[1007, 320]),
        "set aside: `Prompt`",
    );
}
