//! Where each of the kernel's overheads is charged. `docs/analysis.md` gives the reasons.

use crate::fixed_point::{Effort, least_window};
use crate::limits::MAX_TIME;
use crate::{Cpu, Duration, System};

/// An interrupt that recurs, whatever is running.
pub(crate) struct Interrupt {
    pub cost: Duration,
    pub period: Duration,
    /// How long after it is due it can start.
    latency: Duration,
}

/// The overheads, grouped by how often they are paid. All are zero without a table.
#[derive(Default)]
pub(crate) struct Charges {
    /// Being switched in, completing, and being switched out.
    pub per_job: Duration,
    /// The calls that take and release a lock.
    pub per_section: Duration,
    /// A late release, and the kernel's work for a less urgent task at that moment.
    pub per_window: Duration,
    /// Leaving a queue and joining it again.
    pub per_cancellation: Duration,
    /// How long a free lock waits for a head of its queue that is cancelled instead.
    pub per_abandonment: Duration,
    interrupts: Vec<Vec<Interrupt>>,
}

impl Charges {
    pub fn new(system: &System) -> Self {
        let Some(o) = system.overheads() else {
            return Self::default();
        };
        let switch = o.schedule + o.context_switch;
        let latency = o.release_latency + o.ipi;
        let interrupts_on = |cpu| {
            let releases = system.tasks_on(cpu).iter().map(|&task| Interrupt {
                cost: o.release + system.extra_overheads().complete + o.schedule,
                period: system.tasks()[task].period,
                latency,
            });
            let tick = Interrupt {
                cost: o.tick,
                period: o.tick_period,
                latency,
            };
            let all = releases.chain([tick]);
            all.filter(|interrupt| !interrupt.cost.is_zero()).collect()
        };
        Self {
            per_job: switch * 2 + o.syscall,
            per_section: o.lock + o.unlock + o.syscall * 2,
            per_window: latency + o.syscall + o.lock.max(o.unlock) + o.cancel + switch,
            per_cancellation: o.cancel + o.lock,
            per_abandonment: o.schedule + o.cancel,
            interrupts: (0..system.processors()).map(interrupts_on).collect(),
        }
    }

    pub fn interrupts(&self, cpu: Cpu) -> &[Interrupt] {
        self.interrupts.get(cpu).map_or(&[], Vec::as_slice)
    }

    /// The time in every handler that can overlap a window on `cpu`.
    pub fn interrupts_within(&self, cpu: Cpu, window: Duration) -> Duration {
        (self.interrupts(cpu).iter())
            .map(|irq| irq.cost * (window + irq.latency + irq.cost).div_ceil(irq.period))
            .sum()
    }

    /// How long a section on `cpu` keeps remote tasks waiting, with the interrupts that hit it.
    pub fn stretched(&self, cpu: Cpu, section: Duration, effort: &mut Effort) -> Duration {
        if self.interrupts(cpu).is_empty() {
            return section;
        }
        let mut demand = |window| section + self.interrupts_within(cpu, window);
        least_window(&mut demand, section, MAX_TIME, effort).unwrap_or(Duration::MAX)
    }
}
