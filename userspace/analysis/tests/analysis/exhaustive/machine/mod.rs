//! Everything that can happen next in a tiny system.
//!
//! Time passes in whole units. Between two units, releases, interrupts, requests, grants and early
//! ends come in any order. A job takes its locks in any order and at any point, and a job, a
//! section, a stretch or an interrupt may be shorter than its worst case. Of tasks with equal
//! priority, any may run at any time. A running job may fall asleep, or release a successor, at any
//! point outside locks.

mod arrivals;
mod helping;

use self::helping::Whereabouts;
use super::tiny::{Preempted, Section, Tiny};

/// Tasks and interrupts together.
pub const ACTORS: usize = 6;
const AGES: usize = 16;
const SECTIONS: usize = 3;

#[derive(Clone, Copy, Default)]
struct Job {
    phase: Phase,
    /// What is left of it outside locks; of an interrupt, what is left of its handlers.
    work: u8,
    /// What is left of its stretch, its critical section or its move home.
    left: u8,
    requests: [u8; SECTIONS],
    /// For how long it may still sleep, and how often.
    sleep: u8,
    sleeps: u8,
    /// A bit for each task that it has released.
    has_released: u8,
    /// How many released jobs of the task wait for this one.
    backlog: u8,
    /// Whether a job that is non-preemptive as a whole has begun.
    unstoppable: bool,
    whereabouts: Whereabouts,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Phase {
    #[default]
    Idle,
    /// Free to compute, to make a request or to end.
    Ready,
    Stretch,
    Sleeping,
    /// In a queue, behind so many other waiters.
    Waiting {
        section: u8,
        ahead: u8,
    },
    Cancelled {
        section: u8,
    },
    Holding {
        section: u8,
    },
    /// It has unlocked on another processor, and pays for the move home at its own priority.
    Returning,
    /// It has nothing left to do. Where a holder moves depends on which of two processors becomes free
    /// first, so under MrsP jobs that end at one instant do so in any order.
    Ending,
}

#[derive(Clone, Copy)]
pub struct State {
    jobs: [Job; ACTORS],
    /// For each task and then each interrupt, the time since it was last due. Then come
    /// [further ages](arrivals::extra_ages).
    ages: [u8; AGES],
}

/// What each task is doing.
pub type Shape = [(Phase, bool, Whereabouts, [u8; 2]); ACTORS];
/// All that each actor has left to do, a byte for each amount.
pub type Left = [u128; ACTORS / 2];
/// The ages, a byte for each.
pub type Ages = u128;

impl State {
    /// Of two states of one shape, one with no less left and no lower age can do all that the other can, and
    /// no sooner: its jobs are as late, their successors may come as soon, and it may end any early.
    pub fn split(&self) -> (Shape, Left, Ages) {
        let shape = (self.jobs).map(|job| {
            (
                job.phase,
                job.unstoppable,
                job.whereabouts,
                [job.has_released, job.backlog],
            )
        });
        let left = |actor: usize| {
            let Job {
                work,
                left,
                requests: [a, b, c],
                sleep,
                sleeps,
                ..
            } = self.jobs[actor];
            u128::from(u64::from_le_bytes([work, left, a, b, c, sleep, sleeps, 0]))
        };
        let left = std::array::from_fn(|pair| left(2 * pair) << 64 | left(2 * pair + 1));
        (shape, left, u128::from_le_bytes(self.ages))
    }

