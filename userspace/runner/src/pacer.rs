//! Makes a synthetic job execute for a stated time, as real code would.

use std::time::Duration;

use frap_uapi::clock;
use frap_vm::Platform;

/// Plain instructions between two polls, which an emulator runs far faster than it reads a clock.
const IDLE_STEPS: u32 = 150;
const STEPS_OF_A_LONG_TURN: usize = 16;

/// One step of a loop that waits for time to pass.
pub(crate) fn idle(pause: bool) {
    (0..IDLE_STEPS).for_each(|step| _ = std::hint::black_box(step));
    if pause {
        frap_uapi::arch::pause();
    }
}

/// How often a busy loop has a `pause` instruction, at which a guest's other processors get their turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pauses {
    /// In lockstep, a `pause` would give away the rest of this processor's turn.
    Never,
    AtEachStep,
    /// About as seldom as Linux's own threads have one.
    Seldom,
}

impl Pauses {
    pub(crate) fn on(platform: Platform) -> Self {
        match platform {
            Platform::Lockstep => Self::Never,
            Platform::Hardware | Platform::Turns | Platform::HostClock => Self::AtEachStep,
        }
    }

    pub(crate) fn ever(self) -> bool {
        self != Self::Never
    }

    fn at(self, step: usize) -> bool {
        match self {
            Self::Never => false,
            Self::AtEachStep => true,
            Self::Seldom => step.is_multiple_of(STEPS_OF_A_LONG_TURN),
        }
    }
}

/// Counts only the thread's own time, so an interrupt delays the job and does not shorten its work.
///
/// A stated execution time is an upper limit, so each step stops a poll early. What it overshoots
/// all the same is taken from the next.
#[derive(Debug)]
pub(crate) struct Pacer {
    pauses: Pauses,
    steps: usize,
    /// What the shortest step takes.
    poll: Duration,
    overshoot: Duration,
    stop_at: Duration,
    stopped: bool,
}

impl Pacer {
    pub(crate) fn new(pauses: Pauses) -> Self {
        let time_poll = |_| {
            let start = clock::now();
            idle(false);
            (clock::now(), clock::now()).1 - start
        };
        Self {
            pauses,
            steps: 0,
            poll: (0..5).map(time_poll).min().unwrap_or_default(),
            overshoot: Duration::ZERO,
            stop_at: Duration::MAX,
            stopped: false,
        }
    }

    /// No step goes on past this time on the monotonic clock.
    pub(crate) fn stop_at(&mut self, time: Duration) {
        self.stop_at = time;
    }

    /// Whether the time to stop has come.
    pub(crate) fn is_over(&mut self) -> bool {
        self.stopped = clock::now() >= self.stop_at;
        self.stopped
    }

    /// Whether an earlier step found that it had.
    pub(crate) fn has_stopped(&self) -> bool {
        self.stopped
    }

    pub(crate) fn begin_job(&mut self) {
        self.overshoot = Duration::ZERO;
    }

    /// The job has spent this time on something else, so its next steps are that much shorter.
    pub(crate) fn deduct(&mut self, time: Duration) {
        self.overshoot += time;
    }

    /// Executes for at most about `length`, by the clock `own_time`.
    pub(crate) fn run(&mut self, own_time: impl Fn() -> Duration, length: Duration) {
        let repaid = self.overshoot.min(length);
        self.overshoot -= repaid;
        // Reading the clock takes about a third of a poll, and the first reading is not counted.
        let length = (length - repaid).saturating_sub(self.poll / 3);
        if length < self.poll {
            return self.give_way(own_time, length);
        }
        let mut last = own_time();
        let end = last.saturating_add(length);
        while !self.is_over() {
            self.steps += 1;
            idle(self.pauses.at(self.steps));
            let time = own_time();
            let poll = time.saturating_sub(std::mem::replace(&mut last, time));
            // A long poll holds another processor's turn, and says nothing about the next.
            if time + poll.min(self.poll * 4) >= end {
                self.overshoot += time.saturating_sub(end);
                return;
            }
        }
    }

    /// Even a job of steps too short to time must give the other processors their turn. That takes
    /// far longer than such a step, so the job's next steps make up for it.
    fn give_way(&mut self, own_time: impl Fn() -> Duration, length: Duration) {
        if self.pauses.ever() && self.overshoot.is_zero() {
            let start = own_time();
            frap_uapi::arch::pause();
            self.overshoot = own_time().saturating_sub(start).saturating_sub(length);
        }
    }
}
