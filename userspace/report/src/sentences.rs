//! A judgement in sentences, alike on the page and in the terminal.

use frap_analysis::Analysis;
use frap_model::{Duration, System};
use frap_trace::{Finding, Findings, Judgement, OverrunKind, Overruns, Verdict};

use crate::findings::clause;
use crate::units::{count, findings, sentence, time};

/// What may miss a deadline by an analysis, if anything: `2 of 5 tasks and chain brake`.
pub(crate) fn failing(system: &System, analysis: &Analysis) -> Option<String> {
    let tasks = match analysis.tasks.iter().filter(|task| task.fails()).count() {
        0 => None,
        failing => Some(format!(
            "{failing} of {}",
            count(system.tasks().len(), "task")
        )),
    };
    let chains = system.chains().iter().zip(&analysis.chains);
    let chains: Vec<_> = chains.filter(|(_, result)| result.fails()).collect();
    let chains = match chains[..] {
        [] => None,
        [(only, _)] => Some(format!("chain {}", only.name)),
        _ => Some(format!(
            "{} of {} chains",
            chains.len(),
            system.chains().len()
        )),
    };
    list(tasks.iter().chain(&chains).map(String::as_str))
}

/// What follows the verdict's word, with the cause first.
pub fn summary(judgement: &Judgement) -> String {
    let protocol = judgement.protocol;
    let overran = list(
        judgement
            .tasks
            .iter()
            .map(|task| &*task.name)
            .filter(|name| judgement.overran(name)),
    );
    let trouble = (overran.map(|tasks| format!("{tasks} did not keep to the file")))
        .or(leading_finding(judgement).map(clause));
    let lead = match (judgement.schedulable, trouble) {
        (false, None) => format!("not schedulable under {protocol}"),
        (false, Some(cause)) => format!("not schedulable under {protocol}, and {cause}"),
        (true, Some(cause)) => {
            format!("{cause}. The file's tasks are schedulable under {protocol}")
        }
        (true, None) if judgement.went_wrong() => {
            format!("schedulable under {protocol}, but the trace does not bear that out")
        }
        (true, None) => format!("schedulable under {protocol}"),
    };
    let mut text = format!("{lead}. {}.", findings(judgement));
    if !judgement.times_checked {
        text +=
            " Bounds, deadlines and execution times were not checked, since this clock can stall.";
    }
    text
}

/// The fault or the doubt that the summary names, if any.
fn leading_finding(judgement: &Judgement) -> Option<&Finding> {
    let Findings { faults, doubts, .. } = &judgement.findings;
    match judgement.verdict() {
        Verdict::Failed => faults.first().filter(|_| judgement.overruns.is_empty()),
        Verdict::Inconclusive => doubts.first(),
        Verdict::Passed => None,
    }
}

/// What one task did against its file.
pub fn overrun(sort: &Overruns) -> String {
    let worst = &sort.worst;
    let (task, resource) = (&worst.task, worst.resource.as_deref().unwrap_or_default());
    let [declared, observed] =
        [worst.declared, worst.observed].map(|ns| time(Duration::from_ns(ns)));
    let deed = match worst.kind {
        OverrunKind::Wcet => format!(
            "ran for {observed} outside its critical sections, but its `wcet` is {declared}"
        ),
        OverrunKind::Length => {
            format!("held {resource} for {observed}, but that request's `length` is {declared}")
        }
        OverrunKind::Count if worst.declared == 0 => {
            format!("asked for {resource}, but the file lists no such request")
        }
        OverrunKind::Count => format!(
            "took {resource} {} times, but that request's `count` is {}",
            worst.observed, worst.declared
        ),
        OverrunKind::Period if worst.observed > worst.declared => format!(
            "came {observed} after the job before, but a chain needs it to poll every {declared}; if \
             its event is that chain's input, give the chain `from_release = true`"
        ),
        OverrunKind::Period if worst.burst > 1 => format!(
            "made {} jobs in {observed}, but its `burst` is {} in a `period` of {declared}",
            worst.burst + 1,
            worst.burst
        ),
        OverrunKind::Period => {
            format!("came {observed} after the job before, but its `period` is {declared}")
        }
        OverrunKind::After if worst.observed == 0 => {
            "came when no job of the task that it is `after` was there to release it".to_owned()
        }
        OverrunKind::After => format!(
            "was the only one in {} jobs of the task that it is `after`, each of which should release one",
            worst.observed
        ),
        OverrunKind::NonPreemptive if worst.declared == 0 => {
            format!("stayed non-preemptive for {observed}, but its task has no `non_preemptive`")
        }
        OverrunKind::NonPreemptive => {
            format!("stayed non-preemptive for {observed}, but its `non_preemptive` is {declared}")
        }
        OverrunKind::Suspensions => format!(
            "slept {} times, but its `suspensions` is {}",
            worst.observed, worst.declared
        ),
        OverrunKind::Suspension if worst.declared > 0 => {
            format!("slept for {observed} in all, but its `suspension` is {declared}")
        }
        OverrunKind::Suspension if resource.is_empty() => {
            format!("slept for {observed}, but its task has no `suspension`")
        }
        OverrunKind::Suspension => {
            format!("slept for {observed} while it held {resource}, which no bound allows for")
        }
    };
    let more = match sort.count {
        1 => String::new(),
        all => format!(" That was the worst of {all}."),
    };
    format!(
        "At {}, job {} of {task} {deed}.{more}",
        time(Duration::from_ns(worst.time_ns)),
        worst.job
    )
}