    /// A rough measure of how many other states this one makes needless.
    pub fn promise(&self) -> (u32, u32) {
        let left = |job: &Job| {
            u32::from(
                job.work + job.left + job.sleep + job.sleeps + 4 * job.requests.iter().sum::<u8>(),
            )
        };
        (
            self.jobs.iter().map(left).sum(),
            self.ages.map(u32::from).iter().sum(),
        )
    }
}

/// Non-preemptive or not, then the priority, then what decides between equals.
type Urgency = (bool, Option<u32>, Tie);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tie {
    Base,
    /// A spin priority, or the ceiling of a local lock.
    Raised,
    /// The holder of a global lock runs in the place of a task that spins for it.
    Holding,
}

pub struct Machine<'a> {
    tiny: &'a Tiny,
    /// The age at which a pending job stops growing older.
    horizon: u8,
    extra_ages: Vec<std::ops::Range<usize>>,
    /// Whether a step was left out, for want of room for a backlog.
    pub overflowed: bool,
    /// Each task's longest response time so far.
    pub worst: Vec<u8>,
    /// The states that follow the one last [expanded](Self::expand).
    pub next: Vec<State>,
}

impl<'a> Machine<'a> {
    pub fn new(tiny: &'a Tiny, horizon: u8) -> Self {
        assert!(horizon < 128 && tiny.tasks.len() + tiny.interrupts.len() <= ACTORS);
        Self {
            tiny,
            horizon,
            extra_ages: arrivals::extra_ages(tiny),
            overflowed: false,
            worst: vec![0; tiny.tasks.len()],
            next: Vec::new(),
        }
    }

    /// Nothing has run for a long time.
    pub fn start(&self) -> State {
        let mut state = State {
            jobs: [Job::default(); ACTORS],
            ages: [0; AGES],
        };
        for (id, task) in self.tiny.tasks.iter().enumerate() {
            state.ages[id] = task.period + task.jitter;
            state.ages[self.extra_ages[id].clone()].fill(task.period + task.jitter);
            if task.priority.is_none() {
                state.jobs[id].phase = Phase::Ready;
            }
        }
        for (index, interrupt) in self.tiny.interrupts.iter().enumerate() {
            state.ages[self.tiny.tasks.len() + index] = interrupt.period;
        }
        state
    }

    pub fn expand(&mut self, state: State) {
        self.next.clear();
        self.note_pending(&state);
        let mut time_stands = false;
        for id in 0..self.tiny.tasks.len() {
            time_stands |= self.grant(state, id) || self.help(&state, id) || self.wake(state, id);
            self.arrive(state, id);
            if self.may_run(&state, id) {
                self.act(state, id);
            }
        }
        for (index, interrupt) in self.tiny.interrupts.iter().enumerate() {
            let actor = self.tiny.tasks.len() + index;
            let (mut begun, mut shortened) = (state, state);
            if state.ages[actor] >= interrupt.period {
                begun.jobs[actor].work += interrupt.wcet;
                begun.ages[actor] = 0;
                self.reach(begun);
            }
            if state.jobs[actor].work > 0 {
                shortened.jobs[actor].work = 0;
                self.reach(shortened);
            }
        }
        if !time_stands {
            self.run_one_unit(&state, self.aged(state), 0);
        }
    }

    /// A waiter that keeps its place gets the lock in its turn, whether it is running or not.
    /// Returns whether this one does.
    fn grant(&mut self, mut state: State, id: usize) -> bool {
        let Phase::Waiting { section, .. } = state.jobs[id].phase else {
            return false;
        };
        let granted = self.tiny.preempted != Preempted::Cancelled && self.is_granted(&state, id);
        if granted {
            self.leave_queue(&mut state, id);
            self.acquire(&mut state, id, section);
            self.reach(state);
        }
        granted
    }

    /// A sleep can end at any time. Returns whether this one must.
    fn wake(&mut self, mut state: State, id: usize) -> bool {
        let job = &mut state.jobs[id];
        if job.phase != Phase::Sleeping {
            return false;
        }
        let is_over = job.sleep == 0;
        (job.phase, job.sleep) = (Phase::Ready, job.sleep * u8::from(job.sleeps > 0));
        if self.is_done(&state, id) {
            self.ended(state, id).for_each(|next| self.reach(next));
        } else {
            self.reach(state);
        }
        is_over
    }

