//! A job's steps add up to its task, and depend only on the seed and the job.

use frap_model::{
    Description, Duration, NonPreemptive, Request, Resource, System, Task, TaskDescription,
};
use frap_sim::{JobSteps, Step};

fn task(wcet_ns: u64, counts: [u32; 2]) -> Task {
    let requests = ["a", "b"].into_iter().zip(counts);
    let requests = requests.filter(|&(_, count)| count > 0);
    let system = System::new(Description {
        resources: vec![
            Resource::new("a", Duration::from_ns(3)),
            Resource::new("b", Duration::from_ns(5)),
        ],
        tasks: vec![TaskDescription {
            requests: requests
                .map(|(name, count)| Request::new(name, count))
                .collect(),
            ..TaskDescription::new("t", Duration::from_ns(wcet_ns), Duration::from_secs(100))
        }],
        ..Description::default()
    });
    system.unwrap().tasks()[0].clone()
}

#[test]
fn steps_add_up_to_the_task() {
    for (wcet, counts) in [
        (1, [4, 2]),
        (1000, [0, 0]),
        (1000, [1, 0]),
        (999_983, [30, 7]),
    ] {
        for job in 0..200 {
            let (mut computed, mut taken) = (0, [0, 0]);
            for step in JobSteps::new(&task(wcet, counts), 1, job) {
                match step {
                    Step::Compute(length) => {
                        assert!(!length.is_zero());
                        computed += length.as_ns();
                    }
                    Step::Sleep(_) => panic!("the task has no `suspension`"),
                    Step::Hold { lock, length, .. } => {
                        assert_eq!(length.as_ns(), [3, 5][lock]);
                        taken[lock] += 1;
                    }
                }
            }
            assert_eq!((computed, taken), (wcet, counts));
        }
    }
}

#[test]
fn the_seed_and_the_job_decide() {
    let task = task(1_000_000, [3, 3]);
    let steps = |seed, job| JobSteps::new(&task, seed, job).collect::<Vec<_>>();
    assert_eq!(steps(1, 1), steps(1, 1));
    assert_ne!(steps(1, 1), steps(1, 2));
    assert_ne!(steps(1, 1), steps(2, 1));
}

#[test]
fn requests_are_spread_evenly() {
    let task = task(1_000_000, [3, 0]);
    let first_gap = |job| match JobSteps::new(&task, 1, job).next() {
        Some(Step::Compute(gap)) => gap.as_ns(),
        _ => 0,
    };
    let mean = (0..4000).map(first_gap).sum::<u64>() / 4000;
    assert!((240_000..260_000).contains(&mean), "{mean}");
}

#[test]
fn a_billion_requests_need_no_memory() {
    let task = task(1_000_000, [1_000_000_000, 0]);
    assert_eq!(JobSteps::new(&task, 1, 0).take(100).count(), 100);
}

#[test]
fn a_job_keeps_each_sections_length_and_begins_its_computing_with_a_stretch() {
    let ms = Duration::from_ms;
    let section = |count, length| Request {
        length: Some(ms(length)),
        ..Request::new("r", count)
    };
    let mut description = Description {
        resources: vec![Resource::new("r", ms(1))],
        tasks: vec![TaskDescription {
            requests: vec![section(1, 9), section(2, 1)],
            ..TaskDescription::new("t", ms(40), ms(100))
        }],
        ..Description::default()
    };
    description.tasks[0].non_preemptive = NonPreemptive::Stretch(ms(3));
    let system = System::new(description).unwrap();
    for job in 0..20 {
        let mut plan = JobSteps::new(&system.tasks()[0], 7, job);
        let (mut holds, mut stretches, mut computed) = (Vec::new(), Vec::new(), Duration::ZERO);
        while let Some(step) = plan.next() {
            match step {
                Step::Sleep(_) => panic!("the task has no `suspension`"),
                Step::Hold { length, .. } => holds.push(length),
                Step::Compute(length) => {
                    computed += length;
                    stretches.extend(plan.is_in_stretch().then_some(length));
                }
            }
        }
        holds.sort();
        assert_eq!((holds, computed), (vec![ms(1), ms(1), ms(9)], ms(40)));
        assert_eq!(stretches.iter().max(), Some(&ms(3)));
    }
}

#[test]
fn sleeps_add_up_to_the_suspension_and_never_end_a_job() {
    for (wcet, counts) in [(0, [1, 0]), (0, [2, 1]), (1, [0, 0]), (1000, [1, 0])] {
        for (total, pieces) in [(1, 1), (2, 5), (1000, 1), (1000, 7)] {
            let task = Task {
                suspension: Duration::from_ns(total),
                suspensions: pieces,
                ..task(wcet, counts)
            };
            for job in 0..100 {
                let steps: Vec<_> = JobSteps::new(&task, 1, job).collect();
                let (mut worked, mut sleeps) = (Duration::ZERO, Vec::new());
                for &step in &steps {
                    match step {
                        Step::Compute(length) | Step::Hold { length, .. } => worked += length,
                        Step::Sleep(length) => sleeps.push(length.as_ns()),
                    }
                }
                let found = (worked, sleeps.iter().sum(), sleeps.len() as u64);
                assert_eq!(
                    found,
                    (task.execution(), total, total.min(pieces.into())),
                    "{steps:?}"
                );
                assert!(
                    !sleeps.contains(&0) && !matches!(steps[..], [.., Step::Sleep(_)]),
                    "{steps:?}"
                );
            }
        }
    }
}
