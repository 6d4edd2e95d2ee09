//! The verdict on journals that are written here, which needs no kernel.

use frap_analysis::{Budget, Solver, analyze};
use frap_model::{Description, Duration, Protocol, System, TaskDescription};
use frap_trace::journal::{Record, Trailer, Translator};
use frap_trace::{Exit, Finding, Judge, RealTimeThread};
use frap_trace::{Guarantee, Judgement, Slack, Stop, Tolerances, Verdict, Workload};
use frap_uapi::bindings::*;

const MS: u64 = 1_000_000;
const PERIOD: u64 = 5 * MS;
/// It has room for 40 jobs.
const DURATION: u64 = 200 * MS;
const NO_TASK: u16 = FRAP_RECORD_NO_TASK as u16;

/// Tasks 0 and 1 are `a` and `b`. Each has a processor, and a process whose id is that of its thread.
struct Run {
    records: Vec<Record>,
    trailer: Trailer,
}

fn id_of(task: u16) -> u64 {
    100 + u64::from(task)
}

impl Run {
    /// Each task has this many jobs of 100 µs.
    fn new(jobs: [u64; 2], stop: Stop) -> Self {
        let trailer = Trailer {
            duration_ns: DURATION,
            length_ns: DURATION,
            stop,
            ..Trailer::default()
        };
        let mut run = Self {
            records: Vec::new(),
            trailer,
        };
        for (task, jobs) in (0..).zip(jobs) {
            run.add(0, task, FRAP_EVENT_THREAD, id_of(task) << 32 | id_of(task));
            run.add(0, task, FRAP_EVENT_ADMIT, FRAP_ADMITTED_BY_NAME.into());
            (0..jobs).for_each(|job| run.add_job(task, job * PERIOD, MS / 10));
        }
        run
    }

    fn add(&mut self, time: u64, task: u16, kind: u32, argument: u64) {
        let mut record = Record::default();
        (record.time, record.argument, record.kind) = (time, argument, kind as u8);
        (record.task, record.cpu) = (task, task as u8);
        self.records.push(record);
    }

    fn add_job(&mut self, task: u16, due: u64, length: u64) {
        self.add(due, task, FRAP_EVENT_RELEASE, due);
        self.add(due, task, FRAP_EVENT_SWITCH_TO, 0);
        self.add(due + length, task, FRAP_EVENT_COMPLETION, 0);
        self.add(due + length, task, FRAP_EVENT_SWITCH_AWAY, 0);
    }

    /// The task's process ends after this job, with a status as `wait` gives it.
    fn exit(mut self, task: u16, job: u64, status: u64) -> Self {
        let time = job * PERIOD - MS;
        self.add(
            time,
            NO_TASK,
            FRAP_EVENT_PROCESS_EXIT,
            id_of(task) << 32 | status,
        );
        self.add(time, task, FRAP_EVENT_SWITCH_TO, 0);
        self.add(time + 1, task, FRAP_EVENT_LEAVE, 0);
        self
    }

    fn judge(mut self) -> Judgement {
        let task = |(cpu, name)| TaskDescription {
            cpu: Some(cpu),
            ..TaskDescription::new(name, Duration::from_ms(1), Duration::from_ns(PERIOD))
        };
        let tasks = ["a", "b"].into_iter().enumerate().map(task).collect();
        let system = System::new(Description {
            tasks,
            ..Description::default()
        })
        .unwrap();
        let analysis = analyze(
            &system,
            Protocol::Frap,
            Solver::default(),
            Budget::UNLIMITED,
        );
        let guarantee = Guarantee::new(&system, &analysis);
        let tolerances = Tolerances {
            workload: Workload::Program,
            reaction: Some(Duration::ZERO),
            slack: Some(Slack::default()),
        };
        let mut judge = Judge::new(&guarantee, &system, tolerances);
        self.records.sort_by_key(|record| record.time);
        let mut translator = Translator::new(&system);
        for record in &self.records {
            translator.take(record, &mut |event| judge.observe(event));
        }
        judge.finish(translator.finish(&self.trailer))
    }

    #[track_caller]
    fn assert(self, verdict: Verdict, cause: Option<Finding>) {
        let judgement = self.judge();
        let findings = &judgement.findings;
        let first = findings.faults.iter().chain(&findings.doubts).next();
        assert_eq!(judgement.verdict(), verdict, "{judgement:?}");
        assert_eq!(first, cause.as_ref());
    }
}

