//! From what a POSIX program was seen to do, to a system.
//!
//! The records are read three times: for the threads, for the mutexes that the periodic ones share,
//! and for the times of just those.

mod jobs;
mod names;
mod outline;
mod replay;
mod rhythm;
mod sharing;
mod threads;

use self::jobs::{Jobs, Player};
use self::outline::{Outline, UNKNOWN};
use self::replay::World;
use self::sharing::{Sharing, Window};
use self::threads::Threads;
use crate::{Error, Result};
use frap_analysis::{Duration, Instant, Request, Specification, System};
use frap_check::{Measured, Usage};
use std::fs::File;

const NOTHING_SEEN: &str = "no periodic real-time thread was seen. frap looks for threads under SCHED_FIFO or SCHED_RR, \
    which need root, CAP_SYS_NICE or an RLIMIT_RTPRIO. It cannot see into a statically linked or set-uid program";

/// How to make a system of the records of [`watch`](super::watch).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Surveyor<'a> {
    /// The system to bring up to date. Without one, a new one is made.
    pub file: Option<&'a System>,
    /// What is added to each time, where 0.2 is 20%.
    pub margin: f64,
    /// The processors of the machine. A new system has as many as its threads can use.
    pub processors: usize,
}

/// A system that covers what a program was seen to do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Survey {
    /// The system, and what each of its tasks did. `None` if no thread is periodic.
    pub found: Option<(System, Measured)>,
    /// Why its bounds may not hold.
    pub doubts: Vec<String>,
    /// What else a user should know.
    pub remarks: Vec<String>,
}

fn checked(specification: Specification) -> Result<System> {
    System::from_specification(specification)
        .map_err(|error| Error::Limit(format!("no system can hold what the program does: {error}")))
}

impl Surveyor<'_> {
    /// `spool` holds the records, as a [`stream::Writer`](crate::stream::Writer) leaves them.
    pub fn survey(&self, spool: &File) -> Result<Survey> {
        let mut threads = Threads::new();
        let world = World::replay(spool, &mut |id, step, held| {
            threads.entry(id).or_default().take(step, !held.is_empty())
        })?;
        threads.retain(|id, _| !world.threads[id].has_execed);
        let timings = Vec::from_iter(
            threads
                .iter()
                .filter_map(|(&id, it)| Some((id, it.timing()?))),
        );
        let periodic = || {
            timings
                .iter()
                .filter_map(|(id, it)| Some((*id, *it.as_ref().ok()?)))
        };

        let window = Window::new(periodic().map(|it| it.0).collect());
        let mut sharing = Sharing::new(window.clone());
        World::replay(spool, &mut |id, step, held| {
            if threads.contains_key(&id) {
                sharing.take(id, step, held);
            }
        })?;

        let mut outline = Outline::new(&world, &threads, self.file.map(System::specification));
        for (id, timing) in periodic() {
            outline.add_periodic(id, timing, self.widen(timing.jitter));
        }
        (sharing.that_delay_jobs().into_iter())
            .for_each(|mutex| outline.add_mutex(mutex, &sharing));
        for (id, timing) in &timings {
            timing
                .as_ref()
                .err()
                .inspect(|reason| outline.add_misfit(*id, reason));
        }
        outline.add_builds();
        let found = match periodic().any(|it| outline.tasks.contains_key(&it.0)) {
            true => Some(self.time(spool, &outline, &threads, window)?),
            false => None,
        };
        outline
            .doubts
            .extend(periodic().next().is_none().then(|| NOTHING_SEEN.to_owned()));
        Ok(Survey {
            found,
            doubts: outline.doubts,
            remarks: outline.remarks,
        })
    }

    fn widen(&self, time: Duration) -> Duration {
        Duration::from_us((time.as_ns() as f64 * (1.0 + self.margin) / 1000.0).ceil() as u64)
    }

    fn time(
        &self,
        spool: &File,
        outline: &Outline,
        threads: &Threads,
        window: Window,
    ) -> Result<(System, Measured)> {
        let mut specification = outline.specification.clone();
        if self.file.is_none() {
            let pinned = threads
                .values()
                .filter_map(|it| Some(it.standing.cpu? as usize + 1));
            let useful = specification.description.tasks.len().min(self.processors);
            specification.description.processors = pinned.chain([useful]).max();
        }
        let system = checked(specification.clone())?;
        let player = |(&thread, &task)| {
            let waits = threads[&thread].waits * u64::from(!system.is_background(task));
            (thread, Player::new(task, waits))
        };
        let mut jobs = Jobs {
            window,
            resources: &outline.resources,
            players: outline.tasks.iter().map(player).collect(),
            usage: Usage::new(system.tasks().len()),
        };
        World::replay(spool, &mut |id, step, _| jobs.take(id, step))?;
        let mut measured = jobs.usage.finish(Instant::ZERO, &system, &[], self.margin);
        for (thread, &task) in &outline.tasks {
            let (usage, habits) = (&mut measured.tasks[task], &threads[thread]);
            // The jobs were dated on the threads' own clocks.
            usage.shortest_period = None;
            if !system.is_background(task) {
                (usage.jobs, usage.sleeps) = (habits.waits - 1, habits.jobs_that_slept);
            }
        }
        self.drop_placeholders(&mut measured);
        specification.description.clone_from(&measured.description);
        Ok((checked(specification)?, measured))
    }

    /// Takes out what the outline had only so that it would be a system.
    fn drop_placeholders(&self, measured: &mut Measured) {
        fn longest(requests: &[Request], resource: &str) -> Option<Duration> {
            let each = |it: &Request| {
                it.length
                    .filter(|_| it.resource == resource)
                    .max(longest(&it.nested, resource))
            };
            requests.iter().filter_map(each).max()
        }
        let old_tasks = self.file.map_or(0, |file| file.tasks().len());
        let description = &mut measured.description;
        for task in &mut description.tasks[old_tasks..] {
            task.requests.retain(|request| request.length.is_some());
        }
        for resource in description
            .resources
            .iter_mut()
            .filter(|it| it.length == UNKNOWN)
        {
            let lengths = description
                .tasks
                .iter()
                .filter_map(|it| longest(&it.requests, &resource.name));
            resource.length = lengths.max().unwrap_or(UNKNOWN);
        }
        measured.found.retain(|it| it.0 < old_tasks);
        measured.unseen.retain(|it| it.0 < old_tasks);
    }
}
