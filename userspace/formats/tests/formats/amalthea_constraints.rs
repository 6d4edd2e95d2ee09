//! What an Amalthea model states is kept, or the model is refused.

use frap_formats::OpenOptions;
use frap_model::{Duration, System};

use crate::{assert_says, changed, read, refusal, try_open};

const MODEL: &str = include_str!("../data/brakes.amxmi");

fn constrained(model: &str, constraint: &str) -> String {
    changed(
        model,
        "</constraintsModel>",
        &format!("{constraint}</constraintsModel>"),
    )
}

/// [`MODEL`] with no task mapped, and with `mapping` in their place.
fn unmapped(mapping: &str) -> String {
    let [start, end] = ["<taskAllocation", "<isrAllocation"].map(|tag| MODEL.find(tag).unwrap());
    let model = [&MODEL[..start], mapping, &MODEL[end..]].concat();
    changed(
        &model,
        r#"puType="CPU"/>"#,
        r#"features="Instructions/IPC_2?type=HwFeature"/>"#,
    )
}

fn cpus(system: &System) -> Vec<usize> {
    system.tasks().iter().map(|task| task.cpu).collect()
}

fn limit(process: &str, us: u64) -> String {
    format!(
        r#"<requirements xsi:type="am:ProcessRequirement" name="Soon" process="{process}">
        <limit xsi:type="am:TimeRequirementLimit" limitType="UpperLimit" metric="ResponseTime">
        <limitValue value="{us}" unit="us"/></limit></requirements>"#
    )
}

/// The model is refused for `name`, and is the plain one once that is set aside.
#[track_caller]
fn assert_unmet(model: &str, name: &str) {
    assert_says(
        refusal("m.amxmi", model).advice().unwrap(),
        &format!("--set-aside {name:?}"),
    );
    let without = |name: &str| OpenOptions {
        set_aside: vec![name.to_owned()],
        ..OpenOptions::default()
    };
    assert!(try_open("m.amxmi", model, &without("another")).is_err());
    let (system, notes) = try_open("m.amxmi", model, &without(name)).unwrap();
    assert_eq!(system, read("m.amxmi", MODEL));
    assert_says(&notes, &format!("set aside: `{name}`"));
}

