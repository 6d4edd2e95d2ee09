//! A system's tasks as synthetic threads, whose every job does all that the file allows.

use crate::pacer::{Pacer, Pauses};
use crate::recorder::{Recorder, Workload, in_traced_system};
use crate::{Error, Result, Setup, interruption};
use frap_client::{Mutex, Task, raw};
use frap_model::{System, TaskId};
use frap_sim::{JobSteps, Step};
use frap_trace::journal::{Sink, Trailer};
use frap_trace::{Exit, Stop};
use frap_uapi::system::LoadedSystem;
use frap_uapi::{clock, sched};
use std::sync::RwLock;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering::Relaxed};
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

const STACK_SIZE: usize = 128 << 10;
const POLL: Duration = Duration::from_millis(2);
/// Added to the lead for each thread, so that all have begun by the origin.
const TO_BEGIN: Duration = Duration::from_millis(1);
/// Drawing a step takes longer than a short section, so jobs are drawn before the run, and repeated.
const MOST_JOBS_DRAWN: u64 = 64;
const MOST_STEPS_DRAWN: usize = 1 << 14;
/// A background task does ordinary work, here none, for this long between its rounds of requests.
const BACKGROUND_PAUSE: Duration = Duration::from_micros(1300);

/// What a lock protects. A section reads `value` first and writes it last, so that an overlapping
/// section loses an update.
#[derive(Default)]
struct Protected {
    value: AtomicU64,
    updates: AtomicU64,
}

struct Shared<'a> {
    system: &'a System,
    loaded: &'a LoadedSystem,
    seed: u64,
    duration: Duration,
    pauses: Pauses,
    /// By lock; `None` for one that no task uses.
    locks: Vec<Option<Mutex<()>>>,
    protected: Vec<Protected>,
    tids: Vec<AtomicI32>,
    /// Held while the threads are being made, so that they begin close together.
    start_lock: RwLock<()>,
    stopping: AtomicBool,
}

/// Runs a thread for each task in a traced system, and gives `sink` the records of `duration`. The
/// seed decides where in each job the requests fall.
pub(crate) fn record_synthetic(
    setup: &Setup,
    seed: u64,
    duration: Duration,
    pauses: Pauses,
    sink: Sink,
) -> Result<Trailer> {
    let (system, mut config) = (setup.system, setup.config()?);
    config.lead += TO_BEGIN * system.tasks().len() as u32;
    in_traced_system(setup, config, duration, |loaded| {
        let open = |(id, lock): (usize, &frap_model::Lock)| {
            let name = &system.description().resources[lock.resources[0]].name;
            let used = system.is_used(id);
            used.then(|| raw::open_mutex(loaded, name, ())).transpose()
        };
        let run = Shared {
            system,
            loaded,
            seed,
            duration,
            pauses,
            locks: system
                .locks()
                .iter()
                .enumerate()
                .map(open)
                .collect::<frap_client::Result<_>>()?,
            protected: (system.locks().iter().map(|_| Protected::default())).collect(),
            tids: system.tasks().iter().map(|_| AtomicI32::new(0)).collect(),
            start_lock: RwLock::new(()),
            stopping: AtomicBool::new(false),
        };
        let trailer = thread::scope(|scope| {
            let mut threads = Threads {
                run: &run,
                handles: Vec::new(),
            };
            match threads.start(scope) {
                Ok(()) => Recorder::new(loaded, duration, pauses, sink).follow(&mut threads),
                Err(error) => threads.stop().and(Err(error)),
            }
        })?;
        let lost = |protected: &Protected| {
            protected
                .updates
                .load(Relaxed)
                .abs_diff(protected.value.load(Relaxed))
        };
        Ok(Trailer {
            lost_updates: run.protected.iter().map(lost).collect(),
            ..trailer
        })
    })
}

struct Threads<'scope> {
    run: &'scope Shared<'scope>,
    handles: Vec<ScopedJoinHandle<'scope, Result<()>>>,
}

impl<'scope> Threads<'scope> {
    fn start(&mut self, scope: &'scope thread::Scope<'scope, '_>) -> Result<()> {
        let run = self.run;
        let _held = run.start_lock.write();
        for task in 0..run.system.tasks().len() {
            let (builder, jobs) = (
                thread::Builder::new().stack_size(STACK_SIZE),
                run.draw_jobs(task),
            );
            (self.handles).push(builder.spawn_scoped(scope, move || run.task(task, &jobs))?);
        }
        // The first task to begin would do this, and might then be the only one in time for the origin.
        // If it fails, that task says why.
        let _ = sched::lock_memory();
        Ok(())
    }
}

