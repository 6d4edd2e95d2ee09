//! How often one critical section can migrate while a processor waits for it.
//!
//! There are two limits, and the lower one counts.
//!
//! - After each migration the holder runs non-preemptively, and so gets on with its section.
//! - A holder starts to run on a processor only when no job above the ceiling is ready there. So each
//!   migration but the first takes a release of such a job, within the section's *span*: the time
//!   until the unlock, from when the waiting processor last had no job above the ceiling before the
//!   section began.
//!
//! The span is not just the section and its migrations. While the waiting processor runs tasks above
//! the ceiling, the holder may have nowhere to run, and the releases that come meanwhile count too.

use std::ops::Range;

use super::blocking_above_ceiling;
use crate::bounds::charges::on_time;
use crate::bounds::workload::{Shared, Slot, User, Workload};
use crate::budget::DIVISION;
use crate::fixed_point::{Effort, least_window};
use frap_model::{Cpu, Duration};

/// One processor that uses a lock.
pub(super) struct Site<'a> {
    pub cpu: Cpu,
    /// Longest first.
    pub users: &'a [User],
    /// The tasks above the lock's ceiling. If there are none, its holders never migrate.
    pub preemptors: Range<Slot>,
}

/// What can come in a span, on all the processors that use a lock.
#[derive(Clone, Copy)]
pub(super) struct Disturbances {
    /// Of tasks above the ceiling.
    releases: u64,
    local_interrupts: Duration,
    pub remote_interrupts: Duration,
}

/// The holders of one lock, as one processor waits for them.
pub(super) struct Holders<'a> {
    workload: &'a Workload<'a>,
    cpu: Cpu,
    pub sites: Vec<Site<'a>>,
}

impl<'a> Holders<'a> {
    pub fn new(workload: &'a Workload<'a>, cpu: Cpu, shared: &Shared) -> Self {
        let all = workload.users(shared);
        workload.meter.spend(2 * DIVISION * all.len());
        let site = |users: &'a [User]| {
            let slots = users.iter().map(|user| user.slot);
            let most_urgent = slots.fold(users[0].slot, Slot::min);
            Site {
                cpu: workload.tasks[most_urgent].cpu,
                users,
                preemptors: workload.above(most_urgent),
            }
        };
        Self {
            workload,
            cpu,
            sites: all.chunk_by(|_, next| !next.first).map(site).collect(),
        }
    }

    /// The processors whose holders can migrate.
    pub fn preemptible(&self) -> impl Iterator<Item = &Site<'a>> {
        self.sites.iter().filter(|site| !site.preemptors.is_empty())
    }

    fn longest(&self) -> Duration {
        let lengths = self.preemptible().map(|site| site.users[0].length);
        lengths.max().unwrap_or_default()
    }

    /// The disturbances, if they are the same for every span. That saves finding the span.
    pub(crate) fn regardless_of_span(&self) -> Option<Disturbances> {
        let sites = self.preemptible().count();
        let preemptors: usize = self.preemptible().map(|site| site.preemptors.len()).sum();
        let by_progress = (self.longest()).div_ceil(self.workload.helping.non_preemptive);
        let releases = match (sites, self.workload.system.overheads()) {
            // The holder moves to a processor where nothing preempts it. On a real kernel that move
            // is in vain if the holder resumes first, so this is no special case there.
            (0, _) | (1, None) => 1,
            (_, None) if by_progress <= preemptors as u64 => preemptors as u64,
            _ => return None,
        };
        Some(Disturbances {
            releases,
            local_interrupts: Duration::ZERO,
            remote_interrupts: Duration::ZERO,
        })
    }

    /// `interrupts_on` gives each remote processor's interrupts within the same span.
    pub fn within(&self, span: Duration, interrupts_on: impl Fn(Cpu) -> Duration) -> Disturbances {
        let mut releases = 0_u64;
        for site in self.preemptible() {
            self.workload.meter.spend(DIVISION * site.preemptors.len());
            for slot in site.preemptors.clone() {
                releases = releases.saturating_add(self.releases(slot, span));
            }
        }
        let charges = &self.workload.charges;
        (self.workload.meter).spend(DIVISION * charges.interrupt_count(self.cpu));
        Disturbances {
            releases,
            local_interrupts: charges.kernel_within(self.cpu, span, on_time),
            remote_interrupts: self.remote_interrupts(interrupts_on),
        }
    }

    /// A holder can visit each processor that uses the lock, and so meet its interrupts.
    pub(crate) fn remote_interrupts(&self, interrupts_on: impl Fn(Cpu) -> Duration) -> Duration {
        let remote = self.sites.iter().filter(|site| site.cpu != self.cpu);
        remote.map(|site| interrupts_on(site.cpu)).sum()
    }

    /// A release that was due before the span can come late, and so inside it.
    fn releases(&self, slot: Slot, span: Duration) -> u64 {
        (self.workload.tasks[slot].activation).jobs_in(span + self.workload.charges.latency)
    }

    /// The time that a section of this length spends migrating.
    pub fn migrating(&self, length: Duration, met: Disturbances) -> Duration {
        let times = self.workload.helping;
        // Interrupts use up the non-preemptive time, and the section does not get on.
        let running = length + met.local_interrupts + met.remote_interrupts;
        let preempted = running.div_ceil(times.non_preemptive).min(met.releases);
        // A remote holder may have been preempted before the span, and a local one has to move home.
        // On a real kernel that move also takes the time of the helper, which may be the next holder.
        let besides = 1 + u64::from(self.workload.system.overheads().is_some());
        times.migration * preempted.saturating_add(besides)
    }

    /// The most that one request can lose, with the longest section of every processor.
    pub(crate) fn most_lost(&self, met: Disturbances) -> Duration {
        let of = |site: &Site| self.migrating(site.users[0].length, met) + met.remote_interrupts;
        self.preemptible().map(of).sum()
    }

    /// The longest span of any section, or [`Duration::MAX`] if that is over `limit`. `stalls` has,
    /// for each local task above the ceiling, the longest that one of its jobs takes the processor.
    ///
    /// At any time in the span the holder runs, migrates or is interrupted, or else the waiting
    /// processor is taken, since it would otherwise run the holder.
    pub fn span(&self, stalls: &[Duration], limit: Duration) -> Duration {
        let workload = self.workload;
        let (longest, top) = (self.longest(), workload.processors[self.cpu].slots.start);
        // The jobs that are ready when the section begins may have waited for the holder before it.
        let earlier = blocking_above_ceiling(workload) * u64::from(!stalls.is_empty());
        let mut demand = |span| {
            if workload.meter.is_spent() {
                return Duration::MAX;
            }
            let met = self.within(span, |cpu| interrupts_within(workload, cpu, span));
            let stalled = (top..).zip(stalls);
            let stalled = stalled.map(|(slot, &stall)| stall * self.releases(slot, span));
            let interrupted = met.local_interrupts + met.remote_interrupts;
            let delayed = earlier + workload.charges.latency + interrupted + stalled.sum();
            longest + self.migrating(longest, met) + delayed
        };
        least_window(&mut demand, longest, limit, &mut { Effort::NONE }).unwrap_or(Duration::MAX)
    }
}

/// The time in the kernel's handlers on a remote processor. MrsP admits no others.
pub(super) fn interrupts_within(workload: &Workload, cpu: Cpu, span: Duration) -> Duration {
    (workload.meter).spend(DIVISION * workload.charges.exported_count(cpu));
    workload.charges.exported_within(cpu, span, on_time)
}
