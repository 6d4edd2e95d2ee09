//! `load` without a program, `spin`, and every command without the module.

use crate::support::*;
use serde_json::Value;

#[test]
fn load_gives_rtspins_options_and_a_bad_file_changes_nothing() {
    let folder = Folder::new();
    folder.write(
        "bad.toml",
        "time_unit = 'ms'\n[[tasks]]\nname = 'a'\nwcet = 1\nperiod = 0\n",
    );
    folder.write(
        "wide.toml",
        "time_unit = 'ms'\ntasks = [{ name = 'a', cpu = 7, wcet = 1, period = 5 }]",
    );
    let script = "
        frap load paper-example.toml
        frap load --show --json
        frap load bad.toml 2>&1 || test $? = 2
        frap load wide.toml 2>&1 || test $? = 2
        frap run flexible-spinning.toml --duration 300ms --allowance 200us --tolerance 1ms >/dev/null
        frap load --show --json
        frap load --clear --json";
    let output = folder.script("--cpus 3", script);
    let t2 = output
        .lines()
        .find(|line| line.starts_with("t2") && line.contains("-p"));
    let t2 = t2.unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(t2, "t2 -p 0 -q 3 -Q 0 (r1), -Q 1 (r2), -Q 2 (r3)");
    assert!(output.contains("include no kernel cost"), "{output}");
    assert!(
        output.contains("bad.toml:5:") && output.contains("needs 8 CPUs"),
        "{output}"
    );

    let [loaded, later, cleared] = &json_lines(&output)[..] else {
        panic!("{output}")
    };
    let rows = loaded["table"].as_array().unwrap().iter();
    let first_lock = rows.filter(|row| row["lock_id"] == 0 && row["cpu"] == 0);
    let spins = first_lock.map(|row| (number(&row["priority"]), number(&row["raised"])));
    assert_eq!(spins.collect::<Vec<_>>(), [(1, 0), (3, 2), (4, 2)]);
    assert_eq!((later, &cleared["table"]), (loaded, &Value::Null));
}

#[test]
fn spin_tasks_start_together_and_share_a_lock() {
    let script = "
        frap spin -w -p 0 -q 1 -X FRAP -L 4 -s 1 4 20 0.12 >first &
        frap spin -w -p 1 -q 1 -X SRP -L 2 -s 1 -o 1 2 20 100ms >second &
        frap spin -W 2
        wait
        cat first second
        frap spin -e -s 2 3 10 0.02 || echo late
        frap spin 11 10 1 2>&1 || test $? = 2";
    let output = Folder::new().script("--cpus 2", script);
    let lines: Vec<_> = output.lines().collect();
    assert_eq!(lines[0], "Released 2 tasks.");
    for (line, (jobs, expected)) in lines[1..3].iter().zip([(6, 4.0), (5, 5.0)]) {
        let worst = line.strip_prefix(&format!("{jobs} jobs, 0 late; worst response "));
        let worst: f64 = worst
            .expect(&output)
            .trim_end_matches(" ms")
            .parse()
            .unwrap();
        assert!((worst - expected).abs() < 0.3, "{output}");
    }
    assert!(
        output.contains("\nlate\n") && output.contains("within both period and deadline"),
        "{output}"
    );
}

#[test]
fn without_the_module_each_command_says_so() {
    let script = "
        rmmod frap
        for command in 'run paper-example.toml' 'load paper-example.toml' 'spin 1 2 3' overheads; do
            frap $command 2>&1 || test $? = 2
        done";
    let output = Folder::new().script("--cpus 1", script);
    assert_eq!(
        output
            .matches("does not have the frap module loaded")
            .count(),
        4,
        "{output}"
    );
    assert_eq!(output.matches("frap vm exec").count(), 4, "{output}");
}
