//! A task's steps in user space, in the order in which `raw_mutex.rs` of the client makes them.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use frap_protocol::word::{self, Claim};
use frap_protocol::{LockPhase, ReleaseCause};

use super::kernel::{token, Kernel};
use super::memory::View;
use super::{Disturbance, Script};

pub(super) struct Task<'a> {
    kernel: &'a Kernel,
    cpu: usize,
    script: Script,
    points_passed: Cell<usize>,
    section: Cell<usize>,
    holding: Cell<bool>,
    dead: Cell<bool>,
    /// The section in which the watchdog began to count. Only an unlock in the kernel ends that.
    watched_since: Cell<Option<usize>>,
}

impl<'a> Task<'a> {
    pub fn new(kernel: &'a Kernel, cpu: usize, script: Script) -> Self {
        Self {
            kernel,
            cpu,
            script,
            points_passed: Cell::new(0),
            section: Cell::new(0),
            holding: Cell::new(false),
            dead: Cell::new(false),
            watched_since: Cell::new(None),
        }
    }

    pub fn run_script(&self) {
        let (kernel, cpu) = (self.kernel, self.cpu);
        let before = || self.survives_point();
        let [lock, announcement] =
            [&kernel.word, &kernel.cpus[cpu].announcement].map(|word| View {
                word,
                fault: kernel.fault,
                before: &before,
            });
        for section in 0..self.script.sections {
            self.section.set(section);
            let claim = Claim::new(token(cpu), section as u32);
            let urgent = kernel.urgent_task_is_ready(cpu);
            assert!(!urgent, "a request while a more urgent task was ready");
            let previous = if claim.take(&lock, &announcement, 0) {
                assert!(kernel.waiters.load(Relaxed) == 0, "it overtook a waiter");
                Some(ReleaseCause::Unlocked)
            } else {
                self.wait_in_kernel()
            };
            let Some(previous) = previous else { return };
            self.holding.set(true);
            let died = kernel.holder_died.swap(false, Relaxed);
            assert!(
                died == (previous == ReleaseCause::Died),
                "wrong about a death"
            );
            kernel.data.with_mut(|_| ());

            let gave_back = claim.unlock(&lock) || self.hand_off(claim, &lock);
            if !gave_back && !self.survives_point() {
                return;
            }
            self.holding.set(false);
            if !gave_back {
                self.watched_since.set(None);
                if kernel.unlock(cpu, ReleaseCause::Unlocked) {
                    assert!(kernel.preempt(cpu), "the urgent task did not run");
                }
            }
            word::retract(&announcement);
            if self.dead.get() {
                return;
            }
        }
    }

    fn hand_off(&self, claim: Claim, lock: &View) -> bool {
        let passed = claim.hand_off(lock);
        passed.then(|| self.kernel.show_vacated()).is_some()
    }

    /// Returns how the last holder left, unless this task dies first.
    fn wait_in_kernel(&self) -> Option<ReleaseCause> {
        self.survives_point().then_some(())?;
        loop {
            let seen_count = match self.kernel.try_lock(self.cpu) {
                Ok(previous) => return Some(previous),
                Err(seen_count) => seen_count,
            };
            self.survives_point().then_some(())?;
            if self.kernel.looks_before_sleeping {
                self.kernel.word.fetch_add(0, Relaxed);
            }
            self.kernel.cpus[self.cpu].notifier.poll(seen_count);
        }
    }

    /// Lets any disturbance happen that the script has for this point.
    fn survives_point(&self) -> bool {
        let (kernel, cpu) = (self.kernel, self.cpu);
        let point = self.points_passed.replace(self.points_passed.get() + 1);
        match self.script.disturbance {
            Some((Disturbance::Preempt, at)) if at == point => {
                if kernel.preempt(cpu) {
                    assert!(!self.holding.get(), "a holder was preempted")
                } else {
                    assert!(
                        self.holding.get() || kernel.lock_phase(cpu) == LockPhase::Spinning,
                        "a task that holds nothing kept its processor"
                    )
                }
            }
            Some((Disturbance::Exit, at)) if at == point => {
                kernel.holder_died.fetch_or(self.holding.get(), Relaxed);
                kernel.unlock(cpu, ReleaseCause::Died);
                self.dead.set(true);
            }
            Some((Disturbance::Ticks, at)) if at <= point && kernel.tick(cpu) => {
                let section = Some(self.section.get());
                let since = self.watched_since.replace(section).or(section);
                assert!(since == section, "the watchdog took two sections for one");
            }
            _ => {}
        }
        !self.dead.get()
    }
}
