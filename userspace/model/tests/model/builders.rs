//! Short ways to write systems. The analysis's tests use them too.

use frap_model::*;

pub const fn ms(n: u64) -> Duration {
    Duration::from_ms(n)
}

pub const fn us(n: u64) -> Duration {
    Duration::from_us(n)
}

/// A task with `(resource, count)` requests.
pub fn task(
    name: &str,
    (cpu, priority): (Cpu, u32),
    (wcet, period): (Duration, Duration),
    requests: &[(&str, u32)],
) -> TaskDescription {
    TaskDescription {
        cpu: Some(cpu),
        priority: Some(Priority(priority)),
        requests: (requests
            .iter()
            .map(|&(name, count)| Request::new(name, count)))
        .collect(),
        ..TaskDescription::new(name, wcet, period)
    }
}

pub fn describe(resources: &[(&str, Duration)], tasks: Vec<TaskDescription>) -> Description {
    Description {
        resources: (resources
            .iter()
            .map(|&(name, length)| Resource::new(name, length)))
        .collect(),
        tasks,
        ..Description::default()
    }
}

pub fn spin_at(mut task: TaskDescription, priorities: &[u32]) -> TaskDescription {
    for (request, &priority) in task.requests.iter_mut().zip(priorities) {
        request.spin_priority = Some(SpinPriority::At(Priority(priority)));
    }
    task
}

/// The paper's six tasks, with periods that give the releases it assumes for `t2`.
pub fn paper_example() -> Description {
    let each = |a, b, c| [("r1", a), ("r2", b), ("r3", c)];
    let mut t4 = task("t4", (0, 4), (ms(3), ms(500)), &[("r1", 1)]);
    t4.deadline = Some(ms(50));
    describe(
        &[("r1", ms(7)), ("r2", ms(6)), ("r3", ms(5))],
        vec![
            spin_at(
                task("t1", (0, 1), (ms(10), ms(1000)), &each(1, 1, 1)),
                &[3, 1, 2],
            ),
            spin_at(
                task("t2", (0, 2), (ms(10), ms(800)), &each(1, 1, 1)),
                &[3, 2, 2],
            ),
            task("t3", (0, 3), (ms(5), ms(100)), &[]),
            spin_at(t4, &[4]),
            task("t5", (1, 1), (ms(10), ms(1000)), &each(1, 1, 2)),
            task("t6", (2, 1), (ms(10), ms(1000)), &each(3, 3, 3)),
        ],
    )
}

pub const fn ns(n: u64) -> Duration {
    Duration::from_ns(n)
}

pub fn build(resources: &[(&str, Duration)], tasks: Vec<TaskDescription>) -> System {
    System::new(describe(resources, tasks)).unwrap()
}

pub fn nest(resource: &str, count: u32, nested: Vec<Request>) -> Request {
    Request {
        nested,
        ..Request::new(resource, count)
    }
}

pub fn plain(name: &str, priority: u32, wcet: u64, period: u64) -> TaskDescription {
    task(name, (0, priority), (ms(wcet), ms(period)), &[])
}

/// A task on the first processor that `predecessor` releases.
pub fn after(predecessor: &str, name: &str, priority: u32, wcet: u64) -> TaskDescription {
    TaskDescription {
        after: Some(predecessor.to_owned()),
        ..plain(name, priority, wcet, 0)
    }
}

pub fn background(name: &str, cpu: Cpu, resource: &str) -> TaskDescription {
    TaskDescription {
        priority: None,
        background: true,
        ..task(name, (cpu, 0), (ms(0), ms(0)), &[(resource, 1)])
    }
}

/// Resources `a`, `b` and `c` are joined by nesting, and `free` is not.
pub fn nested_example() -> System {
    let mut outer = task("outer", (0, 1), (ms(1), ms(100)), &[("free", 1), ("b", 1)]);
    outer
        .requests
        .push(nest("a", 2, vec![nest("b", 3, vec![Request::new("c", 1)])]));
    let other = task("other", (1, 1), (ms(1), ms(100)), &[("c", 1)]);
    let resources = [("a", ms(1)), ("free", ms(1)), ("b", ms(2)), ("c", ms(4))];
    build(&resources, vec![outer, other])
}
