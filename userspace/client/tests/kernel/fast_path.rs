//! Named locks, which are taken and freed in user space wherever that is safe.

use crate::guest::*;
use frap_client::Task;
use frap_client::litmus::{Budget, Params};
use frap_client::raw::{self, RawMutex};
use frap_uapi::bindings::*;
use frap_uapi::system::{ManifestResource, ManifestTask, SystemConfig};
use frap_uapi::trace::Trace;
use frap_uapi::{clock, proc};
use std::thread::sleep;
use std::time::Duration;

/// A task that begins so many milliseconds after the origin, and is raised to this priority by the
/// one lock. If that is below its own, it does not use the lock.
struct Part {
    params: Params,
    raised: u32,
    play: fn(&Scene),
}

fn part(cpu: u32, priority: u32, at: u64, play: fn(&Scene)) -> Part {
    Part {
        params: Params {
            phase: ms(at),
            ..params(cpu, priority)
        },
        raised: priority,
        play,
    }
}

struct Scene {
    mutex: RawMutex,
    origin: Duration,
}

impl Scene {
    fn time(&self) -> Duration {
        clock::now() - self.origin
    }

    fn run_until(&self, time: Duration) {
        spin_while(|| self.time() < time);
    }

    /// Gets the lock at about one time, and holds it until another.
    #[track_caller]
    fn hold(&self, from: Duration, until: Duration) {
        assert_eq!(self.mutex.lock(), 0);
        assert_about(self.time(), from);
        self.run_until(until);
        assert_eq!(self.mutex.unlock(), 0);
    }
}

fn make_system(parts: &[Part], flags: u32) {
    let mut system = SystemConfig::default();
    for (index, part) in parts.iter().enumerate() {
        system.tasks.push(frap_system_task {
            params: (&part.params).into(),
            ..Default::default()
        });
        let used = frap_system_use {
            task: index as u32,
            lock_id: 0,
            raised: part.raised,
            flags,
        };
        system
            .uses
            .extend((part.raised <= part.params.priority).then_some(used));
        let mut name = ManifestTask::default();
        (name.name, name.cpu, name.locks) = (index.to_string(), part.params.cpu, vec![0]);
        system.manifest.tasks.push(name);
    }
    system.manifest.resources.push(ManifestResource::default());
    (system.locks, system.lead) = (1, ms(300));
    system.load().unwrap();
}

/// Plays each part in a process of its own. They must end as `ends` says, having entered the kernel
/// so often to lock and to unlock.
#[track_caller]
fn play(parts: &[Part], flags: u32, ends: &[End], calls: [usize; 2]) {
    let cpus = 0..proc::processors().unwrap();
    let mut traces = Vec::from_iter(cpus.map(|cpu| Trace::overheads(cpu).unwrap()));
    let kinds = [LITMUS_TS_LOCK, LITMUS_TS_UNLOCK];
    kinds.iter().for_each(|&id| traces[0].enable(id).unwrap());
    let maker = fork(|| {
        make_system(parts, flags);
        let start = |(index, part): (usize, &Part)| {
            fork(|| {
                let system = raw::process_system().unwrap();
                let mutex = RawMutex::open(system, "").unwrap();
                let task = Task::begin(&index.to_string()).unwrap();
                let origin = task.release() - part.params.phase;
                (part.play)(&Scene { mutex, origin });
                // On the virtual clock, an exit would slow the others down.
                sleep(ms(200));
            })
        };
        let children = Vec::from_iter(parts.iter().enumerate().map(start));
        assert_eq!(Vec::from_iter(children.into_iter().map(Child::wait)), ends);
    });
    assert_eq!(maker.wait(), OK);
    traces.iter_mut().for_each(|trace| trace.drain().unwrap());
    let records = traces.iter().flat_map(|trace| &trace.records);
    let count = |id| {
        records
            .clone()
            .filter(|it| u32::from(it.event) == id)
            .count()
    };
    assert_eq!(kinds.map(count), calls);
}

fn us(microseconds: u64) -> Duration {
    Duration::from_micros(microseconds)
}

#[test]
fn only_a_waiter_enters_the_kernel() {
    fn section(scene: &Scene) {
        // Ticks come on the millisecond, and one would make the holder known to the kernel.
        let tick = ms(scene.origin.as_millis() as u64 + 2);
        scene.run_until(tick + us(100) - scene.origin);
        assert_eq!(scene.mutex.lock(), 0);
        let until = scene.time() + us(150);
        assert_eq!(scene.mutex.try_lock(), libc::EBUSY);
        scene.run_until(until);
        assert_eq!(scene.mutex.unlock(), 0);
    }
    in_guest(3, || {
        play(&[part(0, 5, 0, section)], 0, &[OK], [0, 0]);
        let three = [0, 1, 2].map(|cpu| part(cpu, 5, 0, section));
        play(&three, 0, &[OK; 3], [2, 0]);
    });
}

