//! Response times: one task's, and all tasks' together, since each depends on the remote ones.

use std::borrow::Borrow;

use super::demand::{Evaluator, Memo, Rules};
use super::level::Level;
use super::workload::{Slot, Timing, UNBOUNDED, Window, Workload};
use super::{Schedulability, TaskResult, fluid};
use crate::fixed_point::{Demand, Effort, least_window};
use frap_model::Duration;

/// Rounds after which a response time that still grows is taken to be its deadline.
pub(crate) const MOST_ROUNDS: usize = 64;

/// No window is longer, which keeps every one far from where sums saturate.
const LONGEST_WINDOW: Duration = Duration::from_ns(1 << 62);

/// Counts interference anew a few times, from `window` on, with all else held
/// at `rest`. That is far cheaper than a full step, and never overshoots.
fn with_interference(
    evaluator: &Evaluator,
    slot: Slot,
    rest: Duration,
    mut window: Window,
) -> Duration {
    for _ in 0..4 {
        let asked = rest + (evaluator.workload).interference(slot, window, &evaluator.responses);
        if asked <= window.length {
            break;
        }
        window.length = asked;
    }
    window.length
}

/// One task's demand, keeping the terms of the last window tried.
struct TaskDemand<'e, 'a> {
    evaluator: &'e mut Evaluator<'a>,
    level: &'e Level,
    memo: &'e mut Memo,
    /// What the windows have in common, apart from their length.
    shape: Window,
}

impl Demand for TaskDemand<'_, '_> {
    fn within(&mut self, length: Duration) -> Duration {
        let window = self.shape.lasting(length);
        self.evaluator.update(self.level, window, self.memo);
        let (terms, total) = (&self.memo.terms, self.memo.terms.total());
        if total <= length {
            return total;
        }
        with_interference(
            self.evaluator,
            self.level.slot,
            total - terms.interference,
            window.lasting(total),
        )
    }

    fn overloaded_up_to(&self, length: Duration) -> bool {
        let window = self.shape.lasting(length);
        fluid::overloaded_up_to(self.evaluator.workload, self.level, window)
    }

    fn terms(&self) -> usize {
        terms_of_a_step(self.evaluator.workload, self.level.slot)
    }
}

fn terms_of_a_step(workload: &Workload, slot: Slot) -> usize {
    16 + (workload.tasks[slot].reach - 1) * 4 + workload.user_count()
}

/// The last job of the burst that follows so many jobs, which is the worst of those due with it: the
/// jobs up to it, and those before it.
fn with_burst(task: &Timing, done: u64) -> (u64, u64) {
    let jobs = done + task.activation.burst();
    (jobs, jobs - 1)
}

pub(crate) struct Responder<'a> {
    pub evaluator: Evaluator<'a>,
    pub effort: Effort,
    /// By slot, the last job that had no bound: the jobs in its window, and those due before it.
    missed: Vec<(u64, u64)>,
    /// By slot, whether that was for lack of another task's bound.
    lacking: Vec<bool>,
}

impl<'a> Responder<'a> {
    /// Starts from response times with no blocking, which the true ones are not under.
    pub fn new(workload: &'a Workload<'a>, rules: Rules, mut effort: Effort) -> Self {
        effort.exact = workload.exact;
        let mut evaluator = Evaluator::new(workload, rules);
        let real_time = || workload.tasks.iter().filter(|task| !task.is_background());
        real_time().for_each(|task| evaluator.responses.times[task.slot] = Duration::ZERO);
        for task in real_time() {
            let window = task.window(task.execution, 1);
            let unblocked = with_interference(&evaluator, task.slot, task.execution, window);
            let response = evaluator.responses.jitter(task) + unblocked;
            evaluator.responses.times[task.slot] = task.deadline.min(response);
        }
        Self {
            evaluator,
            effort,
            lacking: vec![false; workload.tasks.len()],
            missed: workload
                .tasks
                .iter()
                .map(|task| with_burst(task, 0))
                .collect(),
        }
    }

    /// One task's bound, for the response times assumed of the others, searching from `start`.
    pub fn bound(&mut self, level: &Level, start: Duration) -> Option<TaskResult> {
        self.resume(level, start, &mut Memo::default())
    }