    /// Counts the jobs under way, since one that is starved never ends.
    fn note_pending(&mut self, state: &State) {
        for (id, worst) in self.worst.iter_mut().enumerate() {
            if state.jobs[id].phase != Phase::Idle {
                *worst = state.ages[id].max(*worst);
            }
        }
    }

    /// Cancels the waiters that have lost their processor, and records the state.
    fn reach(&mut self, mut state: State) {
        for id in 0..self.tiny.tasks.len() {
            if matches!(state.jobs[id].phase, Phase::Waiting { .. })
                && self.tiny.preempted == Preempted::Cancelled
                && self.handler(&state, self.tiny.tasks[id].cpu).is_none()
                && !self.may_run(&state, id)
            {
                self.cancel(&mut state, id);
            }
        }
        self.next.push(state);
    }

    /// What a running task can do in no time.
    fn act(&mut self, state: State, id: usize) {
        let (task, job) = (&self.tiny.tasks[id], state.jobs[id]);
        let background = task.priority.is_none();
        let mut changed = state;
        match job.phase {
            Phase::Idle | Phase::Sleeping => {}
            Phase::Ready => {
                if task.whole_job && !job.unstoppable {
                    let mut begun = state;
                    begun.jobs[id].unstoppable = true;
                    self.reach(begun);
                }
                if job.sleeps > 0 {
                    let mut asleep = state;
                    (asleep.jobs[id].phase, asleep.jobs[id].sleeps) =
                        (Phase::Sleeping, job.sleeps - 1);
                    self.reach(asleep);
                }
                let early = self
                    .tiny
                    .releases_early
                    .then(|| self.unreleased(&state, id));
                for successor in early.into_iter().flatten() {
                    let mut begun = state;
                    begun.jobs[id].unstoppable = task.whole_job;
                    let next = self.release_next(begun, id, successor);
                    next.into_iter().for_each(|next| self.reach(next));
                }
                for section in 0..task.sections.len() {
                    if background || job.requests[section] > 0 {
                        let mut asking = state;
                        asking.jobs[id].requests[section] -= u8::from(!background);
                        self.request(asking, id, section as u8);
                    }
                }
                if let left @ 1.. = task.stretch.min(job.work) {
                    (changed.jobs[id].phase, changed.jobs[id].left) = (Phase::Stretch, left);
                    self.reach(changed);
                }
                if !background {
                    self.ended(state, id).for_each(|next| self.reach(next));
                }
            }
            Phase::Ending => self.ended(state, id).for_each(|next| self.reach(next)),
            Phase::Cancelled { section } => self.request(state, id, section),
            Phase::Waiting { section, .. } => {
                if self.is_granted(&state, id) {
                    self.leave_queue(&mut changed, id);
                    self.acquire(&mut changed, id, section);
                    self.reach(changed);
                }
                if background {
                    // Another ordinary thread takes the processor.
                    let mut preempted = state;
                    self.cancel(&mut preempted, id);
                    self.reach(preempted);
                }
            }
            Phase::Stretch | Phase::Holding { .. } | Phase::Returning => {
                self.end_step(&mut changed.jobs[id]);
                // A job that has kept a more urgent one waiting gives way here, even if it then ends.
                self.reach(changed);
            }
        }
    }

    fn end_step(&self, job: &mut Job) {
        let was_away = std::mem::take(&mut job.whereabouts).host().is_some();
        (job.phase, job.left) = match self.tiny.helping() {
            Some(times) if was_away => (Phase::Returning, times.migration),
            _ => (Phase::Ready, 0),
        };
    }

    fn request(&mut self, mut state: State, id: usize, section: u8) {
        let Section {
            lock,
            ceiling,
            tries,
            ..
        } = *self.section(id, section);
        let ahead = self.waiters(&state, lock).count() as u8;
        state.jobs[id].unstoppable = self.tiny.tasks[id].whole_job;
        if ahead == 0 && !self.is_held(&state, lock) {
            self.acquire(&mut state, id, section);
        } else if !tries {
            assert!(ceiling.is_none(), "the ceiling keeps a local lock free");
            state.jobs[id].phase = Phase::Waiting { section, ahead };
        }
        self.reach(state);
    }