#[test]
fn a_holder_is_not_preempted_however_it_got_the_lock() {
    in_guest(2, || {
        let parts = [
            part(0, 5, 0, |it| it.hold(ms(0), ms(3))),
            part(1, 5, 1, |it| it.hold(ms(3), ms(6))),
            part(0, 1, 1, |it| assert_about(it.time(), ms(3))),
            Part {
                params: Params {
                    phase: us(3200),
                    ..params(1, 1)
                },
                ..part(1, 1, 0, |it| assert_about(it.time(), ms(6)))
            },
        ];
        play(&parts, 0, &[OK; 4], [1, 2]);
    });
}

#[test]
fn a_waiter_that_held_another_task_off_gives_way_at_its_unlock() {
    in_guest(2, || {
        let waiter = |scene: &Scene| {
            scene.hold(ms(3), ms(0));
            assert_about(scene.time(), ms(8));
        };
        let parts = [
            part(0, 5, 0, |it| it.hold(ms(0), ms(3))),
            Part {
                raised: 1,
                ..part(1, 5, 1, waiter)
            },
            part(1, 2, 2, |it| {
                assert_about(it.time(), ms(3));
                it.run_until(ms(8));
            }),
        ];
        play(&parts, 0, &[OK; 3], [1, 2]);
    });
}

#[test]
fn a_local_lock_holds_off_the_tasks_up_to_its_ceiling_and_no_others() {
    in_guest(1, || {
        let parts = [
            part(0, 5, 0, |it| it.hold(ms(0), ms(5))),
            part(0, 3, 1, |it| it.hold(ms(5), ms(7))),
            part(0, 2, 2, |it| assert_about(it.time(), ms(2))),
        ];
        let parts = parts.map(|part| Part { raised: 3, ..part });
        play(&parts, FRAP_ENTRY_LOCAL, &[OK; 3], [0, 2]);
    });
}

#[test]
fn the_watchdog_kills_a_long_holder_and_not_one_with_many_short_sections() {
    fn heir(scene: &Scene) {
        assert_eq!(scene.mutex.lock(), libc::EOWNERDEAD);
        assert!(
            (ms(20)..ms(22) + SLACK).contains(&scene.time()),
            "{:?}",
            scene.time()
        );
        assert_eq!(scene.mutex.unlock(), 0);
    }
    in_guest(2, || {
        proc::set_watchdog(ms(20)).unwrap();
        let parts = [
            part(0, 5, 0, |it| it.hold(ms(0), ms(100))),
            part(1, 5, 1, heir),
        ];
        play(&parts, 0, &[KILLED, OK], [1, 1]);

        // Each section lasts past a tick, so nearly every tick finds the lock held.
        let busy = |scene: &Scene| {
            for _ in 0..60 {
                assert_eq!(scene.mutex.lock(), 0);
                scene.run_until(scene.time() + us(1100));
                assert_eq!(scene.mutex.unlock(), 0);
            }
        };
        play(&[part(0, 5, 0, busy)], 0, &[OK], [0, 60]);
    });
}

#[test]
fn a_spent_budget_ends_the_job_at_the_unlock() {
    in_guest(1, || {
        let holder = |scene: &Scene| {
            scene.hold(ms(0), ms(5));
            assert_about(scene.time(), ms(50));
        };
        let parts = [
            Part {
                params: Params {
                    budget: Budget::Precise,
                    ..Params::periodic(0, 1, ms(2), ms(50))
                },
                ..part(0, 1, 0, holder)
            },
            part(0, 5, 1, |it| assert_about(it.time(), ms(5))),
        ];
        play(&parts, 0, &[OK; 2], [0, 1]);
    });
}

#[test]
fn a_holder_that_got_the_lock_by_waiting_can_sleep_or_die() {
    in_guest(3, || {
        let first = || part(0, 5, 0, |it| it.hold(ms(0), ms(3)));
        let sleeper = |scene: &Scene| {
            assert_eq!(scene.mutex.lock(), 0);
            sleep(ms(5));
            assert_eq!(scene.mutex.unlock(), 0);
        };
        let last = part(2, 5, 2, |it| it.hold(ms(8), ms(10)));
        play(
            &[first(), part(1, 5, 1, sleeper), last],
            0,
            &[OK; 3],
            [2, 3],
        );

        let heir = |scene: &Scene| {
            assert_eq!(scene.mutex.lock(), libc::EOWNERDEAD);
            assert_eq!(scene.mutex.unlock(), 0);
        };
        let dies = part(1, 5, 1, |it| exit(it.mutex.lock()));
        play(&[first(), dies, part(2, 5, 2, heir)], 0, &[OK; 3], [2, 2]);
    });
}
