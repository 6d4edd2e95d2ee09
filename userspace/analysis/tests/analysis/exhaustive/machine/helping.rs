//! How a holder moves between processors under MrsP.
//!
//! A holder that is not running sets out as soon as another processor would run it: its own, or one
//! on which a task spins for its lock. The move takes up to the time of a migration, on no
//! processor, and only then is it decided where the holder lands. If no other processor would run it
//! by then, it waits where it was. Either way it is next non-preemptive for a fixed time.

use super::{Machine, Phase, State};

/// Where the holder of a global lock is. Every other job has the default.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Whereabouts {
    /// The processor where it runs or last ran, unless that is its own.
    host: Option<u8>,
    stage: Stage,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Stage {
    #[default]
    Preemptive,
    Moving {
        left: u8,
    },
    /// Its move is over, and it has not run since.
    Arrived,
    NonPreemptive {
        left: u8,
    },
}

impl Whereabouts {
    pub fn host(self) -> Option<usize> {
        self.host.map(usize::from)
    }

    pub fn is_moving(self) -> bool {
        matches!(self.stage, Stage::Moving { .. } | Stage::Arrived)
    }

    pub fn is_non_preemptive(self) -> bool {
        matches!(self.stage, Stage::NonPreemptive { .. })
    }

    pub fn after_one_unit(mut self) -> Self {
        if let Stage::Moving { left } | Stage::NonPreemptive { left } = &mut self.stage {
            *left -= 1;
        }
        self
    }
}

impl Machine<'_> {
    /// Takes each step that can come next for a holder. Returns whether one must before time passes.
    pub(super) fn help(&mut self, state: &State, id: usize) -> bool {
        let job = state.jobs[id];
        let (Phase::Holding { section }, Some(times)) = (job.phase, self.tiny.helping()) else {
            return false;
        };
        let lock = self.section(id, section).lock;
        let (home, site) = (self.tiny.tasks[id].cpu, self.site(state, id));
        let at = |cpu: usize, stage| {
            let (mut next, host) = (*state, (cpu != home).then_some(cpu as u8));
            next.jobs[id].whereabouts = Whereabouts { host, stage };
            next
        };
        let would_run_on = |cpu| {
            let mut users = self.waiters(state, lock).chain([id]);
            users.any(|user| self.tiny.tasks[user].cpu == cpu && self.leads(state, user, cpu))
        };
        let hosts = (0..self.tiny.processors).filter(|&cpu| cpu != site && would_run_on(cpu));
        let mut hosts: Vec<usize> = hosts.collect();

        match job.whereabouts.stage {
            Stage::Preemptive if !hosts.is_empty() && !self.may_run(state, id) => {
                let left = times.migration;
                self.reach(at(site, Stage::Moving { left }));
                true
            }
            Stage::Moving { left } => {
                self.reach(at(site, Stage::Arrived));
                left == 0
            }
            Stage::Arrived => {
                if hosts.is_empty() && would_run_on(site) {
                    hosts.push(site);
                }
                let left = times.non_preemptive;
                for &cpu in &hosts {
                    self.reach(at(cpu, Stage::NonPreemptive { left }));
                }
                !hosts.is_empty()
            }
            Stage::NonPreemptive { left: 0 } => {
                self.reach(at(site, Stage::Preemptive));
                true
            }
            Stage::Preemptive | Stage::NonPreemptive { .. } => false,
        }
    }
}
