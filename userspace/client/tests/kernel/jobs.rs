//! Dispatching, and periodic, sporadic and synchronous releases.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::{Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::{clock, ioctl, proc, sched};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

cases! {
    2: the_most_urgent_task_runs_above_every_linux_policy;
    1: releases_keep_to_the_period_and_none_is_skipped;
    1: waking_after_the_deadline_begins_a_sporadic_job;
    1: a_release_in_the_past_comes_a_second_from_now;
    1: waits_end_on_a_kill_a_demotion_or_for_the_release_a_signal;
    1: extreme_times_wrap;
}

fn periodic(period: u64) -> Params {
    Params::periodic(0, 1, ms(1), ms(period))
}

fn the_most_urgent_task_runs_above_every_linux_policy() {
    sched::pin(0, 1).unwrap();
    let run = Scenario::new(Api::Named)
        .task(0, 511, 0, |_| {
            let fifo = libc::sched_param { sched_priority: 99 };
            let hog = fork(|| spin_while(|| true));
            // SAFETY: `fifo` is valid for the call.
            os(unsafe { libc::sched_setscheduler(hog.0, libc::SCHED_FIFO, &fifo) }).unwrap();
            burn(ms(30));
            signal(hog.0, libc::SIGKILL);
        })
        .task(0, 300, 10, |_| burn(ms(5)))
        .task(0, 1, 12, |_| burn(ms(1)))
        .run()
        .passed();
    assert_eq!(run.who(Event::SwitchTo)[..5], [0, 1, 2, 1, 0]);
    assert_about(run.when(2, Event::SwitchTo), ms(12));
    assert!(run.when(0, Event::Block) < ms(40));
}

fn releases_keep_to_the_period_and_none_is_skipped() {
    let mut task = RealTime::enter(&periodic(10)).unwrap();
    let first = task.page().release();
    assert_eq!(task.page().read().job_index, 1);
    (0..10).for_each(|_| task.wait_next_period().unwrap());
    assert_about(clock::now(), first + ms(100));

    burn(ms(25));
    task.wait_next_period().unwrap();
    assert_about(clock::now(), first + ms(125));
    let page = task.page().read();
    assert_eq!(task.page().release(), first + ms(110));
    assert_eq!(
        (page.job_index, page.deadline - page.release),
        (12, 10_000_000)
    );

    wait_for_job(3).unwrap();
    wait_for_job(21).unwrap();
    assert_about(clock::now(), first + ms(200));
}

fn waking_after_the_deadline_begins_a_sporadic_job() {
    let sporadic = Params {
        sporadic: true,
        ..periodic(10)
    };
    let task = RealTime::enter(&sporadic).unwrap();
    let job = || task.page().read().job_index;
    sleep(ms(2));
    assert_eq!(job(), 1);
    sleep(ms(20));
    assert_eq!(job(), 2);
    assert_about(task.page().release(), clock::now());

    let asked = clock::now() + ms(30);
    let until = libc::timespec {
        tv_sec: asked.as_secs() as i64,
        tv_nsec: asked.subsec_nanos().into(),
    };
    let (clock, absolute) = (libc::CLOCK_MONOTONIC, libc::TIMER_ABSTIME);
    // SAFETY: `until` is valid for the call.
    unsafe { libc::clock_nanosleep(clock, absolute, &until, std::ptr::null_mut()) };
    assert_eq!((job(), task.page().release()), (3, asked));

    drop(task);
    let task = RealTime::enter(&periodic(10)).unwrap();
    sleep(ms(20));
    assert_eq!(task.page().read().job_index, 1);
}

fn a_release_in_the_past_comes_a_second_from_now() {
    let woke: &AtomicU64 = shared();
    let waiter = fork(|| {
        let params = Params {
            phase: ms(7),
            sporadic: true,
            ..periodic(10)
        };
        let mut task = RealTime::enter(&params).unwrap();
        task.wait_for_release().unwrap();
        woke.store(clock::nanoseconds(clock::now()), SeqCst);
        assert_eq!(task.page().read().job_index, 2);
    });
    wait_until(|| proc::waiting_tasks().unwrap() == 1);
    let stats = std::fs::read_to_string("/proc/litmus/stats").unwrap();
    assert_eq!(stats, "real-time tasks   = 1\nready for release = 1\n");
    sleep(ms(50));
    let asked = clock::now();
    assert_eq!(ioctl::release_tasks(ms(1)).unwrap(), 1);
    assert_eq!(waiter.wait(), OK);
    assert_about(Duration::from_nanos(woke.load(SeqCst)), asked + ms(1007));
    assert_eq!(ioctl::release_tasks(ms(1)).unwrap(), 0);
}

fn waits_end_on_a_kill_a_demotion_or_for_the_release_a_signal() {
    handle(libc::SIGUSR1, 0);
    let waiting = |wait: fn()| {
        let child = fork(|| {
            let _task = RealTime::enter(&periodic(3_600_000)).unwrap();
            wait();
        });
        wait_until(|| policy(child.0) == 7);
        child
    };
    let start = clock::now();
    for wait in [
        || drop(ioctl::complete_job()),
        || drop(ioctl::wait_for_release()),
    ] as [fn(); 2]
    {
        let child = waiting(wait);
        signal(child.0, libc::SIGKILL);
        assert_eq!(child.wait(), KILLED);
        let child = waiting(wait);
        sched::set_real_time(child.0, false).unwrap();
        assert_eq!(child.wait(), OK);
    }
    let child = waiting(|| assert_eq!(errno(ioctl::wait_for_release()), libc::EINTR));
    signal(child.0, libc::SIGUSR1);
    assert_eq!(child.wait(), OK);
    assert!(clock::now() - start < Duration::from_secs(60));
    assert_eq!(ioctl::release_tasks(ms(1)).unwrap(), 0);
}

fn extreme_times_wrap() {
    for (period, relative_deadline, phase) in [
        (1_000_000, u64::MAX - 999_999, 0),
        (u64::MAX, u64::MAX, u64::MAX),
        (100, 0, u64::MAX / 2 + 1),
    ] {
        let params = litmus_task_params {
            exec_cost: period.min(10),
            period,
            relative_deadline,
            phase,
            priority: 1,
            ..Default::default()
        };
        let page = frap_client::litmus::ControlPage::map().unwrap();
        ioctl::set_params(sched::tid(), &params).unwrap();
        sched::set_real_time(0, true).unwrap();
        sleep(ms(1));
        ioctl::complete_job().unwrap();
        let (page, stored) = (page.read(), params_of(sched::tid()).unwrap());
        assert_eq!(
            page.deadline,
            page.release.wrapping_add(stored.relative_deadline)
        );
        sched::set_real_time(0, false).unwrap();
    }
}
