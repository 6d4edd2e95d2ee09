//! What a program's tasks were seen to need, and a description that covers it.

use std::collections::VecDeque;

use frap_model::limits::{MAX_BURST, MAX_SUSPENSIONS};
use frap_model::{
    Description, Duration, Instant, LockId, NonPreemptive, Request, Resource, System, Task, TaskId,
};

use crate::accounting::{Accounts, Completed, Sections};
use crate::sleeps::Sleeps;
use crate::{Event, EventKind, Progress};

/// The kernel's costs are not known here. A wake-up is taken to be late by no more than this, or than
/// a tenth of the period.
const LATENESS: Duration = Duration::from_us(100);

/// The most that any job of one task was seen to do.
#[derive(Clone, Debug, Default)]
pub struct TaskUsage {
    /// The jobs that finished.
    pub jobs: u64,
    /// The longest execution outside critical sections.
    pub wcet: Duration,
    /// The longest that a job slept in all.
    pub suspension: Duration,
    /// The most sleeps in one job.
    pub suspensions: u32,
    /// How many of the sleeps lasted until another thread ended them.
    pub waits_for_threads: u64,
    /// How often it slept where no key can allow for that, as in a critical section.
    pub unbounded_sleeps: u64,
    /// The longest non-preemptive stretch.
    pub stretch: Duration,
    /// How far the task got.
    pub progress: Progress,
    /// The most jobs that came in one period.
    pub burst: u32,
    sections: Vec<Sections>,
    slept: Sleeps,
    /// When the jobs of the last period were due.
    dues: VecDeque<Instant>,
}

/// Measures a run, one event at a time.
pub struct Usage<'a> {
    system: &'a System,
    accounts: Accounts,
    tasks: Vec<TaskUsage>,
}

/// A system with measured times.
#[derive(Clone, Debug)]
pub struct Measured {
    /// The system, with what was observed plus the margin.
    pub description: Description,
    /// What was observed.
    pub tasks: Vec<TaskUsage>,
    /// Requests that were added, each by its task and its resource's name.
    pub found: Vec<(TaskId, String)>,
    /// Requests that no job made, which are kept as they were.
    pub unseen: Vec<(TaskId, String)>,
}

impl<'a> Usage<'a> {
    /// For a run of `system`.
    pub fn new(system: &'a System) -> Self {
        let tasks = system.tasks().len();
        Self {
            system,
            accounts: Accounts::new(tasks),
            tasks: vec![TaskUsage::default(); tasks],
        }
    }

    /// Takes in the next event.
    pub fn observe(&mut self, event: &Event) {
        let (system, tasks) = (self.system, &mut self.tasks);
        (self.accounts).observe(event, &mut |task, now, completed| {
            tasks[task].read(&system.tasks()[task], now, completed)
        });
        let Some(task) = tasks.get_mut(event.task as TaskId) else {
            return;
        };
        task.progress.observe(event);
        if event.kind == EventKind::Exit {
            task.dues.clear();
        }
    }

