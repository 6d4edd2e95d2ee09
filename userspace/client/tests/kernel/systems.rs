//! A system's hold on its processors, and the end of its members.

use crate::support::*;
use frap_client::Task;
use frap_client::litmus::{Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::system::{ManifestTask, SystemConfig};
use frap_uapi::{clock, ioctl, proc, sched};
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::SeqCst};
use std::thread::sleep;

cases! {
    2: urgency_is_inherited_only_on_its_own_systems_cpus;
    2: a_background_tasks_cpu_stays_online;
    2: a_refusal_names_the_processes_that_have_the_cpu;
    1: members_end_with_their_supervisor;
    1: a_tasks_process_is_kept_from_khugepaged;
}

/// A system whose one task is named `task`.
fn system(params: Params, flags: u32) -> SystemConfig {
    let mut system = SystemConfig::default();
    system.tasks.push(frap_system_task {
        params: (&params).into(),
        flags,
        after: 0,
    });
    system.manifest.tasks.push(ManifestTask {
        name: "task".to_owned(),
        cpu: params.cpu,
        non_preemptive: false,
        locks: Vec::new(),
        tries: Vec::new(),
    });
    system
}

/// An urgent task of a system on CPU 0 waits for a mutex. Its owner is on CPU 1, and never frees it.
fn urgency_is_inherited_only_on_its_own_systems_cpus() {
    for (owner_is_real_time, in_a_system) in
        [(false, true), (false, false), (true, true), (true, false)]
    {
        let (word, stage): (&AtomicU32, &AtomicU32) = (shared(), shared());
        let neighbours = fork(|| {
            if in_a_system {
                let mut both = system(params(1, 5), 0);
                both.tasks.extend(system(params(1, 9), 0).tasks);
                both.load().unwrap();
            }
            let owner = fork(|| {
                sched::pin(0, 1).unwrap();
                let _task = owner_is_real_time.then(|| enter(1, 9));
                inheriting(word, libc::FUTEX_LOCK_PI);
                sleep(ms(100));
                burn(ms(60));
                inheriting(word, libc::FUTEX_UNLOCK_PI);
                stage.store(1, SeqCst);
            });
            let _task = enter(1, 5);
            wait_until(|| word.load(SeqCst) & libc::FUTEX_WAITERS != 0);
            while stage.load(SeqCst) == 0 {
                let before = clock::now();
                sleep(ms(2));
                let took = clock::now() - before;
                assert!(took < ms(2) + 2 * SLACK, "{took:?}");
            }
            assert_eq!(owner.wait(), OK);
        });
        let waiter = fork(|| {
            system(params(0, 1), 0).load().unwrap();
            let _task = enter(0, 1);
            wait_until(|| word.load(SeqCst) != 0);
            inheriting(word, libc::FUTEX_LOCK_PI);
            wait_until(|| stage.load(SeqCst) != 0);
        });
        assert_eq!([neighbours.wait(), waiter.wait()], [OK; 2]);
    }
}

fn a_background_tasks_cpu_stays_online() {
    let set_online = |value| std::fs::write("/sys/devices/system/cpu/cpu1/online", value);
    let member = fork(|| {
        system(params(1, 5), FRAP_TASK_BACKGROUND).load().unwrap();
        assert_eq!(errno(set_online("0")), libc::EBUSY);
        let _task = Task::begin("task").unwrap();
        assert_eq!(errno(set_online("0")), libc::EBUSY);
        assert_eq!(sched::allowed_cpus().unwrap(), [1]);
    });
    assert_eq!(member.wait(), OK);
    set_online("0").unwrap();
    set_online("1").unwrap();
}

fn a_refusal_names_the_processes_that_have_the_cpu() {
    let ready: &AtomicU32 = shared();
    let stay = |name| {
        std::fs::write("/proc/self/comm", name).unwrap();
        ready.fetch_add(1, SeqCst);
        sleep(ms(60_000));
    };
    let member = fork(|| {
        system(params(0, 5), 0).load().unwrap();
        stay("member");
    });
    let stranger = fork(|| {
        let _task = enter(1, 5);
        stay("stranger");
    });
    wait_until(|| ready.load(SeqCst) == 2);
    for (cpu, name, child) in [(0, "member", member), (1, "stranger", stranger)] {
        let refusal = system(params(cpu, 1), 0).load().unwrap_err().to_string();
        let ending = format!("In the way: {name} (pid {})", child.0);
        assert!(refusal.ends_with(&ending), "{refusal}");
    }
}

fn members_end_with_their_supervisor() {
    let task: &AtomicI32 = shared();
    let supervisor = fork(|| {
        system(params(0, 5), 0).load().unwrap();
        ioctl::supervise().unwrap();
        let _child = fork(|| {
            assert_eq!(errno(ioctl::supervise()), libc::EBUSY);
            // SAFETY: It takes nothing.
            os(unsafe { libc::setsid() }).unwrap();
            let _grandchild = fork(|| {
                let _task = enter(0, 5);
                task.store(sched::tid(), SeqCst);
                sleep(ms(5000));
            });
            sleep(ms(5000));
        });
        sleep(ms(5000));
    });
    wait_until(|| task.load(SeqCst) != 0);
    signal(supervisor.0, libc::SIGKILL);
    assert_eq!(supervisor.wait(), KILLED);
    sleep(ms(100));
    assert_eq!(proc::real_time_tasks().unwrap(), 0);
    assert_eq!(proc::processors_of_systems().unwrap(), 0);
}

/// khugepaged passes over a process with this flag, which a kernel without huge pages has too.
fn a_tasks_process_is_kept_from_khugepaged() {
    // SAFETY: It takes numbers.
    let is_kept =
        || unsafe { libc::prctl(libc::PR_GET_THP_DISABLE, 0usize, 0usize, 0usize, 0usize) } == 1;
    let ways: [fn(); 3] = [
        || drop(RealTime::enter(&params(0, 5)).unwrap()),
        || {
            system(params(0, 5), 0).load().unwrap();
            drop(Task::begin("task").unwrap());
        },
        || {
            system(params(0, 5), FRAP_TASK_BACKGROUND).load().unwrap();
            drop(Task::begin("task").unwrap());
        },
    ];
    for begin in ways {
        let process = fork(|| {
            assert!(!is_kept());
            begin();
            assert!(is_kept());
        });
        assert_eq!(process.wait(), OK);
    }
}
