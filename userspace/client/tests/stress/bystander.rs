//! Tasks that share nothing with the workers, and keep their bound while those are killed and stopped.
//!
//! Only the virtual clock can show that, so this has a guest of its own. Each CPU has a bystander,
//! a more urgent worker and a less urgent one. The workers keep to their budgets, and share a lock.

use crate::micros;
use crate::support::*;
use frap_client::Task;
use frap_client::litmus::Params;
use frap_client::raw::{self, RawMutex};
use frap_uapi::bindings::*;
use frap_uapi::system::{ManifestResource, ManifestTask, SystemConfig};
use frap_uapi::{clock, sched};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

pub const CPUS: u32 = 2;
/// On each CPU. The task of index `3 * cpu + 1` is its bystander.
const PRIORITIES: [u32; 3] = [1, 2, 3];
const PERIOD: Duration = ms(20);
const BUDGET: Duration = ms(1);
const WORK: Duration = Duration::from_micros(400);
const SECTION: Duration = Duration::from_micros(200);
/// Freeing this much takes longer than the bound.
const WORKER_MEMORY: usize = 24 << 20;
const KILLS: u32 = 24;

/// The longest response of a bystander, if the kernel takes no more than `allowance` of it.
fn bound(allowance: Duration) -> Duration {
    let request = SECTION * CPUS;
    // After a stop, a worker ends its job, runs the latest that it missed, and may then be due again.
    // A request puts off the end of a job that has spent its budget.
    let interference = 3 * (BUDGET + request);
    WORK + request + interference + allowance
}

fn is_bystander(task: usize) -> bool {
    task % PRIORITIES.len() == 1
}

fn load_system() -> usize {
    let mut system = SystemConfig {
        locks: 1,
        ..Default::default()
    };
    system.manifest.resources.push(ManifestResource {
        name: "lock".to_owned(),
        lock: 0,
    });
    let places = (0..CPUS).flat_map(|cpu| PRIORITIES.map(|priority| (cpu, priority)));
    for (task, (cpu, priority)) in places.enumerate() {
        let mut params: litmus_task_params =
            (&Params::periodic(cpu, priority, BUDGET, PERIOD)).into();
        let is_worker = !is_bystander(task);
        if is_worker {
            params.budget_policy = LITMUS_BUDGET_PRECISE;
        }
        system.tasks.push(frap_system_task {
            params,
            ..Default::default()
        });
        system.uses.extend(is_worker.then_some(frap_system_use {
            task: task as u32,
            lock_id: 0,
            raised: FRAP_NON_PREEMPTIVE,
            flags: 0,
        }));
        system.manifest.tasks.push(ManifestTask {
            name: task.to_string(),
            cpu,
            non_preemptive: false,
            locks: is_worker.then_some(0).into_iter().collect(),
            tries: Vec::new(),
        });
    }
    system.load().unwrap();
    system.tasks.len()
}

#[derive(Default)]
struct Responses {
    jobs: AtomicU64,
    longest_ns: AtomicU64,
}

fn run_task(index: usize, responses: &Responses) {
    let is_worker = !is_bystander(index);
    sched::lock_memory().unwrap();
    let _memory = std::hint::black_box(vec![0u8; WORKER_MEMORY * usize::from(is_worker)]);
    let mutex = RawMutex::open(raw::process_system().unwrap(), "lock").unwrap();
    let mut task = Task::begin(&index.to_string()).unwrap();
    loop {
        burn(WORK);
        if is_worker {
            assert!([0, libc::EOWNERDEAD].contains(&mutex.lock()));
            burn(SECTION);
            assert_eq!(mutex.unlock(), 0);
        }
        let response = clock::nanoseconds(clock::now() - task.release());
        responses.longest_ns.fetch_max(response, SeqCst);
        responses.jobs.fetch_add(1, SeqCst);
        task.wait_next_period().unwrap();
    }
}

pub fn run(seed: u64, allowance: Duration) {
    let random = &mut SmallRng::seed_from_u64(seed);
    let responses: &[Responses] = shared_slice(load_system());
    let start = |index: usize| {
        let before = responses[index].jobs.load(SeqCst);
        let process = fork(|| run_task(index, &responses[index]));
        wait_until(|| responses[index].jobs.load(SeqCst) > before);
        process
    };
    let mut processes: Vec<_> = (0..responses.len()).map(start).collect();
    let (bystanders, workers): (Vec<_>, Vec<_>) =
        (0..responses.len()).partition(|&task| is_bystander(task));
    let began = clock::now();
    for _ in 0..KILLS {
        let [stopped, killed] = [(); 2].map(|()| workers[random.random_range(0..workers.len())]);
        sleep(micros(random, 20_000));
        signal(processes[stopped].0, libc::SIGSTOP);
        sleep(micros(random, 60_000));
        signal(processes[killed].0, libc::SIGKILL);
        signal(processes[stopped].0, libc::SIGCONT);
        assert_eq!(processes.remove(killed).wait(), KILLED);
        processes.insert(killed, start(killed));
    }
    let periods = (clock::now() - began).div_duration_f64(PERIOD) as u64;
    for process in processes {
        signal(process.0, libc::SIGKILL);
        assert_eq!(process.wait(), KILLED);
    }
    for Responses { jobs, longest_ns } in bystanders.into_iter().map(|task| &responses[task]) {
        let (jobs, longest) = (
            jobs.load(SeqCst),
            Duration::from_nanos(longest_ns.load(SeqCst)),
        );
        println!(
            "a bystander took at most {longest:?} of {:?} in {jobs} jobs",
            bound(allowance)
        );
        assert!(jobs >= periods && longest <= bound(allowance));
    }
}
