//! From what a POSIX program was seen to do, to a system. This needs no kernel.
//!
//! The records are read for the threads' waits, which part their jobs; then for the locks that those
//! jobs share; and last for the times of both.

mod cycle;
mod draft;
pub mod elf;
mod idle;
mod jobs;
mod names;
mod period;
mod pipelines;
mod replay;
mod separator;
mod sharing;
mod step;
mod timeline;
mod wakers;

use std::collections::{BTreeMap, BTreeSet};

use frap_model::{Duration, Instant, ModelError, Request, System, TaskId};
use frap_trace::journal::{Recording, Trailer};
use frap_trace::{Finding, Measured, RealTimeThread, RunFacts, Usage};

use crate::cycle::{Cycle, Cycles};
use crate::draft::{Draft, UNKNOWN};
use crate::jobs::{Jobs, TaskClock};
use crate::pipelines::Pipelines;
use crate::replay::Program;
use crate::sharing::{Sharing, Window};
use crate::step::{Step, ThreadId};
use crate::timeline::{Timelines, WakeUp};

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
    /// The processors that the program may use, in order.
    pub cpus: &'a [usize],
    /// Whether a new system has all of those, as a guest needs to run as fast as it was measured. If not,
    /// it has as many as its threads can use.
    pub keeps_all_cpus: bool,
}

/// A system that covers what a program was seen to do.
#[derive(Clone, Debug)]
pub struct Inferred {
    /// The system, and what each of its tasks did. `None` if no thread has jobs.
    pub found: Option<(System, Measured)>,
    /// What else is known of the measurement. Its omissions are in the system too.
    pub facts: RunFacts,
}

/// What each thread did, without those that have become another program.
fn timelines(program: &Program, recording: &Recording) -> Result<Timelines> {
    let (mut threads, mut wake_ups) = (Timelines::new(), Vec::new());
    program.replay(recording, &mut |thread, step, _| {
        threads.entry(thread).or_default().take(step);
        if let Step::Wakes { time, channel } = step {
            wake_ups.push(WakeUp {
                thread,
                time,
                channel,
            });
        }
    })?;
    threads.retain(|id, _| !program.threads[id].has_execed);
    wakers::find(program, wake_ups, &mut threads);
    Ok(threads)
}

