//! Defaults, group locks, and every refusal with its place.

use frap_analysis::limits::*;
use frap_analysis::*;

use crate::support::*;

fn nest(resource: &str, count: u32, nested: Vec<Request>) -> Request {
    Request {
        nested,
        ..Request::new(resource, count)
    }
}

#[test]
fn tasks_are_placed_worst_fit_around_those_that_have_a_processor() {
    let unplaced = |name, wcet, period| TaskDescription::new(name, ms(wcet), ms(period));
    let mut tasks = vec![
        unplaced("a", 1, 10),
        unplaced("b", 6, 20),
        unplaced("c", 20, 40),
        unplaced("d", 1, 4),
    ];
    tasks[3].cpu = Some(0);
    let system = System::new(Description {
        processors: Some(2),
        ..describe(&[], tasks)
    });
    let placed: Vec<_> = (system.unwrap().tasks().iter())
        .map(|task| (task.cpu, task.priority.0))
        .collect();
    assert_eq!(placed, [(1, 2), (0, 1), (1, 1), (0, 2)]);
}

#[test]
fn nested_resources_share_a_group_lock() {
    let mut outer = task("outer", (0, 1), (ms(1), ms(100)), &[("free", 1), ("b", 1)]);
    outer
        .requests
        .push(nest("a", 2, vec![nest("b", 3, vec![Request::new("c", 1)])]));
    let other = task("other", (1, 1), (ms(1), ms(100)), &[("c", 1)]);
    let resources = [("a", ms(1)), ("free", ms(1)), ("b", ms(2)), ("c", ms(4))];
    let system = build(&resources, vec![outer, other]);

    let names: Vec<_> = system.locks().iter().map(|lock| &lock.name).collect();
    assert_eq!(names, ["a+b+c", "free"]);
    assert!(system.is_global(0) && !system.is_global(1));
    let used = system.tasks()[0].use_of(0).unwrap();
    assert_eq!((used.count, used.length), (3, ms(1 + 3 * (2 + 4))));
    assert_eq!(frap(&system).tasks[1].terms.spin_delay, ms(19));

    let described = System::new(system.describe(&SpinTable::msrp(&system))).unwrap();
    assert_eq!(frap(&described).tasks, frap(&system).tasks);
}

#[test]
fn an_allowance_lengthens_each_job_and_each_outermost_section() {
    let mut user = task("user", (0, 1), (ms(1), ms(100)), &[]);
    user.requests.push(nest("a", 2, vec![Request::new("b", 3)]));
    let system = build(&[("a", ms(1)), ("b", ms(1))], vec![user]);
    let allowed = system.with_allowance(us(100), us(10)).unwrap();
    assert_eq!(allowed.tasks()[0].execution(), us(1100 + 2 * 4010));
}

#[test]
fn spin_priorities_above_the_top_mean_non_preemptive() {
    let mut description = paper_example();
    description.tasks[0].requests[0].spin_priority = Some(SpinPriority::Max);
    description.tasks[0].requests[1].spin_priority = Some(SpinPriority::At(Priority(99)));
    let table = frap(&System::new(description).unwrap()).table;
    assert_eq!(
        table.row(0),
        [(0, Priority(4)), (1, Priority(4)), (2, Priority(2))]
    );
}

#[track_caller]
fn refused(change: impl FnOnce(&mut Description), place: Place, field: Field, words: &str) {
    let mut description = paper_example();
    change(&mut description);
    let error = System::new(description).unwrap_err();
    assert_eq!((&error.place, error.field), (&place, field), "{error}");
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
        Field::Deadline,
        "zero",
    );
    refused(
        |d| d.tasks[1].period = ms(0),
        t2(),
        Field::Period,
        "task \"t2\": `period` is zero",
    );
    refused(
        |d| d.tasks[1].name = "t1".into(),
        t2(),
        Field::Name,
        "duplicate",
    );
    refused(|d| d.tasks[1].name = " ".into(), t2(), Field::Name, "empty");
    refused(
        |d| d.tasks[1].name = "a\nb".into(),
        t2(),
        Field::Name,
        "control character",
    );
    refused(
        |d| d.tasks[1].priority = None,
        t2(),
        Field::Priority,
        "all of them or none",
    );
    refused(
        |d| (d.tasks[1].cpu, d.tasks[1].pinned) = (None, true),
        t2(),
        Field::Pinned,
        "needs a `cpu`",
    );
    refused(
        |d| d.tasks[2].wcet = ms(0),
        Place::Task(2),
        Field::Wcet,
        "does nothing",
    );
    refused(
        |d| d.processors = Some(2),
        Place::Task(5),
        Field::Cpu,
        "count from 0",
    );
    refused(
        |d| d.processors = Some(0),
        Place::System,
        Field::Processors,
        "zero",
    );
    refused(|d| d.tasks.clear(), Place::System, Field::Tasks, "empty");
}

