//! An analysis as JSON.

use frap_analysis::{Duration, Outcome, TaskId};
use serde::Serialize;

use super::Bounds;

#[derive(Serialize)]
pub struct Json<'a> {
    schedulable: bool,
    protocol: &'static str,
    /// Absent unless the smaller priority is the more urgent.
    #[serde(skip_serializing_if = "Option::is_none")]
    priority_order: Option<String>,
    tasks: Vec<TaskJson<'a>>,
}

#[derive(Serialize)]
struct TaskJson<'a> {
    name: &'a str,
    cpu: usize,
    priority: u32,
    outcome: &'static str,
    deadline_ns: u64,
    /// `null` unless it is a true bound. The terms are then the demand within one deadline.
    response_time_ns: Option<u64>,
    execution_ns: u64,
    spin_delay_ns: u64,
    arrival_blocking_ns: u64,
    additional_blocking_ns: u64,
    interference_ns: u64,
    overhead_ns: u64,
    locks: Vec<Lock<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explanation: Option<Explanation>,
}

#[derive(Serialize)]
struct Lock<'a> {
    name: &'a str,
    /// `null` for a local lock, which nobody waits for.
    spin_priority: Option<u32>,
}

#[derive(Serialize)]
struct Explanation {
    terms: Vec<Cost>,
    resources: Vec<Cost>,
    remote_tasks: Vec<Cost>,
    local_tasks: Vec<Cost>,
}

#[derive(Serialize)]
struct Cost {
    name: String,
    cost_ns: u64,
}

fn costs<T>(costs: Vec<(T, Duration)>, name: impl Fn(T) -> String) -> Vec<Cost> {
    let cost = |(source, cost): (T, Duration)| Cost {
        name: name(source),
        cost_ns: cost.as_ns(),
    };
    costs.into_iter().map(cost).collect()
}

impl<'a> Bounds<'a> {
    pub fn json(&self) -> Json<'a> {
        Json {
            schedulable: self.analysis.schedulable(),
            protocol: self.analysis.protocol.name(),
            priority_order: (self.order != Default::default()).then(|| self.order.to_string()),
            tasks: (0..self.system.tasks().len())
                .map(|task| self.task_json(task))
                .collect(),
        }
    }

    fn task_json(&self, id: TaskId) -> TaskJson<'a> {
        let (task, result) = (&self.system.tasks()[id], &self.analysis.tasks[id]);
        let locks = self
            .analysis
            .table
            .row(id)
            .iter()
            .map(|&(lock, spin)| Lock {
                name: &self.system.locks()[lock].name,
                spin_priority: self.system.is_global(lock).then(|| self.shown(id, spin).0),
            });
        TaskJson {
            name: &task.name,
            cpu: task.cpu,
            priority: self.shown(id, task.priority).0,
            outcome: match result.outcome {
                Outcome::Meets => "meets",
                Outcome::Misses => "misses",
                Outcome::GaveUp => "gave_up",
            },
            deadline_ns: task.deadline.as_ns(),
            response_time_ns: result.bound().map(Duration::as_ns),
            execution_ns: result.terms.execution.as_ns(),
            spin_delay_ns: result.terms.spin_delay.as_ns(),
            arrival_blocking_ns: result.terms.arrival_blocking.as_ns(),
            additional_blocking_ns: result.terms.additional_blocking.as_ns(),
            interference_ns: result.terms.interference.as_ns(),
            overhead_ns: result.terms.overhead.as_ns(),
            locks: locks.collect(),
            explanation: (self.fails(id) || self.asked.contains(&id)).then(|| self.explanation(id)),
        }
    }

    fn explanation(&self, id: TaskId) -> Explanation {
        let explanation = self.explain(id);
        let task = |task: TaskId| self.system.tasks()[task].name.clone();
        Explanation {
            terms: costs(explanation.terms, |term| term.to_string()),
            resources: costs(explanation.locks, |lock| {
                self.system.locks()[lock].name.clone()
            }),
            remote_tasks: costs(explanation.remote_tasks, task),
            local_tasks: costs(explanation.local_tasks, task),
        }
    }
}
