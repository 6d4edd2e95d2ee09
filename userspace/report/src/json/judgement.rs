//! A checked schedule as JSON. What was not checked is `null`.

use std::collections::BTreeMap;

use frap_model::Duration;
use frap_model::limits::MAX_TIME;
use frap_runner::{Platform, Run};
use frap_trace::{Finding, Findings, Judgement, Overrun, Verdict, Violation, WorstJob};
use serde::Serialize;
use serde_json::json;

use super::kernel::overheads_ns;
use crate::findings::clause;
use crate::{Comparison, KernelCosts};

#[derive(Serialize)]
pub(super) struct FindingsJson {
    faults: Vec<String>,
    doubts: Vec<String>,
    remarks: Vec<String>,
}

impl FindingsJson {
    pub(super) fn new(findings: &Findings) -> Self {
        let clauses = |findings: &[Finding]| findings.iter().map(clause).collect();
        Self {
            faults: clauses(&findings.faults),
            doubts: clauses(&findings.doubts),
            remarks: clauses(&findings.remarks),
        }
    }
}

#[derive(Serialize)]
struct ScheduleJson<'a> {
    verdict: Verdict,
    protocol: &'static str,
    schedulable: bool,
    kernel_costs: KernelCosts,
    #[serde(flatten)]
    findings: FindingsJson,
    overruns: Vec<&'a Overrun>,
    overrun_count: u64,
    violations: &'a [Violation],
    violation_count: u64,
    duration_ns: u64,
    requests: u64,
    contended_requests: u64,
    cancellations: u64,
    migrations: u64,
    sleeps: u64,
    tasks: Vec<TaskJson<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    chains: Vec<ChainJson<'a>>,
}

#[derive(Serialize)]
struct ChainJson<'a> {
    name: &'a str,
    paths: u64,
    deadline_misses: Option<u64>,
    over_bound: Option<u64>,
    max_latency_ns: Option<u64>,
    bound_ns: Option<u64>,
    deadline_ns: Option<u64>,
}

#[derive(Serialize)]
struct TaskJson<'a> {
    name: &'a str,
    jobs: u64,
    deadline_misses: Option<u64>,
    over_bound: Option<u64>,
    max_response_ns: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    linux_response_ns: Option<u64>,
    bound_ns: Option<u64>,
    /// For a background task, the longest that there is.
    deadline_ns: u64,
    cancellations: u64,
    worst_job: Option<WorstJob>,
}

#[derive(Serialize)]
struct RunJson<'a> {
    #[serde(flatten)]
    schedule: ScheduleJson<'a>,
    allowance_ns: u64,
    overheads_measured: bool,
    overheads_ns: Option<BTreeMap<&'static str, u64>>,
    tolerance_ns: Option<u64>,
    /// Absent outside a guest.
    #[serde(skip_serializing_if = "Option::is_none")]
    emulated_clock: Option<String>,
    lockstep: bool,
    preempted_waiters: u64,
}

fn schedule(judgement: &Judgement, kernel_costs: KernelCosts) -> ScheduleJson<'_> {
    let if_checked = |count| judgement.times_checked.then_some(count);
    let tasks = judgement.tasks.iter().map(|task| TaskJson {
        name: &task.name,
        jobs: task.jobs,
        deadline_misses: if_checked(task.deadline_misses),
        over_bound: if_checked(task.over_bound),
        max_response_ns: task.max_response_ns,
        linux_response_ns: task.linux_response_ns,
        bound_ns: task.bound_ns,
        deadline_ns: task.deadline_ns.unwrap_or(MAX_TIME.as_ns()),
        cancellations: task.cancellations,
        worst_job: task.worst_job,
    });
    let chains = judgement.chains.iter().map(|chain| ChainJson {
        name: &chain.name,
        paths: chain.paths,
        deadline_misses: if_checked(chain.deadline_misses),
        over_bound: if_checked(chain.over_bound),
        max_latency_ns: chain.worst().map(Duration::as_ns),
        bound_ns: chain.bound.map(Duration::as_ns),
        deadline_ns: chain.deadline.map(Duration::as_ns),
    });
    ScheduleJson {
        chains: chains.collect(),
        verdict: judgement.verdict(),
        protocol: judgement.protocol.into(),
        schedulable: judgement.schedulable,
        kernel_costs,
        findings: FindingsJson::new(&judgement.findings),
        overruns: judgement.listed_overruns(),
        overrun_count: judgement.overruns.iter().map(|sort| sort.count).sum(),
        violations: &judgement.violations,
        violation_count: judgement.violation_count,
        duration_ns: judgement.duration_ns,
        requests: judgement.requests,
        contended_requests: judgement.contended_requests,
        cancellations: judgement.cancellations,
        migrations: judgement.migrations,
        sleeps: judgement.sleeps,
        tasks: tasks.collect(),
    }
}

/// A simulation, whose bounds include these costs.
pub fn simulation(judgement: &Judgement, costs: KernelCosts) -> impl Serialize {
    schedule(judgement, costs)
}

/// A run on the kernel.
pub fn run(run: &Run) -> impl Serialize {
    RunJson {
        schedule: schedule(&run.judgement, KernelCosts::of_run(run)),
        allowance_ns: run.costs.allowance.as_ns(),
        overheads_measured: run.costs.measured,
        overheads_ns: run.costs.charged.overheads().map(overheads_ns),
        tolerance_ns: run.costs.tolerances.reaction.map(Duration::as_ns),
        emulated_clock: run.platform.clock().map(|clock| clock.to_string()),
        lockstep: run.platform == Platform::Lockstep,
        preempted_waiters: run.judgement.preempted_waiters,
    }
}

/// The comparison of these runs.
pub fn comparison(comparison: &Comparison, runs: &[Run]) -> impl Serialize {
    let refused = comparison.refused.iter();
    let refused = refused
        .map(|(protocol, reason)| json!({ "protocol": protocol.to_string(), "reason": reason }));
    json!({
        "verdict": comparison.verdict(),
        "runs": runs.iter().map(run).collect::<Vec<_>>(),
        "refused": refused.collect::<Vec<_>>(),
    })
}
