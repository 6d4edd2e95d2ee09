//! Where the kernel's overheads and devices' interrupts are charged.
//! `docs/analysis.md` gives the reasons.

use crate::fixed_point::{Effort, least_window};
use frap_model::limits::MAX_TIME;
use frap_model::{
    Activation, Cpu, Duration, NonPreemptive, PreemptedWaiter, Protocol, System, Task, TaskId,
};

/// An interrupt that recurs, whatever is running.
pub(crate) struct Interrupt {
    pub cost: Duration,
    /// How often it comes for each job of `activation`.
    pub times: u64,
    /// Its jitter is how long before a window it can be due, and still run in it.
    pub activation: Activation,
    /// The task whose response time adds to that jitter, since the interrupt [wakes it](wakes_late).
    late_by: Option<TaskId>,
}

impl Interrupt {
    fn within(&self, window: Duration, response_of: impl Fn(TaskId) -> Duration) -> Duration {
        let lateness = self.late_by.map_or(Duration::ZERO, response_of);
        self.cost * self.times * self.activation.jobs_in(window + lateness)
    }

    /// The time that it takes from work during which no other task runs. A task cannot wake twice
    /// without running, which is the only limit that needs no response time.
    fn within_section(&self, window: Duration) -> Duration {
        match self.late_by {
            Some(_) => self.cost,
            None => self.within(window, on_time),
        }
    }

    /// The longest window that holds no more of it than this one.
    fn unchanged_up_to(&self, window: Duration) -> Duration {
        let activation = self.activation;
        activation.min_distance(activation.jobs_in(window)) - activation.jitter()
    }
}

/// For interrupts, or protocols, that have no task which wakes late.
pub(crate) fn on_time(_: TaskId) -> Duration {
    Duration::ZERO
}

/// The overheads, grouped by how often they are paid. All are zero without a table.
#[derive(Default)]
pub(crate) struct Charges {
    /// Waking, being switched in, going back to sleep, and being switched out.
    pub per_wake_up: Duration,
    /// What the processor was doing when a job woke from a sleep.
    pub per_resumption: Duration,
    /// Releasing another task's job, which can come after all the rest of a job's end.
    pub per_successor: Duration,
    /// Taking and releasing a lock, at the most.
    pub per_section: Duration,
    /// What a task that waits for a section loses besides.
    pub per_hand_over: Duration,
    /// The part of `per_section` that only [some sections](super::contended) pay.
    pub per_kernel_section: Duration,
    /// What the processor was doing when the window began, less the last job's going back to sleep,
    /// which comes after its end.
    pub per_window: Duration,
    /// How long after it is due a release or a tick can come.
    pub latency: Duration,
    /// Leaving a queue and joining it again.
    pub per_cancellation: Duration,
    /// How long a free lock waits for a head of its queue that is cancelled instead.
    pub per_abandonment: Duration,
    ticks: Option<Activation>,
    /// By processor, the kernel's interrupts that delay its tasks; empty without a table.
    kernel: Vec<Vec<Interrupt>>,
    /// By processor, those that delay only the tasks which wait for it, and so are in no other
    /// processor's `kernel`.
    exported: Vec<Vec<Interrupt>>,
    /// By processor, the system's interrupts; empty if it has none.
    devices: Vec<Vec<Interrupt>>,
}

/// The time in handlers that can fall in some work for which remote tasks wait.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interruptions {
    pub kernel: Duration,
    pub devices: Duration,
}

/// How often each job of a task wakes. Without a table, waiting out its jitter is taken to be free.
pub(crate) fn wake_ups(system: &System, task: &Task) -> u64 {
    let until_ready = task.sleeps_until_ready && system.overheads().is_some();
    1 + u64::from(until_ready) + u64::from(task.suspensions)
}

/// Whether a job can wake at any time until it ends, so that only its response time tells when.
pub(crate) fn wakes_late(task: &Task) -> bool {
    task.after.is_some() || task.suspensions > 0
}

impl Charges {
    pub fn new(system: &System, protocol: Protocol) -> Self {
        Self {
            devices: Self::of_devices(system).devices,
            ..Self::of_kernel(system, protocol)
        }
    }

