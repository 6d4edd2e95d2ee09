//! What "passed" means. A run passes only if it meets all five of these:
//!
//! 1. Every real-time thread of the program had a bound, and kept it.
//! 2. Every lock and wait of its jobs was in the file, and no call to frap was refused.
//! 3. Every task finished 10 jobs, or half of those that the run's duration has room for.
//! 4. Every process with a task ended with status 0, or was still running when frap stopped it. If
//!    frap had to stop the program, every task was still at work.
//! 5. Every record was read.
//!
//! A measurement has no bounds to keep, and is held to all the rest.

use frap_model::{Duration, Instant, System};
use serde::{Deserialize, Serialize};

use crate::{Finding, Findings, Judgement, Progress};

const ENOUGH_JOBS: u64 = 10;

/// What a run or a simulation shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// It met every condition.
    Passed,
    /// The system is not schedulable, or something went wrong.
    Failed,
    /// Nothing went wrong, but too little was seen to say that nothing would.
    Inconclusive,
}

/// Why the tracing stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stop {
    /// The run had lasted its time.
    #[default]
    TimeUp,
    /// The program ended by itself.
    Ended,
    /// No thread had become a task after this many seconds.
    NeverBegan(u64),
    /// frap was told to stop.
    Interrupted,
    /// This many records were lost, so nothing after them could be judged.
    Lost(u64),
}

/// What is known of a run besides its schedule.
#[derive(Clone, Debug)]
pub struct RunFacts {
    /// How long it was meant to last.
    pub duration: Duration,
    /// Where its trace ends.
    pub end: Instant,
    /// Why it ends there.
    pub stop: Stop,
    /// The real-time threads that have no bound, and the locks and waits that the file lacks.
    pub omissions: Vec<Finding>,
    /// The calls to frap that were refused.
    pub refusals: Vec<Finding>,
    /// The processes and tasks that ended badly.
    pub deaths: Vec<Finding>,
    /// How many records had no meaning.
    pub unreadable: u64,
    /// What breaks no condition, such as that something else took a processor.
    pub remarks: Vec<Finding>,
    /// For each lock of a synthetic workload, the updates that a second holder wiped out.
    pub lost_updates: Vec<u64>,
}

impl Findings {
    /// The verdict, if nothing else went wrong.
    pub fn verdict(&self) -> Verdict {
        if !self.faults.is_empty() {
            Verdict::Failed
        } else if !self.doubts.is_empty() {
            Verdict::Inconclusive
        } else {
            Verdict::Passed
        }
    }
}

impl Judgement {
    /// The verdict that follows from the rest.
    pub fn verdict(&self) -> Verdict {
        if !self.schedulable || self.went_wrong() {
            Verdict::Failed
        } else {
            self.findings.verdict()
        }
    }
}

impl RunFacts {
    /// A trace of `duration` that frap ended, and of which nothing else is known.
    pub fn uneventful(duration: Duration) -> Self {
        Self {
            duration,
            end: Instant::ZERO + duration,
            stop: Stop::TimeUp,
            omissions: Vec::new(),
            refusals: Vec::new(),
            deaths: Vec::new(),
            unreadable: 0,
            remarks: Vec::new(),
            lost_updates: Vec::new(),
        }
    }

    /// Holds the run to each condition that is not about single jobs. `tasks` has each task of the
    /// system with its progress, and a release may come `lateness` after its time.
    pub(crate) fn judge(
        self,
        tasks: Option<(&System, &[Progress])>,
        lateness: Duration,
    ) -> Findings {
        let unread = self.unread();
        let mut shortfalls = Findings::default();
        // Where the trace breaks off, every task seems to have too few jobs.
        if let Some((system, progress)) = tasks.filter(|_| !matches!(self.stop, Stop::Lost(_))) {
            for id in system.real_time_tasks() {
                self.judge_task(
                    &system.tasks()[id],
                    &progress[id],
                    lateness,
                    &mut shortfalls,
                );
            }
        }
        // Ctrl-C reaches the program too, so a death may then be no fault of its own.
        let (deaths, maybe_killed) = match self.stop {
            Stop::Interrupted => (Vec::new(), self.deaths),
            Stop::TimeUp | Stop::Ended | Stop::NeverBegan(_) | Stop::Lost(_) => {
                (self.deaths, Vec::new())
            }
        };
        Findings {
            faults: [self.refusals, deaths].concat(),
            doubts: [self.omissions, unread, maybe_killed, shortfalls.doubts].concat(),
            remarks: [self.remarks, shortfalls.remarks].concat(),
        }
    }

    fn unread(&self) -> Vec<Finding> {
        let (after, records) = (self.end - Instant::ZERO, self.unreadable);
        let cut_short = match self.stop {
            Stop::TimeUp | Stop::Ended => None,
            Stop::NeverBegan(seconds) => Some(Finding::NeverBegan { seconds }),
            Stop::Interrupted => Some(Finding::Interrupted { after }),
            Stop::Lost(records) => Some(Finding::RecordsLost { after, records }),
        };
        let damaged = (records > 0).then_some(Finding::Unreadable { records });
        cut_short.into_iter().chain(damaged).collect()
    }

    fn judge_task(
        &self,
        task: &frap_model::Task,
        progress: &Progress,
        lateness: Duration,
        findings: &mut Findings,
    ) {
        // A burst is the most that may come in a period, and one job is enough.
        let room_in = |length: Duration| {
            task.activation.jobs_due_in(length - task.offset) / task.activation.burst()
        };
        let (room, room_so_far) = (room_in(self.duration), room_in(self.end - Instant::ZERO));
        let (jobs, needs) = (progress.jobs(task), room.div_ceil(2).min(ENOUGH_JOBS));
        let stopped_at = progress.stopped_at(task, self.end, lateness);
        let stopped = |went_on, needs| {
            stopped_at.map(|time| Finding::Stopped {
                task: task.name.clone(),
                jobs,
                room: room_so_far,
                at: time - Instant::ZERO,
                went_on,
                needs,
            })
        };
        let task = task.name.clone();
        if jobs == 0 {
            findings.doubts.push(Finding::NoJob { task });
        } else if stopped_at.is_some() && self.stop == Stop::TimeUp {
            findings.doubts.extend(stopped(true, None));
        } else if jobs < needs {
            let too_few = Finding::TooFewJobs {
                task,
                jobs,
                room,
                needs,
            };
            findings
                .doubts
                .push(stopped(false, Some(needs)).unwrap_or(too_few));
        } else if jobs * 2 < room_so_far {
            findings.remarks.extend(stopped(false, None));
        }
    }
}
