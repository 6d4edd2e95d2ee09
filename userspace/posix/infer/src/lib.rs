//! From what a POSIX program was seen to do, to a system. This needs no kernel.
//!
//! The records are read three times: for the threads, for the mutexes that the periodic ones share,
//! and for the times of just those.

mod draft;
pub mod elf;
mod jobs;
mod names;
mod period;
mod replay;
mod sharing;
mod threads;

use std::collections::BTreeSet;

use frap_model::{Duration, Instant, ModelError, Request, System, TaskId};
use frap_trace::journal::{Recording, Trailer};
use frap_trace::{Finding, Measured, RunFacts, Usage};

use crate::draft::{Draft, UNKNOWN};
use crate::jobs::{Jobs, TaskClock};
use crate::replay::Program;
use crate::sharing::{Sharing, Window};
use crate::threads::Threads;

/// Why no system could be inferred.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The records could not be read.
    #[error(transparent)]
    Recording(#[from] std::io::Error),
    /// The program is beyond the model's limits.
    #[error("no system can hold what the program does: {0}")]
    Model(#[from] ModelError),
}

type Result<T> = std::result::Result<T, Error>;

/// How to make a system of the preloaded library's records.
#[derive(Clone, Debug, Default)]
pub struct Inference<'a> {
    /// The system to bring up to date. Without one, a new one is made.
    pub file: Option<&'a System>,
    /// What is added to each time, where 0.2 is 20%.
    pub margin: f64,
    /// The processors that the program may use, in order. A new system has as many as its threads
    /// can use.
    pub cpus: &'a [usize],
}

/// A system that covers what a program was seen to do.
#[derive(Clone, Debug)]
pub struct Inferred {
    /// The system, and what each of its tasks did. `None` if no thread is periodic.
    pub found: Option<(System, Measured)>,
    /// What else is known of the measurement. Its omissions are in the system too.
    pub facts: RunFacts,
}

