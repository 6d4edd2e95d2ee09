//! MrsP's holders with nowhere to run, which then migrate in one period after another.

use frap_analysis::{Analysis, Budget, Solver, analyze, mrsp};
use frap_model::{
    Cpu, Description, Duration, Priority, Protocol, Request, Resource, System, TaskDescription,
};
use frap_sim::{Releases, Scenario, simulate};
use frap_trace::Guarantee;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::system_count;

/// Its index in every system here.
const VICTIM: usize = 0;

fn us(us: u64) -> Duration {
    Duration::from_us(us)
}

fn busy(cpu: Cpu, priority: u32, wcet: u64, period: u64) -> TaskDescription {
    TaskDescription {
        cpu: Some(cpu),
        priority: Some(Priority(priority)),
        ..TaskDescription::new(format!("t{cpu}_{priority}"), us(wcet), us(period))
    }
}

fn request(resource: &str, length: u64) -> Request {
    Request {
        length: Some(us(length)),
        ..Request::new(resource, 1)
    }
}

/// A task that has nothing but one section.
fn user(cpu: Cpu, priority: u32, length: u64) -> TaskDescription {
    TaskDescription {
        requests: vec![request("r", length)],
        ..busy(cpu, priority, 0, 1_000_000)
    }
}

fn analyzed(tasks: Vec<TaskDescription>) -> (System, Analysis) {
    let system = System::new(Description {
        resources: ["r", "s"].map(|name| Resource::new(name, us(1))).into(),
        tasks,
        ..Description::default()
    });
    let system = system.unwrap();
    let analysis = analyze(
        &system,
        Protocol::Mrsp,
        Solver::default(),
        Budget::UNLIMITED,
    );
    (system, analysis)
}

/// The victim's longest response time, in a simulation that breaks no rule and no bound.
#[track_caller]
fn worst_response(system: &System, analysis: &Analysis, scenario: &Scenario) -> Duration {
    let simulation = simulate(&Guarantee::new(system, analysis), scenario).unwrap();
    assert_eq!(simulation.judgement.violations, [], "{system:?}");
    Duration::from_ns(simulation.judgement.tasks[VICTIM].max_response_ns)
}

fn adversarial(seed: u64) -> Scenario {
    Scenario {
        releases: vec![Releases::Adversarial],
        seed,
        ..Scenario::default()
    }
}

/// The least x from `start` on with x = f(x).
fn fixed_point(start: Duration, f: impl Fn(Duration) -> Duration) -> Duration {
    let steps = std::iter::successors(Some(start), |&x| Some(f(x)).filter(|&next| next > x));
    steps.last().unwrap()
}

/// The victim's bound if, as published, only the releases within a section's length could move it.
/// Each processor must have one user, and tasks above it that use no lock.
fn bound_without_stalls(system: &System) -> Duration {
    let (users, above): (Vec<_>, Vec<_>) =
        system.tasks().iter().partition(|it| !it.uses.is_empty());
    let sections = || users.iter().map(|user| user.uses[0].length);
    let longest = sections().max().unwrap();
    let migrating = fixed_point(Duration::ZERO, |x| {
        let releases = above
            .iter()
            .map(|task| (longest + x).div_ceil(task.activation.period().unwrap()));
        mrsp::MIGRATION * (1 + releases.sum::<u64>())
    });
    let own: Duration = sections().map(|length| length + migrating).sum();
    fixed_point(own, |window| {
        let local = above.iter().filter(|task| task.cpu == 0);
        own + (local.map(|task| task.wcet * window.div_ceil(task.activation.period().unwrap())))
            .sum()
    })
}

/// Each processor is free for a moment in every 2 ms, and the two moments overlap.
fn overlapping_gaps() -> (System, Analysis) {
    let tasks = [
        (user(0, 1, 1), 114),
        (busy(0, 2, 1888, 2000), 114),
        (user(1, 1, 1020), 56),
        (busy(1, 2, 1944, 2000), 57),
    ];
    let with_offset = |(task, offset)| TaskDescription {
        offset: us(offset),
        ..task
    };
    analyzed(tasks.map(with_offset).into())
}

