//! A task is killed, stopped, or goes away while it spins or holds. The others must go on.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::Lock;
use frap_uapi::{ioctl, sched};
use libc::{EINTR, EOWNERDEAD, EPERM, SIGCONT, SIGKILL, SIGSTOP, SIGUSR1};
use std::os::unix::process::CommandExt;

cases! {
    4: the_next_holder_is_told_of_a_holder_that_is_killed for Named, Numbered;
    4: the_next_holder_is_told_of_a_holder_that_exits_or_execs for Named, Numbered;
    4: closing_a_held_lock_unlocks_it for Numbered;
    4: a_stopped_holder_keeps_its_lock_until_it_goes_on for Named, Numbered;
    1: a_holder_that_leaves_the_policy_is_not_starved_by_a_spinner for Named, Numbered;
    4: a_killed_spinner_leaves_the_queue for Named, Numbered;
    4: a_stopped_spinner_leaves_the_queue_and_asks_again for Named, Numbered;
    4: a_spinner_answers_a_signal for Numbered;
    4: a_spinner_that_is_taken_out_of_the_policy_is_refused for Named, Numbered;
    3: a_spinner_whose_process_exits_or_execs_leaves_the_queue for Named, Numbered;
    1: a_guard_reports_a_dead_holder_once;
}

/// Task 0 holds, and does `holder`. Task 1 waits and is told of a death or not. Task 2 waits
/// behind it and is never told. At 5 ms task 3 does `other`.
fn holder_scenario(api: Api, holder: fn(&Context), other: fn(&Context), told: bool) -> Run {
    let run = Scenario::new(api)
        .task(0, 5, 0, |task| {
            task.lock().unwrap();
            task.run_until(ms(4));
            holder(task);
        })
        .task(1, 5, 1, |task| {
            let error = task.lock().err().and_then(|error| error.raw_os_error());
            assert_eq!(error, told.then_some(EOWNERDEAD));
            task.unlock().unwrap();
        })
        .task(2, 5, 2, |task| task.section(1))
        .task(3, 5, 5, other)
        .run();
    assert_eq!(run.ends[1..], [OK; 3]);
    assert_eq!(run.who(Event::Acquire), [0, 1, 2]);
    assert_eq!(counter("watchdog kills"), 0);
    assert_eq!(counter("open locks"), 0);
    run
}

fn the_next_holder_is_told_of_a_holder_that_is_killed(api: Api) {
    let kill = |task: &Context| signal(task.pid(0), SIGKILL);
    let run = holder_scenario(api, |_| spin_while(|| true), kill, true);
    assert_eq!(run.ends[0], KILLED);
    assert_about(run.when(0, Event::Unlock), ms(5));
}

fn the_next_holder_is_told_of_a_holder_that_exits_or_execs(api: Api) {
    assert!(shell("true").status.success());
    let exec = |_: &Context| {
        panic!(
            "{}",
            std::process::Command::new("/bin/sh")
                .args(["-c", ":"])
                .exec()
        )
    };
    assert_eq!(holder_scenario(api, |_| exit(0), |_| (), true).ends[0], OK);
    assert_eq!(holder_scenario(api, exec, |_| (), true).ends[0], OK);
}

fn closing_a_held_lock_unlocks_it(api: Api) {
    let run = holder_scenario(api, |_| ioctl::close_lock(0).unwrap(), |_| (), false).passed();
    assert_about(run.when(1, Event::Acquire), ms(4));
}

fn a_stopped_holder_keeps_its_lock_until_it_goes_on(api: Api) {
    let finish = |task: &Context| {
        task.run_until(ms(8));
        task.unlock().unwrap();
    };
    let pause = |task: &Context| {
        signal(task.pid(0), SIGSTOP);
        task.run_until(ms(20));
        signal(task.pid(0), SIGCONT);
    };
    let run = holder_scenario(api, finish, pause, false).passed();
    assert_about(run.when(1, Event::Acquire), ms(20));
}

fn a_holder_that_leaves_the_policy_is_not_starved_by_a_spinner(api: Api) {
    let run = Scenario::new(api)
        .task(0, 9, 0, |task| {
            task.lock().unwrap();
            task.run_until(ms(2));
            sched::set_real_time(0, false).unwrap();
            assert_eq!(errno(sched::set_real_time(0, true)), libc::EBUSY);
            burn(ms(5));
            task.unlock().unwrap();
        })
        .task(0, 1, 1, |task| task.section(1))
        .run()
        .passed();
    assert_eq!(run.who(Event::Acquire), [0, 1]);
    assert!(run.when(1, Event::Acquire) < ms(20));
}

