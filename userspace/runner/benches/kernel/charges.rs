//! How near the measured overheads are to what the kernel costs, in a guest of two CPUs in lockstep.

use crate::Result;
use frap_model::{Description, Duration, Overheads, Protocol, System, TaskDescription};
use frap_runner::{Costs, Runner, StatedCosts, Target, Work};
use frap_trace::{Verdict, Workload};

const WCET: Duration = Duration::from_us(150);

pub fn show() -> Result<()> {
    let target = Target::here();
    let measure = || target.measure_overheads(2, Duration::from_secs(1).into(), true, None);
    let [first, second] = [measure()?.table().0, measure()?.table().0];
    let pairs = first.entries().into_iter().zip(second.entries());
    let gaps = pairs
        .map(|((key, a), (_, b))| (a.max(b).as_ns() as f64 / a.min(b).as_ns() as f64 - 1.0, key));
    let (gap, key) = gaps
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .ok_or("the table is empty")?;
    println!(
        "\nTwo measurements of the overheads are at most {:.1}% apart, in `{key}`.",
        gap * 100.0
    );

    println!(
        "\n{:32} charged    worst seen  ratio",
        "Kernel cost of a job, in µs"
    );
    // With the tick's own period, a job meets a tick either always or never.
    for period in [1000, 1013].map(Duration::from_us) {
        crate::row(
            &format!("{WCET} every {period}"),
            cost_of_a_job(&target, period, &first)?,
        );
    }
    Ok(())
}

fn cost_of_a_job(target: &Target, period: Duration, overheads: &Overheads) -> Result<[f64; 2]> {
    let task = |cpu| TaskDescription {
        cpu: Some(cpu),
        ..TaskDescription::new(format!("t{cpu}"), WCET, period)
    };
    let system = &System::new(Description {
        tasks: vec![task(0), task(1)],
        overheads: Some(overheads.clone()),
        ..Description::default()
    })?;
    let runner = Runner {
        system,
        file: String::new(),
        costs: Costs::new(system, StatedCosts::default(), target, Workload::Synthetic)?,
        work: Work {
            duration: Duration::from_secs(1).into(),
            ..Work::default()
        },
        target,
    };
    let judgement = runner.run(Protocol::Frap, false)?.judgement;
    let worst = judgement
        .worst_task()
        .filter(|_| judgement.verdict() == Verdict::Passed);
    let worst = &judgement.tasks[worst.ok_or("the run did not pass")?];
    Ok([worst.limit_ns(), worst.max_response_ns].map(|time| (time - WCET.as_ns()) as f64 / 1e3))
}