impl Inference<'_> {
    /// The system that covers the recorded run, which ended with `trailer`.
    pub fn infer(&self, recording: &Recording, trailer: &Trailer) -> Result<Inferred> {
        let program = Program::read(recording)?;
        let mut threads = timelines(&program, recording)?;
        let (mut unknown_threads, mut busy_threads) = (Vec::new(), BTreeSet::new());
        for seen in &trailer.real_time_threads {
            match program
                .by_tid
                .get(&seen.tid)
                .and_then(|id| Some((*id, threads.get_mut(id)?)))
            {
                Some((id, timeline)) => {
                    timeline.stayed_real_time = true;
                    busy_threads.extend((!seen.is_idle()).then_some(id));
                }
                None => unknown_threads.push(seen),
            }
        }
        let real_time: BTreeSet<_> = threads
            .keys()
            .copied()
            .filter(|id| threads[id].is_real_time())
            .collect();
        let (mut cycles, mut without_loop) = (Cycles::new(), BTreeMap::new());
        for &id in &real_time {
            match Cycle::of(&threads[&id], self.margin, |other| {
                real_time.contains(&other)
            }) {
                Ok(cycle) => _ = cycles.insert(id, cycle),
                Err(reason) => _ = without_loop.insert(id, reason),
            }
        }
        let pipelines = Pipelines::find(&cycles);

        let window = Window::new(cycles.keys().copied().collect());
        let first_waits = cycles
            .iter()
            .map(|(&id, cycle)| (id, cycle.jobs[0].after_wait));
        let mut sharing = Sharing::new(window.clone(), first_waits);
        let can_delay = |id: &ThreadId| program.can_delay(*id, cycles.keys().copied());
        let sharers: BTreeSet<_> = threads.keys().copied().filter(can_delay).collect();
        program.replay(recording, &mut |id, step, held| {
            if sharers.contains(&id) {
                sharing.take(id, step, held);
            }
        })?;

        let mut draft = Draft::new(
            &program,
            &threads,
            self.file.map(System::description),
            self.cpus.len() > 1,
        );
        for (&id, cycle) in &cycles {
            draft.add_task(
                id,
                cycle,
                self.widen(cycle.timing.jitter),
                pipelines.worst_response(&cycles, id),
            );
        }
        draft.add_pipelines(&pipelines, &cycles);
        (sharing.that_delay_jobs().into_iter())
            .for_each(|lock| draft.add_lock(lock, &sharing, &cycles));
        let mut remarks = Vec::new();
        for (&id, cycle) in &cycles {
            draft.omit_waits(id, cycle);
            remarks.extend(cycle.separation.is_split.then(|| Finding::SplitCycle {
                task: draft.describe(id),
            }));
        }
        for (&id, reason) in &without_loop {
            if !busy_threads.contains(&id) && idle::is_idle(&program, id, &threads[&id], &cycles) {
                draft.add_idle(id);
                remarks.push(Finding::IdleThread {
                    thread: draft.describe(id),
                });
            } else {
                draft.add_unbounded(id, reason);
            }
        }
        draft.add_builds();
        let seen = trailer.posix.clone().unwrap_or_default();
        let out_of_reach = |thread: &RealTimeThread| {
            format!(
                "{thread}; frap cannot see into a statically linked or set-uid program, or a thread that the C library did not start"
            )
        };
        (unknown_threads
            .into_iter()
            .map(out_of_reach)
            .chain(seen.complaints))
        .for_each(|clause| draft.omit(clause));
        draft.description.posix.language = seen.language;

        let mut found = None;
        if cycles.keys().any(|id| draft.tasks.contains_key(id)) {
            let system = System::new(self.placed(&draft, &threads))?;
            let mut measured = self.time(recording, &program, &draft, &system, &cycles, window)?;
            let times = trailer.start_ns..trailer.start_ns.saturating_add(trailer.length_ns);
            for (thread, &task) in &draft.tasks {
                self.add_tries(
                    &mut measured.description.tasks[task].requests,
                    *thread,
                    &draft,
                    &sharing,
                );
                if let Some(cycle) = cycles.get(thread) {
                    self.add_sleeps(&mut measured, task, cycle);
                    measured.tasks[task].progress =
                        cycle.progress(threads[thread].has_ended, times.clone());
                }
            }
            // Only the sleeps that are new are remarked on.
            let mut before = measured.description.clone();
            for (task, old) in before.tasks.iter_mut().zip(&system.description().tasks) {
                (task.suspension, task.suspensions) = (old.suspension, old.suspensions);
            }
            System::new(measured.description.clone())?;
            found = Some((System::new(before)?, measured));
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
        if real_time.is_empty() && trailer.real_time_threads.is_empty() {
            facts.omissions.push(Finding::NoRealTimeThread {
                was_refused: seen.lacks_privilege,
            });
        }
        facts.remarks.extend(remarks);
        Ok(Inferred { found, facts })
    }

    fn widen(&self, time: Duration) -> Duration {
        Duration::from_us((time.as_ns() as f64 * (1.0 + self.margin) / 1000.0).ceil() as u64)
    }

    /// The draft with its number of processors.
    fn placed(&self, draft: &Draft, threads: &Timelines) -> frap_model::Description {
        let mut description = draft.description.clone();
        if self.file.is_some() {
            return description;
        }
        let wanted = if self.keeps_all_cpus {
            usize::MAX
        } else {
            description.tasks.len()
        };
        let useful = &self.cpus[..wanted.min(self.cpus.len())];
        let highest = threads
            .values()
            .filter_map(|thread| thread.cpu())
            .chain(useful.iter().copied())
            .max();
        description.processors = highest.map(|cpu| cpu + 1);
        // A file's default placement takes every processor up to the highest to be there.
        if highest.is_some_and(|highest| (0..highest).any(|cpu| !self.cpus.contains(&cpu))) {
            let unplaced = (description.tasks.iter_mut()).filter(|task| task.cpu.is_none());
            for (task, &cpu) in unplaced.zip(useful.iter().cycle()) {
                task.cpu = Some(cpu);
            }
        }
        description
    }

    fn time(
        &self,
        recording: &Recording,
        program: &Program,
        draft: &Draft,
        system: &System,
        cycles: &Cycles,
        window: Window,
    ) -> Result<Measured> {
        let clock = |(&thread, &task): (_, &TaskId)| {
            let separators = cycles.get(&thread).into_iter().flat_map(|cycle| {
                cycle
                    .whole_jobs()
                    .map(|job| job.after_wait)
                    .chain([cycle.last_wait])
            });
            (thread, TaskClock::new(task, separators.collect()))
        };
        let mut jobs = Jobs {
            window,
            resources: &draft.resources,
            clocks: draft.tasks.iter().map(clock).collect(),
            usage: Usage::new(system),
        };
        program.replay(recording, &mut |id, step, _| jobs.take(id, step))?;
        let mut measured = jobs.usage.finish(Instant::ZERO, &[], self.margin);
        for (thread, &task) in &draft.tasks {
            // The jobs were dated on the threads' own clocks.
            measured.description.tasks[task].burst = system.description().tasks[task].burst;
            if let Some(cycle) = cycles.get(thread) {
                measured.tasks[task].jobs = cycle.whole_jobs().count() as u64;
            }
        }
        self.drop_placeholders(&mut measured);
        Ok(measured)
    }

    /// Marks the requests for the locks that the thread has taken, and never waited for.
    fn add_tries(
        &self,
        requests: &mut [Request],
        thread: ThreadId,
        draft: &Draft,
        sharing: &Sharing,
    ) {
        for (&lock, &resource) in &draft.resources {
            let name = &draft.description.resources[resource].name;
            let mut own: Vec<_> = requests
                .iter_mut()
                .filter(|request| request.resource == *name)
                .collect();
            if let ([request], true) =
                (&mut own[..], sharing.users(lock).any(|user| user == thread))
            {
                request.tries = !sharing.awaited.contains(&(thread, lock));
            }
        }
    }

    /// A sleep that this measurement did not have may come in another, so the file's is then kept.
    fn add_sleeps(&self, measured: &mut Measured, task: TaskId, cycle: &Cycle) {
        let task = &mut measured.description.tasks[task];
        if cycle.suspensions > 0 {
            task.suspension = self.widen(Duration::from_ns(cycle.suspension.max(1)));
            task.suspensions = Some(cycle.suspensions).filter(|&count| count > 1);
        }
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