#[test]
fn faulty_resources_and_requests_are_refused() {
    refused(
        |d| d.resources[2].name = "r1".into(),
        Place::Resource(2),
        Field::Name,
        "duplicate",
    );
    refused(
        |d| d.resources[2].length = ms(0),
        Place::Resource(2),
        Field::Length,
        "zero",
    );

    let third = |change: fn(&mut Request), path: &[usize], field, words| {
        refused(
            |d| change(&mut d.tasks[1].requests[2]),
            request(1, path),
            field,
            words,
        );
    };
    third(
        |r| r.resource = "r9".into(),
        &[2],
        Field::Resource,
        "unknown resource \"r9\"",
    );
    third(
        |r| r.resource = "r1".into(),
        &[2],
        Field::Resource,
        "repeats",
    );
    third(|r| r.count = 0, &[2], Field::Count, "zero");
    third(|r| r.length = Some(ms(0)), &[2], Field::Length, "zero");
    third(
        |r| r.spin_priority = Some(SpinPriority::At(Priority(1))),
        &[2],
        Field::SpinPriority,
        "under",
    );
    third(
        |r| r.nested = vec![Request::new("r3", 1)],
        &[2, 0],
        Field::Resource,
        "already held",
    );
    let spinning_inside = |r: &mut Request| {
        r.nested = vec![Request::new("r2", 1)];
        r.nested[0].spin_priority = Some(SpinPriority::Max);
    };
    third(spinning_inside, &[2, 0], Field::SpinPriority, "outermost");
    let join = |d: &mut Description| d.tasks[5].requests[0].nested = vec![Request::new("r2", 1)];
    refused(
        join,
        request(0, &[1]),
        Field::SpinPriority,
        "same lock, \"r1+r2\"",
    );
}

#[test]
fn sizes_beyond_the_limits_are_refused() {
    let t2 = || Place::Task(1);
    let many_tasks =
        |d: &mut Description| d.tasks.resize(MAX_TASKS + 1, TaskDescription::default());
    refused(many_tasks, Place::System, Field::Tasks, "limit of 4096");
    let many_resources =
        |d: &mut Description| d.resources.resize(MAX_RESOURCES + 1, Resource::default());
    refused(
        many_resources,
        Place::System,
        Field::Resources,
        "limit of 65536",
    );
    let many_requests = |d: &mut Description| {
        d.tasks[1]
            .requests
            .resize(MAX_REQUESTS, Request::new("r1", 1))
    };
    refused(many_requests, t2(), Field::Requests, "limit of 100000");
    refused(
        |d| d.processors = Some(usize::MAX),
        Place::System,
        Field::Processors,
        "limit of 1024",
    );
    refused(
        |d| d.tasks[1].cpu = Some(usize::MAX),
        t2(),
        Field::Cpu,
        "limit of 1023",
    );
    refused(
        |d| d.tasks[1].name = "x".repeat(257),
        t2(),
        Field::Name,
        "256 bytes",
    );
    refused(
        |d| d.tasks[1].period = MAX_TIME + ns(1),
        t2(),
        Field::Period,
        "100 days",
    );
    refused(
        |d| d.tasks[1].offset = Duration::MAX,
        t2(),
        Field::Offset,
        "100 days",
    );
    refused(
        |d| d.tasks[1].requests[0].count = u32::MAX,
        request(1, &[0]),
        Field::Count,
        "limit",
    );
    let endless = |d: &mut Description| {
        d.tasks[1].requests[0].count = MAX_COUNT;
        d.tasks[1].requests[0].length = Some(MAX_TIME);
    };
    refused(endless, t2(), Field::Wcet, "add up");
    let deep = |d: &mut Description| {
        for depth in 0..=MAX_NESTING {
            let name = format!("n{depth}");
            d.tasks[2].requests = vec![nest(&name, 1, std::mem::take(&mut d.tasks[2].requests))];
            d.resources.push(Resource::new(name, us(1)));
        }
    };
    refused(
        deep,
        request(2, &[0; MAX_NESTING]),
        Field::Nested,
        "limit of 16",
    );
    let tick = Overheads {
        tick: us(1),
        ..Overheads::default()
    };
    refused(
        |d| d.overheads = Some(tick),
        Place::Overheads,
        Field::Overhead("tick_period"),
        "longer than `tick`",
    );
}
