//! LITMUS^RT's habits: the manual's example, and its own locks under `frap spin`.

use crate::support::*;

/// liblitmus is not shipped, and `frap spin` takes the same options.
const STAND_INS: &str = r#"
    rtspin() { frap spin "$@"; }
    release_ts() { frap spin -W "$2"; }
"#;

#[test]
fn the_manuals_example_passes() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/litmus.md")).unwrap();
    let block = |kind: &str, index: usize| {
        let rest = page.split(&format!("```{kind}\n")).nth(index + 1).unwrap();
        rest.split("```").next().unwrap()
    };
    let folder = Folder::new();
    folder.write("system.toml", block("toml", 0));
    folder.write("experiment.sh", format!("{STAND_INS}{}", block("sh", 0)));
    let command = block("sh", 1).lines().next().unwrap();
    let run = folder.json(command.strip_prefix("frap ").unwrap(), 0);
    assert_within_bounds(&run);
    assert!(number(&run["contended_requests"]) > 0, "{run}");
}

#[test]
fn spin_runs_under_each_of_litmus_types() {
    // An exit slows down the other CPU of this guest, so the first task has one job more.
    let script = "
        for type in FMLP MPCP MPCP_VS PCP 'DPCP --lock-cpu 0' 'DFLP --lock-cpu 0'; do
            test \"$type\" = PCP && other=0 || other=1
            frap spin -w -p 0 -q 2 -X $type -L 4 -s 1 4 20 0.12 >/dev/null &
            frap spin -w -p $other -q 1 -X $type -L 2 -s 1 -o 1 2 20 0.1 &
            frap spin -W 2 >/dev/null
            wait
        done";
    let output = Folder::new().script("--cpus 2", script);
    assert_eq!(output.lines().count(), 6, "{output}");
    for line in output.lines() {
        // It waits for 3 ms, and holds for 2.
        let worst = line.strip_prefix("5 jobs, 0 late; worst response ");
        let worst: f64 = worst
            .expect(&output)
            .trim_end_matches(" ms")
            .parse()
            .unwrap();
        assert!((worst - 5.0).abs() < 0.3, "{output}");
    }
}