    fn acquire(&self, state: &mut State, id: usize, section: u8) {
        state.jobs[id].phase = Phase::Holding { section };
        state.jobs[id].left = self.section(id, section).length;
    }

    fn cancel(&self, state: &mut State, id: usize) {
        if let Phase::Waiting { section, .. } = state.jobs[id].phase {
            self.leave_queue(state, id);
            state.jobs[id].phase = Phase::Cancelled { section };
        }
    }

    fn leave_queue(&self, state: &mut State, id: usize) {
        let Phase::Waiting {
            section,
            ahead: place,
        } = state.jobs[id].phase
        else {
            return;
        };
        let before = *state;
        for other in self.waiters(&before, self.section(id, section).lock) {
            if let Phase::Waiting { ahead, .. } = &mut state.jobs[other].phase {
                *ahead -= u8::from(*ahead > place);
            }
        }
    }

    fn aged(&self, mut state: State) -> State {
        (0..self.tiny.tasks.len()).for_each(|id| self.age_task(&mut state, id, 1));
        let ages = &mut state.ages[self.tiny.tasks.len()..];
        for (age, interrupt) in ages.iter_mut().zip(&self.tiny.interrupts) {
            *age = interrupt.period.min(*age + 1);
        }
        for job in &mut state.jobs {
            job.whereabouts = job.whereabouts.after_one_unit();
            job.sleep -= u8::from(job.phase == Phase::Sleeping && job.sleep > 0);
        }
        state
    }

    /// Lets `cpu` and those after it run for one unit. They choose by the state `before` it.
    fn run_one_unit(&mut self, before: &State, mut state: State, cpu: usize) {
        if cpu == self.tiny.processors {
            return self.reach(state);
        }
        if let Some(actor) = self.handler(before, cpu) {
            state.jobs[actor].work -= 1;
            return self.run_one_unit(before, state, cpu + 1);
        }
        let mut idle = true;
        for id in 0..self.tiny.tasks.len() {
            if self.site(before, id) == cpu && self.may_run(before, id) {
                idle = false;
                let Some(mut next) = self.run_task(before, state, id) else {
                    continue;
                };
                if self.is_done(&next, id) && self.tiny.helping().is_some() {
                    next.jobs[id].phase = Phase::Ending;
                    self.run_one_unit(before, next, cpu + 1);
                } else if self.is_done(&next, id) {
                    let ended = self.ended(next, id);
                    ended.for_each(|next| self.run_one_unit(before, next, cpu + 1));
                } else {
                    self.run_one_unit(before, next, cpu + 1);
                }
            }
        }
        if idle {
            self.run_one_unit(before, state, cpu + 1);
        }
    }

    /// The state after a task has run for one unit, unless it must act before time passes.
    fn run_task(&self, before: &State, mut state: State, id: usize) -> Option<State> {
        let (task, job) = (&self.tiny.tasks[id], &mut state.jobs[id]);
        job.unstoppable = task.whole_job;
        match job.phase {
            Phase::Ready | Phase::Cancelled { .. } if task.priority.is_none() => {}
            Phase::Waiting { .. } if !self.is_granted(before, id) => {}
            Phase::Ready if job.work > 0 => job.work -= 1,
            Phase::Stretch | Phase::Holding { .. } | Phase::Returning => {
                job.work -= u8::from(job.phase == Phase::Stretch);
                job.left -= 1;
                if job.left == 0 {
                    self.end_step(job);
                }
            }
            _ => return None,
        }
        Some(state)
    }

