//! Amalthea models.

use std::fs;

use frap_formats::{OpenOptions, ReadOptions};
use frap_model::{Duration, NonPreemptive, System};

use crate::{
    assert_refused, assert_says, assigned, changed, notes, open_bytes, open_path, read, refusal,
    try_open,
};

const MODEL: &str = include_str!("../data/brakes.amxmi");
/// The system of [`MODEL`]. `Brake` runs at 100 MHz, and `Log` at 200 with two instructions a cycle.
const SYSTEM: &str = r#"time_unit = "us"
processors = 2
resources = [{ name = "Flash", length = 20 }]
interrupts = [{ name = "Can", cpu = 0, wcet = 7, period = 5000 }]
[[tasks]]
name = "Brake"
cpu = 0
pinned = true
priority = 9
wcet = 1000
period = 5000
deadline = 4000
[[tasks]]
name = "Log"
cpu = 1
pinned = true
priority = 2
wcet = 300
period = 20000
non_preemptive = 320
requests = [{ resource = "Flash", length = 20 }]
"#;

/// [`MODEL`] with `items` at the end of `Log`.
fn with(items: &str) -> String {
    changed(MODEL, "<!-- more -->", items)
}

/// So many microseconds of work for `Log`.
fn work(us: u64) -> String {
    let cycles = us * 200;
    format!(
        r#"<items xsi:type="am:Ticks"><default xsi:type="am:DiscreteValueConstant" value="{cycles}"/></items>"#
    )
}

fn access(semaphore: &str, access: &str) -> String {
    format!(
        r#"<items xsi:type="am:SemaphoreAccess" semaphore="{semaphore}?type=Semaphore" access="{access}"/>"#
    )
}

fn holding(semaphore: &str, items: &str) -> String {
    access(semaphore, "request") + items + &access(semaphore, "release")
}

/// The count and the nanoseconds of each kind of section of a task.
fn sections(system: &System, task: usize) -> Vec<(u32, u64)> {
    let sections = system.tasks()[task].sections.iter();
    sections
        .map(|section| (section.count, section.length.as_ns()))
        .collect()
}

#[test]
fn a_model_gives_its_system_under_any_name() {
    for name in ["m.amxmi", "m.xml", "standard input"] {
        assert_eq!(read(name, MODEL), read("s.toml", SYSTEM));
    }
    let notes = notes("m.amxmi", MODEL);
    for words in [
        "`Core0` is cpu 0",
        "2 are written and shared; --label-locks",
        "next schedule point: `Log`",
    ] {
        assert_says(&notes, words);
    }
    let written = assigned(&open_bytes("m.amxmi", MODEL).unwrap(), "m.toml");
    assert_eq!(
        read("m.toml", written).interrupts(),
        read("s.toml", SYSTEM).interrupts()
    );
}

#[test]
fn old_and_new_versions_give_the_same_tasks() {
    let system = read("s.toml", SYSTEM);
    let old = read("m.amxmi", include_str!("../data/brakes-0.7.amxmi"));
    // With one kind of core, a task may be moved.
    let unpinned = read("s.toml", SYSTEM.replace("pinned = true", ""));
    assert_eq!(old.tasks(), &unpinned.tasks()[..1]);

    let keyed = r#"key="priority?type=SchedulingParameterDefinition"><value xsi:type="am:IntegerObject" value="9"/></schedulingParameters>"#;
    let new = changed(MODEL, "priority=\"9\"/>", keyed);
    let policy = r#" definition="FixedPriorityPreemptive?type=SchedulerDefinition">"#;
    let new = changed(
        &new,
        r#"><schedulingAlgorithm xsi:type="am:OSEK"/>"#,
        policy,
    );
    assert_eq!(read("m.amxmi", new), system);

    let property = r#"<customProperties key="priority"><value xsi:type="am:StringObject" value="9"/></customProperties><activityGraph>"#;
    let migrated = changed(MODEL, "<schedulingParameters priority=\"9\"/>", "");
    let migrated =
        changed(&migrated, "<activityGraph>", property).replace("activityGraph", "callGraph");
    assert_eq!(read("m.amxmi", migrated), system);
}

