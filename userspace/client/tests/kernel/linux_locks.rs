//! POSIX mutexes and condition variables, and the kernel's own locks, among real-time threads.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::{Params, RealTime};
use frap_uapi::clock;
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::sleep;

cases! {
    1: the_owner_of_an_inheriting_mutex_outranks_what_its_waiter_does;
    1: mutexes_and_conditions_wake_the_most_urgent_first;
    1: a_yield_lets_an_equal_run_and_no_lower_task;
    1: a_lock_of_the_kernel_is_inherited_and_waiting_for_it_begins_no_job;
    1: a_task_that_inherits_its_way_past_a_ceiling_lets_the_holder_finish for Named, Numbered, NoSystem;
}

/// A mutex and a condition variable that forked children share.
struct Monitor {
    mutex: UnsafeCell<libc::pthread_mutex_t>,
    condition: UnsafeCell<libc::pthread_cond_t>,
    /// A decimal digit for each call of `note`.
    order: AtomicU64,
}

// SAFETY: Only libc touches the cells, and it does so atomically.
unsafe impl Sync for Monitor {}

impl Default for Monitor {
    fn default() -> Self {
        Self {
            mutex: libc::PTHREAD_MUTEX_INITIALIZER.into(),
            condition: libc::PTHREAD_COND_INITIALIZER.into(),
            order: AtomicU64::new(0),
        }
    }
}

impl Monitor {
    fn new(protocol: i32) -> &'static Self {
        let monitor: &Self = shared();
        // SAFETY: Zeroed attributes are the defaults, and nothing uses the monitor yet.
        unsafe {
            let (mut mutex, mut condition) = std::mem::zeroed();
            libc::pthread_mutexattr_setpshared(&mut mutex, libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setprotocol(&mut mutex, protocol);
            libc::pthread_condattr_setpshared(&mut condition, libc::PTHREAD_PROCESS_SHARED);
            assert_eq!(libc::pthread_mutex_init(monitor.mutex.get(), &mutex), 0);
            assert_eq!(
                libc::pthread_cond_init(monitor.condition.get(), &condition),
                0
            );
        }
        monitor
    }

    fn holding(&self, work: impl FnOnce()) {
        // SAFETY: The mutex is initialised.
        assert_eq!(unsafe { libc::pthread_mutex_lock(self.mutex.get()) }, 0);
        work();
        // SAFETY: As above.
        assert_eq!(unsafe { libc::pthread_mutex_unlock(self.mutex.get()) }, 0);
    }

    fn wait(&self) {
        // SAFETY: Both are initialised, and callers hold the mutex.
        unsafe { libc::pthread_cond_wait(self.condition.get(), self.mutex.get()) };
    }

    fn wake_one(&self) {
        // SAFETY: It is initialised.
        unsafe { libc::pthread_cond_signal(self.condition.get()) };
    }

    fn note(&self, digit: u32) {
        let order = self.order.load(SeqCst);
        self.order.store(order * 10 + u64::from(digit), SeqCst);
    }
}

fn the_owner_of_an_inheriting_mutex_outranks_what_its_waiter_does() {
    for (protocol, served) in [
        (libc::PTHREAD_PRIO_INHERIT, 5),
        (libc::PTHREAD_PRIO_NONE, 25),
    ] {
        let monitor = Monitor::new(protocol);
        Scenario::new(Api::Named)
            .task(0, 9, 0, |_| monitor.holding(|| burn(ms(5))))
            .task(0, 1, 1, |task| {
                monitor.holding(|| assert_eq!(task.time().as_millis(), served))
            })
            .task(0, 5, 2, |_| burn(ms(20)))
            .run()
            .passed();
    }
}

/// Adds waiters that come in neither the order of their priorities nor its reverse.
fn with_waiters<'a>(mut scenario: Scenario<'a>, code: impl Fn(u32) + Copy + 'a) -> Scenario<'a> {
    for (at, priority) in [(1, 3), (2, 1), (3, 4), (4, 2)] {
        scenario = scenario.task(0, priority, at, move |_| code(priority));
    }
    scenario
}

