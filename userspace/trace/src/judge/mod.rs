//! Judges a real run: the kernel by the protocol's rules, the program by its file, and the trace by
//! whether it shows enough to call the run a pass.

mod completeness;
mod overruns;
mod tolerances;

pub use tolerances::{Slack, Tolerances, Workload, reaction_time};

use frap_model::{Duration, Instant, System, TaskId};

use crate::accounting::{Accounts, Completed};
use crate::rules::Checker;
use crate::{Event, EventKind, Finding, Guarantee, Judgement, Progress, Rule, RunFacts};
use completeness::Completeness;
use overruns::OverrunDetector;

/// Judges a schedule that is known to keep to its file, such as a simulated one, by every [`Rule`].
///
/// A real kernel needs time to react, so a processor may run the wrong task, a free lock may keep
/// its waiter, and a lower task may delay a job uncounted, for up to `tolerance` at a time. It does
/// not loosen the bounds or any rule about order. [`Duration::MAX`] suits a clock that can stall.
///
/// The system's interrupts and non-preemptive stretches leave no events, so a processor may be
/// later still, by the longest that they can take. A background task must have a job around its
/// requests; nothing is asked of that job's response time.
///
/// The trace ends at `end` or at its last event, whichever is later.
pub fn check(
    guarantee: &Guarantee,
    events: &[Event],
    tolerance: Duration,
    end: Instant,
) -> Judgement {
    let mut checker = Checker::new(guarantee, Some(tolerance));
    events.iter().for_each(|event| checker.observe(event));
    let mut judgement = checker.finish(end);
    let omissions = guarantee.system.description().posix.omissions().into_iter();
    let idle = judgement
        .tasks
        .iter()
        .filter(|task| task.jobs == 0 && task.deadline_ns.is_some());
    let idle = idle.map(|task| Finding::NoJob {
        task: task.name.clone(),
    });
    let doubts = omissions.map(Finding::Omission).chain(idle);
    judgement.findings.doubts = doubts.chain(chains_without_a_path(&judgement)).collect();
    judgement
}

fn chains_without_a_path(judgement: &Judgement) -> Vec<Finding> {
    let unseen = judgement
        .chains
        .iter()
        .filter(|chain| chain.worst_path.is_none());
    unseen
        .map(|chain| Finding::NoPath {
            chain: chain.name.clone(),
        })
        .collect()
}

/// Takes a run's events one at a time. Its memory does not grow with their number.
pub struct Judge<'a> {
    declared: &'a System,
    tolerances: Tolerances,
    checker: Checker<'a>,
    accounts: Accounts,
    detector: OverrunDetector<'a>,
    completeness: Completeness<'a>,
    progress: Vec<Progress>,
}

impl<'a> Judge<'a> {
    /// `declared` is the system as its file has it. That of `guarantee` may have an allowance added.
    pub fn new(guarantee: &'a Guarantee<'a>, declared: &'a System, tolerances: Tolerances) -> Self {
        Self {
            declared,
            tolerances,
            checker: Checker::new(guarantee, tolerances.reaction).with_history(),
            accounts: Accounts::new(declared.tasks().len()),
            detector: OverrunDetector::new(declared, tolerances),
            completeness: Completeness::new(declared, tolerances),
            progress: vec![Progress::default(); declared.tasks().len()],
        }
    }

    /// Judges the next event.
    pub fn observe(&mut self, event: &Event) {
        let (detector, completeness) = (&mut self.detector, &mut self.completeness);
        self.accounts.observe(event, &mut |task, now, completed| {
            let is_holder_asleep = matches!(
                completed,
                Completed::Sleep {
                    holding: Some(_),
                    ..
                }
            );
            if !is_holder_asleep || self.checker.can_delay_a_job(task) {
                detector.read(task, now, &completed);
            }
            completeness.read(task, &completed);
        });
        if let Some(progress) = self.progress.get_mut(event.task as TaskId) {
            progress.observe(event);
            detector.observe(event);
            completeness.observe(event);
        }
        let earlier = self.checker.judgement.violation_count;
        self.checker.observe(event);
        attribute(&mut self.checker.judgement, earlier, detector);
        // Once no job is pending, no earlier overrun can delay a later one. A task that is behind has
        // its next job released as the last ends, so only its switch shows that it has caught up.
        if detector.broken
            && event.kind == EventKind::SwitchAway
            && self.accounts.is_idle()
            && !self.checker.owes_a_release()
        {
            detector.broken = false;
        }
    }