#[test]
fn a_folder_holds_one_model() {
    let (head, rest) = MODEL.split_once("<swModel>").unwrap();
    let (software, rest) = rest.split_once("</swModel>").unwrap();
    let software = changed(
        software,
        r#" stimuli="Every+5ms?type=PeriodicStimulus" preemption="preemptive">"#,
        r#" preemption="preemptive"><stimuli xsi:type="am:PeriodicStimulus" href="amlt:/#Every%205ms?type=PeriodicStimulus"/>"#,
    );
    let folder = tempfile::tempdir().unwrap();
    let [one, two] = ["sw.amxmi", "rest.amxmi"].map(|name| folder.path().join(name));
    assert_says(
        open_path(folder.path()).unwrap_err().reason(),
        "no .amxmi file",
    );
    fs::write(
        &one,
        format!("{head}<swModel>{software}</swModel></am:Amalthea>"),
    )
    .unwrap();
    fs::write(&two, format!("{head}{rest}")).unwrap();
    let file = open_path(folder.path())
        .unwrap()
        .reading(&ReadOptions::default());
    assert_eq!(file.unwrap().system, read("s.toml", SYSTEM));
    for part in [&one, &two] {
        assert_says(
            open_path(part).unwrap_err().advice().unwrap(),
            "give their folder",
        );
    }

    fs::write(
        &two,
        format!("{head}{}", changed(rest, "\"us\"", "\"days\"")),
    )
    .unwrap();
    assert_says(
        &open_path(folder.path()).unwrap_err().to_string(),
        "rest.amxmi:33:",
    );
    fs::write(&two, MODEL).unwrap();
    assert_says(
        open_path(folder.path()).unwrap_err().reason(),
        "defined twice",
    );
}

#[test]
fn sections_nest_and_keep_their_lengths() {
    let nested = holding("Flash", &(work(1) + &holding("Bus", &work(2))));
    let system = read(
        "m.amxmi",
        with(&(nested + &holding("Flash", &work(20)) + &holding("Bus", ""))),
    );
    assert_eq!(system.locks()[0].name, "Bus+Flash");
    assert_eq!(sections(&system, 1), [(1, 1), (2, 20_000), (1, 3_000)]);
    assert_eq!(system.tasks()[1].execution(), Duration::from_us(343));
    let never_held = read("m.amxmi", with(&holding("Bus", "")));
    assert_eq!(never_held, read("m.amxmi", MODEL));
}

#[test]
fn the_worst_of_the_branches_covers_each() {
    let bus = |us| holding("Bus", &work(us));
    let (first, second) = (
        work(50) + &bus(9) + &bus(1),
        work(10) + &bus(4) + &bus(4) + &bus(4),
    );
    let switch = format!(
        r#"<items xsi:type="am:ModeSwitch"><entries>{first}</entries><defaultEntry>{second}</defaultEntry></items>"#
    );
    let system = read("m.amxmi", with(&switch));
    assert_eq!(system.tasks()[1].wcet, Duration::from_us(350));
    assert_eq!(sections(&system, 1), [(1, 9_000), (2, 4_000), (1, 20_000)]);
    assert_says(
        &notes("m.amxmi", with(&switch)),
        "branches is taken in: `Log`",
    );
}