    /// Whether the task's job has nothing left to do, and so ends at once.
    fn is_done(&self, state: &State, id: usize) -> bool {
        let job = state.jobs[id];
        let empty = job.phase == Phase::Ready && job.work == 0 && job.requests == [0; SECTIONS];
        empty && job.sleep == 0 && self.tiny.tasks[id].priority.is_some()
    }

    fn section(&self, id: usize, section: u8) -> &'a Section {
        &self.tiny.tasks[id].sections[usize::from(section)]
    }

    /// The interrupt that has the processor, if one does.
    fn handler(&self, state: &State, cpu: usize) -> Option<usize> {
        let mut actors = (self.tiny.tasks.len()..).zip(&self.tiny.interrupts);
        let found =
            actors.find(|&(actor, interrupt)| interrupt.cpu == cpu && state.jobs[actor].work > 0);
        found.map(|(actor, _)| actor)
    }

    /// The processor where a task runs, or last ran.
    fn site(&self, state: &State, id: usize) -> usize {
        let host = state.jobs[id].whereabouts.host();
        host.unwrap_or(self.tiny.tasks[id].cpu)
    }

    /// A task's claim to a processor. A holder that is away keeps its place on its own.
    fn urgency(&self, state: &State, id: usize, cpu: usize) -> Option<Urgency> {
        const NON_PREEMPTIVE: Urgency = (true, None, Tie::Holding);
        let (task, job) = (&self.tiny.tasks[id], &state.jobs[id]);
        let is_here = self.site(state, id) == cpu && !job.whereabouts.is_moving();
        if task.cpu != cpu && !is_here {
            return None;
        }
        Some(match job.phase {
            Phase::Idle | Phase::Sleeping => return None,
            _ if job.unstoppable || is_here && job.whereabouts.is_non_preemptive() => {
                NON_PREEMPTIVE
            }
            Phase::Stretch | Phase::Ending => NON_PREEMPTIVE,
            Phase::Ready | Phase::Cancelled { .. } | Phase::Returning => {
                (false, task.priority, Tie::Base)
            }
            Phase::Waiting { section, .. } => {
                let section = self.section(id, section);
                match self.tiny.helping() {
                    Some(_) => (false, self.tiny.ceiling(section.lock, cpu), Tie::Raised),
                    None => (false, section.spin_priority, Tie::Raised),
                }
            }
            Phase::Holding { section } => {
                let section = self.section(id, section);
                match (section.ceiling, self.tiny.helping()) {
                    (None, None) => NON_PREEMPTIVE,
                    (None, Some(_)) => (false, self.tiny.ceiling(section.lock, cpu), Tie::Holding),
                    (ceiling, _) => (false, ceiling, Tie::Raised),
                }
            }
        })
    }

    /// Whether nothing has a better claim to `cpu` than this task.
    fn leads(&self, state: &State, id: usize, cpu: usize) -> bool {
        let urgency = self.urgency(state, id, cpu);
        urgency.is_some()
            && self.handler(state, cpu).is_none()
            && (0..self.tiny.tasks.len()).all(|other| self.urgency(state, other, cpu) <= urgency)
    }

    fn may_run(&self, state: &State, id: usize) -> bool {
        !state.jobs[id].whereabouts.is_moving() && self.leads(state, id, self.site(state, id))
    }

    fn waiters(&self, state: &State, lock: usize) -> impl Iterator<Item = usize> {
        (0..self.tiny.tasks.len()).filter(move |&id| {
            matches!(state.jobs[id].phase, Phase::Waiting { section, .. } if self.section(id, section).lock == lock)
        })
    }

    fn is_held(&self, state: &State, lock: usize) -> bool {
        (0..self.tiny.tasks.len()).any(|id| {
            matches!(state.jobs[id].phase, Phase::Holding { section } if self.section(id, section).lock == lock)
        })
    }

    fn is_granted(&self, state: &State, id: usize) -> bool {
        matches!(state.jobs[id].phase, Phase::Waiting { section, ahead: 0 } if !self.is_held(state, self.section(id, section).lock))
    }
}
