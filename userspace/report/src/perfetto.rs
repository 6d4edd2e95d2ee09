//! A schedule in the Trace Event JSON format, which Perfetto opens.

use std::io::{self, Write};

use frap_model::System;
use serde_json::{Value, json};

use crate::Schedule;
use crate::timeline::{Activity, Timeline};

/// A longer trace is cut down to its overruns, its violations and each task's worst job.
pub const MAX_TRACE_EVENTS: usize = 1_000_000;

/// Writes each processor as a process and each of its tasks as a thread.
///
/// A task's track shows it running, spinning and holding, and marks its releases, completions
/// and cancellations. Violations are marked across all tracks. Time counts from the trace's start.
///
/// Returns how many events the whole schedule has.
pub fn write_perfetto(out: &mut dyn Write, system: &System, run: &Schedule) -> io::Result<usize> {
    let timeline = Timeline::new(system, run, MAX_TRACE_EVENTS)?;
    let micros = |ns: u64| ns as f64 / 1000.0;
    let at = |ns: u64| micros(ns.saturating_sub(timeline.start));
    // Perfetto takes process 0 for the idle task, and a thread with a process's id for its main one.
    let pid = |cpu: usize| cpu + 1;
    let first_tid = pid(system.processors());

    let mut separator = r#"{"displayTimeUnit":"ns","traceEvents":["#;
    let mut emit =
        |event: Value| writeln!(out, "{}{event}", std::mem::replace(&mut separator, ","));
    for cpu in 0..system.processors() {
        let pid = pid(cpu);
        emit(
            json!({"ph": "M", "name": "process_name", "pid": pid, "args": {"name": format!("CPU {cpu}")}}),
        )?;
    }
    // Tracks are sorted by id, so this puts the most urgent task on top.
    let order = (0..system.processors()).flat_map(|cpu| system.tasks_on(cpu));
    for (tid, &id) in (first_tid..).zip(order) {
        let (task, row) = (&system.tasks()[id], &timeline.rows[id]);
        let pid = pid(task.cpu);
        let mark = |name: &str, time: u64, args: Value| json!({"ph": "i", "s": "t", "name": name, "pid": pid, "tid": tid, "ts": at(time), "args": args});
        let lock_name = |lock: usize| &system.locks()[lock].name;
        emit(
            json!({"ph": "M", "name": "thread_name", "pid": pid, "tid": tid, "args": {"name": task.name}}),
        )?;
        for slice in &row.slices {
            let (category, name) = match slice.activity {
                Activity::Running => ("running", "running".to_owned()),
                Activity::Spinning(lock) => {
                    ("spinning", format!("spinning for {}", lock_name(lock)))
                }
                Activity::Holding(lock) => ("holding", format!("holding {}", lock_name(lock))),
            };
            emit(json!({
                "ph": "X", "cat": category, "name": name, "pid": pid, "tid": tid,
                "ts": at(slice.start), "dur": micros(slice.end - slice.start),
                "args": {"job": slice.job, "cpu": slice.cpu},
            }))?;
        }
        for job in &row.jobs {
            emit(mark("release", job.due, json!({"job": job.number})))?;
            if job.finished {
                let response = job.end - job.due;
                let missed = (task.deadline).is_some_and(|deadline| response > deadline.as_ns());
                let name = if missed {
                    "late completion"
                } else {
                    "completion"
                };
                emit(mark(
                    name,
                    job.end,
                    json!({"job": job.number, "response_ns": response}),
                ))?;
            }
        }
        for &(time, lock) in &row.cancellations {
            emit(mark("cancellation", time, json!({"lock": lock_name(lock)})))?;
        }
    }
    for violation in &run.judgement.violations {
        emit(json!({
            "ph": "i", "s": "g", "name": format!("violation: {}", violation.rule), "pid": pid(0),
            "ts": at(violation.time_ns), "args": {"message": violation.message},
        }))?;
    }
    writeln!(out, "]}}")?;
    Ok(timeline.excerpt.total)
}
