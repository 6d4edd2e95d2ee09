//! Each chain's bound against its deadline and, after a run, its worst latency.

use frap_model::Duration;
use maud::{Markup, html};

use super::{Page, share};
use crate::chains::{ChainBound, LEGEND, Latency};

pub(super) fn section(page: &Page) -> Markup {
    let (chains, run) = (page.system.chains(), page.run.map(|run| run.judgement));
    html! {
        @if !chains.is_empty() {
            section #chains {
                h2 { "Chains" }
                ul.legend {
                    @if run.is_some() { li { span.observed {} "worst latency" } }
                    li { i.bound {} "bound" }
                    li { i.deadline {} "deadline" }
                }
                div.scroll { table {
                    thead { tr {
                        th.text { "Chain" } th.text.wide { "Tasks" } th.text { "Latency" }
                        @if run.is_some() { th { "Worst" } th.wide { "Share" } }
                        th.wide { "Polling" } th.wide { "Responses" } th { "Bound" } th { "Deadline" }
                        @if run.is_some() { th { "Path" } }
                    } }
                    tbody { @for index in 0..chains.len() { (row(page, index)) } }
                } }
                p.note { (LEGEND) }
            }
        }
    }
}

fn row(page: &Page, index: usize) -> Markup {
    let (chain, result) = (&page.system.chains()[index], &page.analysis.chains[index]);
    let seen = page.run.map(|run| &run.judgement.chains[index]);
    let (shown, worst) = (
        ChainBound::new(page.system, chain, result),
        seen.and_then(|seen| seen.worst()),
    );
    let whole = worst
        .max(result.bound)
        .max(result.deadline)
        .unwrap_or(Duration::MAX);
    let went_wrong = seen.is_some_and(|seen| seen.went_wrong());
    html! {
        tr {
            th.text scope="row" { bdi { (chain.name) } }
            td.text.wide.note.stages { bdi { (shown.tasks) } }
            td.chart { div.bar {
                @if let Some(worst) = worst { span.observed.over[went_wrong] style=(share("width", worst, whole)) {} }
                @if let Some(bound) = result.bound { i.bound style=(share("left", bound, whole)) {} }
                @if let Some(deadline) = result.deadline { i.deadline style=(share("left", deadline, whole)) {} }
            } }
            @if let Some(latency) = seen.map(Latency::of) { td.bad[went_wrong] { (latency.worst) } td.wide { (latency.share) } }
            td.wide { (shown.polling) }
            td.wide { (shown.responses) }
            td.bad[result.fails()] { strong { (shown.bound) } }
            td { (shown.deadline) }
            @if seen.is_some() { td { button data-chain=(index) disabled[worst.is_none()] { "Show" } } }
        }
    }
}
