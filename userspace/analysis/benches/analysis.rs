//! What the analysis costs on one core, in thread CPU time.

use std::hint::black_box;

use frap_analysis::*;
use frap_model::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustix::time::{ClockId, clock_gettime};

const SEED: u64 = 1;
const PASSES: usize = 5;

fn cpu_us() -> f64 {
    let now = clock_gettime(ClockId::ThreadCPUTime);
    now.tv_sec as f64 * 1e6 + now.tv_nsec as f64 / 1e3
}

/// The mean microseconds for one input, in the quickest of several passes.
fn time<I, O>(inputs: &[I], work: impl Fn(&I) -> O) -> f64 {
    let pass = |_| {
        let start = cpu_us();
        for input in inputs {
            black_box(work(black_box(input)));
        }
        (cpu_us() - start) / inputs.len() as f64
    };
    (0..PASSES).map(pass).fold(f64::INFINITY, f64::min)
}

fn draw(generator: &Generator, count: usize) -> Vec<System> {
    let system = |index| generator.system(SEED, index).unwrap();
    (0..count as u64).map(system).collect()
}

fn solvers_and_assignments(systems: &[System]) {
    println!("{} systems with the paper's defaults", systems.len());
    let with_tables: Vec<_> = (systems.iter())
        .map(|system| {
            (
                system,
                assign(system, Method::Paper, Budget::UNLIMITED)
                    .analysis
                    .table,
            )
        })
        .collect();
    let solve = |solver| {
        time(&with_tables, |(system, table)| {
            analyze_table(system, table, solver)
        })
    };
    let paper = time(systems, |system| {
        assign(system, Method::Paper, Budget::UNLIMITED)
    });
    let rows = [
        ("paper's assignment and analysis", paper),
        (
            "  the verdict alone",
            time(systems, |system| verdict(system, Method::Paper)),
        ),
        (
            "search and analysis",
            time(systems, |system| {
                assign(system, Method::Search, Budget::UNLIMITED)
            }),
        ),
        (
            "  the verdict alone",
            time(systems, |system| verdict(system, Method::Search)),
        ),
        ("analysis of a table, greedy", solve(Solver::Greedy)),
        ("analysis of a table, mcmf", solve(Solver::Mcmf)),
    ];
    for (label, us) in rows {
        println!("  {label:<34}{us:>9.0} µs {:>7.2}×", us / paper);
    }
}

/// The paper's generator with ten tasks for each of `processors`, spread over a few more.
fn grown(processors: usize, count: usize) -> Vec<System> {
    let generator = Generator {
        processors,
        tasks_per_processor: 10,
        resources: Some(2 * processors),
        length: Duration::from_us(1)..=Duration::from_us(5),
        task_utilisation: 0.03,
        ..Generator::default()
    };
    let spread = |system: System| {
        let mut description = system.description().clone();
        description.processors = Some((processors * 64).div_ceil(60));
        for task in &mut description.tasks {
            (task.cpu, task.priority) = (None, None);
        }
        System::new(description).unwrap()
    };
    draw(&generator, count).into_iter().map(spread).collect()
}

fn growth_with_size(count: usize) {
    println!("\nGrowth with size, {count} systems a row (sections of 1 to 5 µs, 3% load a task)");
    println!("  tasks  processors  resources  tasks bounded  paper, ms  search, ms");
    for processors in [6, 15, 30, 60] {
        let systems = grown(processors, count);
        let results = systems.iter().flat_map(|system| {
            assign(system, Method::Search, Budget::UNLIMITED)
                .analysis
                .tasks
        });
        let bounded = results.filter_map(|task| task.bound()).count();
        let [paper, search] = [Method::Paper, Method::Search]
            .map(|method| time(&systems, |system| assign(system, method, Budget::UNLIMITED)) / 1e3);
        let tasks = systems[0].tasks().len();
        println!(
            "  {tasks:>5}  {:>10}  {:>9}  {:>12.1}%  {paper:>9.2}  {search:>10.2}",
            systems[0].processors(),
            systems[0].locks().len(),
            100.0 * bounded as f64 / (tasks * count) as f64,
        );
    }
}

