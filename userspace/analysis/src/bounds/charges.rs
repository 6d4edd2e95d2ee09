//! Where the kernel's overheads and devices' interrupts are charged.
//! `docs/analysis.md` gives the reasons.

use crate::fixed_point::{Effort, least_window};
use frap_model::limits::MAX_TIME;
use frap_model::{Activation, Cpu, Duration, PreemptedWaiter, Protocol, System};

/// An interrupt that recurs, whatever is running.
pub(crate) struct Interrupt {
    pub cost: Duration,
    /// Its jitter is how long before a window it can be due, and still run in it.
    pub activation: Activation,
}

impl Interrupt {
    fn within(&self, window: Duration) -> Duration {
        self.cost * self.activation.jobs_in(window)
    }

    /// The longest window that holds no more of it than this one.
    fn unchanged_up_to(&self, window: Duration) -> Duration {
        let activation = self.activation;
        activation.min_distance(activation.jobs_in(window)) - activation.jitter()
    }
}

/// The overheads, grouped by how often they are paid. All are zero without a table.
#[derive(Default)]
pub(crate) struct Charges {
    /// Being switched in, completing, and being switched out.
    pub per_job: Duration,
    /// Taking and releasing a lock, at the most.
    pub per_section: Duration,
    /// The part of `per_section` that only [some sections](super::contended) pay.
    pub per_kernel_section: Duration,
    /// A late release, and the kernel's work for a less urgent task at that moment.
    pub per_window: Duration,
    /// Leaving a queue and joining it again.
    pub per_cancellation: Duration,
    /// How long a free lock waits for a head of its queue that is cancelled instead.
    pub per_abandonment: Duration,
    /// Whether a job with jitter wakes twice, as on our kernel: when it is due, and when it is ready.
    jitter_is_a_sleep: bool,
    ticks: Option<Activation>,
    /// By processor, the kernel's own interrupts; empty without a table.
    kernel: Vec<Vec<Interrupt>>,
    /// By processor, the system's interrupts; empty if it has none.
    devices: Vec<Vec<Interrupt>>,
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
                activation: device.activation(),
            });
        }
        charges
    }

    fn of_kernel(system: &System, protocol: Protocol) -> Self {
        let Some(o) = system.overheads() else {
            return Self::default();
        };
        let switch = o.schedule + o.context_switch;
        let latency = o.release_latency + o.ipi;
        let interrupt = |cost, due: Activation| Interrupt {
            cost,
            activation: due.delayed_by(latency + cost),
        };
        let ticks = (!o.tick_period.is_zero()).then(|| Activation::sporadic(o.tick_period));
        let preempted_waiter = protocol.properties().preempted_waiter;
        // Under MrsP a release can send a holder away, and later let it back in. Each move locks this
        // processor's run queue. The release can also be put off by a shelter, which a timer ends.
        let (moving, for_help) = if preempted_waiter == PreemptedWaiter::Helped {
            (moving(system), moving(system) * 2 + o.release + o.schedule)
        } else {
            Default::default()
        };
        let per_release = o.release + o.complete + o.schedule + for_help;
        let interrupts_on = |cpu| {
            let releases = system.real_time_tasks_on(cpu).iter().map(|&task| {
                let activation = system.tasks()[task].activation;
                // The job runs until it falls asleep, and a second interrupt wakes it.
                let sleep = switch * 2 + o.syscall + per_release;
                let sleeps = u64::from(!activation.jitter().is_zero());
                interrupt(per_release + sleep * sleeps, activation)
            });
            let all = releases.chain(ticks.map(|ticks| interrupt(o.tick, ticks)));
            all.filter(|interrupt| !interrupt.cost.is_zero()).collect()
        };
        let (calls, fast_path) = (o.lock + o.unlock + o.syscall * 2, o.fast_path);
        // Where waiters keep their places, an unlock takes the lock for the next one. Under Hybrid,
        // that one may then have to take its processor back.
        let grant = match preempted_waiter {
            PreemptedWaiter::Cancelled => Duration::ZERO,
            PreemptedWaiter::Helped => o.lock,
            PreemptedWaiter::Boosted => o.lock + o.ipi + switch * 2,
        };
        let cancels = preempted_waiter == PreemptedWaiter::Cancelled;
        Self {
            per_job: switch * 2 + o.syscall,
            per_section: calls + fast_path + grant,
            per_kernel_section: calls * u64::from(cancels && !fast_path.is_zero()),
            ticks,
            per_window: latency + o.syscall + o.lock.max(o.unlock) + o.cancel + switch + moving,
            per_cancellation: o.cancel + o.lock,
            per_abandonment: (o.schedule + o.cancel) * u64::from(cancels),
            jitter_is_a_sleep: true,
            kernel: (0..system.processors()).map(interrupts_on).collect(),
            devices: Vec::new(),
        }
    }

    /// How often each job of a task wakes.
    pub fn wake_ups(&self, activation: Activation) -> u64 {
        1 + u64::from(self.jitter_is_a_sleep && !activation.jitter().is_zero())
    }

    /// How many ticks can come in a window.
    pub(crate) fn ticks_within(&self, window: Duration) -> u64 {
        (self.ticks).map_or(0, |ticks| ticks.jobs_in(window + self.per_window))
    }

    /// The kernel's and the devices' together.
    pub fn interrupts(&self, cpu: Cpu) -> impl Iterator<Item = &Interrupt> {
        on(&self.kernel, cpu).iter().chain(on(&self.devices, cpu))
    }

    pub(crate) fn interrupt_count(&self, cpu: Cpu) -> usize {
        on(&self.kernel, cpu).len() + on(&self.devices, cpu).len()
    }

    pub(crate) fn has_devices(&self, cpu: Cpu) -> bool {
        !on(&self.devices, cpu).is_empty()
    }

    /// The time in the kernel's handlers that can overlap a window on `cpu`.
    pub(crate) fn kernel_within(&self, cpu: Cpu, window: Duration) -> Duration {
        on(&self.kernel, cpu)
            .iter()
            .map(|interrupt| interrupt.within(window))
            .sum()
    }

    /// Likewise for the devices' handlers.
    pub(crate) fn devices_within(&self, cpu: Cpu, window: Duration) -> Duration {
        on(&self.devices, cpu)
            .iter()
            .map(|interrupt| interrupt.within(window))
            .sum()
    }

    /// How long a section on `cpu` keeps remote tasks waiting, with the interrupts that hit it.
    pub(crate) fn stretched(&self, cpu: Cpu, section: Duration, effort: &mut Effort) -> Duration {
        if self.interrupt_count(cpu) == 0 {
            return section;
        }
        let mut demand =
            |window| section + self.kernel_within(cpu, window) + self.devices_within(cpu, window);
        least_window(&mut demand, section, MAX_TIME, effort).unwrap_or(Duration::MAX)
    }

    /// [Stretches](Self::stretched) sections that come shortest first, each to at most `limit`.
    /// Most are hit by the same interrupts as the one before, and need no search.
    pub(crate) fn stretch_all<'s>(
        &self,
        cpu: Cpu,
        sections: impl Iterator<Item = &'s mut Duration>,
        limit: Duration,
        effort: &mut Effort,
    ) {
        let (mut added, mut holds_up_to) = (Duration::ZERO, Duration::ZERO);
        for section in sections {
            if *section + added > holds_up_to {
                let window = self.stretched(cpu, *section, effort);
                let unchanged = self
                    .interrupts(cpu)
                    .map(|interrupt| interrupt.unchanged_up_to(window));
                added = window - *section;
                holds_up_to = match window {
                    Duration::MAX => window,
                    _ => unchanged.min().unwrap_or(Duration::MAX),
                };
            }
            *section = limit.min(*section + added);
        }
    }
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