    /// Ends the run, and puts what it showed into the system's description.
    ///
    /// Times grow by `margin`, where 0.2 is 20%. `new_resources` names those that follow the
    /// description's own.
    pub fn finish(mut self, end: Instant, new_resources: &[String], margin: f64) -> Measured {
        let (system, tasks) = (self.system, &mut self.tasks);
        (self.accounts).finish(end, &mut |task, now, completed| {
            tasks[task].read(&system.tasks()[task], now, completed)
        });
        let mut description = system.description().clone();
        let known = description.resources.iter().map(|resource| &resource.name);
        let mut writer = Writer {
            system,
            names: known.chain(new_resources).cloned().collect(),
            margin,
            task: 0,
            found: Vec::new(),
            unseen: Vec::new(),
            longest_new: vec![Duration::ZERO; new_resources.len()],
        };
        for (id, (task, usage)) in description.tasks.iter_mut().zip(&self.tasks).enumerate() {
            if usage.jobs > 0 && !system.tasks()[id].is_background() {
                task.wcet = writer.widen(usage.wcet);
            }
            // A sleep or a burst that this run did not have may come in another.
            if usage.suspensions > 0 {
                task.suspension = writer.widen(usage.suspension);
                task.suspensions = Some(usage.suspensions).filter(|&count| count > 1);
            }
            task.burst = task.burst.max(Some(usage.burst).filter(|&jobs| jobs > 1));
            writer.task = id;
            writer.write(&mut task.requests, &usage.sections);
        }
        let used = new_resources.iter().zip(writer.longest_new.iter().copied());
        let used = used.filter(|(_, length)| !length.is_zero());
        (description.resources).extend(used.map(|(name, length)| Resource::new(name, length)));
        for (id, usage) in self.tasks.iter().enumerate() {
            let is_whole_job = system.tasks()[id].non_preemptive == NonPreemptive::WholeJob;
            if !usage.stretch.is_zero() && !is_whole_job && !system.tasks()[id].is_background() {
                let stretch = NonPreemptive::Stretch(writer.widen(usage.stretch));
                description.tasks[id].non_preemptive = stretch;
            }
        }
        Measured {
            description,
            tasks: self.tasks,
            found: writer.found,
            unseen: writer.unseen,
        }
    }
}

impl TaskUsage {
    fn read(&mut self, task: &Task, now: Instant, completed: Completed<'_>) {
        let period = task.activation.period().unwrap_or_default();
        let tenth = Duration::from_ns(period.as_ns() / 10);
        match completed {
            Completed::Job { job, .. } if job.exempt => self.slept = Sleeps::default(),
            Completed::Job { job, finished } => {
                let slept = std::mem::take(&mut self.slept);
                self.suspension = self.suspension.max(slept.length);
                self.suspensions = self
                    .suspensions
                    .max(slept.pieces.min(MAX_SUSPENSIONS.into()) as u32);
                self.jobs += u64::from(finished);
                self.wcet = self.wcet.max(job.computed);
                // A trace can end between the kernel's grant and the thread's record of the resource.
                let names_resources = self.sections.iter().any(|seen| seen.resource.is_some());
                let mut sections = job.sections.clone();
                sections.retain(|new| finished || !names_resources || new.resource.is_some());
                Sections::cover(&mut self.sections, &sections);
                if task.after.is_none() && !task.is_background() {
                    self.count_in_period(
                        job.due,
                        period - task.activation.jitter() - tenth.min(LATENESS),
                    );
                }
            }
            Completed::Sleep {
                job,
                since,
                holding,
                for_thread,
            } if !job.exempt || holding.is_some() => {
                let may_sleep =
                    !task.is_background() && task.non_preemptive != NonPreemptive::WholeJob;
                let mut slept = self.slept;
                if holding.is_none() && !slept.add(task, job, &(since..now), tenth) {
                    self.slept = slept;
                } else if holding.is_none() && may_sleep {
                    self.slept = slept;
                    self.waits_for_threads += u64::from(for_thread);
                } else {
                    self.unbounded_sleeps += u64::from(!task.is_background());
                }
            }
            Completed::Stretch { length, .. } => self.stretch = self.stretch.max(length),
            _ => {}
        }
    }

    fn count_in_period(&mut self, due: Instant, period: Duration) {
        let past = self
            .dues
            .partition_point(|&earlier| earlier + period <= due);
        self.dues
            .drain(..past.max(self.dues.len().saturating_sub(MAX_BURST as usize - 1)));
        self.dues.push_back(due);
        self.burst = self.burst.max(self.dues.len() as u32);
    }
}

/// Turns observed sections into requests.
struct Writer<'a> {
    system: &'a System,
    names: Vec<String>,
    margin: f64,
    task: TaskId,
    found: Vec<(TaskId, String)>,
    unseen: Vec<(TaskId, String)>,
    longest_new: Vec<Duration>,
}

