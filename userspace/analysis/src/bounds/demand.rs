//! The right-hand side of R = C + E + B + W + I, for one task and one window.

use super::greedy::Greedy;
use super::level::Level;
use super::queues::{Blocking, Queues};
use super::workload::{Responses, Shared, Slot, UNBOUNDED, Window, Workload};
use super::{Terms, contended, flow, mrsp};
use crate::Solver;
use frap_model::Duration;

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
    pub responses: Responses<'a>,
    /// From the last evaluation: its blocking queues.
    pub queues: Queues<'a>,
    /// From the last evaluation: the index of the arrival that it chose.
    pub arrival: usize,
    /// From the last evaluation of a task that sleeps: how often it chose each arrival.
    pub arrivals: Vec<u64>,
    /// From the last evaluation under MrsP: what each lock's migrations cost.
    pub migrations: mrsp::Migrations<'a>,
    greedy: Greedy,
}

impl<'a> Evaluator<'a> {
    pub fn new(workload: &'a Workload<'a>, rules: Rules) -> Self {
        Self {
            workload,
            rules,
            responses: Responses::new(workload),
            queues: Queues::new(workload),
            arrival: 0,
            arrivals: Vec::new(),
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
            let arrivals = task.arrivals(window);
            let waits_anew = task.sleeps > 0 && level.arrivals.iter().any(|arrival| arrival.waits);
            memo.terms = match self.rules {
                Rules::Cancelling(_) if waits_anew => self.waiting(level, |evaluator, level| {
                    evaluator.repeated_blocking(level, arrivals)
                }),
                Rules::Coarse | Rules::Uncontended => self.longest_waiting(level),
                Rules::Cancelling(Solver::Greedy) => self.waiting(level, Self::greedy_blocking),
                Rules::Cancelling(Solver::Mcmf) => self.waiting(level, Self::flow_blocking),
                Rules::Helping => self.waiting(level, |evaluator, level| {
                    evaluator.helped_blocking(level, window)
                }),
            };
            if task.sleeps > 0 && !waits_anew {
                memo.terms.arrival_blocking += level.arrivals[0].fixed * (arrivals - 1);
                self.arrivals = vec![arrivals];
            }
            memo.terms.arrival_blocking += task.blocking * arrivals;
            memo.terms.suspension = task.suspension * window.jobs;
            memo.terms.overhead += workload.charges.per_resumption * (arrivals - 1);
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
        memo.terms.overhead = memo.overhead
            + charges.kernel_within(task.cpu, window.length, |id| self.responses.of(id));
        if !memo.interrupted.is_zero() {
            memo.terms.overhead += workload.remote_interrupts(
                task.cpu,
                window.length,
                memo.interrupted,
                &self.responses,
            );
        }
        if !charges.per_kernel_section.is_zero() {
            memo.terms.overhead += charges.per_kernel_section * self.kernel_sections(level, window);
        }
    }

    /// The sections of the level's jobs that can enter the kernel.
    fn kernel_sections(&self, level: &Level, window: Window) -> u64 {
        let (queues, slot) = (&self.queues, level.slot);
        let all = contended::sections(queues, slot);
        let local =
            || contended::local_reasons(self.workload, &self.responses, slot, window.length);
        let remote = || contended::remote_reasons(queues, &self.responses, slot, window.length);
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
                let jobs = match window + self.responses.times[slot] {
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
            let task = &workload.tasks[other];
            let (releases, wake_ups) = if other == slot {
                (window.jobs, window.jobs.saturating_mul(task.wake_ups))
            } else {
                let releases = self.responses.releases(task, window);
                (releases, self.responses.wake_ups(task, window, releases))
            };
            queues.releases.push(releases);
            queues.wake_ups.push(wake_ups);
            total += u128::from(releases) + u128::from(wake_ups);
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

    /// The greedy choice is exact only for one arrival, so both solvers use the network here.
    fn repeated_blocking(&mut self, level: &Level, arrivals: u64) -> (Duration, Duration) {
        let worst = flow::solve_for(&mut self.queues, &level.arrivals, arrivals);
        let longest = |&index: &usize| level.arrivals[index].fixed * worst.times[index];
        self.arrival = (0..worst.times.len()).max_by_key(longest).unwrap_or(0);
        self.arrivals = worst.times;
        (worst.on_arrival, worst.total - worst.on_arrival)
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
        let task = &self.workload.tasks[level.slot];
        let own_jobs = self.queues.releases[level.slot - task.top];
        let arrivals = task.arrivals(Window::open(Duration::ZERO, own_jobs)) * u64::from(arrivals);
        let more = self.cancellations(level).saturating_add(arrivals);
        by_requests.sum::<Duration>() + shared.iter().map(&lost).max().unwrap_or_default() * more
    }
}
