//! When jobs come: a period apart, two in a period, or when another task's job releases them.

use super::{ACTORS, AGES, Job, Machine, Phase, State};
use crate::exhaustive::tiny::Tiny;
use std::ops::Range;

/// For each task, its further places among the ages. A task with bursts has there the age of its last
/// job but one, and a task with `after` those of the jobs that wait for its present one.
pub(super) fn extra_ages(tiny: &Tiny) -> Vec<Range<usize>> {
    let bursty = tiny.tasks.iter().filter(|task| task.bursts).count();
    let released = tiny
        .tasks
        .iter()
        .filter(|task| task.after.is_some())
        .count();
    let backlog = (AGES - ACTORS - bursty) / released.max(1);
    let mut end = ACTORS;
    let places = tiny.tasks.iter().map(|task| {
        let start = end;
        end += task.after.map_or(task.bursts.into(), |_| backlog);
        start..end
    });
    places.collect()
}

impl Machine<'_> {
    /// The greatest age that the task's next job can have, if one can be due.
    fn overdue(&self, state: &State, id: usize) -> Option<u8> {
        let (task, last) = (&self.tiny.tasks[id], state.ages[id]);
        match task.after {
            Some(_) => None,
            None if task.bursts => {
                let before_last = state.ages[self.extra_ages[id].start];
                Some(before_last.checked_sub(task.period)?.min(last))
            }
            None => last.checked_sub(task.period),
        }
    }

    /// A job of an idle task comes, if one can.
    pub(super) fn arrive(&mut self, state: State, id: usize) {
        if let (Phase::Idle, Some(age)) = (state.jobs[id].phase, self.overdue(&state, id)) {
            // Being due as early as possible is worst, for this job and for the next.
            self.reach(self.released(state, id, age.min(self.tiny.tasks[id].jitter)));
        }
    }

    fn released(&self, mut state: State, id: usize, age: u8) -> State {
        let task = &self.tiny.tasks[id];
        if task.bursts {
            state.ages[self.extra_ages[id].start] = state.ages[id];
        }
        let job = &mut state.jobs[id];
        (job.phase, job.work, state.ages[id]) = (Phase::Ready, task.wcet, age);
        (job.sleep, job.sleeps) = (task.sleep, task.sleeps);
        for (index, section) in task.sections.iter().enumerate() {
            job.requests[index] = section.count;
        }
        state
    }

    /// The tasks that the job has yet to release.
    pub(super) fn unreleased(&self, state: &State, id: usize) -> Vec<usize> {
        let is_next = |&other: &usize| self.tiny.tasks[other].after == Some(id);
        let all = (0..self.tiny.tasks.len()).filter(is_next);
        all.filter(|other| state.jobs[id].has_released & 1 << other == 0)
            .collect()
    }

    /// The job of `id` releases one of `successor`, unless that one's backlog is full.
    pub(super) fn release_next(
        &mut self,
        mut state: State,
        id: usize,
        successor: usize,
    ) -> Option<State> {
        state.jobs[id].has_released |= 1 << successor;
        if state.jobs[successor].phase == Phase::Idle {
            return Some(self.released(state, successor, state.ages[id]));
        }
        let backlog = &mut state.jobs[successor].backlog;
        let place = self.extra_ages[successor].clone().nth((*backlog).into());
        *backlog += 1;
        self.overflowed |= place.is_none();
        state.ages[place?] = state.ages[id];
        Some(state)
    }

    /// The job ends. The task's next one may have been waiting for that.
    pub(super) fn ended(&mut self, state: State, id: usize) -> impl Iterator<Item = State> + use<> {
        self.worst[id] = self.worst[id].max(state.ages[id]);
        let mut unreleased = self.unreleased(&state, id).into_iter();
        let state = unreleased.try_fold(state, |state, next| self.release_next(state, id, next));
        let states = state.map(|state| self.after_end(state, id));
        states.into_iter().flatten().flatten()
    }

    fn after_end(&self, mut state: State, id: usize) -> [Option<State>; 2] {
        let backlog = std::mem::take(&mut state.jobs[id]).backlog;
        if backlog > 0 {
            let waiting = &mut state.ages[self.extra_ages[id].clone()];
            let age = std::mem::take(&mut waiting[0]);
            waiting.rotate_left(1);
            state.jobs[id] = Job {
                backlog: backlog - 1,
                ..Job::default()
            };
            return [Some(self.released(state, id, age)), None];
        }
        let followed = self
            .overdue(&state, id)
            .map(|age| self.released(state, id, age));
        self.age_task(&mut state, id, 0);
        [followed, Some(state)]
    }

    /// Makes the task's ages greater, up to where no more could make a difference.
    pub(super) fn age_task(&self, state: &mut State, id: usize, units: u8) {
        let (task, job) = (&self.tiny.tasks[id], state.jobs[id]);
        let is_idle = job.phase == Phase::Idle || task.priority.is_none();
        let limit = if is_idle {
            task.period + task.jitter
        } else {
            self.horizon
        };
        state.ages[id] = limit.min(state.ages[id] + units);
        let (count, limit) = match task.after {
            Some(_) => (job.backlog.into(), limit),
            None if is_idle => (task.bursts.into(), limit),
            None => (
                task.bursts.into(),
                (state.ages[id].max(task.jitter) + task.period).min(127),
            ),
        };
        for age in &mut state.ages[self.extra_ages[id].clone()][..count] {
            *age = limit.min(*age + units);
        }
    }
}