fn mutexes_and_conditions_wake_the_most_urgent_first() {
    for protocol in [libc::PTHREAD_PRIO_INHERIT, libc::PTHREAD_PRIO_NONE] {
        let monitor = Monitor::new(protocol);
        let scenario =
            Scenario::new(Api::Named).task(0, 9, 0, |_| monitor.holding(|| sleep(ms(10))));
        let scenario = with_waiters(scenario, |who| monitor.holding(|| monitor.note(who)));
        scenario.run().passed();
        assert_eq!(monitor.order.swap(0, SeqCst), 1234);

        let scenario =
            Scenario::new(Api::Named).task(0, 9, 10, |_| (0..4).for_each(|_| monitor.wake_one()));
        let scenario = with_waiters(scenario, |who| {
            monitor.holding(|| {
                monitor.wait();
                monitor.note(who);
            })
        });
        scenario.run().passed();
        assert_eq!(monitor.order.load(SeqCst), 1234);
    }
}

fn a_yield_lets_an_equal_run_and_no_lower_task() {
    let monitor = Monitor::new(libc::PTHREAD_PRIO_NONE);
    let take_turns = |who| {
        burn(ms(1));
        for _ in 0..3 {
            monitor.note(who);
            std::thread::yield_now();
        }
    };
    Scenario::new(Api::Named)
        .task(0, 5, 0, |_| take_turns(1))
        .task(0, 5, 0, |_| take_turns(2))
        .task(0, 9, 0, |_| monitor.note(3))
        .run()
        .passed();
    assert_eq!(monitor.order.load(SeqCst), 1212123);
}

fn sleeps_so_far() -> i64 {
    // SAFETY: A zeroed `rusage` is valid, and writable.
    unsafe {
        let mut usage = std::mem::zeroed();
        os(libc::getrusage(libc::RUSAGE_THREAD, &mut usage)).unwrap();
        usage.ru_nvcsw
    }
}

/// Under `PREEMPT_RT`, the spinlock that guards a process's signal handlers is one that sleeps.
fn a_lock_of_the_kernel_is_inherited_and_waiting_for_it_begins_no_job() {
    let (take_lock, done) = (|| handle(libc::SIGUSR1, 0), AtomicBool::new(false));
    let sleeps = std::thread::scope(|scope| {
        scope.spawn(|| spin_while(|| (take_lock(), !done.load(SeqCst)).1));
        scope.spawn(|| {
            let mut hog = RealTime::enter(&Params::periodic(0, 9, ms(3), ms(3))).unwrap();
            while !done.load(SeqCst) {
                burn(ms(2));
                hog.wait_next_period().unwrap();
            }
        });
        let tight = std::time::Duration::from_nanos(1);
        let params = Params {
            sporadic: true,
            ..Params::periodic(0, 1, tight, tight)
        };
        let (task, mut sleeps, mut faults) = (RealTime::enter(&params).unwrap(), 0, Vec::new());
        for _ in 0..300 {
            sleep(ms(1));
            let (job, before, start) =
                (task.page().read().job_index, sleeps_so_far(), clock::now());
            take_lock();
            let (took, now) = (clock::now() - start, task.page().read().job_index);
            sleeps += sleeps_so_far() - before;
            faults.extend((took > SLACK || now != job).then_some((took, job, now)));
        }
        done.store(true, SeqCst);
        assert_eq!(faults, []);
        sleeps
    });
    let model = std::fs::read_to_string("/proc/litmus/preemption").unwrap();
    assert_eq!(sleeps > 0, model == "rt\n", "{sleeps} sleeps");
}

fn a_task_that_inherits_its_way_past_a_ceiling_lets_the_holder_finish(api: Api) {
    let monitor = Monitor::new(libc::PTHREAD_PRIO_INHERIT);
    let run = Scenario::new(api)
        .ceiling(7, &[9, 7])
        .task(0, 7, 0, |task| {
            monitor.holding(|| {
                sleep(ms(2));
                task.section(1);
            });
        })
        .task(0, 9, 1, |task| task.section(5))
        .task(0, 1, 3, |_| monitor.holding(|| ()))
        .run()
        .passed();
    assert_about(run.when(0, Event::Acquire), ms(6));
}