impl Workload for Threads<'_> {
    /// A thread ends before its time only with an error, which comes out when it is joined.
    fn poll(&mut self) -> Result<Option<Stop>> {
        if interruption::take() {
            return Ok(Some(Stop::Interrupted));
        }
        Ok(self
            .handles
            .iter()
            .any(ScopedJoinHandle::is_finished)
            .then_some(Stop::Ended))
    }

    /// Takes each thread out of the policy, which ends any wait that it is in.
    fn stop(&mut self) -> Result<Option<Exit>> {
        self.run.stopping.store(true, Relaxed);
        while !self.handles.iter().all(ScopedJoinHandle::is_finished) {
            for (_, tid) in (self.handles.iter().zip(&self.run.tids))
                .filter(|(handle, _)| !handle.is_finished())
            {
                // It fails only if the thread has just ended. Thread 0 is this one, which is unchanged.
                let _ = sched::set_real_time(tid.load(Relaxed), false);
            }
            thread::sleep(POLL);
        }
        self.handles.drain(..).try_for_each(|thread| {
            (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        Ok(None)
    }
}

/// A step, and whether it is a non-preemptive stretch.
type Job = Vec<(Step, bool)>;

impl Shared<'_> {
    fn steps(&self, task: TaskId, job: u64) -> impl Iterator<Item = (Step, bool)> + use<> {
        let seed = self.seed.wrapping_add((task as u64) << 32);
        let mut plan = JobSteps::new(&self.system.tasks()[task], seed, job);
        std::iter::from_fn(move || Some((plan.next()?, plan.is_in_stretch())))
    }

    /// None at all if one job has too many steps. They are then drawn as they are needed.
    fn draw_jobs(&self, task: TaskId) -> Vec<Job> {
        let period = self.system.tasks()[task].activation.period();
        let periods = period.map_or(0.0, |period| self.duration.div_duration_f64(period.into()));
        let jobs =
            (periods as u64 + 1).saturating_mul(self.system.tasks()[task].activation.burst());
        let mut room = MOST_STEPS_DRAWN;
        let draw = |job| {
            let steps: Job = self.steps(task, job).take(room + 1).collect();
            room = room.checked_sub(steps.len())?;
            Some(steps)
        };
        (0..MOST_JOBS_DRAWN.min(jobs)).map_while(draw).collect()
    }

    fn task(&self, id: TaskId, jobs: &[Job]) -> Result<()> {
        self.tids[id].store(sched::tid(), Relaxed);
        drop(self.start_lock.read());
        match self.jobs(id, jobs) {
            Err(_) if self.stopping.load(Relaxed) => Ok(()),
            result => result.map_err(|cause| Error::Task {
                task: self.system.tasks()[id].name.clone(),
                cause,
            }),
        }
    }

    fn jobs(&self, id: TaskId, drawn: &[Job]) -> frap_client::Result<()> {
        if self.stopping.load(Relaxed) {
            return Ok(());
        }
        let mut pacer = Pacer::new(self.pauses);
        let mut task = raw::begin_task(self.loaded, &self.system.tasks()[id].name)?;
        // Each thread stops by itself, since an overloaded processor would not let the recorder stop it.
        pacer.stop_at(self.origin()?.saturating_add(self.duration));
        let declared = &self.system.tasks()[id];
        let (activation, first) = (declared.activation, task.release());
        let due = |job: usize| first + Duration::from(activation.min_distance(job as u64));
        let bursts =
            activation.burst() > 1 && declared.after.is_none() && !declared.is_background();
        let jitter = Duration::from(activation.jitter());
        for job in 0.. {
            // A late job and then a punctual one are the worst for less urgent tasks.
            if job as u64 / activation.burst() % 2 == 1 && !jitter.is_zero() {
                clock::sleep_until(due(job) + jitter);
            }
            let mut take = |step| self.take(&task, &mut pacer, step);
            match drawn.get(job % drawn.len().max(1)) {
                Some(steps) => steps.iter().copied().try_for_each(take)?,
                None => self.steps(id, job as u64).try_for_each(&mut take)?,
            }
            if pacer.is_over() || self.stopping.load(Relaxed) {
                break;
            }
            pacer.begin_job();
            if declared.is_background() {
                thread::sleep(BACKGROUND_PAUSE)
            } else if bursts {
                // The bounds charge one call between two jobs, and a program's `wcet` has the rest.
                let before = task.own_time();
                task.end_job()?;
                if clock::now() < due(job + 1) {
                    clock::sleep_until(due(job + 1));
                }
                task.start_job()?;
                pacer.deduct(task.own_time().saturating_sub(before));
            } else {
                task.wait_next_period()?
            }
        }
        Ok(())
    }

    /// A background task can begin before the periodic task that fixes the origin, if there is one.
    fn origin(&self) -> frap_client::Result<Duration> {
        let is_coming =
            (0..self.system.tasks().len()).any(|id| !self.system.tasks()[id].is_background());
        loop {
            match self.loaded.origin()? {
                None if is_coming && !self.stopping.load(Relaxed) => thread::sleep(POLL),
                origin => return Ok(origin.unwrap_or_else(clock::now)),
            }
        }
    }

    fn take(
        &self,
        task: &Task,
        pacer: &mut Pacer,
        (step, stretch): (Step, bool),
    ) -> frap_client::Result<()> {
        match step {
            _ if pacer.has_stopped() => {}
            Step::Compute(length) if stretch => {
                task.non_preemptive(|| pacer.run(|| task.own_time(), length.into()))
            }
            Step::Compute(length) => pacer.run(|| task.own_time(), length.into()),
            Step::Sleep(length) => clock::sleep_until(clock::now() + length.into()),
            Step::Hold {
                lock,
                length,
                tries,
            } => {
                let mutex = self.locks[lock].as_ref().expect("a task uses it");
                let guard = if tries {
                    mutex.try_lock()?
                } else {
                    Some(mutex.lock()?)
                };
                let Some(_guard) = guard else {
                    return Ok(());
                };
                let protected = &self.protected[lock];
                let value = protected.value.load(Relaxed);
                pacer.run(|| task.own_time(), length.into());
                protected.value.store(value + 1, Relaxed);
                protected.updates.fetch_add(1, Relaxed);
            }
        }
        Ok(())
    }
}