    /// Like `bound`, with what was last found for this level's first job, in a window no longer
    /// than `start`.
    ///
    /// R = max over q of J + w(q + 1) − ⌊q/k⌋·T, where w(n) is the least window that holds n jobs of the
    /// task, for every q until the processor is no longer busy at the task's priority.
    pub fn resume(
        &mut self,
        level: &Level,
        start: Duration,
        memo: &mut Memo,
    ) -> Option<TaskResult> {
        let (workload, slot) = (self.evaluator.workload, level.slot);
        let task = &workload.tasks[slot];
        self.lacking[slot] = self.evaluator.responses.lacked_by(task).is_some();
        if self.lacking[slot] {
            return None;
        }
        let mut first = self.last_job(level, with_burst(task, 0), start, memo)?;
        if let Some(busy) = self.idle_after(level, &first) {
            first.busy = busy;
            return Some(first);
        }
        let burst = task.activation.burst();
        let one_period = Window::open(task.activation.min_distance(burst), burst);
        let overloaded = fluid::overloaded_up_to(workload, level, one_period);
        let (mut worst, mut last, mut memo) = (first, first, *memo);
        for steps in 1.. {
            let done = last.jobs();
            let next = if overloaded {
                // The backlog grows without end, so all that is left to find is a job that misses.
                (done * 2, done * 2 - 1)
            } else if self.effort.allows(steps, terms_of_a_step(workload, slot)) {
                with_burst(task, done)
            } else {
                // As many again at once, as if each were due with the first and ended with the last.
                (done * 2, done)
            };
            last = self.last_job(level, next, last.window.length, &mut memo)?;
            worst = std::cmp::max_by_key(last, worst, TaskResult::demand);
            if let Some(busy) = self.idle_after(level, &last) {
                worst.busy = busy;
                break;
            }
        }
        worst.first_window = first.window.length;
        Some(worst)
    }

    /// The bound of the last of so many `jobs`, if it is due as soon as it can be after so many `earlier` ones.
    fn last_job(
        &mut self,
        level: &Level,
        (jobs, earlier): (u64, u64),
        start: Duration,
        memo: &mut Memo,
    ) -> Option<TaskResult> {
        let task = &self.evaluator.workload.tasks[level.slot];
        let shape = task.window(start, jobs);
        let limit = self.evaluator.responses.longest_window(task, earlier);
        if limit > LONGEST_WINDOW {
            self.effort.exact = false;
            return None;
        }
        self.missed[level.slot] = (jobs, earlier);
        let window = shape.lasting(self.least_window(level, shape, limit, memo)?);
        Some(TaskResult::new(
            Schedulability::Meets,
            memo.terms,
            window,
            self.evaluator.responses.jitter(task),
            task.activation.min_distance(earlier),
        ))
    }

    /// When all work at the task's priority is done, unless the job after `last` can be ready first.
    fn idle_after(&mut self, level: &Level, last: &TaskResult) -> Option<Duration> {
        let task = &self.evaluator.workload.tasks[level.slot];
        let next_ready =
            task.activation.min_distance(last.jobs()) - self.evaluator.responses.jitter(task);
        if last.window.sheltered.is_zero() {
            return Some(last.window.length).filter(|&end| end <= next_ready);
        }
        // What was released while the job ran is still to be done.
        let busy = Window::open(last.window.length, last.jobs());
        self.least_window(level, busy, next_ready, &mut Memo::default())
    }

    /// The least length, from that of `start` up to `limit`, at which it holds its demand.
    fn least_window(
        &mut self,
        level: &Level,
        start: Window,
        limit: Duration,
        memo: &mut Memo,
    ) -> Option<Duration> {
        let mut demand = TaskDemand {
            evaluator: &mut self.evaluator,
            level,
            memo,
            shape: start,
        };
        let length = least_window(&mut demand, start.length, limit, &mut self.effort);
        length.filter(|_| !self.evaluator.workload.meter.is_spent())
    }

    /// The result of a task that has no bound.
    pub fn failure(&mut self, level: &Level) -> TaskResult {
        let task = &self.evaluator.workload.tasks[level.slot];
        let (jobs, earlier) = self.missed[level.slot];
        let longest = self.evaluator.responses.longest_window(task, earlier);
        // A predecessor can use up the whole deadline, and an empty window would show no demand.
        let window = task.window(longest.max(task.execution * task.is_dependent.into()), jobs);
        let schedulability = if self.effort.exact {
            Schedulability::Misses
        } else {
            Schedulability::GaveUp
        };
        let (terms, lead) = (
            self.evaluator.terms(level, window),
            task.activation.min_distance(earlier),
        );
        let Evaluator {
            responses,
            workload,
            ..
        } = &self.evaluator;
        let mut result =
            TaskResult::new(schedulability, terms, window, responses.jitter(task), lead);
        // Tasks can lack each other. Then it is the one whose own demand is too large that is at fault.
        let lacked = responses
            .lacked_by(task)
            .filter(|_| self.lacking[level.slot]);
        result.lacks = lacked.map(|slot| workload.tasks[slot].id);
        result
    }

