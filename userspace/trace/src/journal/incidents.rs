//! What a journal says besides the schedule: refused calls, the ends of processes, and intrusions.

use std::collections::{BTreeMap, BTreeSet};

use frap_model::{Duration, System, TaskId};
use frap_uapi::bindings::*;
use frap_uapi::journal::Record;

use super::Trailer;
use crate::{Call, Exit, Finding, Intruder, RunFacts};

/// The most refusals that are listed, and likewise deaths.
const MOST_LISTED: usize = 20;

pub(crate) struct Incidents<'a> {
    system: &'a System,
    /// The ids of the threads that have been tasks with a bound.
    bounded_threads: BTreeSet<i32>,
    /// Each live process that has had a task, with the first of those.
    processes: BTreeMap<u32, TaskId>,
    refusals: Vec<Finding>,
    deaths: Vec<Finding>,
    intrusions: BTreeMap<Intruder, u64>,
    /// How many records had no meaning.
    pub(crate) unreadable: u64,
}

fn list(findings: &mut Vec<Finding>, finding: Finding) {
    if findings.len() < MOST_LISTED && !findings.contains(&finding) {
        findings.push(finding);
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
            intrusions: BTreeMap::new(),
            unreadable: 0,
        }
    }

    fn task(&self, id: TaskId) -> String {
        let task = self.system.tasks().get(id);
        task.map_or("a thread that is no task", |task| &task.name)
            .to_owned()
    }

    fn resource(&self, index: u32) -> String {
        let name = match self.system.description().resources.get(index as usize) {
            Some(resource) => &resource.name,
            None if index == FRAP_RECORD_NO_RESOURCE => "a mutex",
            None => "a resource that the file lacks",
        };
        name.to_owned()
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
                    let death = Finding::Death {
                        of: Some(self.task(id)),
                        exit: Some(exit),
                    };
                    list(&mut self.deaths, death);
                }
            }
            FRAP_EVENT_KILLED => {
                let (task, limit) = (self.task(id), Duration::from_ns(argument));
                list(&mut self.deaths, Finding::Watchdog { task, limit });
            }
            FRAP_EVENT_INTRUSION => match low {
                FRAP_INTRUDER_STOP_CLASS => {
                    *self.intrusions.entry(Intruder::StopClass).or_default() += 1
                }
                FRAP_INTRUDER_SLICE => *self.intrusions.entry(Intruder::Slice).or_default() += 1,
                _ => self.unreadable += 1,
            },
            FRAP_EVENT_REFUSED_TASK => {
                let (priority, cpu) = (low, record.cpu);
                list(
                    &mut self.refusals,
                    Finding::RefusedPriority { priority, cpu },
                );
            }
            FRAP_EVENT_REFUSED_NESTING => {
                let (task, resource, held) =
                    (self.task(id), self.resource(low), self.resource(high));
                list(
                    &mut self.refusals,
                    Finding::RefusedNesting {
                        task,
                        resource,
                        held,
                    },
                );
            }
            FRAP_EVENT_REFUSED_CALL => {
                let call = match high & 0xffff {
                    FRAP_REFUSED_BEGIN => Call::Begin,
                    FRAP_REFUSED_END_JOB => Call::EndJob,
                    FRAP_REFUSED_OPEN => Call::Open(self.resource(low)),
                    FRAP_REFUSED_LOCK => Call::Lock(self.resource(low)),
                    FRAP_REFUSED_WAIT => Call::Wait(self.resource(low)),
                    FRAP_REFUSED_UNLOCK => Call::Unlock(self.resource(low)),
                    FRAP_REFUSED_PREEMPT => Call::Preempt,
                    _ => Call::Other,
                };
                let (task, errno) = (self.task(id), (high >> 16) as i32);
                list(
                    &mut self.refusals,
                    Finding::RefusedCall { task, call, errno },
                );
            }
            _ => {}
        }
    }

    /// The rest of that section is in no record, and the lock's waiters sleep meanwhile.
    pub(crate) fn left_holding(&mut self, task: TaskId, lock: u32) {
        let lock = self.system.locks().get(lock as usize);
        let (task, lock) = (
            self.task(task),
            lock.map_or("a lock", |lock| &lock.name).to_owned(),
        );
        list(&mut self.deaths, Finding::LeftHolding { task, lock });
    }

    pub(crate) fn finish(self, trailer: &Trailer) -> RunFacts {
        let mut facts = trailer.facts(&self.system.description().posix, &self.bounded_threads);
        // The program's first process is often that of a task, which says more.
        let is_the_programs =
            |death: &Finding| matches!(death, Finding::Death { exit, .. } if *exit == trailer.exit);
        if self.deaths.iter().any(is_the_programs) {
            facts.deaths.clear();
        }
        facts.deaths.splice(..0, self.deaths);
        let intrusions = self.intrusions.into_iter();
        RunFacts {
            refusals: self.refusals,
            unreadable: self.unreadable,
            remarks: intrusions
                .map(|(by, count)| Finding::Intrusions { by, count })
                .collect(),
            ..facts
        }
    }
}
