//! `frap spin`: one periodic task, with rtspin's common options.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use frap_client::litmus::{Budget, LockType, Params};
use frap_formats::TimeUnit;
use frap_report::units;
use frap_runner::{Rtspin, Target, release_waiting_tasks};
use miette::{IntoDiagnostic, Result, WrapErr, ensure};

use crate::status::Status;
use crate::{args, terminal};

const EXAMPLE: &str = "\
As with rtspin, bare times are milliseconds, and DURATION is seconds. A unit may be given.
The exit status is 1 if a job missed its deadline.

Examples:
  frap vm exec -- frap spin -p 1 -q 3 -X FRAP -L 1 -Q 0 5 20 2
  frap vm exec -- sh -c 'frap spin -w -p 0 1 10 1 & frap spin -W 1; wait'";

/// Run one periodic task that burns time and may take a lock, like rtspin
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// The CPU
    #[arg(short = 'p', long, default_value_t)]
    cpu: u32,
    /// The priority, from 1 (most urgent) to 511
    #[arg(short = 'q', long, default_value_t = 511, value_parser = value_parser!(u32).range(1..=511))]
    priority: u32,
    /// The relative deadline [default: the period]
    #[arg(short, long, value_parser = milliseconds)]
    deadline: Option<Duration>,
    /// The offset from a synchronous release
    #[arg(short, long, default_value = "0", value_parser = milliseconds)]
    offset: Duration,
    /// The share of WCET that each job burns
    #[arg(short, long, default_value_t = 0.95, value_parser = share)]
    scale: f64,
    /// End a job by force when it has used WCET
    #[arg(short, long)]
    enforce: bool,
    /// Wait for a synchronous release
    #[arg(short, long)]
    wait: bool,
    /// Print a line for each job, at the end
    #[arg(short, long)]
    verbose: bool,
    /// Take a lock of this type in the middle of each job
    #[arg(short = 'X', long, ignore_case = true)]
    protocol: Option<Protocol>,
    /// The CPU on which the sections of a DPCP or DFLP lock run [default: the task's own]
    #[arg(long, value_name = "CPU", requires = "protocol")]
    lock_cpu: Option<u32>,
    /// The length of the critical section
    #[arg(short = 'L', long, requires = "protocol", default_value = "1", value_parser = milliseconds)]
    length: Duration,
    /// The lock's id
    #[arg(short = 'Q', long, requires = "protocol", default_value_t)]
    lock: u32,
    /// The file that the lock's users share
    #[arg(long, value_name = "FILE", default_value = "./rtspin-locks")]
    namespace: PathBuf,
    /// Run no task: wait until N tasks wait, and release them, like release_ts
    #[arg(short = 'W', long, value_name = "N", exclusive = true)]
    release: Option<u64>,
    /// A job's execution time, its critical section included
    #[arg(value_parser = milliseconds, required_unless_present = "release")]
    wcet: Option<Duration>,
    /// The time between releases
    #[arg(value_parser = milliseconds, required_unless_present = "release")]
    period: Option<Duration>,
    /// For how long jobs are released
    #[arg(value_parser = seconds, required_unless_present = "release")]
    duration: Option<Duration>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
#[value(rename_all = "SCREAMING_SNAKE_CASE")]
enum Protocol {
    Frap,
    // Stock rtspin has no other name for a FRAP lock, so this is one here too.
    Srp,
    Fmlp,
    Mpcp,
    #[value(alias = "MPCP-VS")]
    MpcpVs,
    Pcp,
    Dpcp,
    Dflp,
}

impl Protocol {
    fn lock_type(self, cpu: u32) -> LockType {
        match self {
            Self::Frap | Self::Srp => LockType::Frap,
            Self::Fmlp => LockType::Fmlp,
            Self::Mpcp => LockType::Mpcp,
            Self::MpcpVs => LockType::MpcpVs,
            Self::Pcp => LockType::Pcp(cpu),
            Self::Dpcp => LockType::Dpcp(cpu),
            Self::Dflp => LockType::Dflp(cpu),
        }
    }
}

fn time_in(unit: TimeUnit, text: &str) -> Result<Duration, String> {
    let bare = text.ends_with(|last: char| last.is_ascii_digit() || last == '.');
    let text = format!(
        "{text}{}",
        if bare {
            unit.to_string()
        } else {
            String::new()
        }
    );
    args::time(&text).map(Into::into)
}

fn milliseconds(text: &str) -> Result<Duration, String> {
    time_in(TimeUnit::Milliseconds, text)
}

fn seconds(text: &str) -> Result<Duration, String> {
    time_in(TimeUnit::Seconds, text)
}

fn share(text: &str) -> Result<f64, String> {
    let share = text
        .parse()
        .ok()
        .filter(|share| (0.0..=1000.0).contains(share));
    share.ok_or("it must be a number from 0 to 1000".to_owned())
}

fn shown(time: Duration) -> String {
    units::time(frap_model::Duration::from_ns(
        time.as_nanos().try_into().unwrap_or(u64::MAX),
    ))
}

pub fn run(args: Args) -> Result<Status> {
    let (Some(wcet), Some(period), Some(duration)) = (args.wcet, args.period, args.duration) else {
        return release(args.release.unwrap_or_default());
    };
    let params = Params {
        deadline: args.deadline.unwrap_or(period),
        phase: args.offset,
        budget: if args.enforce {
            Budget::Precise
        } else {
            Budget::Unenforced
        },
        ..Params::periodic(args.cpu, args.priority, wcet, period)
    };
    ensure!(
        args.protocol.is_none() || args.length <= wcet,
        "the critical section ({}) is longer than WCET ({})",
        shown(args.length),
        shown(wcet)
    );
    ensure!(
        args.lock_cpu.is_none() || matches!(args.protocol, Some(Protocol::Dpcp | Protocol::Dflp)),
        "--lock-cpu is only for DPCP and DFLP, whose sections run on the lock's CPU"
    );
    let namespace = args.protocol.as_ref().map(|_| {
        (File::options()
            .append(true)
            .create(true)
            .open(&args.namespace))
        .into_diagnostic()
        .wrap_err_with(|| format!("cannot open {}", args.namespace.display()))
    });
    let lock_cpu = args.lock_cpu.unwrap_or(args.cpu);
    let lock = namespace.transpose()?.zip(args.protocol);
    let task = Rtspin {
        params,
        work: wcet.mul_f64(args.scale),
        lock: lock.map(|(file, protocol)| (file, args.lock, protocol.lock_type(lock_cpu))),
        section: args.length,
        waits: args.wait,
        duration,
        lists_jobs: args.verbose,
    };
    let jobs = task.run(Target::here().platform())?;

    for (number, &response) in (1..).zip(&jobs.responses) {
        terminal::print(format!("job {number}: response {}", shown(response)))?;
    }
    terminal::print(format!(
        "{}, {} late; worst response {}",
        units::count(jobs.count, "job"),
        jobs.late,
        shown(jobs.worst)
    ))?;
    Ok(Status::of(jobs.late == 0))
}

fn release(tasks: u64) -> Result<Status> {
    let released = release_waiting_tasks(tasks)?;
    terminal::print(format!(
        "Released {}.",
        units::count(released as usize, "task")
    ))?;
    Ok(Status::PASSED)
}
