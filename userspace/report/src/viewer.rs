//! The data that the page's script draws; `assets/schedule.js` declares the same shapes.

use frap_model::System;
use frap_trace::Judgement;
use serde::Serialize;

use crate::timeline::{Activity, Timeline};

/// Times are nanoseconds since the start of the trace.
#[derive(Serialize)]
struct Data<'a> {
    end: u64,
    kept: Vec<(u64, u64)>,
    locks: Vec<&'a str>,
    rows: Vec<Row<'a>>,
    /// For each chain, its worst.
    paths: Vec<Option<Path<'a>>>,
}

#[derive(Serialize)]
struct Path<'a> {
    name: &'a str,
    change: u64,
    end: u64,
    /// Task, number.
    jobs: &'a [(usize, u64)],
}

#[derive(Serialize)]
struct Row<'a> {
    task: usize,
    name: &'a str,
    cpu: usize,
    deadline: u64,
    /// Start, length, activity (0 running, 1 spinning, 2 holding), lock, processor.
    slices: Vec<(u64, u64, u8, usize, u32)>,
    /// Release, response time, number, whether it finished.
    jobs: Vec<(u64, u64, u64, bool)>,
    /// Time, lock.
    cancellations: Vec<(u64, usize)>,
    /// Start, length.
    sleeps: Vec<(u64, u64)>,
}

/// JSON that is safe inside a `<script>` element.
pub(crate) fn data(system: &System, judgement: &Judgement, timeline: &Timeline) -> String {
    let at = |ns: u64| ns.min(timeline.end).saturating_sub(timeline.start);
    let order = (0..system.processors()).flat_map(|cpu| system.tasks_on(cpu));
    let rows = order.map(|&id| {
        let (task, row) = (&system.tasks()[id], &timeline.rows[id]);
        let slices = row.slices.iter().map(|slice| {
            let (activity, lock) = match slice.activity {
                Activity::Running => (0, 0),
                Activity::Spinning(lock) => (1, lock),
                Activity::Holding(lock) => (2, lock),
            };
            (
                at(slice.start),
                slice.end - slice.start,
                activity,
                lock,
                slice.cpu,
            )
        });
        let jobs = row.jobs.iter();
        let cancellations = row.cancellations.iter();
        Row {
            task: id,
            name: &task.name,
            cpu: task.cpu,
            deadline: task
                .deadline
                .unwrap_or(frap_model::limits::MAX_TIME)
                .as_ns(),
            slices: slices.collect(),
            sleeps: (row.sleeps.iter())
                .map(|sleep| (at(sleep.start), sleep.end - sleep.start))
                .collect(),
            jobs: jobs
                .map(|job| (at(job.due), job.end - job.due, job.number, job.finished))
                .collect(),
            cancellations: cancellations
                .map(|&(time, lock)| (at(time), lock))
                .collect(),
        }
    });
    let spans = timeline.excerpt.spans().iter();
    let paths = judgement.chains.iter().map(|chain| {
        chain.worst_path.as_ref().map(|path| Path {
            name: &chain.name,
            change: at(path.change.as_ns()),
            end: at(path.end.as_ns()),
            jobs: &path.jobs,
        })
    });
    let data = Data {
        paths: paths.collect(),
        end: at(timeline.end),
        kept: spans.map(|span| (at(span.start), at(span.end))).collect(),
        locks: system
            .locks()
            .iter()
            .map(|lock| lock.name.as_str())
            .collect(),
        rows: rows.collect(),
    };
    let json = serde_json::to_string(&data).expect("these are plain numbers and strings");
    json.replace('<', r"\u003c")
}
