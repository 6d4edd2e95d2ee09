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
use crate::{Ending, Error, Result};
use frap_check::{Measured, RunFacts, Usage};
use frap_model::{Description, Duration, Instant, Request, System, TaskId};
use std::collections::BTreeSet;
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
    /// What else is known of the measurement. Its omissions are in the system too.
    pub facts: RunFacts,
}

fn checked(description: Description) -> Result<System> {
    System::new(description)
        .map_err(|error| Error::Limit(format!("no system can hold what the program does: {error}")))
}

impl Surveyor<'_> {
    /// `spool` holds the records, as a [`stream::Writer`](crate::stream::Writer) leaves them.
    pub fn survey(&self, spool: &File, ending: &Ending) -> Result<Survey> {
        let mut threads = Threads::new();
        let world = World::replay(spool, &mut |id, step, held| {
            threads.entry(id).or_default().take(step, !held.is_empty())
        })?;
        threads.retain(|id, _| !world.threads[id].has_execed);
        let mut unknown_threads = Vec::new();
        for seen in &ending.real_time_threads {
            match world
                .by_tid
                .get(&seen.tid)
                .and_then(|id| threads.get_mut(id))
            {
                Some(habits) => habits.stayed_real_time = true,
                None => unknown_threads.push(seen),
            }
        }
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

        let mut outline = Outline::new(&world, &threads, self.file.map(System::description));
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
        let seen = ending.posix.clone().unwrap_or_default();
        let unknown_threads = unknown_threads.into_iter().map(ToString::to_string);
        unknown_threads
            .chain(seen.complaints)
            .for_each(|clause| outline.omit(clause));
        outline.description.posix.language = seen.language;

        let mut found = match periodic().any(|it| outline.tasks.contains_key(&it.0)) {
            true => Some(self.time(spool, &outline, &threads, window)?),
            false => None,
        };
        if let Some((system, measured)) = &mut found {
            let times = ending.start_ns..ending.start_ns.saturating_add(ending.length_ns);
            for (thread, &task) in outline
                .tasks
                .iter()
                .filter(|it| !system.tasks()[*it.1].is_background())
            {
                measured.tasks[task].progress = threads[thread].progress(times.clone());
            }
        }
        let all_threads = BTreeSet::from_iter(ending.real_time_threads.iter().map(|it| it.tid));
        let mut facts = ending.facts(&outline.description.posix, &all_threads);
        for (tid, exit) in seen.deaths {
            let thread = world.by_tid.get(&tid).filter(|id| threads.contains_key(id));
            let thread = thread.map_or("a real-time thread".to_owned(), |&id| outline.describe(id));
            let end = exit.map_or("was killed".to_owned(), |exit| exit.to_string());
            facts.deaths.push(format!("the process of {thread} {end}"));
        }
        facts
            .omissions
            .extend(timings.is_empty().then(|| NOTHING_SEEN.to_owned()));
        Ok(Survey { found, facts })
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
        let mut description = outline.description.clone();
        if self.file.is_none() {
            let pinned = threads
                .values()
                .filter_map(|it| Some(it.standing.cpu? as usize + 1));
            let useful = description.tasks.len().min(self.processors);
            description.processors = pinned.chain([useful]).max();
        }
        let system = checked(description)?;
        let player = |(&thread, &task): (_, &TaskId)| {
            let waits = threads[&thread].waits * u64::from(!system.tasks()[task].is_background());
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
            if !system.tasks()[task].is_background() {
                usage.jobs = habits.waits - 1;
            }
        }
        self.drop_placeholders(&mut measured);
        Ok((checked(measured.description.clone())?, measured))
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
