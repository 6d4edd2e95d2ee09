//! The right-hand side of R = C + E + B + W + I, for one task and one window.

use super::greedy::Greedy;
use super::level::Level;
use super::queues::{Blocking, Queues};
use super::workload::{Shared, Slot, Window, Workload};
use super::{Terms, contended, flow, mrsp};
use crate::Solver;
use frap_model::Duration;

/// The response time of a task with no bound. Its backlog can put any number of jobs in a window.
pub(crate) const UNBOUNDED: Duration = Duration::MAX;

/// How B and W are found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rules {
    /// A preempted waiter requests again.
    Cancelling(Solver),
    /// A preempted holder migrates.
    Helping,
    /// As when cancelling, with each wait as long as it can ever be.
    Coarse,
    /// Only the given blocking is counted, and no remote task sends a section into the kernel. This
    /// is a lower bound of the demand when cancelling, under every table.
    Uncontended,
}

/// A task's terms, which hold for as long as no more jobs come into its window.
#[derive(Clone, Copy, Default)]
pub(crate) struct Memo {
    /// No count of jobs ever falls, so if their sum is the same, each is.
    jobs: u128,
    /// Whether the terms can grow with the window all the same.
    provisional: bool,
    /// The overhead and the interference but for interrupts, which come whether jobs do or not.
    overhead: Duration,
    interference: Duration,
    /// What the waits would lose if each met the kernel's interrupts on every other processor.
    interrupted: Duration,
    pub terms: Terms,
}

pub(crate) struct Evaluator<'a> {
    pub workload: &'a Workload<'a>,
    pub rules: Rules,
    /// The response time assumed of each task when it is remote.
    pub responses: Vec<Duration>,
    /// From the last evaluation: its blocking queues.
    pub queues: Queues<'a>,
    /// From the last evaluation: the index of the arrival that it chose.
    pub arrival: usize,
    /// From the last evaluation under MrsP: what each lock's migrations cost.
    pub migrations: mrsp::Migrations<'a>,
    greedy: Greedy,
}

impl<'a> Evaluator<'a> {
    pub fn new(workload: &'a Workload<'a>, rules: Rules) -> Self {
        Self {
            workload,
            rules,
            responses: vec![UNBOUNDED; workload.tasks.len()],
            queues: Queues::new(workload),
            arrival: 0,
            migrations: mrsp::Migrations::default(),
            greedy: Greedy::default(),
        }
    }

    pub fn terms(&mut self, level: &Level, window: Window) -> Terms {
        let mut memo = Memo::default();
        self.update(level, window, &mut memo);
        memo.terms
    }

    /// Brings `memo` up to date. Neither the window nor a response time may have fallen since.
    pub fn update(&mut self, level: &Level, window: Window, memo: &mut Memo) {
        let (workload, task) = (self.workload, &self.workload.tasks[level.slot]);
        if workload.meter.is_spent() {
            return;
        }
        let mut jobs = self.count_local_jobs(level.slot, window);
        if !level.preemptors.is_empty() {
            jobs += self.count_remote_jobs(level.slot, window.length);
        }
        if jobs != memo.jobs || memo.provisional {
            memo.jobs = jobs;
            memo.terms = match self.rules {
                Rules::Coarse | Rules::Uncontended => self.longest_waiting(level),
                Rules::Cancelling(Solver::Greedy) => self.waiting(level, Self::greedy_blocking),
                Rules::Cancelling(Solver::Mcmf) => self.waiting(level, Self::flow_blocking),
                Rules::Helping => self.waiting(level, |evaluator, level| {
                    evaluator.helped_blocking(level, window)
                }),
            };
            memo.terms.arrival_blocking += task.blocking;
            memo.interrupted = self.interrupted(level);
            memo.provisional = self.migrations.grow_with_window;
            memo.terms.execution = (task.execution - task.overhead) * window.jobs;
            memo.overhead = task.overhead * window.jobs + memo.terms.overhead;
            memo.interference = (workload.level_of(level.slot).zip(&self.queues.releases))
                .filter(|&(other, _)| other != level.slot)
                .map(|(other, &releases)| workload.tasks[other].execution * releases)
                .sum();
        }
        let charges = &self.workload.charges;
        memo.terms.interference =
            memo.interference + charges.devices_within(task.cpu, window.length);
        memo.terms.overhead = memo.overhead + charges.kernel_within(task.cpu, window.length);
        if !memo.interrupted.is_zero() {
            memo.terms.overhead +=
                workload.remote_interrupts(task.cpu, window.length, memo.interrupted);
        }
        if !charges.per_kernel_section.is_zero() {
            memo.terms.overhead += charges.per_kernel_section * self.kernel_sections(level, window);
        }
    }

    /// The sections of the level's jobs that can enter the kernel.
    fn kernel_sections(&self, level: &Level, window: Window) -> u64 {
        let (queues, slot) = (&self.queues, level.slot);
        let all = contended::sections(queues, slot);
        let local = || contended::local_reasons(self.workload, slot, window.length);
        let remote = || contended::remote_reasons(queues, slot, window.length);
        match self.rules {
            Rules::Cancelling(_) => all.min(local().saturating_add(remote())),
            Rules::Uncontended => all.min(local()),
            Rules::Helping | Rules::Coarse => all,
        }
    }

