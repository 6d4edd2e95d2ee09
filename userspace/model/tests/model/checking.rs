//! Defaults, group locks, and systems made from another.

use frap_model::*;

use crate::builders::*;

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
        .map(|task| (task.cpu, task.priority.unwrap().0))
        .collect();
    assert_eq!(placed, [(1, 2), (0, 1), (1, 1), (0, 2)]);
}

#[test]
fn nested_resources_share_a_group_lock() {
    let system = nested_example();
    let names: Vec<_> = system.locks().iter().map(|lock| &lock.name).collect();
    assert_eq!(names, ["a+b+c", "free"]);
    assert!(system.is_global(0) && !system.is_global(1));
    let used = system.tasks()[0].use_of(0).unwrap();
    assert_eq!((used.count, used.length), (3, ms(1 + 3 * (2 + 4))));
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
fn a_description_of_a_system_keeps_every_key() {
    let sensor = TaskDescription {
        deadline: Some(ms(12)),
        offset: ms(1),
        jitter: ms(2),
        non_preemptive: NonPreemptive::Stretch(us(300)),
        pinned: true,
        ..spin_at(task("sensor", (0, 3), (ms(1), ms(10)), &[("r", 1)]), &[3])
    };
    let description = Description {
        processors: Some(2),
        interrupts: vec![Interrupt::new("network", 1, us(5), ms(1))],
        overheads: Some(Overheads {
            complete: us(1),
            ..Overheads::default()
        }),
        posix: PosixNames {
            language: Some("Go".to_owned()),
            ..PosixNames::default()
        },
        ..describe(&[("r", us(10))], vec![sensor, background("logger", 1, "r")])
    };
    let system = System::new(description.clone()).unwrap();
    assert_eq!(system.describe(&SpinTable::msrp(&system)), description);
}

#[test]
fn background_tasks_have_no_priority_or_deadline_and_are_spread_out() {
    let unplaced = |name| TaskDescription {
        cpu: None,
        ..background(name, 0, "r")
    };
    let system = System::new(Description {
        processors: Some(2),
        ..describe(&[("r", us(10))], vec![unplaced("a"), unplaced("b")])
    });
    for (cpu, task) in system.unwrap().tasks().iter().enumerate() {
        assert_eq!(task.activation, Activation::Background);
        assert_eq!((task.cpu, task.priority, task.deadline), (cpu, None, None));
    }
}