/// The same load in `times` as many critical sections.
fn finely_divided(system: &System, times: u32) -> System {
    const STRETCH: u64 = 1000;
    let mut description = system.description().clone();
    for resource in &mut description.resources {
        resource.length = Duration::from_ns(resource.length.as_ns() * STRETCH / u64::from(times));
    }
    for task in &mut description.tasks {
        (task.wcet, task.period) = (task.wcet * STRETCH, task.period * STRETCH);
        task.requests
            .iter_mut()
            .for_each(|request| request.count *= times);
    }
    System::new(description).unwrap()
}

fn growth_with_requests(systems: &[System]) {
    println!(
        "\nThe default systems with each section cut into pieces: paper's assignment and analysis"
    );
    let mut whole = None;
    for times in [1, 100, 10_000, 1_000_000] {
        let divided: Vec<_> = systems
            .iter()
            .map(|system| finely_divided(system, times))
            .collect();
        let us = time(&divided, |system| {
            assign(system, Method::Paper, Budget::UNLIMITED)
        });
        println!(
            "  {times:>9} times the requests {us:>14.0} µs {:>7.2}×",
            us / *whole.get_or_insert(us)
        );
    }
}

/// A system at the limits: 4,096 tasks that each take 24 of the `resources`, with `load` on each
/// processor outside locks.
fn largest(processors: usize, resources: usize, load: f64) -> System {
    let mut rng = ChaCha8Rng::seed_from_u64(SEED);
    let name = |index| format!("r{index}");
    let resource = |index| Resource::new(name(index), Duration::from_ns(rng.random_range(50..500)));
    let resources: Vec<Resource> = (0..resources).map(resource).collect();
    let share = load * processors as f64 / limits::MAX_TASKS as f64;
    let task = |index| {
        let period = Duration::from_ns(10_f64.powf(rng.random_range(7.5..9.5)) as u64);
        let wcet = Duration::from_ns((period.as_ns() as f64 * share) as u64);
        let taken = rand::seq::index::sample(&mut rng, resources.len(), 24).into_iter();
        TaskDescription {
            cpu: Some(index % processors),
            requests: taken.map(|index| Request::new(name(index), 1)).collect(),
            ..TaskDescription::new(format!("t{index}"), wcet, period)
        }
    };
    let tasks = (0..limits::MAX_TASKS).map(task).collect();
    System::new(Description {
        resources,
        tasks,
        ..Description::default()
    })
    .unwrap()
}

fn at_the_limits() {
    println!("\n4,096 tasks with 98,304 requests, within the standard budget");
    println!("  processors  resources  load  analysis  tasks bounded  seconds");
    for processors in [4, 64, 1024] {
        for (resources, load) in [(32, 0.5), (1024, 0.8), (65_536, 0.8)] {
            let system = largest(processors, resources, load);
            let start = cpu_us();
            let analysis = analyze(&system, Protocol::Frap, Solver::Greedy, Budget::STANDARD);
            let seconds = (cpu_us() - start) / 1e6;
            let bounded = analysis.tasks.iter().filter_map(TaskResult::bound).count();
            println!(
                "  {processors:>10}  {resources:>9}  {load:>4}  {:>8}  {:>12.1}%  {seconds:>7.2}",
                if analysis.is_coarse() {
                    "coarse"
                } else {
                    "full"
                },
                100.0 * bounded as f64 / analysis.tasks.len() as f64,
            );
        }
    }
}

fn peak_memory() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib: f64 = line.unwrap().trim_end_matches("kB").trim().parse().unwrap();
    println!(
        "\nPeak memory of this whole run: {:.0} MB",
        kib * 1024.0 / 1e6
    );
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and unoptimised.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let (default_systems, large_systems) = if measuring { (500, 5) } else { (2, 1) };
    let systems = draw(&Generator::default(), default_systems);
    solvers_and_assignments(&systems);
    growth_with_size(large_systems);
    growth_with_requests(&systems);
    peak_memory();
    if measuring {
        at_the_limits();
        peak_memory();
    }
}