#[test]
fn a_scheduling_parameter_is_read_or_refused() {
    let with = |key: &str| {
        let parameter = format!(
            r#"priority="2"/><schedulingParameters key="{key}?type=SchedulingParameterDefinition">
            <value xsi:type="am:Time" value="3" unit="ms"/></schedulingParameters>"#
        );
        changed(MODEL, r#"priority="2"/>"#, &parameter)
    };
    let deadline = |model: String| read("m.amxmi", model).tasks()[1].deadline.unwrap();
    assert_eq!(deadline(with("deadline")), Duration::from_ms(3));
    assert_eq!(
        deadline(constrained(&with("deadline"), &limit("Log", 900))),
        Duration::from_us(900)
    );
    let budget = r#"priority="2"><maxBudget value="1" unit="ms"/></schedulingParameters>"#;
    for model in [
        with("maxBudget"),
        changed(MODEL, r#"priority="2"/>"#, budget),
    ] {
        assert_says(
            refusal("m.amxmi", model).advice().unwrap(),
            "parameter `maxBudget`",
        );
    }
}

#[test]
fn a_task_runs_where_its_runnables_are_mapped() {
    let map = |runnable, scheduler| {
        format!(r#"<runnableAllocation scheduler="{scheduler}" entity="{runnable}"/>"#)
    };
    let on_one = |mapping: &str| {
        changed(
            &unmapped(mapping),
            "Core0?type=ProcessingUnit Core1",
            "Core1",
        )
    };
    assert_eq!(
        cpus(&read("m.amxmi", on_one(&map("Sense", "Fixed")))),
        [1, 1]
    );
    let split = on_one(&(map("Sense", "Fixed") + &map("Store", "Controller")));
    assert_says(
        refusal("m.amxmi", split).advice().unwrap(),
        "`Log` calls `Store`, which is mapped to another",
    );
    let edf = changed(&unmapped(""), "am:OSEK", "am:EarliestDeadlineFirst");
    assert_says(
        refusal("m.amxmi", edf).advice().unwrap(),
        "is not fixed priorities",
    );
}

#[test]
fn pairing_and_separation_bind_tasks() {
    let constraint = |kind: &str, inside: &str| {
        format!(
            r#"<affinityConstraints xsi:type="am:{kind}Constraint" name="Near">{inside}</affinityConstraints>"#
        )
    };
    let both = r#"<group processes="Brake?type=Task Log?type=Task"/>"#;
    let on_1 = r#"<target xsi:type="am:TargetCore" cores="Core1?type=ProcessingUnit"/>"#;
    let apart = r#"<groups processes="Brake"/><groups processes="Log"/>"#;
    for (constraint, wanted) in [
        (constraint("ProcessPairing", both), [0, 0]),
        (
            constraint("ProcessPairing", &format!("{both}{on_1}")),
            [1, 1],
        ),
        (
            constraint(
                "RunnablePairing",
                &format!(r#"<group runnables="Sense"/>{on_1}"#),
            ),
            [1, 1],
        ),
        (constraint("ProcessSeparation", apart), [0, 1]),
        (
            constraint(
                "ProcessSeparation",
                &format!(r#"<groups processes="Brake Log"/>{on_1}"#),
            ),
            [0, 0],
        ),
    ] {
        let system = read("m.amxmi", constrained(&unmapped(""), &constraint));
        assert_eq!(cpus(&system), wanted, "{constraint}");
        assert!(system.tasks().iter().all(|task| task.pinned));
    }
    assert_unmet(
        &constrained(MODEL, &constraint("ProcessPairing", both)),
        "Near",
    );
}

#[test]
fn an_interrupts_deadline_is_checked() {
    assert_eq!(
        read("m.amxmi", constrained(MODEL, &limit("Can", 7))),
        read("m.amxmi", MODEL)
    );
    assert_unmet(&constrained(MODEL, &limit("Can", 6)), "Soon");
    let start = MODEL.find("<isrs").unwrap();
    let second = MODEL[start..MODEL.find("<runnables").unwrap()].replace("Can", "Lin");
    let two = changed(MODEL, "<isrs", &(second + "<isrs"));
    let two = changed(
        &two,
        "<isrAllocation",
        r#"<isrAllocation isr="Lin" controller="Controller"/><isrAllocation"#,
    );
    read("m.amxmi", constrained(&two, &limit("Can", 14)));
    assert_says(
        refusal("m.amxmi", constrained(&two, &limit("Can", 13)))
            .advice()
            .unwrap(),
        "`Can` may miss",
    );
}

#[test]
fn what_is_neither_checked_nor_charged_must_be_set_aside_by_name() {
    let latency = r#"<timingConstraints xsi:type="am:EventChainLatencyConstraint" name="Soon"/>"#;
    assert_unmet(&constrained(MODEL, latency), "Soon");
    assert_unmet(
        &constrained(MODEL, &limit("Log", 9).replace("Upper", "Lower")),
        "Soon",
    );
    let memory = r#"<definitions name="Ram"><accessLatency value="2"/></definitions></hwModel>"#;
    let costs = r#"<osOverheads name="Rtos"><isrCategory1Overhead><preExecutionOverhead><default value="2"/>
        </preExecutionOverhead></isrCategory1Overhead></osOverheads></osModel>"#;
    for (end, part, name) in [
        ("</hwModel>", memory, "memory-latencies"),
        ("</osModel>", costs, "os-costs"),
    ] {
        assert_unmet(&changed(MODEL, end, part), name);
        let free = changed(MODEL, end, &part.replace(r#""2""#, r#""0""#));
        assert_eq!(read("m.amxmi", free), read("m.amxmi", MODEL));
    }
}
