//! The verdict, and the tasks that a reader should look at first.

use frap_analysis::Explainer;
use frap_model::TaskId;
use frap_trace::{Judgement, Verdict};
use maud::{Markup, html};

use super::{Page, with_keys};
use crate::units::{percent, sentence};
use crate::{Reasons, sentences};

/// How many failing tasks are explained.
const EXPLAINED: usize = 3;

pub(super) fn section(page: &Page) -> Markup {
    let (analysis, judgement) = (page.analysis, page.run.map(|run| run.judgement));
    let tightest = page.tightest_first();
    let failing: Vec<_> = tightest
        .iter()
        .copied()
        .filter(|&id| analysis.tasks[id].fails())
        .collect();
    let names = failing.iter().map(|&id| &*page.system.tasks()[id].name);
    let omissions = page.system.description().posix.omissions();
    let schedulable = analysis.schedulable() && omissions.is_empty();
    let passed = judgement.map_or(schedulable, |judgement| {
        judgement.verdict() == Verdict::Passed
    });
    let explained = if failing.is_empty() {
        &tightest[..tightest.len().min(passed.into())]
    } else {
        &failing[..failing.len().min(EXPLAINED)]
    };
    html! {
        div #verdict .passed[passed] .failed[!passed] {
            @match judgement {
                Some(judgement) => (of_run(judgement)),
                None if passed => p { strong { "Schedulable under " (analysis.protocol) "." } },
                None if analysis.schedulable() => p {
                    strong { "Inconclusive under " (analysis.protocol) ":" }
                    " the file's tasks meet their deadlines, but they are only a part of the program."
                },
                None => p {
                    strong { "Not schedulable under " (analysis.protocol) ":" }
                    " " bdi { (sentences::failing(page.system, analysis).unwrap_or_default()) } " may miss a deadline."
                },
            }
            @if judgement.is_none() { @for clause in &omissions { p { (with_keys(&sentence(clause))) } } }
            @if judgement.is_some() && analysis.chains.iter().any(|chain| chain.fails()) {
                p { "By the analysis, " bdi { (sentences::failing(page.system, analysis).unwrap_or_default()) } " may miss a deadline." }
            }
            @match sentences::list(names) {
                Some(names) => p { "There is no bound for " bdi { (names) } "." },
                None if passed => p { "By the analysis, this task comes nearest to its deadline:" },
                None => {},
            }
            (explanations(page, explained))
            p.note { (with_keys(&page.costs.sentence())) }
        }
    }
}

fn of_run(judgement: &Judgement) -> Markup {
    let tasks = &judgement.tasks;
    let of_tasks = tasks
        .iter()
        .map(|task| (&*task.name, [task.deadline_misses, task.over_bound]));
    let of_chains = (judgement.chains.iter())
        .map(|chain| (&*chain.name, [chain.deadline_misses, chain.over_bound]));
    let all = of_tasks.chain(of_chains);
    let [late, over] = [0, 1].map(|which| {
        let affected = all.clone().filter(|(_, counts)| counts[which] > 0);
        sentences::list(affected.map(|(name, _)| name))
    });
    let worst = judgement.worst_task().map(|id| &tasks[id]);
    let nearest = worst.filter(|_| late.is_none() && over.is_none() && judgement.times_checked);
    html! {
        p { strong { (judgement.verdict()) ":" } " " (sentences::summary(judgement)) }
        @for sort in &judgement.overruns { p { (with_keys(&sentences::overrun(sort))) } }
        @if let Some(names) = late { p { "Deadlines were missed by " bdi { (names) } "." } }
        @if let Some(names) = over { p { "Bounds were exceeded by " bdi { (names) } "." } }
        @for line in sentences::blame(judgement).into_iter().chain(sentences::caveats(judgement)) { p { (with_keys(&line)) } }
        @if let Some((task, share)) = nearest.and_then(|task| Some((task, task.share_of_bound()?))) {
            p { "The job that came nearest to its bound was one of " bdi { (task.name) } ", at " (percent(share)) "." }
        }
    }
}

fn explanations(page: &Page, tasks: &[TaskId]) -> Markup {
    let explainer = Explainer::new(page.system, page.analysis);
    html! {
        @for &id in tasks {
            @let reasons = Reasons::new(page.system, page.analysis, &explainer, id);
            div.reasons {
                p { strong { bdi { (page.system.tasks()[id].name) } } " " (reasons.finding) }
                dl { @for (label, costs) in &reasons.causes { dt.note { (label) } dd { (costs) } } }
            }
        }
    }
}
