//! Released tasks, bursts, sleeps, tries and chains, in every format.

use frap_formats::{ReadOptions, to_json, to_toml};
use frap_model::{Duration, System};

use crate::{assert_refused, assert_says, assigned, changed, open_bytes, read, refusal};

const TASKS: &str = r#"time_unit = "ms"
resources = [{ name = "bus", length = 0.1 }]
tasks = [
  { name = "irq", cpu = 0, wcet = 1, period = 10, burst = 3, requests = [{ resource = "bus", try = true }] },
  { name = "io", cpu = 1, wcet = 1, after = "irq", suspension = 2, suspensions = 4, requests = [{ resource = "bus" }] },
  { name = "log", cpu = 1, wcet = 1, period = 50 },
]
"#;
const CHAINS: &str = r#"chains = [{ name = "all", tasks = ["irq", "io", "log"], deadline = 90, from_release = true }]
"#;
/// The system of [`TASKS`].
const TABLE: &str = "\
name,cpu,wcet (ms),period (ms),burst,after,suspension (ms),suspensions,bus (0.1ms),bus try
irq,0,1,10,3,,,,1,yes
io,1,1,,,irq,2,4,1,
log,1,1,50,,,,,,
";

#[test]
fn each_key_reaches_the_model_and_is_written_back() {
    let whole = TASKS.to_owned() + CHAINS;
    let system = read("s.toml", &*whole);
    let (irq, io, chain) = (&system.tasks()[0], &system.tasks()[1], &system.chains()[0]);
    assert_eq!((irq.activation.burst(), irq.uses[0].only_tries), (3, true));
    assert_eq!(
        (io.after, io.suspension, io.suspensions),
        (Some(0), Duration::from_ms(2), 4)
    );
    assert_eq!(
        (&chain.stages, chain.from_release),
        (&vec![vec![0, 1], vec![2]], true)
    );
    assert_eq!(read("s.csv", TABLE), read("s.toml", TASKS));
    assert_eq!(read("s.toml", to_toml(system.description(), None)), system);
    assert_eq!(read("s.json", to_json(system.description(), None)), system);
    let written = read(
        "s.json",
        assigned(&open_bytes("s.toml", &*whole).unwrap(), "s.json"),
    );
    assert_eq!(written.chains(), system.chains());
}

#[test]
fn measured_sleeps_and_bursts_are_written_into_each_format() {
    let plain = "name,cpu,wcet (ms),period (ms)\na,0,1,10\nb,1,1,20\n";
    for (name, text) in [("s.toml", TASKS), ("s.csv", TABLE), ("s.csv", plain)] {
        let source = open_bytes(name, text).unwrap();
        let file = source.reading(&ReadOptions::default()).unwrap();
        let mut measured = file.system.description().clone();
        measured.tasks[0].burst = Some(5);
        (measured.tasks[1].suspension, measured.tasks[1].suspensions) =
            (Duration::from_us(700), Some(2));
        let format = source.output_format(name.as_ref()).unwrap();
        let written = source.rewrite_measured(&file, &measured, format).unwrap();
        assert_eq!(read(name, written).description(), &measured);
    }
}

#[test]
fn a_column_of_bursts_is_the_textbooks_execution_time_unless_another_is() {
    let task = |heading: &str, cells: &str| {
        read(
            "s.csv",
            format!("time_unit,ms\nname,period,{heading}\na,20,{cells}\n"),
        )
        .tasks()[0]
            .clone()
    };
    let [alone, beside] = [task("burst", "3"), task("wcet,burst", "1,3")];
    assert_eq!(
        (alone.wcet, alone.activation.burst()),
        (Duration::from_ms(3), 1)
    );
    assert_eq!(
        (beside.wcet, beside.activation.burst()),
        (Duration::from_ms(1), 3)
    );
}

#[test]
fn faults_have_their_line() {
    for (from, to, line, cause) in [
        (
            "after = \"irq\"",
            "after = \"irk\"",
            5,
            "did you mean \"irq\"",
        ),
        ("after = \"irq\"", "after = \"io\"", 5, "circle"),
        (
            "after = \"irq\"",
            "after = \"irq\", period = 5",
            5,
            "does not apply",
        ),
        ("burst = 3", "burst = 0", 4, "zero"),
        ("suspension = 2, ", "", 5, "needs a `suspension`"),
        ("\"io\", \"log\"]", "\"io\", \"lag\"]", 8, "unknown task"),
    ] {
        assert_refused(
            "s.toml",
            &changed(&(TASKS.to_owned() + CHAINS), from, to),
            line,
            cause,
        );
    }
}

const MODEL: &str = include_str!("../data/brakes.amxmi");
const TRIGGER: &str =
    r#"<items xsi:type="am:InterProcessTrigger" stimulus="Button?type=InterProcessStimulus"/>"#;

/// [`MODEL`], with `Log` started by these items of `Brake`.
fn triggered(items: &str) -> String {
    let model = MODEL.replace("RelativePeriodicStimulus", "InterProcessStimulus");
    changed(
        &model,
        "</activityGraph>",
        &format!("{items}</activityGraph>"),
    )
}

/// The model with a limit on the time from the start of `Brake` to the end of `Log`'s runnable.
fn with_latency(model: &str, kind: &str, more: &str) -> String {
    let events = r#"<eventModel><events xsi:type="am:ProcessEvent" name="Pressed" entity="Brake?type=Task"/>
        <events xsi:type="am:RunnableEvent" name="Stored" entity="Store?type=Runnable"/></eventModel>"#;
    let constraint = format!(
        r#"<eventChains name="Way" stimulus="Pressed?type=ProcessEvent" response="Stored?type=RunnableEvent"/>
        <timingConstraints xsi:type="am:EventChainLatencyConstraint" name="Soon" scope="Way?type=EventChain" type="{kind}">
        <maximum value="8" unit="ms"/>{more}</timingConstraints></constraintsModel>{events}"#
    );
    changed(model, "</constraintsModel>", &constraint)
}

#[test]
fn amaltheas_triggers_become_after_and_its_latency_constraints_chains() {
    let chain = |system: System| {
        let chain = &system.chains()[0];
        (chain.stages.clone(), chain.deadline, chain.from_release)
    };
    let (model, limit) = (triggered(TRIGGER), Some(Duration::from_ms(8)));
    assert_eq!(read("m.amxmi", &*model).tasks()[1].after, Some(0));
    for (kind, from_release) in [("Reaction", true), ("Age", false)] {
        let system = read("m.amxmi", with_latency(&model, kind, ""));
        assert_eq!(chain(system), (vec![vec![0, 1]], limit, from_release));
    }
}

#[test]
fn what_amalthea_says_beyond_that_is_refused_with_the_reason() {
    let minimum = r#"<minimum value="1" unit="ms"/>"#;
    for (model, reason) in [
        (triggered(""), "which nothing triggers"),
        (triggered(&TRIGGER.repeat(2)), "more than once in a job"),
        (
            with_latency(MODEL, "Age", ""),
            "`Log` need not come in every period",
        ),
        (
            with_latency(&triggered(TRIGGER), "Age", minimum),
            "bounds no latency from below",
        ),
    ] {
        assert_says(refusal("m.amxmi", model).advice().unwrap(), reason);
    }
}