    pub(crate) fn of_devices(system: &System) -> Self {
        let mut charges = Self::default();
        for device in system.interrupts() {
            charges.devices.resize_with(system.processors(), Vec::new);
            // A window can be taken to start with the handlers that run into it, so none is early.
            charges.devices[device.cpu].push(Interrupt {
                cost: device.wcet,
                times: 1,
                activation: device.activation(),
                late_by: None,
            });
        }
        charges
    }

    fn of_kernel(system: &System, protocol: Protocol) -> Self {
        let Some(o) = system.overheads() else {
            return Self::default();
        };
        let latency = o.longest_hold_up() + o.ipi + o.turn;
        let ticks = (!o.tick_period.is_zero()).then(|| Activation::sporadic(o.tick_period));
        let preempted_waiter = protocol.properties().preempted_waiter;
        let cancels = preempted_waiter == PreemptedWaiter::Cancelled;
        // Under MrsP a release can send a holder away, and later let it back in. Each move locks this
        // processor's run queue. The release can also be put off by a shelter, which a timer ends.
        let (moving, for_help) = if preempted_waiter == PreemptedWaiter::Helped {
            (moving(system), moving(system) * 2 + o.release + o.schedule)
        } else {
            Default::default()
        };
        let interrupts_on = |cpu, cancellation: Duration| {
            let local = system.tasks_on(cpu).iter().map(|&id| &system.tasks()[id]);
            // A release that finds a section under way passes through the scheduler in vain.
            let has_sections =
                |task: &Task| !task.uses.is_empty() || task.non_preemptive != NonPreemptive::Never;
            let in_vain = o.schedule * local.clone().any(has_sections).into();
            let per_release = o.release + in_vain + cancellation + for_help;
            let interrupt = move |cost, times, due: Activation, late_by| Interrupt {
                cost,
                times,
                activation: due.delayed_by(latency + cost * times),
                late_by,
            };
            let ticks = ticks
                .filter(|_| local.len() > 0)
                .map(|due| interrupt(o.tick, 1, due, None));
            let releases = system.real_time_tasks_on(cpu).iter().map(move |&id| {
                let task = &system.tasks()[id];
                // A local predecessor releases a job in its own time, with no interrupt.
                let by_call = task.after.is_some_and(|id| system.tasks()[id].cpu == cpu);
                let times = wake_ups(system, task) - u64::from(by_call);
                interrupt(
                    per_release,
                    times,
                    task.activation,
                    wakes_late(task).then_some(id),
                )
            });
            let all = releases.chain(ticks);
            all.filter(|interrupt| !(interrupt.cost * interrupt.times).is_zero())
        };
        let cpus = || 0..system.processors();
        let local = |cpu| interrupts_on(cpu, Duration::ZERO);
        // A release that cancels the head of a queue leaves the lock idle until it has done so.
        let exported = |cpu| interrupts_on(cpu, o.cancel * cancels.into());
        let delaying = |cpu| {
            let others = cpus().filter(|&other| o.serial && other != cpu);
            local(cpu).chain(others.flat_map(exported)).collect()
        };

        let calls = o.lock + o.unlock + o.syscall * 2;
        // Where waiters keep their places, an unlock takes the lock for the next one. Under Hybrid,
        // that one may then have to take its processor back.
        let grant = match preempted_waiter {
            PreemptedWaiter::Cancelled => Duration::ZERO,
            PreemptedWaiter::Helped => o.lock,
            PreemptedWaiter::Boosted => o.lock + o.ipi + o.switch() * 2,
        };
        let falling_asleep = o.complete + o.switch();
        Self {
            per_wake_up: o.turn + o.switch() + o.syscall + falling_asleep,
            per_resumption: o.longest_hold_up() + o.ipi + o.cancel,
            per_successor: o.release + o.complete + o.schedule,
            per_section: calls + o.fast_path + grant,
            per_hand_over: o.turn,
            per_kernel_section: calls * u64::from(cancels && !o.fast_path.is_zero()),
            per_window: o.longest_hold_up() + o.ipi + o.cancel + moving - falling_asleep,
            latency: latency + moving,
            per_cancellation: o.cancel + o.lock,
            per_abandonment: (o.schedule + o.cancel) * u64::from(cancels),
            ticks,
            kernel: cpus().map(delaying).collect(),
            exported: (cpus().filter(|_| !o.serial))
                .map(|cpu| exported(cpu).collect())
                .collect(),
            devices: Vec::new(),
        }
    }

