//! The systems on which overheads are measured.

use crate::{Error, Result};
use frap_model::Duration as Time;
use frap_model::{Description, Request, Resource, System, TaskDescription, limits};

/// On each processor, five tasks that share one lock. They are often released together.
pub(super) fn contended_system(cpus: &[usize]) -> Result<System> {
    let tasks = cpus.iter().flat_map(|&cpu| {
        [3, 5, 10, 15, 30].map(|period| TaskDescription {
            cpu: Some(cpu),
            // A sleep's timer wakes a task by another path than a release does.
            jitter: Time::from_us(if period == 5 { 100 } else { 0 }),
            requests: (period > 3)
                .then(|| Request::new("shared", 2))
                .into_iter()
                .collect(),
            ..TaskDescription::new(
                format!("t{cpu}.{period}"),
                Time::from_us(40 * period),
                // Off the millisecond, so that the tick meets every phase of the schedule, and none twice.
                Time::from_ns(1_010_123 * period),
            )
        })
    });
    system_of(Description {
        resources: vec![Resource::new(
            "shared",
            Time::from_us(600 / cpus.len() as u64 + 1),
        )],
        tasks: tasks.collect(),
        ..Description::default()
    })
}

/// On each of two processors, a task that is nearly always in its section or waiting for it, and one
/// that often preempts it. Under MrsP the holders move.
pub(super) fn helping_system(first: usize, second: usize) -> Result<System> {
    let tasks = [(first, 1130), (second, 1370)].map(|(cpu, period)| {
        let task = |name, wcet, period| TaskDescription {
            cpu: Some(cpu),
            ..TaskDescription::new(format!("{name}{cpu}"), Time::from_us(wcet), period)
        };
        let user = TaskDescription {
            requests: vec![Request::new("shared", 3)],
            ..task("user", 100, Time::from_ms(10))
        };
        [user, task("preemptor", 200, Time::from_us(period))]
    });
    system_of(Description {
        resources: vec![Resource::new("shared", Time::from_ms(1))],
        tasks: tasks.into_iter().flatten().collect(),
        ..Description::default()
    })
}

/// A task that releases one on another processor, and one on its own. A third often keeps that other
/// processor busy, since an idle one may be polling for work, and then needs no interrupt.
pub(super) fn pipeline_system(from: usize, to: usize) -> Result<System> {
    let task = |name, cpu, wcet, period| TaskDescription {
        cpu: Some(cpu),
        ..TaskDescription::new(name, Time::from_us(wcet), Time::from_us(period))
    };
    let successor = |name, cpu| TaskDescription {
        after: Some("first".to_owned()),
        ..task(name, cpu, 100, 0)
    };
    system_of(Description {
        tasks: vec![
            task("first", from, 100, 1010),
            successor("near", from),
            successor("far", to),
            task("busy", to, 3000, 10_100),
        ],
        ..Description::default()
    })
}

/// Two tasks on different processors that share a lock, which makes it global.
pub(super) fn shared_system(first: usize, second: usize) -> Result<System> {
    let mut description = lone_system(first)?.description().clone();
    description.tasks.push(TaskDescription {
        name: "other".to_owned(),
        cpu: Some(second),
        ..description.tasks[0].clone()
    });
    system_of(description)
}

/// One task on `cpu` that takes one lock, and never has a second job.
pub(super) fn lone_system(cpu: usize) -> Result<System> {
    let long = limits::MAX_TIME;
    system_of(Description {
        resources: vec![Resource::new("lock", Time::from_ns(1))],
        tasks: vec![TaskDescription {
            cpu: Some(cpu),
            requests: vec![Request::new("lock", 1)],
            ..TaskDescription::new("task", Time::from_secs(1), long)
        }],
        ..Description::default()
    })
}

/// One task on each processor, which takes no lock and never has a second job.
pub(super) fn probing_system(cpus: &[usize]) -> Result<System> {
    let tasks = cpus.iter().map(|&cpu| TaskDescription {
        cpu: Some(cpu),
        ..TaskDescription::new(format!("t{cpu}"), Time::from_secs(1), limits::MAX_TIME)
    });
    system_of(Description {
        tasks: tasks.collect(),
        ..Description::default()
    })
}

fn system_of(description: Description) -> Result<System> {
    System::new(description).map_err(|error| Error::Invalid(error.to_string()))
}