#[test]
fn what_cannot_be_preempted_becomes_a_stretch() {
    let stretch = |model: String| read("m.amxmi", model).tasks()[1].non_preemptive;
    let us = |us| NonPreemptive::Stretch(Duration::from_us(us));
    assert_eq!(
        stretch(changed(MODEL, "cooperative", "preemptive")),
        NonPreemptive::Never
    );
    assert_eq!(
        stretch(changed(MODEL, "cooperative", "non_preemptive")),
        NonPreemptive::WholeJob
    );
    let point = r#"<items xsi:type="am:SchedulePoint"/>"#;
    let (twice, yielding) = (
        work(200) + &work(200),
        format!("{point}{}", work(200).repeat(2)),
    );
    assert_eq!(stretch(with(&twice)), us(720));
    assert_eq!(stretch(with(&yielding)), us(400));
    assert_eq!(
        stretch(changed(&with(&yielding), "cooperative", "non_preemptive")),
        us(400)
    );
    let sometimes =
        format!(r#"<items xsi:type="am:ModeSwitch"><entries>{point}</entries></items>"#);
    assert_eq!(stretch(with(&(sometimes + &twice))), us(720));
    let unsaid = changed(MODEL, r#" preemption="cooperative""#, "");
    assert_eq!(stretch(unsaid.clone()), us(320));
    assert_eq!(
        stretch(changed(&unsaid, "am:OSEK", "am:FixedPriorityPreemptive")),
        NonPreemptive::Never
    );
    let group = format!(
        r#"<items xsi:type="am:Group" interruptible="false">{}</items>"#,
        work(7)
    );
    assert_eq!(
        stretch(changed(
            &with(&group.repeat(2)),
            "cooperative",
            "preemptive"
        )),
        us(7)
    );

    let together = changed(MODEL, "affinity=\"Core0", "affinity=\"Core1");
    let grouped = together.replace("preemption=", "osekTaskGroup=\"1\" preemption=");
    assert_eq!(stretch(grouped), us(320));
}

#[test]
fn jitter_and_fine_times_are_taken_on_the_safe_side() {
    let jitter = r#"<jitter xsi:type="am:TimeBoundaries"><lowerBound value="-1" unit="ms"/><upperBound value="1500" unit="ps"/></jitter>"#;
    let model = changed(
        &changed(MODEL, "<offset unit=\"ms\"/>", jitter),
        "1.0E8",
        "3.0E8",
    );
    let system = read("m.amxmi", &*model);
    assert_eq!(
        (
            system.tasks()[0].activation.jitter().as_ns(),
            system.tasks()[0].wcet.as_ns()
        ),
        (1_000_002, 333_334)
    );
    assert_eq!(system.interrupts()[0].period.as_ns(), 3_999_998);
    assert_says(
        &notes("m.amxmi", model),
        "on the safe side, in: `Brake`, `Can`",
    );
}

#[test]
fn shared_labels_become_one_lock_for_each_set_of_users() {
    let options = OpenOptions {
        label_locks: Some(10),
        ..OpenOptions::default()
    };
    let (system, notes) = try_open("m.amxmi", MODEL, &options).unwrap();
    let names: Vec<&str> = system.locks().iter().map(|lock| &*lock.name).collect();
    assert_eq!(names, ["Flash", "Map_and_1_more"]);
    assert_eq!(sections(&system, 0), [(3, 25_600), (1, 100)]);
    assert_eq!(sections(&system, 1), [(1, 20_000), (3, 12_800), (1, 50)]);
    assert_says(&notes, "10 cycles for each 4 bytes");
    let sizeless = changed(MODEL, r#"<size value="16" unit="bit"/>"#, "");
    assert_says(
        try_open("m.amxmi", sizeless, &options)
            .unwrap_err()
            .reason(),
        "`Speed` has no size",
    );
}

#[test]
fn a_task_that_is_not_mapped_is_timed_for_the_slowest_core() {
    let start = MODEL.find("<taskAllocation task=\"Brake").unwrap();
    let model = [
        &MODEL[..start],
        &MODEL[MODEL.find("<isrAllocation").unwrap()..],
    ]
    .concat();
    let model = changed(
        &model,
        "puType=\"CPU\"/>",
        "features=\"Instructions/IPC_2?type=HwFeature\"/>",
    );
    let system = read("m.amxmi", &*model);
    assert_eq!(
        (system.tasks()[1].wcet, system.description().tasks[1].cpu),
        (Duration::from_ms(1), None)
    );
    assert_says(&notes("m.amxmi", &*model), "placed by frap: `Brake`, `Log`");
    assert_says(
        &notes("m.amxmi", model),
        "gets one by its deadline: `Brake`, `Log`",
    );
}

#[test]
fn what_does_not_fit_is_listed_by_task_and_left_out_only_on_request() {
    let item = |kind: &str| with(&format!("<items xsi:type=\"am:{kind}\"/>"));
    let crossed = access("Bus", "request") + &holding("Flash", &access("Bus", "release"));
    let recursive = r#"<runnables name="Store"><activityGraph><items xsi:type="am:RunnableCall" runnable="Store?type=Runnable"/>"#;
    let skipping = OpenOptions {
        skip_unfit: true,
        ..OpenOptions::default()
    };
    for (model, cause) in [
        (item("WaitEvent"), "waits for an event"),
        (item("WhileLoop"), "has a loop"),
        (
            item("Teleport"),
            "has an activity of the unknown kind `Teleport`",
        ),
        (
            with(&access("Bus", "request")),
            "ends a job or a branch while it holds `Bus`",
        ),
        (with(&crossed), "releases `Bus`"),
        (
            with(&holding("Bus", &holding("Bus", ""))),
            "takes `Bus` while",
        ),
        (
            with(&work(1).replace("Constant", "GaussDistribution")),
            "has work with no upper bound",
        ),
        (
            changed(
                MODEL,
                "<runnables name=\"Store\">\n      <activityGraph>",
                recursive,
            ),
            "makes calls without end",
        ),
        (
            changed(
                MODEL,
                "am:RelativePeriodicStimulus",
                "am:InterProcessStimulus",
            ),
            "is started by `Button`",
        ),
        (
            changed(MODEL, "<lowerBound value=\"20\" unit=\"ms\"/>", ""),
            "is started by `Button`, which has no least",
        ),
        (
            changed(MODEL, " affinity=\"Core1?type=ProcessingUnit\"", ""),
            "may move between several cores",
        ),
        (
            changed(MODEL, "CPU\" features", "GPU\" features"),
            "runs on `Core1`, which is no CPU",
        ),
        (
            changed(MODEL, "value=\"0.2\" ", ""),
            "runs on `Core1`, which has no frequency",
        ),
        (
            changed(MODEL, "value=\"2.0\"", ""),
            "runs on `Core1`, which has no number of `Instructions`",
        ),
    ] {
        let (error, words) = (refusal("m.amxmi", &*model), format!("`Log` {cause}"));
        assert_says(error.reason(), "cannot hold 1 of the 3 tasks");
        assert_says(error.advice().unwrap(), &words);
        let (system, notes) = try_open("m.amxmi", model, &skipping).unwrap();
        assert_eq!(system.tasks().len(), 1);
        assert_says(&notes, &words);
    }
    let edf = changed(MODEL, "am:OSEK", "am:EarliestDeadlineFirst");
    let error = try_open("m.amxmi", edf, &skipping).unwrap_err();
    assert_eq!(
        error
            .advice()
            .unwrap()
            .matches("is not fixed priorities")
            .count(),
        2
    );
}

#[test]
fn a_fault_in_a_model_has_its_line() {
    for (from, to, line, cause) in [
        (
            "runnable=\"Store",
            "runnable=\"Stor",
            12,
            "`Stor`, which is not in the model",
        ),
        ("value=\"700\"", "value=\"-700\"", 17, "is negative"),
        ("unit=\"GHz\"", "unit=\"THz\"", 54, "`THz` is unknown"),
        ("value=\"5\" unit=\"ms\"", "value=\"5\"", 65, "needs a unit"),
        (
            "priority=\"2\"",
            "priority=\"high\"",
            79,
            "not a whole number",
        ),
        ("</swModel>", "</sw>", 42, "invalid XML"),
    ] {
        assert_refused("m.amxmi", &changed(MODEL, from, to), line, cause);
    }
}

#[test]
fn a_policy_that_orders_the_tasks_itself_overrides_their_priorities() {
    let together = changed(MODEL, "affinity=\"Core0", "affinity=\"Core1");
    let reversed = changed(&together, "priority=\"9\"", "priority=\"-3\"");
    assert_eq!(read("m.amxmi", &*reversed).tasks_on(1), [1, 0]);
    assert_says(&notes("m.amxmi", &*reversed), "raised by 3");
    for policy in ["am:RateMonotonic", "am:DeadlineMonotonic"] {
        let system = read("m.amxmi", changed(&reversed, "am:OSEK", policy));
        assert!(system.tasks()[0].priority > system.tasks()[1].priority);
    }
    let partly = changed(&together, "<schedulingParameters priority=\"2\"/>", "");
    assert_refused(
        "m.amxmi",
        &partly,
        9,
        "`Log` has no priority, but `Brake` has one",
    );
}
