//! A measurement as JSON.

use frap_model::{Duration, Request};
use frap_trace::Measurement;
use serde::Serialize;

use super::judgement::FindingsJson;

#[derive(Serialize)]
struct Json<'a> {
    /// Whether the file was written.
    written: bool,
    margin: f64,
    duration_ns: u64,
    tasks: Vec<TaskJson<'a>>,
    #[serde(flatten)]
    findings: FindingsJson,
}

#[derive(Serialize)]
struct TaskJson<'a> {
    name: &'a str,
    jobs: u64,
    /// `null` for a background task, and for one with `after`.
    period_ns: Option<u64>,
    observed_wcet_ns: Option<u64>,
    wcet_ns: u64,
    burst: u32,
    suspension_ns: u64,
    suspensions: u32,
    requests: Vec<RequestJson<'a>>,
}

#[derive(Serialize)]
struct RequestJson<'a> {
    resource: &'a str,
    count: u32,
    length_ns: Option<u64>,
    nested: Vec<RequestJson<'a>>,
}

/// A measurement whose times have `margin` added.
pub fn measurement(measurement: &Measurement, margin: f64) -> impl Serialize {
    fn requests(list: &[Request]) -> Vec<RequestJson<'_>> {
        list.iter()
            .map(|request| RequestJson {
                resource: &request.resource,
                count: request.count,
                length_ns: request.length.map(Duration::as_ns),
                nested: requests(&request.nested),
            })
            .collect()
    }
    let tasks = measurement.tasks().map(|(task, usage)| TaskJson {
        name: &task.name,
        jobs: usage.jobs,
        period_ns: Some(task.period.as_ns()).filter(|&period| period > 0),
        observed_wcet_ns: (usage.jobs > 0).then(|| usage.wcet.as_ns()),
        wcet_ns: task.wcet.as_ns(),
        burst: task.burst.unwrap_or(1),
        suspension_ns: task.suspension.as_ns(),
        suspensions: task
            .suspensions
            .unwrap_or((!task.suspension.is_zero()).into()),
        requests: requests(&task.requests),
    });
    Json {
        written: measurement.is_sound(),
        margin,
        duration_ns: measurement.length.as_ns(),
        tasks: tasks.collect(),
        findings: FindingsJson::new(&measurement.findings),
    }
}
