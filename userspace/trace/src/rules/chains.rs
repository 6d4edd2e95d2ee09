//! Follows changes of input through the chains, and holds each to its chain's bound.
//!
//! A trace does not show when a job reads and writes. So a job is taken to read as it first runs and
//! to write as it ends, which makes every latency as long as the schedule allows.

use std::collections::VecDeque;

use frap_model::{Duration, Instant, System, TaskId};

use super::Checker;
use crate::{Path, Rule};

/// Keeps the memory small if a task that another releases has no thread.
const MOST_PENDING: usize = 1 << 16;

/// One task's place in a chain.
#[derive(Clone, Default)]
struct Link {
    input: Input,
    /// When its last job that began was due.
    last_due: Option<Instant>,
    /// The change that its job will have passed on when it ends.
    in_job: Option<Path>,
}

/// What the next jobs of a task will read.
#[derive(Clone, Default)]
enum Input {
    /// The change that makes a job due.
    #[default]
    Release,
    /// The oldest change that it has not read. Later ones take the same way, and less time.
    Polled(Option<Path>),
    /// For each job that the link before has begun, when it was due and what it read.
    Released(VecDeque<(Instant, Option<Path>)>),
}

pub(super) struct Chains {
    links: Vec<Vec<Link>>,
    /// For each task, the chains that it is in, each with its place there.
    places: Vec<Vec<(usize, usize)>>,
}

impl Chains {
    pub fn new(system: &System) -> Self {
        let mut chains = Self {
            links: Vec::new(),
            places: vec![Vec::new(); system.tasks().len()],
        };
        for (index, chain) in system.chains().iter().enumerate() {
            let mut links = Vec::new();
            for (stage, tasks) in chain.stages.iter().enumerate() {
                for (place, &task) in tasks.iter().enumerate() {
                    let input = match place {
                        0 if chain.polls(stage) => Input::Polled(None),
                        0 => Input::Release,
                        _ => Input::Released(VecDeque::new()),
                    };
                    chains.places[task].push((index, links.len()));
                    links.push(Link {
                        input,
                        ..Link::default()
                    });
                }
            }
            chains.links.push(links);
        }
        chains
    }

    /// A job that was `due` then first runs. If it came more than `longest_gap` after the last, the
    /// bound does not hold for what has waited meanwhile.
    pub fn begin_job(
        &mut self,
        task: TaskId,
        job: u64,
        due: Instant,
        now: Instant,
        longest_gap: Duration,
    ) {
        let change = |change| Path {
            change,
            jobs: Vec::new(),
            end: change,
        };
        for &(chain, place) in &self.places[task] {
            let links = &mut self.links[chain];
            let link = &mut links[place];
            let is_timely = link
                .last_due
                .replace(due)
                .is_some_and(|last| due - last <= longest_gap);
            let mut path = match &mut link.input {
                Input::Release => Some(change(due)),
                Input::Polled(unread) => {
                    std::mem::replace(unread, (place == 0).then(|| change(now)))
                        .filter(|_| is_timely)
                }
                Input::Released(pending) => {
                    pending.drain(..pending.partition_point(|&(earlier, _)| earlier < due));
                    let is_next = pending.front().is_some_and(|&(first, _)| first == due);
                    is_next.then(|| pending.pop_front()?.1).flatten()
                }
            };
            if let Some(path) = &mut path {
                path.jobs.push((task, job));
            }
            match links.get_mut(place + 1).map(|next| &mut next.input) {
                Some(Input::Released(pending)) => {
                    pending.drain(..pending.len().saturating_sub(MOST_PENDING));
                    pending.push_back((due, path));
                }
                _ => links[place].in_job = path,
            }
        }
    }

    /// Returns the paths that end with the task's job, each with its chain.
    fn end_job(&mut self, task: TaskId, end: Instant) -> Vec<(usize, Path)> {
        let mut ended = Vec::new();
        for &(chain, place) in &self.places[task] {
            let Some(path) = self.links[chain][place].in_job.take() else {
                continue;
            };
            match self.links[chain]
                .get_mut(place + 1)
                .map(|next| &mut next.input)
            {
                Some(Input::Polled(unread)) => _ = unread.get_or_insert(path),
                _ => ended.push((chain, Path { end, ..path })),
            }
        }
        ended
    }

    /// The task's thread is starting up or has gone, so no bound holds for what is under way.
    pub fn forget(&mut self, task: TaskId) {
        for &(chain, _) in &self.places[task] {
            for link in &mut self.links[chain] {
                link.in_job = None;
                match &mut link.input {
                    Input::Release => {}
                    Input::Polled(unread) => *unread = None,
                    Input::Released(pending) => {
                        pending.iter_mut().for_each(|(_, path)| *path = None)
                    }
                }
            }
        }
    }
}

impl Checker<'_> {
    pub(super) fn end_paths(&mut self, id: TaskId, end: Instant) {
        for (index, path) in self.chains.end_job(id, end) {
            let (latency, checked) = (path.latency(), self.judgement.times_checked);
            let chain = &mut self.judgement.chains[index];
            let passed =
                |limit: Option<Duration>| limit.filter(|&limit| checked && latency > limit);
            chain.paths += 1;
            chain.deadline_misses += u64::from(passed(chain.deadline).is_some());
            if chain.worst() < Some(latency) {
                chain.worst_path = Some(path);
            }
            if let Some(bound) = passed(chain.bound) {
                chain.over_bound += 1;
                let message = format!("chain {} took {latency}; its bound is {bound}", chain.name);
                self.violate(Rule::WithinBound, message);
            }
        }
    }
}
