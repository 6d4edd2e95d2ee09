//! An analysis as JSON.

use frap_analysis::Schedulability;
use frap_model::{Duration, TaskId};
use serde::Serialize;

use crate::{Bounds, KernelCosts, size};

/// An explanation can name every task and lock. So that the output stays within reason, the failing
/// tasks that get one unasked are at most this divided by the system's [`size`].
const ROOM_FOR_EXPLANATIONS: usize = 4_000_000;

/// An analysis.
#[derive(Serialize)]
pub struct BoundsJson<'a> {
    schedulable: bool,
    /// What of the program the file leaves out. Absent if it is whole.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    doubts: Vec<String>,
    protocol: &'static str,
    /// Absent unless the smaller priority is the more urgent.
    #[serde(skip_serializing_if = "Option::is_none")]
    priority_order: Option<String>,
    kernel_costs: KernelCosts,
    /// Whether the system was too large for the full analysis.
    coarse: bool,
    tasks: Vec<TaskJson<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    chains: Vec<ChainJson<'a>>,
}

#[derive(Serialize)]
struct ChainJson<'a> {
    name: &'a str,
    outcome: &'static str,
    bound_ns: Option<u64>,
    polling_ns: u64,
    deadline_ns: Option<u64>,
}

#[derive(Serialize)]
struct TaskJson<'a> {
    name: &'a str,
    cpu: usize,
    /// This and the deadline are `null` for a background task.
    priority: Option<u32>,
    outcome: &'static str,
    deadline_ns: Option<u64>,
    /// `null` unless it is a true bound. The terms are then the demand up to the deadline.
    response_time_ns: Option<u64>,
    execution_ns: u64,
    spin_delay_ns: u64,
    arrival_blocking_ns: u64,
    additional_blocking_ns: u64,
    interference_ns: u64,
    overhead_ns: u64,
    #[serde(skip_serializing_if = "is_zero")]
    suspension_ns: u64,
    /// A task that has no bound, and without which this one has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    lacks: Option<&'a str>,
    #[serde(skip_serializing_if = "is_zero")]
    jitter_ns: u64,
    /// The task's jobs that the terms count before the worst, and how much earlier the first is due.
    #[serde(skip_serializing_if = "is_zero")]
    earlier_jobs: u64,
    #[serde(skip_serializing_if = "is_zero")]
    lead_ns: u64,
    locks: Vec<Lock<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explanation: Option<Explanation>,
}

#[derive(Serialize)]
struct Lock<'a> {
    name: &'a str,
    /// `null` for a local lock, which nobody waits for, and for a background task.
    spin_priority: Option<u32>,
}

#[derive(Serialize)]
struct Explanation {
    terms: Vec<Cost>,
    resources: Vec<Cost>,
    remote_tasks: Vec<Cost>,
    local_tasks: Vec<Cost>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    interrupts: Vec<Cost>,
    #[serde(skip_serializing_if = "is_zero")]
    given_blocking_ns: u64,
}

#[derive(Serialize)]
struct Cost {
    name: String,
    cost_ns: u64,
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

fn costs<T>(costs: Vec<(T, Duration)>, name: impl Fn(T) -> String) -> Vec<Cost> {
    let cost = |(source, cost): (T, Duration)| Cost {
        name: name(source),
        cost_ns: cost.as_ns(),
    };
    costs.into_iter().map(cost).collect()
}

impl<'a> Bounds<'a> {
    /// The bounds as JSON.
    pub fn json(&self) -> BoundsJson<'a> {
        let mut explained = vec![false; self.system.tasks().len()];
        let unasked = self
            .to_explain()
            .into_iter()
            .take(ROOM_FOR_EXPLANATIONS / size(self.system));
        (unasked.chain(self.asked.iter().copied())).for_each(|task| explained[task] = true);
        let chains = self.system.chains().iter().zip(&self.analysis.chains);
        let chains = chains.map(|(chain, result)| ChainJson {
            name: &chain.name,
            outcome: if result.fails() { "misses" } else { "meets" },
            bound_ns: result.bound.map(Duration::as_ns),
            polling_ns: result.polling.as_ns(),
            deadline_ns: result.deadline.map(Duration::as_ns),
        });
        BoundsJson {
            chains: chains.collect(),
            schedulable: self.schedulable(),
            doubts: self.omissions(),
            protocol: self.analysis.protocol.into(),
            priority_order: (self.order != Default::default()).then(|| self.order.to_string()),
            kernel_costs: self.costs(),
            coarse: self.analysis.is_coarse(),
            tasks: (0..self.system.tasks().len())
                .map(|task| self.task_json(task, explained[task]))
                .collect(),
        }
    }

    fn task_json(&self, id: TaskId, explained: bool) -> TaskJson<'a> {
        let (task, result) = (&self.system.tasks()[id], &self.analysis.tasks[id]);
        let real_time = !task.is_background();
        let locks = self
            .analysis
            .table
            .row(id)
            .iter()
            .map(|&(lock, spin)| Lock {
                name: &self.system.locks()[lock].name,
                spin_priority: (real_time && self.system.is_global(lock))
                    .then(|| self.shown(id, spin).0),
            });
        TaskJson {
            name: &task.name,
            cpu: task.cpu,
            priority: task.priority.map(|base| self.shown(id, base).0),
            outcome: match result.schedulability {
                _ if !real_time => "background",
                Schedulability::Meets => "meets",
                Schedulability::Misses => "misses",
                Schedulability::GaveUp => "gave_up",
            },
            deadline_ns: task.deadline.map(Duration::as_ns),
            response_time_ns: result.bound().map(Duration::as_ns),
            execution_ns: result.terms.execution.as_ns(),
            spin_delay_ns: result.terms.spin_delay.as_ns(),
            arrival_blocking_ns: result.terms.arrival_blocking.as_ns(),
            additional_blocking_ns: result.terms.additional_blocking.as_ns(),
            interference_ns: result.terms.interference.as_ns(),
            overhead_ns: result.terms.overhead.as_ns(),
            suspension_ns: result.terms.suspension.as_ns(),
            lacks: result.lacks.map(|other| &*self.system.tasks()[other].name),
            jitter_ns: result.jitter().as_ns(),
            earlier_jobs: result.jobs().saturating_sub(1),
            lead_ns: result.lead().as_ns(),
            locks: locks.collect(),
            explanation: explained.then(|| self.explanation(id)),
        }
    }

    fn explanation(&self, id: TaskId) -> Explanation {
        let explanation = self.explainer().explain(id);
        let task = |task: TaskId| self.system.tasks()[task].name.clone();
        Explanation {
            terms: costs(explanation.terms, |term| term.to_string()),
            resources: costs(explanation.locks, |lock| {
                self.system.locks()[lock].name.clone()
            }),
            remote_tasks: costs(explanation.remote_tasks, task),
            local_tasks: costs(explanation.local_tasks, task),
            given_blocking_ns: explanation.given_blocking.as_ns(),
            interrupts: costs(self.explainer().interrupts(id), |index| {
                self.system.interrupts()[index].name.clone()
            }),
        }
    }
}