#[test]
fn a_stalled_holder_keeps_a_periodic_job_waiting_within_its_bound() {
    let (system, analysis) = overlapping_gaps();
    let scenario = Scenario {
        releases: vec![Releases::Periodic],
        duration: Some(us(60_000)),
        ..Scenario::default()
    };
    let worst = worst_response(&system, &analysis, &scenario);
    let bound = analysis.tasks[VICTIM].bound().unwrap();
    assert_eq!(bound_without_stalls(&system), us(19_937));
    assert!(
        us(21_890) < worst && worst <= bound && bound < us(22_000),
        "{worst}, {bound}"
    );
}

#[test]
fn the_adversary_needs_no_offsets_to_stall_a_holder() {
    let (system, analysis) = overlapping_gaps();
    for seed in 0..10 {
        let worst = worst_response(&system, &analysis, &adversarial(seed));
        assert!(worst > us(21_900), "seed {seed}: {worst}");
    }
}

/// Two or three processors that are seldom free, and one long section, local or remote.
fn seldom_free(random: &mut ChaCha8Rng) -> Vec<TaskDescription> {
    let processors = random.random_range(2..=3);
    let (period, long) = (
        random.random_range(2000..=4000),
        random.random_range(0..processors),
    );
    let mut tasks = Vec::new();
    for cpu in 0..processors {
        let length = random.random_range(if cpu == long { 1000..=1800 } else { 1..=20 });
        let free = random.random_range(if cpu == 0 { 60..=130 } else { 20..=130 });
        tasks.extend([user(cpu, 1, length), busy(cpu, 2, period - free, period)]);
    }
    tasks
}

#[test]
fn the_adversary_beats_a_bound_that_lets_no_holder_stall() {
    let (mut by_chance, mut by_design) = (0, 0);
    for seed in 0..system_count() as u64 {
        let (system, analysis) = analyzed(seldom_free(&mut ChaCha8Rng::seed_from_u64(seed)));
        assert!(analysis.tasks[VICTIM].bound().is_some());
        let random = Scenario {
            releases: vec![Releases::Random],
            duration: Some(us(5_000_000)),
            ..adversarial(seed)
        };
        let beats = |it| worst_response(&system, &analysis, it) > bound_without_stalls(&system);
        by_chance += usize::from(beats(&random));
        by_design += usize::from(beats(&adversarial(seed)));
    }
    println!(
        "without stalls: of {} systems, random releases expose {by_chance}, adversarial {by_design}",
        system_count()
    );
    assert!(by_design > by_chance && by_design * 2 > system_count());
}

/// Up to four processors with any load above the ceiling, where a second lock may be used, and with
/// users under the victim.
fn any_stalls(random: &mut ChaCha8Rng) -> Vec<TaskDescription> {
    let length = |random: &mut ChaCha8Rng| {
        let longest = [20, 300, 1500][random.random_range(0..3)];
        random.random_range(1..=longest)
    };
    let (grain, mut tasks) = (random.random_range(100..=2000), Vec::new());
    for cpu in 0..random.random_range(2..=4) {
        for priority in (1..=2).rev().take(random.random_range(1..=2)) {
            let mut user = user(cpu, priority, length(random));
            user.requests[0].count = random.random_range(1..=2);
            user.period = us(200_000);
            tasks.push(user);
        }
        let (above, percent) = (
            random.random_range(0..=2),
            [5, 50, 80, 93][random.random_range(0..4)],
        );
        for priority in (3..).take(above) {
            let period = grain * random.random_range(1..=4);
            let mut task = busy(cpu, priority, period * percent / 100 / above as u64, period);
            if random.random_ratio(1, 3) {
                let length = random.random_range(1..=grain / 20);
                task.requests.push(request("s", length));
            }
            tasks.push(task);
        }
    }
    tasks
}

#[test]
fn bounds_hold_however_holders_stall() {
    let drawn = (0..).map(|seed| {
        (
            seed,
            analyzed(any_stalls(&mut ChaCha8Rng::seed_from_u64(seed))),
        )
    });
    let bounded = drawn.filter(|(_, (_, analysis))| analysis.tasks[VICTIM].bound().is_some());
    let mut shares = Vec::new();
    for (seed, (system, analysis)) in bounded.take(system_count()) {
        let worst = worst_response(&system, &analysis, &adversarial(seed));
        shares.push(100.0 * worst.ratio(analysis.tasks[VICTIM].demand()));
    }
    shares.sort_by(f64::total_cmp);
    let [tenth, median] = [10, 2].map(|part| shares[shares.len() / part]);
    println!(
        "stalls: {} systems; median {median:.1}%, tenth percentile {tenth:.1}%",
        shares.len()
    );
    assert!(median > 75.0);
}
