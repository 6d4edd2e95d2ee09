//! A system with a table and processors of its own, in the kernel's terms.

use crate::doctor::cpus_of;
use crate::global_table::{discipline, longest_section, raised, require_processors};
use crate::{GlobalTable, Result};
use frap_client::litmus::Params;
use frap_model::limits::MAX_TIME;
use frap_model::{Duration, NonPreemptive, Protocol, SpinTable, System, TaskId};
use frap_uapi::bindings::*;
use frap_uapi::system::{ManifestResource, ManifestTask, SPARE_LOCKS, SystemConfig};

/// From the first task's beginning to the origin. Tasks that begin within it start together.
const LEAD: Duration = Duration::from_ms(100);

/// What the kernel needs to run a system.
#[derive(Clone, Debug)]
pub struct Setup<'a> {
    /// The system, as its file declares it.
    pub system: &'a System,
    /// Its spin priorities.
    pub table: &'a SpinTable,
    /// The protocol that they are for.
    pub protocol: Protocol,
    /// The file's name, for a program's error messages.
    pub file: String,
    /// The longest that its tasks can keep a processor busy.
    pub longest_busy: Duration,
    /// Whether every task may take every lock, and open resources that the file lacks. All waiting is
    /// then non-preemptive. This is for measuring a program, and keeps no bound.
    pub discovers: bool,
    /// Whether the program is an unmodified POSIX one. It times its own jobs and wakes its own
    /// successors, so its tasks are sporadic.
    pub posix: bool,
    /// Whether a thread that gives no name is refused, since the bounds would not hold for it.
    pub named_only: bool,
}

impl<'a> Setup<'a> {
    /// A system with these spin priorities.
    pub fn new(system: &'a System, table: &'a SpinTable) -> Self {
        Self {
            system,
            table,
            protocol: Protocol::Frap,
            file: "the system file".to_owned(),
            longest_busy: Duration::ZERO,
            discovers: false,
            posix: false,
            named_only: false,
        }
    }

    /// Makes the system with no tracing. The calling thread is its first member, and what that
    /// thread starts or executes belongs to it too.
    pub fn load(&self) -> Result<()> {
        self.make(&self.config()?)
    }

    pub(crate) fn make(&self, config: &SystemConfig) -> Result<()> {
        require_processors(&cpus_of(self.system))?;
        Ok(config.load()?)
    }

    /// Fails if the system is beyond the kernel's limits.
    pub fn config(&self) -> Result<SystemConfig> {
        let system = self.system;
        let priorities = GlobalTable::priorities(system)?;
        let mut config = SystemConfig {
            locks: system.locks().len() as u32,
            ..Default::default()
        };
        config.manifest.file.clone_from(&self.file);
        if self.discovers {
            config.manifest.first_spare_lock = Some(config.locks);
            config.locks += SPARE_LOCKS;
        }
        for (id, task) in system.tasks().iter().enumerate() {
            let uses = self.uses(id, config.locks);
            let tries = task.uses.iter().filter(|used| used.only_tries);
            let tries: Vec<_> = tries.map(|used| used.lock as u32).collect();
            // Only the library keeps a task from waiting, and only for locks that it takes by name.
            let named_only = self.named_only || !tries.is_empty();
            config.manifest.tasks.push(ManifestTask {
                name: task.name.clone(),
                cpu: task.cpu as u32,
                non_preemptive: system.tasks()[id].non_preemptive == NonPreemptive::WholeJob,
                locks: uses.iter().map(|used| used.lock_id).collect(),
                tries: tries.clone(),
            });
            config.uses.extend(uses);
            config.tasks.push(frap_system_task {
                params: (&self.params(id, priorities[id])).into(),
                flags: u32::from(system.tasks()[id].is_background()) * FRAP_TASK_BACKGROUND
                    + u32::from(named_only) * FRAP_TASK_NAMED_ONLY
                    + u32::from(task.after.is_some() && !self.posix) * FRAP_TASK_AFTER,
                after: task.after.unwrap_or_default() as u32,
            });
        }
        for (index, resource) in system.description().resources.iter().enumerate() {
            config.manifest.resources.push(ManifestResource {
                name: resource.name.clone(),
                lock: system.lock_of(index) as u32,
            });
        }
        config.discipline = discipline(self.protocol);
        config.lead = LEAD.into();
        config.watchdog = (longest_section(system, self.longest_busy) * 2).into();
        config.starvation = (self.longest_busy * 2).into();
        Ok(config)
    }

    fn uses(&self, task: TaskId, locks: u32) -> Vec<frap_system_use> {
        let entry = |lock_id, (raised, flags)| frap_system_use {
            task: task as u32,
            lock_id,
            raised,
            flags,
        };
        if self.discovers {
            return (0..locks)
                .map(|lock| entry(lock, (FRAP_NON_PREEMPTIVE, 0)))
                .collect();
        }
        let row = self.table.row(task).iter();
        row.map(|&(lock, spin)| entry(lock as u32, raised(self.system, task, lock, spin)))
            .collect()
    }

    fn params(&self, id: TaskId, priority: u32) -> Params {
        let task = &self.system.tasks()[id];
        // The kernel wants a period and a deadline even of a background task.
        let [period, deadline] =
            [task.activation.period(), task.deadline].map(|time| time.unwrap_or(MAX_TIME));
        // The budget is not enforced, but the kernel wants one that fits, even of a hopeless task.
        let execution = task.execution().min(deadline).min(period);
        let execution = execution.max(Duration::from_ns(1));
        Params {
            deadline: deadline.into(),
            phase: task.offset.into(),
            sporadic: self.posix && !self.system.tasks()[id].is_background(),
            ..Params::periodic(task.cpu as u32, priority, execution.into(), period.into())
        }
    }
}
