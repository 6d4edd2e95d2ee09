//! What a journal says besides the schedule: refused calls, the ends of processes, and intrusions.

use crate::ending::{Ending, Exit};
use frap_check::RunFacts;
use frap_model::{Duration, System, TaskId};
use frap_uapi::bindings::*;
use frap_uapi::journal::Record;
use std::collections::{BTreeMap, BTreeSet};

/// The most refusals that are listed, and likewise deaths.
const MOST_LISTED: usize = 20;

pub(crate) struct Incidents<'a> {
    system: &'a System,
    /// The ids of the threads that have been tasks with a bound.
    bounded_threads: BTreeSet<i32>,
    /// Each live process that has had a task, with the first of those.
    processes: BTreeMap<u32, TaskId>,
    refusals: Vec<String>,
    deaths: Vec<String>,
    intrusions: [u64; 2],
    /// How many records had no meaning.
    pub(crate) unreadable: u64,
}

fn list(clauses: &mut Vec<String>, clause: String) {
    if clauses.len() < MOST_LISTED && !clauses.contains(&clause) {
        clauses.push(clause);
    }
}

impl<'a> Incidents<'a> {
    pub(crate) fn new(system: &'a System) -> Self {
        Self {
            system,
            bounded_threads: BTreeSet::new(),
            processes: BTreeMap::new(),
            refusals: Vec::new(),
            deaths: Vec::new(),
            intrusions: [0; 2],
            unreadable: 0,
        }
    }

    fn task(&self, id: TaskId) -> &'a str {
        let task = self.system.tasks().get(id);
        task.map_or("a thread that is no task", |task| &task.name)
    }

    fn resource(&self, index: u32) -> &'a str {
        let resource = self.system.description().resources.get(index as usize);
        resource.map_or("a resource that the file lacks", |it| &it.name)
    }

    pub(crate) fn take(&mut self, record: &Record) {
        let (id, argument) = (TaskId::from(record.task), record.argument);
        let (high, low) = ((argument >> 32) as u32, argument as u32);
        match u32::from(record.kind) {
            FRAP_EVENT_THREAD if id < self.system.tasks().len() => {
                self.processes.entry(high).or_insert(id);
                if !self.system.tasks()[id].is_background() {
                    self.bounded_threads.insert(low as i32);
                }
            }
            FRAP_EVENT_PROCESS_EXIT => {
                let exit = Exit::of_wait_status(low as i32);
                if let Some(id) = self.processes.remove(&high).filter(|_| exit != Exit::CLEAN) {
                    let death = format!("the process of {} {exit}", self.task(id));
                    list(&mut self.deaths, death);
                }
            }
            FRAP_EVENT_KILLED => {
                let (task, length) = (self.task(id), Duration::from_ns(argument));
                let death = format!(
                    "the watchdog killed {task}, which stayed in a critical or non-preemptive section for {length}"
                );
                list(&mut self.deaths, death);
            }
            FRAP_EVENT_INTRUSION => match self.intrusions.get_mut(low as usize) {
                Some(count) => *count += 1,
                None => self.unreadable += 1,
            },
            FRAP_EVENT_REFUSED_TASK | FRAP_EVENT_REFUSED_NESTING | FRAP_EVENT_REFUSED_CALL => {
                let refusal = self.refusal(record, high, low);
                list(&mut self.refusals, refusal);
            }
            _ => {}
        }
    }

    fn refusal(&self, record: &Record, high: u32, low: u32) -> String {
        let task = self.task(record.task.into());
        let resource = match low {
            FRAP_RECORD_NO_RESOURCE => "a mutex",
            index => self.resource(index),
        };
        let call = match (u32::from(record.kind), high & 0xffff) {
            (FRAP_EVENT_REFUSED_TASK, _) => {
                return format!(
                    "a thread was refused real-time priority {low} on CPU {}, where the file has no \
                     vacant task with it; `frap load` prints each task's options",
                    record.cpu
                );
            }
            (FRAP_EVENT_REFUSED_NESTING, _) => {
                return format!(
                    "{task} was refused {resource} while it held {}, in which the file does not list it as `nested`",
                    self.resource(high)
                );
            }
            (_, FRAP_REFUSED_BEGIN) => "begin a task".to_owned(),
            (_, FRAP_REFUSED_END_JOB) => "end a job".to_owned(),
            (_, FRAP_REFUSED_OPEN) => format!("open {resource}"),
            (_, FRAP_REFUSED_LOCK) => format!("lock {resource}"),
            (_, FRAP_REFUSED_UNLOCK) => format!("unlock {resource}"),
            (_, FRAP_REFUSED_PREEMPT) => "begin or end a non-preemptive stretch".to_owned(),
            _ => "use frap".to_owned(),
        };
        let error = std::io::Error::from_raw_os_error((high >> 16) as i32);
        format!("{task} was refused a call to {call}: {error}")
    }

    /// The rest of that section is in no record, and the lock's waiters sleep meanwhile.
    pub(crate) fn left_holding(&mut self, task: TaskId, lock: u32) {
        let lock = self.system.locks().get(lock as usize);
        let lock = lock.map_or("a lock", |lock| &lock.name);
        let death = format!(
            "{} stopped being a task while it held {lock}",
            self.task(task)
        );
        list(&mut self.deaths, death);
    }

    pub(crate) fn finish(self, ending: &Ending) -> RunFacts {
        let what = [
            "Linux's stop class took a processor",
            "Linux, kept waiting for too long, was given a processor",
        ];
        let intrusions = what.into_iter().zip(self.intrusions);
        let remark = |(what, count)| match count {
            0 => None,
            1 => Some(format!("{what} once, which the bounds do not allow for")),
            _ => Some(format!(
                "{what} {count} times, which the bounds do not allow for"
            )),
        };
        let mut facts = ending.facts(&self.system.description().posix, &self.bounded_threads);
        // The program's first process is often that of a task, which says more.
        let told = |exit: Exit| self.deaths.iter().any(|it| it.ends_with(&exit.to_string()));
        if ending.exit.is_some_and(told) {
            facts.deaths.clear();
        }
        facts.deaths.splice(..0, self.deaths);
        RunFacts {
            refusals: self.refusals,
            unreadable: self.unreadable,
            intrusions: intrusions.filter_map(remark).collect(),
            ..facts
        }
    }
}