impl Inference<'_> {
    /// The system that covers the recorded run, which ended with `trailer`.
    pub fn infer(&self, recording: &Recording, trailer: &Trailer) -> Result<Inferred> {
        let mut threads = Threads::new();
        let program = Program::replay(recording, &mut |id, step, held| {
            threads.entry(id).or_default().take(step, !held.is_empty())
        })?;
        threads.retain(|id, _| !program.threads[id].has_execed);
        let mut unknown_threads = Vec::new();
        for seen in &trailer.real_time_threads {
            match program
                .by_tid
                .get(&seen.tid)
                .and_then(|id| threads.get_mut(id))
            {
                Some(profile) => profile.stayed_real_time = true,
                None => unknown_threads.push(seen),
            }
        }
        let timings: Vec<_> = threads
            .iter()
            .filter_map(|(&id, thread)| Some((id, thread.timing()?)))
            .collect();
        let periodic = || {
            timings
                .iter()
                .filter_map(|(id, timing)| Some((*id, *timing.as_ref().ok()?)))
        };

        let window = Window::new(periodic().map(|(id, _)| id).collect());
        let mut sharing = Sharing::new(window.clone());
        Program::replay(recording, &mut |id, step, held| {
            if threads.contains_key(&id) {
                sharing.take(id, step, held);
            }
        })?;

        let mut draft = Draft::new(&program, &threads, self.file.map(System::description));
        for (id, timing) in periodic() {
            draft.add_periodic(id, timing, self.widen(timing.jitter));
        }
        (sharing.that_delay_jobs().into_iter()).for_each(|mutex| draft.add_mutex(mutex, &sharing));
        for (id, timing) in &timings {
            if let Err(reason) = timing {
                draft.add_unbounded(*id, reason);
            }
        }
        draft.add_builds();
        let seen = trailer.posix.clone().unwrap_or_default();
        let unknown_threads = unknown_threads.into_iter().map(ToString::to_string);
        unknown_threads
            .chain(seen.complaints)
            .for_each(|clause| draft.omit(clause));
        draft.description.posix.language = seen.language;

        let mut found = if periodic().any(|(id, _)| draft.tasks.contains_key(&id)) {
            Some(self.time(recording, &draft, &threads, window)?)
        } else {
            None
        };
        if let Some((system, measured)) = &mut found {
            let times = trailer.start_ns..trailer.start_ns.saturating_add(trailer.length_ns);
            for (thread, &task) in draft
                .tasks
                .iter()
                .filter(|&(_, &task)| !system.tasks()[task].is_background())
            {
                measured.tasks[task].progress = threads[thread].progress(times.clone());
            }
        }
        let all_threads: BTreeSet<_> = trailer
            .real_time_threads
            .iter()
            .map(|thread| thread.tid)
            .collect();
        let mut facts = trailer.facts(&draft.description.posix, &all_threads);
        for (tid, exit) in seen.deaths {
            let thread = program
                .by_tid
                .get(&tid)
                .filter(|id| threads.contains_key(id));
            let thread = thread.map_or("a real-time thread".to_owned(), |&id| draft.describe(id));
            facts.deaths.push(Finding::Death {
                of: Some(thread),
                exit,
            });
        }
        facts
            .omissions
            .extend(timings.is_empty().then_some(Finding::NoRealTimeThread));
        Ok(Inferred { found, facts })
    }

    fn widen(&self, time: Duration) -> Duration {
        Duration::from_us((time.as_ns() as f64 * (1.0 + self.margin) / 1000.0).ceil() as u64)
    }

    fn time(
        &self,
        recording: &Recording,
        draft: &Draft,
        threads: &Threads,
        window: Window,
    ) -> Result<(System, Measured)> {
        let mut description = draft.description.clone();
        if self.file.is_none() {
            let pinned =
                (threads.values()).filter_map(|thread| Some(thread.scheduling.cpu? as usize));
            let useful = &self.cpus[..description.tasks.len().min(self.cpus.len())];
            let highest = pinned.chain(useful.iter().copied()).max();
            description.processors = highest.map(|cpu| cpu + 1);
            // A file's default placement takes every processor up to the highest to be there.
            if highest.is_some_and(|highest| (0..highest).any(|cpu| !self.cpus.contains(&cpu))) {
                let unplaced = (description.tasks.iter_mut()).filter(|task| task.cpu.is_none());
                for (task, &cpu) in unplaced.zip(useful.iter().cycle()) {
                    task.cpu = Some(cpu);
                }
            }
        }
        let system = System::new(description)?;
        let clock = |(&thread, &task): (_, &TaskId)| {
            let waits = threads[&thread].waits * u64::from(!system.tasks()[task].is_background());
            (thread, TaskClock::new(task, waits))
        };
        let mut jobs = Jobs {
            window,
            resources: &draft.resources,
            clocks: draft.tasks.iter().map(clock).collect(),
            usage: Usage::new(&system),
        };
        Program::replay(recording, &mut |id, step, _| jobs.take(id, step))?;
        let mut measured = jobs.usage.finish(Instant::ZERO, &[], self.margin);
        for (thread, &task) in &draft.tasks {
            let (usage, profile) = (&mut measured.tasks[task], &threads[thread]);
            // The jobs were dated on the threads' own clocks.
            measured.description.tasks[task].burst = system.description().tasks[task].burst;
            if !system.tasks()[task].is_background() {
                usage.jobs = profile.waits - 1;
            }
        }
        self.drop_placeholders(&mut measured);
        Ok((System::new(measured.description.clone())?, measured))
    }

    /// Takes out what the draft had only so that it would be a system.
    fn drop_placeholders(&self, measured: &mut Measured) {
        fn longest(requests: &[Request], resource: &str) -> Option<Duration> {
            let each = |request: &Request| {
                request
                    .length
                    .filter(|_| request.resource == resource)
                    .max(longest(&request.nested, resource))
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
            .filter(|resource| resource.length == UNKNOWN)
        {
            let lengths = description
                .tasks
                .iter()
                .filter_map(|task| longest(&task.requests, &resource.name));
            resource.length = lengths.max().unwrap_or(UNKNOWN);
        }
        measured.found.retain(|&(task, ..)| task < old_tasks);
        measured.unseen.retain(|&(task, ..)| task < old_tasks);
    }
}