    /// The jobs behind ξ: those released in the window, and one released before that ends late.
    pub(crate) fn count_remote_jobs(&mut self, slot: Slot, window: Duration) -> u128 {
        self.workload
            .meter
            .spend(self.workload.steps_to_count_remote());
        let mut total = 0;
        for sharers in self.workload.remote_sharers(slot) {
            for &(slot, activation) in sharers {
                let jobs = match window + self.responses[slot] {
                    UNBOUNDED => u64::MAX,
                    span => activation.jobs_due_in(span),
                };
                self.queues.jobs[slot] = jobs;
                total += u128::from(jobs);
            }
        }
        total
    }

    /// The jobs behind ζ and NoP.
    fn count_local_jobs(&mut self, slot: Slot, window: Window) -> u128 {
        let (workload, queues) = (self.workload, &mut self.queues);
        let mut total = 0;
        workload.meter.spend(workload.steps_to_count_local(slot));
        queues.releases.clear();
        queues.wake_ups.clear();
        for other in workload.level_of(slot) {
            let releases = if other == slot {
                window.jobs
            } else {
                workload.tasks[other].releases(window)
            };
            queues.releases.push(releases);
            let each = workload.tasks[other].wake_ups;
            queues.wake_ups.push(releases.saturating_mul(each));
            total += u128::from(releases);
        }
        queues.jobs[workload.processors[workload.tasks[slot].cpu].slots.clone()].fill(0);
        total
    }

    /// E, B and W, and the overhead that goes with them. `blocking` finds B and W.
    fn waiting(
        &mut self,
        level: &Level,
        blocking: impl FnOnce(&mut Self, &Level) -> (Duration, Duration),
    ) -> Terms {
        self.workload
            .meter
            .spend(self.workload.steps_to_queue(level.slot));
        let spin_delay = self.queues.build(level.slot, &level.preemptors);
        let (arrival_blocking, additional_blocking) = blocking(self, level);
        Terms {
            spin_delay,
            arrival_blocking: arrival_blocking + level.second_arrival.fixed,
            additional_blocking,
            overhead: self.overhead(level),
            ..Terms::default()
        }
    }

    /// Like `waiting`, from the level's longest waits, which include the kernel's part in them.
    fn longest_waiting(&self, level: &Level) -> Terms {
        let jobs = level.waits.iter().zip(&self.queues.releases);
        let wake_ups = level.waits.iter().zip(&self.queues.wake_ups);
        Terms {
            spin_delay: jobs.map(|(waits, &jobs)| waits.own * jobs).sum(),
            arrival_blocking: level.arrivals[0].fixed,
            additional_blocking: wake_ups.map(|(waits, &count)| waits.retry * count).sum(),
            overhead: self.workload.charges.per_window,
            ..Terms::default()
        }
    }

    fn greedy_blocking(&mut self, level: &Level) -> (Duration, Duration) {
        let worst = self.greedy.solve(&mut self.queues, &level.arrivals);
        self.split(level, worst)
    }

    fn helped_blocking(&mut self, level: &Level, window: Window) -> (Duration, Duration) {
        let (arrival, blocking, migrations) =
            mrsp::blocking(&mut self.queues, &mut self.migrations, level, window.length);
        self.arrival = arrival;
        (blocking, migrations)
    }

    fn flow_blocking(&mut self, level: &Level) -> (Duration, Duration) {
        let worst = flow::solve(&mut self.queues, &level.arrivals);
        self.split(level, worst)
    }

    /// B and W. Only their sum is determined; B is given its lock's largest item.
    fn split(&mut self, level: &Level, worst: Blocking) -> (Duration, Duration) {
        self.arrival = worst.arrival;
        let arrival = &level.arrivals[worst.arrival];
        let item = arrival.queue.map(|queue| self.queues.queues[queue].first);
        let arrival_blocking = arrival.fixed + item.unwrap_or_default();
        (arrival_blocking, worst.total - arrival_blocking)
    }

    /// The overhead but for that of interrupts and of the jobs themselves.
    fn overhead(&self, level: &Level) -> Duration {
        if self.workload.system.overheads().is_none() {
            return Duration::ZERO;
        }
        let charges = &self.workload.charges;
        let cancellations = charges.per_cancellation * self.cancellations(level);
        charges.per_window + cancellations + self.in_waits(level, |shared| shared.abandoned)
    }

    /// Coarse waits have these interrupts in them already.
    fn interrupted(&self, level: &Level) -> Duration {
        let has_queues = matches!(self.rules, Rules::Cancelling(_) | Rules::Helping);
        if has_queues && self.workload.system.overheads().is_some() {
            self.in_waits(level, |shared| shared.interrupted)
        } else {
            Duration::ZERO
        }
    }

    /// The wake-ups that can cancel a request of the level.
    fn cancellations(&self, level: &Level) -> u64 {
        let cancelling = level.preemptors.iter().copied().max().unwrap_or(0);
        let wake_ups = self.queues.wake_ups[..cancelling].iter().copied();
        wake_ups.fold(0, u64::saturating_add)
    }

    /// The sum of what each wait in the window can lose.
    fn in_waits(&self, level: &Level, lost: impl Fn(&Shared) -> Duration) -> Duration {
        let shared = self.workload.shared_on(self.workload.tasks[level.slot].cpu);
        let by_requests = (shared.iter().zip(&self.queues.queues))
            .map(|(shared, queue)| lost(shared) * queue.requests);
        // An arrival or a cancellation adds one more wait, for any of the processor's locks.
        let arrivals = level.arrivals.iter().any(|arrival| arrival.waits);
        let more = self.cancellations(level).saturating_add(arrivals.into());
        by_requests.sum::<Duration>() + shared.iter().map(&lost).max().unwrap_or_default() * more
    }
}