/// Whose fault the violations are, if there were overruns.
pub fn blame(judgement: &Judgement) -> Option<String> {
    let tasks = &judgement.tasks;
    let names = |wanted: &dyn Fn(&frap_trace::Responses) -> bool| {
        list(
            tasks
                .iter()
                .filter(|task| wanted(task))
                .map(|task| &*task.name),
        )
    };
    let culprits = names(&|task| judgement.overran(&task.name))?;
    let victims =
        names(&|task| !judgement.overran(&task.name) && task.over_bound + task.deadline_misses > 0);
    let mut text = format!("Of the tasks, {culprits} did not keep to the file.");
    if let Some(victims) = victims.filter(|_| judgement.violations_after_overruns > 0) {
        text += &format!(" That delayed {victims}, which kept to it.");
    }
    if judgement.violations_after_overruns > 0 {
        text += &format!(
            " The bounds assume that every job keeps to the file, so {} the program's fault, and not the kernel's.",
            match judgement.violations_after_overruns {
                1 => "the violation that followed is".to_owned(),
                all => format!("the {} that followed are", count(all as usize, "violation")),
            }
        );
    }
    Some(text)
}

/// The faults, then the doubts, then the remarks, without the one that the summary names.
pub(crate) fn caveats(judgement: &Judgement) -> Vec<String> {
    /// A run in which nothing began has a doubt for every task.
    const MOST: usize = 12;
    let Findings {
        faults,
        doubts,
        remarks,
    } = &judgement.findings;
    let all = [faults, doubts, remarks].into_iter().flatten();
    let others = all.skip(leading_finding(judgement).is_some().into());
    let mut lines: Vec<_> = others.map(|finding| sentence(&clause(finding))).collect();
    if lines.len() > MOST {
        let more = lines.split_off(MOST - 1).len();
        lines.push(format!("The JSON lists {more} more such findings."));
    }
    lines
}

/// What went wrong, in a few lines: the overruns, the first violation, and the caveats.
pub(crate) fn problems(judgement: &Judgement) -> Vec<String> {
    let violation = judgement.violations.first().map(|first| {
        let at = time(Duration::from_ns(first.time_ns));
        format!(
            "The first violation was of the rule \"{}\", at {at}: {}",
            first.rule, first.message
        )
    });
    let lines = judgement.overruns.iter().map(overrun).chain(violation);
    lines
        .chain(blame(judgement))
        .chain(caveats(judgement))
        .collect()
}

/// `a`, `a and b`, `a, b and c`, or the first few and how many more. `None` if there is no name.
pub fn list<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    const MOST: usize = 5;
    let mut names: Vec<_> = names.map(str::to_owned).collect();
    if names.len() > MOST {
        let more = names.split_off(MOST - 1).len();
        names.push(format!("{more} more"));
    }
    let last = names.pop()?;
    Some(if names.is_empty() {
        last
    } else {
        format!("{} and {last}", names.join(", "))
    })
}
