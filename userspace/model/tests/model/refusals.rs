//! Every refusal, with its place.

use frap_model::limits::*;
use frap_model::*;

use crate::builders::*;

#[track_caller]
fn refused(change: impl FnOnce(&mut Description), place: Place, key: &str, words: &str) {
    let mut description = paper_example();
    change(&mut description);
    let error = System::new(description).unwrap_err();
    assert_eq!((&error.place, error.key), (&place, key), "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

fn request(task: usize, path: &[usize]) -> Place {
    let path = path.to_vec();
    Place::Request { task, path }
}

#[test]
fn faulty_tasks_are_refused() {
    let t2 = || Place::Task(1);
    refused(
        |d| d.tasks[1].deadline = Some(ms(0)),
        t2(),
        "deadline",
        "zero",
    );
    refused(
        |d| d.tasks[1].period = ms(0),
        t2(),
        "period",
        "task \"t2\": `period` is zero",
    );
    refused(|d| d.tasks[1].name = "t1".into(), t2(), "name", "duplicate");
    refused(|d| d.tasks[1].name = " ".into(), t2(), "name", "empty");
    refused(
        |d| d.tasks[1].name = "a\nb".into(),
        t2(),
        "name",
        "control character",
    );
    refused(
        |d| d.tasks[1].priority = None,
        t2(),
        "priority",
        "all of them or none",
    );
    refused(
        |d| (d.tasks[1].cpu, d.tasks[1].pinned) = (None, true),
        t2(),
        "pinned",
        "needs a `cpu`",
    );
    refused(
        |d| d.tasks[2].wcet = ms(0),
        Place::Task(2),
        "wcet",
        "does nothing",
    );
    refused(
        |d| d.processors = Some(2),
        Place::Task(5),
        "cpu",
        "count from 0",
    );
    refused(
        |d| d.processors = Some(0),
        Place::System,
        "processors",
        "zero",
    );
    refused(|d| d.tasks.clear(), Place::System, "tasks", "empty");
}

#[test]
fn faulty_resources_and_requests_are_refused() {
    refused(
        |d| d.resources[2].name = "r1".into(),
        Place::Resource(2),
        "name",
        "duplicate",
    );
    refused(
        |d| d.resources[2].length = ms(0),
        Place::Resource(2),
        "length",
        "zero",
    );

    let third = |change: fn(&mut Request), path: &[usize], key, words| {
        refused(
            |d| change(&mut d.tasks[1].requests[2]),
            request(1, path),
            key,
            words,
        );
    };
    third(
        |r| r.resource = "r9".into(),
        &[2],
        "resource",
        "unknown resource \"r9\"",
    );
    third(|r| r.resource = "r1".into(), &[2], "resource", "repeats");
    third(|r| r.count = 0, &[2], "count", "zero");
    third(|r| r.length = Some(ms(0)), &[2], "length", "zero");
    third(
        |r| r.spin_priority = Some(SpinPriority::At(Priority(1))),
        &[2],
        "spin_priority",
        "under",
    );
    third(
        |r| r.nested = vec![Request::new("r3", 1)],
        &[2, 0],
        "resource",
        "already held",
    );
    let spinning_inside = |r: &mut Request| {
        r.nested = vec![Request::new("r2", 1)];
        r.nested[0].spin_priority = Some(SpinPriority::Max);
    };
    third(spinning_inside, &[2, 0], "spin_priority", "outermost");
    let join = |d: &mut Description| d.tasks[5].requests[0].nested = vec![Request::new("r2", 1)];
    refused(
        join,
        request(0, &[1]),
        "spin_priority",
        "same lock, \"r1+r2\"",
    );
}

#[test]
fn sizes_beyond_the_limits_are_refused() {
    let t2 = || Place::Task(1);
    let many_tasks =
        |d: &mut Description| d.tasks.resize(MAX_TASKS + 1, TaskDescription::default());
    refused(many_tasks, Place::System, "tasks", "limit of 4096");
    let many_resources =
        |d: &mut Description| d.resources.resize(MAX_RESOURCES + 1, Resource::default());
    refused(many_resources, Place::System, "resources", "limit of 65536");
    let many_requests = |d: &mut Description| {
        d.tasks[1]
            .requests
            .resize(MAX_REQUESTS, Request::new("r1", 1))
    };
    refused(many_requests, t2(), "requests", "limit of 100000");
    refused(
        |d| d.processors = Some(usize::MAX),
        Place::System,
        "processors",
        "limit of 1024",
    );
    refused(
        |d| d.tasks[1].cpu = Some(usize::MAX),
        t2(),
        "cpu",
        "limit of 1023",
    );
    refused(
        |d| d.tasks[1].name = "x".repeat(257),
        t2(),
        "name",
        "256 bytes",
    );
    refused(
        |d| d.tasks[1].period = MAX_TIME + ns(1),
        t2(),
        "period",
        "100 days",
    );
    refused(
        |d| d.tasks[1].offset = Duration::MAX,
        t2(),
        "offset",
        "100 days",
    );
    refused(
        |d| d.tasks[1].requests[0].count = u32::MAX,
        request(1, &[0]),
        "count",
        "limit",
    );
    let endless = |d: &mut Description| {
        d.tasks[1].requests[0].count = MAX_COUNT;
        d.tasks[1].requests[0].length = Some(MAX_TIME);
    };
    refused(endless, t2(), "wcet", "add up");
    let deep = |d: &mut Description| {
        for depth in 0..=MAX_NESTING {
            let name = format!("n{depth}");
            d.tasks[2].requests = vec![nest(&name, 1, std::mem::take(&mut d.tasks[2].requests))];
            d.resources.push(Resource::new(name, us(1)));
        }
    };
    refused(deep, request(2, &[0; MAX_NESTING]), "nested", "limit of 16");
    let tick = Overheads {
        tick: us(1),
        ..Overheads::default()
    };
    refused(
        |d| d.overheads = Some(tick),
        Place::Overheads,
        "tick_period",
        "longer than `tick`",
    );
}

#[test]
fn faulty_features_are_refused() {
    fn interrupt(change: fn(&mut Interrupt)) -> impl Fn(&mut Description) {
        move |d| change(&mut d.interrupts[0])
    }
    type Change<'a> = &'a dyn Fn(&mut Description);
    let cases: [(Change, &str); 10] = [
        (
            &|d| d.tasks[0].jitter = Duration::MAX,
            "task \"t\": `jitter` is longer",
        ),
        (
            &|d| d.tasks[0].non_preemptive = NonPreemptive::Stretch(Duration::MAX),
            "`non_preemptive` is longer",
        ),
        (&|d| d.tasks[0].background = true, "`requests` is empty"),
        (
            &|d| d.tasks[1].period = ms(1),
            "`period` does not apply to a background task",
        ),
        (&|d| d.tasks[1].jitter = ms(1), "`jitter` does not apply"),
        (
            &|d| d.overheads.insert(Overheads::default()).complete = Duration::MAX,
            "overheads: `complete` is longer",
        ),
        (
            &|d| d.interrupts.push(d.interrupts[0].clone()),
            "interrupt \"i\": `name` is a duplicate",
        ),
        (
            &interrupt(|one| one.cpu = 1),
            "`cpu` is 1, but `processors` is 1",
        ),
        (&interrupt(|one| one.wcet = ms(0)), "`wcet` is zero"),
        (&interrupt(|one| one.period = ms(0)), "`period` is zero"),
    ];
    for (change, words) in cases {
        let tasks = vec![plain("t", 1, 1, 10), background("b", 0, "r")];
        let mut description = Description {
            processors: Some(1),
            interrupts: vec![Interrupt::new("i", 0, us(1), ms(1))],
            ..describe(&[("r", ms(1))], tasks)
        };
        change(&mut description);
        let error = System::new(description).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
