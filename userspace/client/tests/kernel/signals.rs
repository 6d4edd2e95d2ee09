//! Signals and exit, for tasks that wait.

use crate::scenario::*;
use crate::support::*;
use frap_uapi::bindings::*;
use frap_uapi::ioctl;
use std::thread::sleep;

cases! {
    1: a_task_that_waits_for_its_next_job_stops_at_once_and_keeps_its_release;
    1: a_killed_task_cleans_up_at_its_own_priority;
    2: a_lock_of_type_1_never_gives_eintr;
}

fn a_task_that_waits_for_its_next_job_stops_at_once_and_keeps_its_release() {
    let waits = frap_client::litmus::Params::periodic(0, 1, ms(1), ms(100));
    Scenario::new(Api::Named)
        .task_with(waits, |task| {
            ioctl::complete_job().unwrap();
            assert_about(task.time(), ms(100));
        })
        .task(0, 5, 10, |task| {
            signal(task.pid(0), libc::SIGSTOP);
            assert_eq!(state(task.pid(0)), 'T');
            sleep(ms(10));
            signal(task.pid(0), libc::SIGCONT);
        })
        .run()
        .passed();
}

fn a_killed_task_cleans_up_at_its_own_priority() {
    let run = Scenario::new(Api::Named)
        .task(0, 1, 0, |_| sleep(ms(60_000)))
        .task(0, 9, 1, |task| {
            signal(task.pid(0), libc::SIGKILL);
            assert_eq!(state(task.pid(0)), 'Z');
        })
        .run();
    assert_eq!(run.ends, [KILLED, OK]);
}

fn a_lock_of_type_1_never_gives_eintr() {
    let run = Scenario::new(Api::Numbered)
        .task(0, 5, 0, |task| {
            task.lock().unwrap();
            task.run_until(ms(3));
            signal(task.pid(1), libc::SIGUSR1);
            task.run_until(ms(6));
            task.unlock().unwrap();
        })
        .task(1, 5, 1, |_| {
            handle(libc::SIGUSR1, 0);
            let lock = open_as(LITMUS_LOCK_SRP as i32, 0).unwrap();
            call(LITMUS_LOCK, lock.into()).unwrap();
            ioctl::unlock(lock).unwrap();
        })
        .run()
        .passed();
    assert_eq!(run.who(Event::Request), [0, 1, 1]);
    assert_about(run.when(1, Event::Acquire), ms(6));
}