/// `a` stopped this many µs into the run. Without a number that a pass `needs`, the program went on.
fn stopped(jobs: u64, us: u64, needs: Option<u64>) -> Option<Finding> {
    let (task, at) = ("a".to_owned(), Duration::from_us(us));
    Some(Finding::Stopped {
        task,
        jobs,
        room: 40,
        at,
        went_on: needs.is_none(),
        needs,
    })
}

fn death(exit: Exit) -> Option<Finding> {
    Some(Finding::Death {
        of: Some("a".to_owned()),
        exit: Some(exit),
    })
}

fn whole() -> Run {
    Run::new([40, 40], Stop::TimeUp)
}

#[test]
fn a_program_that_ends_by_itself_needs_ten_jobs_or_half_of_the_room() {
    let ended = |jobs| Run::new([jobs, 40], Stop::Ended).exit(0, jobs, 0);
    ended(10).assert(Verdict::Passed, None);
    ended(9).assert(Verdict::Inconclusive, stopped(9, 44_000, Some(10)));
    for (jobs, verdict) in [(4, Verdict::Passed), (3, Verdict::Inconclusive)] {
        let mut short = Run::new([jobs, 7], Stop::Ended).exit(0, jobs, 0);
        (short.trailer.duration_ns, short.trailer.length_ns) = (7 * PERIOD, 7 * PERIOD);
        assert_eq!(short.judge().verdict(), verdict);
    }
}

#[test]
fn if_frap_stops_the_program_every_task_must_be_at_work() {
    whole().assert(Verdict::Passed, None);
    Run::new([38, 40], Stop::TimeUp).assert(Verdict::Inconclusive, stopped(38, 185_100, None));
    Run::new([38, 40], Stop::TimeUp)
        .exit(0, 38, 0)
        .assert(Verdict::Inconclusive, stopped(38, 189_000, None));
}

#[test]
fn only_a_process_with_a_task_must_end_with_status_0() {
    let ended = |status| Run::new([30, 40], Stop::Ended).exit(0, 30, status);
    ended(3 << 8).assert(Verdict::Failed, death(Exit::Status(3)));
    ended(15).assert(Verdict::Failed, death(Exit::Signal(15)));
    let mut helper = whole();
    helper.add(MS, NO_TASK, FRAP_EVENT_PROCESS_EXIT, 7 << 32 | 1 << 8);
    helper.assert(Verdict::Passed, None);
}

#[test]
fn a_job_that_never_ends_is_judged_after_another_process_has_exited() {
    let mut run = Run::new([20, 20], Stop::Ended).exit(0, 20, 0);
    run.add(20 * PERIOD, 1, FRAP_EVENT_RELEASE, 20 * PERIOD);
    run.add(20 * PERIOD, 1, FRAP_EVENT_SWITCH_TO, 0);
    let judgement = run.judge();
    assert_eq!(judgement.tasks[1].deadline_misses, 1);
    assert!(judgement.overran("b"));
}

#[test]
fn a_record_that_is_lost_or_means_nothing_keeps_a_run_from_passing() {
    Run::new([40, 40], Stop::Lost(1)).assert(
        Verdict::Inconclusive,
        Some(Finding::RecordsLost {
            after: Duration::from_ns(DURATION),
            records: 1,
        }),
    );
    for (task, kind) in [
        (0, 0),
        (0, 200),
        (2, FRAP_EVENT_RELEASE),
        (NO_TASK, FRAP_EVENT_THREAD),
    ] {
        let mut run = whole();
        run.add(MS, task, kind, 0);
        run.assert(
            Verdict::Inconclusive,
            Some(Finding::Unreadable { records: 1 }),
        );
    }
}

#[test]
fn a_real_time_thread_needs_to_have_been_a_task() {
    for (tid, verdict) in [(100, Verdict::Passed), (7, Verdict::Inconclusive)] {
        let mut run = whole();
        let (name, policy) = ("servo".to_owned(), "SCHED_FIFO".to_owned());
        let thread = RealTimeThread {
            tid,
            name,
            policy,
            busy_looks: 0,
        };
        run.trailer.real_time_threads = vec![thread.clone()];
        run.assert(
            verdict,
            (tid == 7).then_some(Finding::UnboundedThread(thread)),
        );
    }
}