    /// Records a task's new response time. Returns whether that can change a bound.
    pub fn publish(&mut self, slot: Slot, response: Duration, round: usize) -> bool {
        if response <= self.evaluator.responses.times[slot] {
            return false;
        }
        let task = &self.evaluator.workload.tasks[slot];
        self.effort.exact &= round < MOST_ROUNDS;
        let floor = if round < MOST_ROUNDS {
            response
        } else {
            task.deadline
        };
        self.evaluator.responses.times[slot] = response.max(floor);
        !task.accesses.is_empty() || task.has_dependents
    }

    /// A window that the task's least fixed point is not under, given the bounds so far.
    ///
    /// With cancellation, a task's demand is at least that of the one just above it, if whatever
    /// blocks that one is in this one's demand too. That is not so for a stretch of this task or an
    /// equal, or for a longer given blocking. Nor need it be on the fast path, where a section pays
    /// for its system calls when it blocks another task, but not always in its own job. A job that
    /// sleeps has more blockings than the tasks under it.
    pub(crate) fn head_start(&self, slot: Slot, bounds: &[Option<TaskResult>]) -> Duration {
        let workload = self.evaluator.workload;
        let task = &workload.tasks[slot];
        let above = bounds[workload.above(slot)].last().and_then(Option::as_ref);
        let mut sections = workload.accesses[task.accesses.clone()].iter();
        let comparable = task.reach == task.rank + 1
            && task.stretch.is_zero()
            && !task.is_dependent
            && (workload.tasks[workload.above(slot)].last())
                .is_none_or(|above| above.blocking <= task.blocking)
            && sections.all(|section| section.length <= task.execution);
        let cancels = matches!(self.evaluator.rules, Rules::Cancelling(_));
        match above {
            Some(above) if cancels && comparable && above.jobs() == 1 => {
                let waiting = above.terms.spin_delay + above.terms.additional_blocking;
                let window = task.window(above.window.length, 1);
                with_interference(&self.evaluator, slot, task.execution + waiting, window)
            }
            _ => task.execution,
        }
    }

    /// Every task's bound, by slot. With `stop_at_miss`, only whether all have one is meaningful.
    pub fn bounds(&mut self, levels: &[Level], stop_at_miss: bool) -> Vec<Option<TaskResult>> {
        let slots: Vec<Slot> = (0..levels.len()).collect();
        self.bounds_of(&slots, |slot| &levels[slot], stop_at_miss)
    }

    /// Like `bounds`, for some of the tasks. The others keep the response times assumed of them.
    pub fn bounds_of<L: Borrow<Level>>(
        &mut self,
        slots: &[Slot],
        level_of: impl Fn(Slot) -> L,
        stop_at_miss: bool,
    ) -> Vec<Option<TaskResult>> {
        let workload = self.evaluator.workload;
        let mut results: Vec<Option<TaskResult>> = vec![None; workload.tasks.len()];
        let mut memos = vec![Memo::default(); workload.tasks.len()];
        let mut unchanged = 0;
        for (step, &slot) in slots.iter().cycle().enumerate() {
            if unchanged == slots.len() || workload.meter.is_spent() {
                break;
            }
            unchanged += 1;
            let (task, round) = (&workload.tasks[slot], step / slots.len());
            if task.is_background() {
                results[slot] = Some(TaskResult::uncounted(Schedulability::Meets));
                continue;
            }
            let start = match results[slot] {
                Some(result) if task.needs_responses() => result.first_window,
                _ if round > 0 => continue,
                _ => self.head_start(slot, &results),
            };
            results[slot] = self.resume(level_of(slot).borrow(), start, &mut memos[slot]);
            if results[slot].is_none() && stop_at_miss {
                break;
            }
            let response = results[slot].map_or(UNBOUNDED, |result| result.response());
            if self.publish(slot, response, round) {
                // Its successor may be above it, so that its own bound can change too.
                unchanged = usize::from(!task.has_dependents);
            }
        }
        results
    }

    /// Every task's result, in the system's order, given the bounds by slot.
    pub fn results(&mut self, levels: &[Level], bounds: &[Option<TaskResult>]) -> Vec<TaskResult> {
        (self.evaluator.workload.slots.iter().copied())
            .map(|slot| bounds[slot].unwrap_or_else(|| self.failure(&levels[slot])))
            .collect()
    }
}