impl Writer<'_> {
    /// The time with its margin, rounded up to three digits.
    fn widen(&self, time: Duration) -> Duration {
        let ns = ((time.as_ns() as f64 * (1.0 + self.margin)).ceil() as u64).max(1);
        let step = 10_u64.pow(ns.ilog10().saturating_sub(2));
        Duration::from_ns(ns.div_ceil(step).saturating_mul(step))
    }

    /// A program that names only the lock is taken to use the first of its resources that it declares.
    fn resource_of(&self, lock: LockId, requests: &[Request]) -> Option<usize> {
        let resources = &self.system.locks().get(lock)?.resources;
        let declared = |&&index: &&usize| {
            requests
                .iter()
                .any(|request| request.resource == self.names[index])
        };
        resources
            .iter()
            .find(declared)
            .or(resources.first())
            .copied()
    }

    /// A task may take one resource both by its name and by its lock's number. One request covers both.
    fn merged(&self, observed: &[Sections], requests: &[Request]) -> Vec<Sections> {
        let mut merged = Vec::new();
        for sections in observed {
            let meant = self
                .resource_of(sections.lock, requests)
                .map(|index| index as u32);
            let is_named = |resource: &u32| {
                observed
                    .iter()
                    .any(|other| other.resource == Some(*resource))
            };
            let resource = sections.resource.or(meant.filter(is_named));
            Sections {
                resource,
                ..sections.clone()
            }
            .add_to(&mut merged);
        }
        merged
    }

    fn write(&mut self, requests: &mut Vec<Request>, observed: &[Sections]) {
        let mut seen = Vec::new();
        for sections in &self.merged(observed, requests) {
            let named = sections.resource.map(|resource| resource as usize);
            let resource = named.or_else(|| self.resource_of(sections.lock, requests));
            let Some((resource, name)) =
                resource.and_then(|index| Some((index, self.names.get(index)?.clone())))
            else {
                continue;
            };
            if !requests.iter().any(|request| request.resource == name) {
                self.found.push((self.task, name.clone()));
                requests.push(Request::new(&name, 1));
            }
            self.share_out(
                requests
                    .iter_mut()
                    .filter(|request| request.resource == name)
                    .collect(),
                sections,
            );
            let longest = self.widen(sections.lengths[0]);
            let new = resource.checked_sub(self.system.description().resources.len());
            if let Some(length) = new.map(|new| &mut self.longest_new[new]) {
                *length = longest.max(*length);
            }
            seen.push(name);
        }
        let unseen = requests
            .iter()
            .filter(|request| !seen.contains(&request.resource));
        (self.unseen).extend(unseen.map(|request| (self.task, request.resource.clone())));
    }

    /// A task may have several requests for one resource, of different lengths. The longest keeps its
    /// count and gets the longest sections, and so on; the last gets all that are left.
    fn share_out(&mut self, mut requests: Vec<&mut Request>, sections: &Sections) {
        let resources = &self.system.description().resources;
        let default = |request: &Request| {
            resources
                .iter()
                .find(|known| known.name == request.resource)
        };
        requests.sort_by_key(|request| {
            std::cmp::Reverse(
                request
                    .length
                    .or(default(request).map(|resource| resource.length)),
            )
        });
        let (mut given, last) = (0, requests.len().saturating_sub(1));
        for (place, request) in requests.into_iter().enumerate() {
            let left = sections.count.saturating_sub(given);
            if left == 0 {
                break;
            }
            request.count = if place == last {
                left
            } else {
                request.count.min(left)
            };
            let rank = (given as usize).min(sections.lengths.len() - 1);
            request.length = Some(self.widen(sections.lengths[rank]));
            given += request.count;
            // Without the resources' names, the observed length has the nested ones in it.
            if sections.resource.is_some() {
                self.write(&mut request.nested, &sections.nested);
            }
        }
    }
}
