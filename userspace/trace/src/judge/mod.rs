//! Judges a real run: the kernel by the protocol's rules, the program by its file, and the trace by
//! whether it shows enough to call the run a pass.

mod evidence;
mod overruns;
mod terms;

pub use terms::{Slack, Terms, Workload};

use frap_model::{Duration, Instant, System};

use crate::meter::{Meter, Reading};
use crate::{
    Checker, Claim, EventKind, Judgement, Observation, Outcome, Progress, Rule, RunFacts, Sign,
};
use evidence::Evidence;
use overruns::Watch;

/// Takes a run's observations one at a time. Its memory does not grow with their number.
pub struct Audit<'a> {
    declared: &'a System,
    terms: Terms,
    checker: Checker<'a>,
    meter: Meter,
    watch: Watch<'a>,
    evidence: Evidence<'a>,
    progress: Vec<Progress>,
    /// Each task's latest job.
    jobs: Vec<u64>,
    blame: Blame,
}

/// Which violations an overrun brought about.
#[derive(Default)]
struct Blame {
    follows_overrun: Vec<bool>,
    judged: u64,
    after_overruns: u64,
}

impl<'a> Audit<'a> {
    /// `declared` is the system as its file has it. That of `claim` may have an allowance added.
    pub fn new(claim: &'a Claim<'a>, declared: &'a System, terms: Terms) -> Self {
        let mut checker = Checker::new(claim, terms.tolerance.unwrap_or(Duration::MAX));
        if terms.tolerance.is_none() {
            checker.ignore_times();
        }
        Self {
            declared,
            terms,
            checker,
            meter: Meter::new(declared.tasks().len()),
            watch: Watch::new(declared, terms),
            evidence: Evidence::new(declared, terms),
            progress: vec![Progress::default(); declared.tasks().len()],
            jobs: vec![0; declared.tasks().len()],
            blame: Blame::default(),
        }
    }

    /// Judges the next observation.
    pub fn observe(&mut self, observation: &Observation) {
        let (watch, evidence) = (&mut self.watch, &mut self.evidence);
        let mut read = |task, now, reading: Reading<'_>| {
            watch.read(task, now, &reading);
            evidence.read(task, &reading);
        };
        self.meter.observe(observation, &mut read);
        let (task, now) = (observation.task(), Instant::from_ns(observation.time_ns()));
        let known = task < self.jobs.len();
        if known {
            self.progress[task].observe(observation);
        }
        match *observation {
            Observation::Event(event) => {
                match event.kind {
                    EventKind::Release { nominal_ns } if known => {
                        self.jobs[task] = event.job;
                        watch.release(task, event.job, Instant::from_ns(nominal_ns));
                    }
                    EventKind::Exit if known => watch.forget_release(task),
                    _ => {}
                }
                if known {
                    evidence.observe(task, &event);
                }
                self.checker.observe(&event);
                self.blame.share_out(self.checker.outcome(), watch);
                // Once no job is pending, no earlier overrun can delay a later one.
                if watch.broken && event.kind == EventKind::Completion && self.meter.is_idle() {
                    watch.broken = false;
                }
            }
            Observation::Sign { sign, .. } if known => match sign {
                Sign::Unlisted { lock } => watch.unlisted(task, self.jobs[task], now, lock),
                Sign::StartUp | Sign::Ending => self.checker.excuse_job(task),
                Sign::GivesUp => self.checker.excuse_cancellation(task),
                Sign::Intrusion => self.checker.lend_processor_of(task),
                Sign::Sporadic => evidence.note_sporadic(task),
                _ => {}
            },
            Observation::Sign { .. } => {}
        }
    }

    /// Ends the run, of which `facts` says the rest.
    pub fn finish(mut self, facts: RunFacts) -> Judgement {
        let end = facts.end;
        let (watch, evidence) = (&mut self.watch, &mut self.evidence);
        self.meter.finish(end, &mut |task, now, reading| {
            watch.read(task, now, &reading);
            evidence.read(task, &reading);
        });
        let preempted_waiters = Some(self.checker.preempted_waiters);
        let mut outcome = self.checker.finish(end);
        outcome.sleeps = outcome.sleeps.saturating_sub(watch.excused_sleeps);
        self.blame.share_out(&outcome, watch);
        let lateness = self.terms.tolerance.unwrap_or(Duration::MAX);
        let mut findings = facts.judge(Some((self.declared, &self.progress)), lateness);
        self.evidence.finish(&mut findings);
        Judgement {
            overruns: self.watch.found,
            follows_overrun: self.blame.follows_overrun,
            violations_after_overruns: self.blame.after_overruns,
            outcome,
            findings,
            preempted_waiters,
            times_checked: self.terms.tolerance.is_some(),
        }
    }
}

impl Blame {
    /// Looks at the violations that are new in `outcome`.
    fn share_out(&mut self, outcome: &Outcome, watch: &Watch) {
        for index in self.judged..outcome.violation_count {
            let rule = outcome.violations.get(index as usize).map(|it| it.rule);
            let follows = match rule {
                Some(Rule::HolderAwake) => true,
                // Past the end of the list, nearly all are bounds.
                Some(Rule::WithinBound) | None => watch.broken,
                Some(Rule::PromptHandOver | Rule::OneArrivalBlocking | Rule::OneRequestPerCpu) => {
                    watch.broken && watch.slept
                }
                Some(_) => false,
            };
            self.follows_overrun.extend(rule.map(|_| follows));
            self.after_overruns += u64::from(follows);
        }
        self.judged = outcome.violation_count;
    }
}
