//! Properties of releases and budgets, over random histories of one task.

use frap_protocol::{first_release, is_due, Jobs, Timing};
use proptest::prelude::*;

/// What a task does next, or what is done to it. Times are in hundredths of its period.
#[derive(Clone, Copy, Debug)]
enum Step {
    Run(u64),
    Preempted(u64),
    Sleep(u64),
    /// Sleeps until its period is over, and wakes this much later.
    SleepUntilDue(u64),
    Complete,
}

const PERIOD: u64 = 100;

/// A task under the rules, with the timers that the kernel would set.
struct History {
    jobs: Jobs,
    timing: Timing,
    now: u64,
    origin: u64,
    /// For each job, when it was due, from the origin.
    releases: Vec<u64>,
    /// Each stretch of running: its start from the origin, and its length.
    runs: Vec<(u64, u64)>,
}

impl History {
    fn run_script(timing: Timing, origin: u64, steps: &[Step]) -> Self {
        let mut history = Self {
            jobs: Jobs::begin(timing, origin, origin),
            timing,
            now: origin,
            origin,
            releases: vec![0],
            runs: Vec::new(),
        };
        for &step in steps {
            history.take(step);
            assert_eq!(history.jobs.number() as usize, history.releases.len());
            assert!(is_due(history.jobs.release(), history.now), "it ran early");
        }
        history
    }

    fn pass(&mut self, time: u64) {
        self.now = self.now.wrapping_add(time);
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Run(length) => self.run(length),
            Step::Preempted(length) => self.pass(length),
            Step::Sleep(length) => self.sleep(length, None),
            Step::SleepUntilDue(late) => {
                let due = self.jobs.release().wrapping_add(PERIOD);
                if !is_due(due, self.now) {
                    self.sleep(due.wrapping_sub(self.now) + late, Some(due));
                }
            }
            Step::Complete => self.end(),
        }
    }

    fn run(&mut self, mut length: u64) {
        while length > 0 {
            if self.jobs.is_exhausted(self.now) {
                self.end();
            }
            let stretch = if self.timing.enforced {
                length.min(self.jobs.budget_left(self.now))
            } else {
                length
            };
            self.runs
                .push((self.now.wrapping_sub(self.origin), stretch));
            self.jobs.start_running(self.now);
            self.pass(stretch);
            self.jobs.stop_running(self.now);
            length -= stretch;
            if self.jobs.is_exhausted(self.now) {
                self.end();
            }
        }
    }

    fn sleep(&mut self, length: u64, asked: Option<u64>) {
        self.pass(length);
        if self.jobs.waking_begins_a_job(self.now) {
            self.jobs.release_by_waking(asked, self.now);
            self.note_release();
        }
    }

    fn end(&mut self) {
        self.jobs.end(self.now);
        if self.jobs.awaits_release() {
            assert_eq!(self.jobs.released_number() + 1, self.jobs.number());
            self.now = self.jobs.release();
            assert!(!self.jobs.release_if_due(self.now.wrapping_sub(1)));
            assert!(self.jobs.release_if_due(self.now));
        }
        self.note_release();
    }

    fn note_release(&mut self) {
        assert_eq!(self.jobs.executed(self.now), 0);
        (self.releases).push(self.jobs.release().wrapping_sub(self.origin));
    }
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let step = prop_oneof![
        4 => (1..150u64).prop_map(Step::Run),
        1 => (1..2000u64).prop_map(Step::Preempted),
        3 => (1..60u64).prop_map(Step::Sleep),
        1 => (0..500u64).prop_map(Step::SleepUntilDue),
        2 => Just(Step::Complete),
    ];
    prop::collection::vec(step, 0..200)
}

fn timing(
    enforced: impl Strategy<Value = bool>,
    sporadic: impl Strategy<Value = bool>,
) -> impl Strategy<Value = Timing> {
    (1..=PERIOD, 0..2 * PERIOD, enforced, sporadic).prop_map(
        |(budget, slack, enforced, sporadic)| Timing {
            budget,
            period: PERIOD,
            deadline: budget + slack,
            enforced,
            sporadic,
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn a_periodic_task_skips_no_release(timing in timing(Just(false), Just(false)), steps in steps()) {
        let releases = History::run_script(timing, 0, &steps).releases;
        let grid: Vec<_> = (0..releases.len() as u64).map(|job| job * PERIOD).collect();
        prop_assert_eq!(releases, grid);
    }

    #[test]
    fn releases_are_a_period_or_a_deadline_apart(
        timing in timing(any::<bool>(), any::<bool>()),
        steps in steps(),
    ) {
        let least = if timing.sporadic { timing.deadline.min(PERIOD) } else { PERIOD };
        for pair in History::run_script(timing, 0, &steps).releases.windows(2) {
            prop_assert!(pair[1] >= pair[0] + least, "{pair:?}");
        }
    }

    /// A window can meet the end of one late job, the job that catches up, and the next.
    #[test]
    fn an_enforced_budget_limits_the_rate(timing in timing(Just(true), any::<bool>()), steps in steps()) {
        let runs = History::run_script(timing, 0, &steps).runs;
        for (first, &(from, _)) in runs.iter().enumerate() {
            let mut used = 0;
            for &(start, length) in &runs[first..] {
                used += length;
                let periods = (start + length - from) / PERIOD;
                prop_assert!(used <= (periods + 3) * timing.budget, "{used} from {from} to {start}");
            }
        }
    }

    #[test]
    fn a_late_task_begins_at_its_next_release(start in 0..500u64, now in 0..1000u64) {
        let expected = (0..).map(|job| start + job * PERIOD).find(|&release| release >= now);
        prop_assert_eq!(Some(first_release(start, PERIOD, now)), expected);
    }

    #[test]
    fn nothing_changes_when_the_clock_wraps(
        timing in timing(any::<bool>(), any::<bool>()),
        steps in steps(),
        before in 0..5000u64,
    ) {
        let (plain, wrapped) = (History::run_script(timing, 0, &steps), History::run_script(timing, !before, &steps));
        prop_assert_eq!((plain.releases, plain.runs), (wrapped.releases, wrapped.runs));
    }
}