    /// Ends the run, of which `facts` says the rest.
    pub fn finish(mut self, facts: RunFacts) -> Judgement {
        let (detector, completeness) = (&mut self.detector, &mut self.completeness);
        self.accounts
            .finish(facts.end, &mut |task, now, completed| {
                detector.read(task, now, &completed);
                completeness.read(task, &completed);
            });
        let earlier = self.checker.judgement.violation_count;
        let mut judgement = self.checker.finish(facts.end);
        attribute(&mut judgement, earlier, detector);
        judgement.sleeps = judgement.sleeps.saturating_sub(detector.excused_sleeps);
        for (lock, &lost) in self.declared.locks().iter().zip(&facts.lost_updates) {
            if lost > 0 {
                let message = format!("{lost} updates under {} were lost", lock.name);
                judgement.violate(Rule::MutualExclusion, facts.end.as_ns(), message);
            }
        }
        let lateness = self.tolerances.reaction.unwrap_or(Duration::MAX);
        judgement.findings = facts.judge(Some((self.declared, &self.progress)), lateness);
        self.completeness.finish(&mut judgement.findings);
        let unseen = chains_without_a_path(&judgement);
        judgement.findings.doubts.extend(unseen);
        judgement.overruns = self.detector.found;
        compare_with_linux(&mut judgement, self.declared, self.tolerances);
        judgement
    }
}

/// Gives each task of a POSIX program its response under Linux. A difference within the kernel's own
/// reaction time, or within a tenth, says nothing of the protocol.
fn compare_with_linux(judgement: &mut Judgement, system: &System, tolerances: Tolerances) {
    let threads = &system.description().posix.threads;
    for task in &mut judgement.tasks {
        let thread = threads
            .iter()
            .find(|thread| thread.task.as_ref() == Some(&task.name));
        let Some(under_linux) = thread.and_then(|thread| thread.linux_response) else {
            continue;
        };
        task.linux_response_ns = Some(under_linux.as_ns());
        let (response, tenth) = (
            Duration::from_ns(task.max_response_ns),
            Duration::from_ns(under_linux.as_ns() / 10),
        );
        if tolerances
            .reaction
            .is_some_and(|reaction| response > under_linux + reaction.max(tenth))
        {
            let task = task.name.clone();
            judgement.findings.remarks.push(Finding::WorseThanLinux {
                task,
                response,
                under_linux,
            });
        }
    }
}

/// Of each violation after the `earlier` ones, decides whether an overrun brought it about.
fn attribute(judgement: &mut Judgement, earlier: u64, detector: &OverrunDetector) {
    for index in earlier..judgement.violation_count {
        let listed = judgement.violations.get_mut(index as usize);
        // Past the end of the list, nearly all are bounds.
        let follows = match listed
            .as_ref()
            .map_or(Rule::WithinBound, |violation| violation.rule)
        {
            Rule::HolderAwake => true,
            Rule::WithinBound => detector.broken,
            Rule::PromptHandOver | Rule::OneArrivalBlocking | Rule::OneRequestPerCpu => {
                detector.broken && detector.slept
            }
            Rule::MutualExclusion
            | Rule::FifoOrder
            | Rule::NoPreemptedHolder
            | Rule::SpinnerCancelled
            | Rule::MostUrgentRuns
            | Rule::NoLostRelease
            | Rule::SoundTrace => false,
        };
        if let Some(violation) = listed {
            violation.after_overrun = follows;
        }
        judgement.violations_after_overruns += u64::from(follows);
    }
}