    /// How many ticks can come in a window.
    pub(crate) fn ticks_within(&self, window: Duration) -> u64 {
        (self.ticks).map_or(0, |ticks| ticks.jobs_in(window + self.latency))
    }

    /// The kernel's and the devices' that delay the tasks of `cpu`.
    pub fn interrupts(&self, cpu: Cpu) -> impl Iterator<Item = &Interrupt> {
        on(&self.kernel, cpu).iter().chain(on(&self.devices, cpu))
    }

    pub(crate) fn interrupt_count(&self, cpu: Cpu) -> usize {
        on(&self.kernel, cpu).len() + on(&self.devices, cpu).len()
    }

    /// How many kinds of interrupt delay the remote tasks that wait for `cpu`.
    pub(crate) fn exported_count(&self, cpu: Cpu) -> usize {
        on(&self.exported, cpu).len() + on(&self.devices, cpu).len()
    }

    pub(crate) fn has_devices(&self, cpu: Cpu) -> bool {
        !on(&self.devices, cpu).is_empty()
    }

    /// The time in the kernel's handlers that can delay a task of `cpu` in a window.
    pub(crate) fn kernel_within(
        &self,
        cpu: Cpu,
        window: Duration,
        response_of: impl Fn(TaskId) -> Duration,
    ) -> Duration {
        within(on(&self.kernel, cpu), window, response_of)
    }

    /// The time in the kernel's handlers on `cpu` that can delay its remote waiters besides.
    pub(crate) fn exported_within(
        &self,
        cpu: Cpu,
        window: Duration,
        response_of: impl Fn(TaskId) -> Duration,
    ) -> Duration {
        within(on(&self.exported, cpu), window, response_of)
    }

    fn exported_within_section(&self, cpu: Cpu, window: Duration) -> Duration {
        let exported = on(&self.exported, cpu).iter();
        exported
            .map(|interrupt| interrupt.within_section(window))
            .sum()
    }

    /// The time in the devices' handlers that can overlap a window on `cpu`.
    pub(crate) fn devices_within(&self, cpu: Cpu, window: Duration) -> Duration {
        within(on(&self.devices, cpu), window, on_time)
    }

    /// How long `work` on `cpu` keeps remote tasks waiting, with the interrupts that hit it.
    pub(crate) fn stretched(&self, cpu: Cpu, work: Duration, effort: &mut Effort) -> Duration {
        let mut demand = |window| {
            work + self.exported_within_section(cpu, window) + self.devices_within(cpu, window)
        };
        least_window(&mut demand, work, MAX_TIME, effort).unwrap_or(Duration::MAX)
    }

    /// Gives what can fall in work of any length on `cpu`, if that is asked shortest first. Most
    /// lengths are hit by the same interrupts as the one before, and need no search.
    pub(crate) fn interruptions(
        &self,
        cpu: Cpu,
    ) -> impl FnMut(Duration, &mut Effort) -> Interruptions {
        let (mut last, mut holds_up_to) = (Interruptions::default(), None);
        move |work, effort| {
            if Some(work + last.kernel + last.devices) > holds_up_to {
                let window = self.stretched(cpu, work, effort);
                let all = on(&self.exported, cpu).iter().chain(on(&self.devices, cpu));
                let unchanged = all.map(|interrupt| interrupt.unchanged_up_to(window));
                (last.kernel, last.devices, holds_up_to) = match window {
                    Duration::MAX => (window, window, Some(window)),
                    _ => (
                        self.exported_within_section(cpu, window),
                        self.devices_within(cpu, window),
                        unchanged.min().or(Some(Duration::MAX)),
                    ),
                };
            }
            last
        }
    }
}

fn within(
    interrupts: &[Interrupt],
    window: Duration,
    response_of: impl Fn(TaskId) -> Duration,
) -> Duration {
    let each = interrupts
        .iter()
        .map(|interrupt| interrupt.within(window, &response_of));
    each.sum()
}

/// The cost of one migration where the system states none.
pub const MIGRATION: Duration = Duration::from_us(6);

/// The kernel's work in moving a task.
pub(crate) fn moving(system: &System) -> Duration {
    (system.overheads().map(|overheads| overheads.migration))
        .filter(|time| !time.is_zero())
        .unwrap_or(MIGRATION)
}

fn on(interrupts: &[Vec<Interrupt>], cpu: Cpu) -> &[Interrupt] {
    interrupts.get(cpu).map_or(&[], Vec::as_slice)
}