/// Task 0 holds for 10 ms. Task 1 does `spinner`, first in line, with task 2 behind it. At 5 ms
/// task 3 does `other`.
fn spinner_scenario(api: Api, spinner: fn(&Context), other: fn(&Context)) -> Run {
    let run = Scenario::new(api)
        .task(0, 5, 0, |task| task.section(10))
        .task(1, 5, 1, spinner)
        .task(2, 5, 2, |task| task.section(1))
        .task(3, 5, 5, other)
        .run();
    assert_eq!([0, 2, 3].map(|task| run.ends[task]), [OK; 3]);
    assert_about(run.when(1, Event::Cancel), ms(5));
    let unlock = run.when(0, Event::Unlock);
    assert!(unlock >= ms(10));
    assert_about(run.when(2, Event::Acquire), unlock);
    run
}

fn a_killed_spinner_leaves_the_queue(api: Api) {
    let run = spinner_scenario(
        api,
        |task| task.section(1),
        |task| signal(task.pid(1), SIGKILL),
    );
    assert_eq!(run.ends[1], KILLED);
}

fn a_stopped_spinner_leaves_the_queue_and_asks_again(api: Api) {
    let pause = |task: &Context| {
        signal(task.pid(1), SIGSTOP);
        task.run_until(ms(20));
        signal(task.pid(1), SIGCONT);
    };
    let run = spinner_scenario(api, |task| task.section(1), pause).passed();
    assert_about(run.when(1, Event::Acquire), ms(20));
}

fn a_spinner_answers_a_signal(api: Api) {
    let interrupt = |task: &Context| signal(task.pid(1), SIGUSR1);
    handle(SIGUSR1, 0);
    spinner_scenario(api, |task| assert_eq!(errno(task.lock()), EINTR), interrupt).passed();
    handle(SIGUSR1, libc::SA_RESTART);
    let run = spinner_scenario(api, |task| task.section(1), interrupt).passed();
    assert_eq!(run.who(Event::Acquire), [0, 2, 1]);
}

fn a_spinner_that_is_taken_out_of_the_policy_is_refused(api: Api) {
    let demote = |task: &Context| sched::set_real_time(task.pid(1), false).unwrap();
    spinner_scenario(api, |task| assert_eq!(errno(task.lock()), EPERM), demote).passed();
}

fn a_spinner_whose_process_exits_or_execs_leaves_the_queue(api: Api) {
    assert!(shell("true").status.success());
    let exec = || {
        panic!(
            "{}",
            std::process::Command::new("/bin/sh")
                .args(["-c", ":"])
                .exec()
        )
    };
    for leave in [|| exit(0), exec] as [fn(); 2] {
        let run = Scenario::new(api)
            .task(0, 5, 0, |task| task.section(60))
            .task(1, 5, 1, |task| {
                let (tell, told) = std::sync::mpsc::channel();
                let sibling = move || {
                    tell.send(sched::pin(0, 2)).unwrap();
                    std::thread::sleep(ms(10));
                    leave();
                };
                let small = std::thread::Builder::new().stack_size(64 << 10);
                small.spawn(sibling).unwrap();
                told.recv().unwrap().unwrap();
                task.section(1);
            })
            .task(1, 9, 50, |task| task.section(1))
            .run()
            .passed();
        assert_eq!(run.who(Event::Cancel), [1]);
        assert_eq!(run.who(Event::Acquire), [0, 2]);
    }
}

fn a_guard_reports_a_dead_holder_once() {
    let mut task = enter(0, 1);
    let lock = Lock::open(std::fs::File::open("/dev/null").unwrap(), 0).unwrap();
    let holder = fork(|| {
        let _task = enter(0, 2);
        ioctl::lock(open(0)).unwrap();
        exit(0);
    });
    assert_eq!(holder.wait(), OK);
    assert!(task.lock(&lock).unwrap().previous_holder_died());
    assert!(!task.lock(&lock).unwrap().previous_holder_died());
}
