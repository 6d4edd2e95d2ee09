//! `frap load`: a system into the kernel, with its program or as the global table.

use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::ArgGroup;
use frap_analysis::{Analysis, Budget, Solver, analyze, analyze_table};
use frap_formats::PriorityOrder;
use frap_model::{PosixNames, PreemptedWaiter, Protocol, System};
use frap_rig::posix::{Preload, language_of};
use frap_rig::{Layout, Setup};
use frap_uapi::bindings::{FRAP_ENTRY_LOCAL, FRAP_HYBRID, FRAP_MRSP, frap_table_entry};
use frap_uapi::{proc, table};
use frap_vm::Clock;
use miette::{IntoDiagnostic, Result, WrapErr, ensure, miette};
use serde::Serialize;

use crate::bounds::{self, Bounds};
use crate::guest::{self, kernel_error};
use crate::input::Input;
use crate::launch::{Program, command_for};
use crate::status::Status;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{args, calibration, health, terminal, units};

const EXAMPLE: &str = "\
With a program, frap becomes that program. Its system has its CPUs to itself, and ends with it.
Without one, the system's table becomes the global table, and stays until it is replaced.
A program whose system is not schedulable is not started, unless --force is given. A table is
loaded in any case. For such a system the exit status is 1.

Examples:
  frap load system.toml -- ./robot
  frap load system.toml --posix -- ./unmodified
  frap vm exec -- frap load system.toml
  frap load --show";

/// Analyse a system, load it into the kernel, and start its program or give options for rtspin
#[derive(clap::Args)]
#[command(after_help = EXAMPLE, mut_arg("file", |file| file.required(false)))]
#[command(mut_arg("program", |program| program.conflicts_with_all(["show", "clear"])))]
#[command(group = ArgGroup::new("what").required(true).args(["file", "show", "clear"]))]
pub struct Args {
    #[command(flatten)]
    protocol: args::KernelProtocol,
    /// Start the program although its system is not schedulable
    #[arg(long, requires = "program")]
    force: bool,
    /// Show the global table
    #[arg(long)]
    show: bool,
    /// Remove the global table, so that any task may take any lock and spins non-preemptively
    #[arg(long)]
    clear: bool,
    /// Print JSON. The program's own output then goes to standard error
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: Option<Input>,
    #[command(flatten)]
    program: Program,
}

/// A row of the table, in the kernel's priorities.
#[derive(Serialize)]
struct Entry {
    lock_id: u32,
    cpu: u32,
    priority: u32,
    raised: u32,
    local: bool,
}

#[derive(Serialize)]
struct Loaded {
    /// `null` if there is none.
    table: Option<Vec<Entry>>,
    /// Absent if the table is one of FRAP, MSRP or PWLP, which the kernel does not tell apart.
    #[serde(skip_serializing_if = "Option::is_none")]
    table_protocol: Option<&'static str>,
}

#[derive(Serialize)]
struct RtspinTask<'a> {
    name: &'a str,
    cpu: usize,
    priority: u32,
    locks: Vec<RtspinLock<'a>>,
}

#[derive(Serialize)]
struct RtspinLock<'a> {
    name: &'a str,
    id: usize,
}

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    bounds: bounds::Json<'a>,
    rtspin: Vec<RtspinTask<'a>>,
    #[serde(flatten)]
    loaded: Loaded,
}

pub fn run(args: Args) -> Result<Status> {
    let Some(input) = &args.input else {
        if args.clear {
            table::clear().map_err(kernel_error)?;
        }
        let loaded = Loaded::read()?;
        match args.json {
            true => terminal::print_json(&loaded)?,
            false => terminal::print(loaded.text())?,
        }
        return Ok(Status::PASSED);
    };
    let protocol = args.protocol.protocol;
    let read = input.load(protocol)?;
    let (system, order) = (read.system, read.priority_order);
    args.program.check(Some(&system))?;
    health::review(&system)?;
    if let Some(program) = command_for(&args.program.program, args.json) {
        return args.deploy(input, &system, order, program);
    }
    // The locks of the global table are all taken in the kernel.
    let system = system.without_fast_path().into_diagnostic()?;
    let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
    let layout = Layout::new(&system, &analysis.table).map_err(kernel_error)?;
    layout.load_under(protocol).map_err(kernel_error)?;
    Layout::raise_limits(&system, analysis.longest_busy_period()).map_err(kernel_error)?;

    let bounds = Bounds::new(&system, &analysis, &[]).in_order(order);
    let rtspin = rtspin_tasks(&system, &layout);
    if args.json {
        terminal::print_json(&Json {
            bounds: bounds.json(),
            rtspin,
            loaded: Loaded::read()?,
        })?;
    } else {
        let mut paragraphs = bounds.paragraphs();
        paragraphs.push(rtspin_table(&rtspin).to_string());
        let rows = units::count(layout.entries.len(), "row");
        let (costs, verdict) = (bounds.costs().advice(), bounds.verdict());
        paragraphs.push(format!("{costs}\n{verdict}. Loaded a table of {rows}."));
        terminal::print(paragraphs.join("\n\n"))?;
    }
    Ok(Status::of(bounds.schedulable()))
}

impl Args {
    /// Gives the verdict, and becomes the program if that may start.
    fn deploy(
        &self,
        input: &Input,
        system: &System,
        order: PriorityOrder,
        mut program: Command,
    ) -> Result<Status> {
        let mut description = self.with_costs(system)?.description().clone();
        let posix = &mut description.posix;
        ensure!(
            self.program.posix || self.force || *posix == PosixNames::default(),
            help = "add --posix; if the program now calls frap itself, remove that table",
            "the file has a [posix] table, so without --posix its program would run with no bound"
        );
        if self.program.posix {
            posix.language = language_of(program.get_program()).or(posix.language.take());
        }
        let system = System::new(description).into_diagnostic()?;
        let protocol = self.protocol.protocol;
        let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        let bounds = Bounds::new(&system, &analysis, &[]).in_order(order);
        if !bounds.schedulable() && !self.force {
            self.announce(
                &bounds,
                " The program was not started; --force starts it all the same.",
            )?;
            return Ok(Status::FAILED);
        }
        let mut setup = Setup::new(&system, &analysis.table);
        setup.protocol = protocol;
        setup.file = input.file.display().to_string();
        setup.longest_busy = analysis.longest_busy_period();
        setup.posix = self.program.posix;
        setup.named_only = !self.force && needs_fast_path(&system, &analysis)?;
        setup.load().map_err(kernel_error)?;
        if setup.named_only && !setup.posix {
            terminal::note(
                "note: the system is schedulable only with `fast_path`, so a thread that does not \
                 begin its task by name, such as rtspin's, will be refused",
            );
        }
        let preload = (setup.posix).then(|| Preload::to_run(&setup, &mut program, false));
        let _kept_until_exec = preload.transpose().into_diagnostic()?;
        self.announce(&bounds, " The program is started all the same.")?;
        let cause = program.exec();
        Err(kernel_error(frap_rig::cannot_start(&program, &cause)))
    }

    /// The system with the kernel's costs: its own table, those measured before, or those measured now.
    fn with_costs(&self, system: &System) -> Result<System> {
        // The host can stall a guest's CPU for any time, so there is nothing to measure there.
        if system.overheads().is_some() || guest::clock_here() == Some(Clock::Host) {
            return Ok(system.clone());
        }
        if let Some(charged) = calibration::charge_if_known(system)? {
            return Ok(charged);
        }
        let running =
            proc::processors_of_systems().and_then(|cpus| Ok(cpus + proc::real_time_tasks()?));
        match (running.map_err(kernel_error)?, self.force) {
            (0, _) => calibration::charge_here(system).wrap_err(
                "cannot measure the kernel's overheads; with --overheads, none are measured",
            ),
            (_, true) => Ok(system.clone()),
            (_, false) => Err(miette!(
                help = "give a table with --overheads; `frap overheads -o FILE` measures one while no \
                        system is running",
                "the kernel's overheads on these CPUs are not known, and measuring them now would \
                 disturb another system that is running"
            )),
        }
    }

    /// `if_not_schedulable` follows a verdict other than that.
    fn announce(&self, bounds: &Bounds, if_not_schedulable: &str) -> Result<()> {
        let (costs, verdict) = (bounds.costs().advice(), bounds.verdict());
        let verdict = format!("frap: {costs}\nfrap: {verdict}.");
        if self.json {
            terminal::print_json(&bounds.json())?;
        }
        // Standard output is the program's.
        match (bounds.schedulable(), self.json) {
            (true, true) => {}
            (true, false) => terminal::note(verdict),
            (false, true) => terminal::note(verdict + if_not_schedulable),
            (false, false) => {
                let paragraphs = bounds.paragraphs().join("\n\n");
                terminal::note(format!("{paragraphs}\n\n{verdict}{if_not_schedulable}"));
            }
        }
        Ok(())
    }
}

/// Whether a schedulable system would fail if its program took every lock in the kernel.
fn needs_fast_path(system: &System, analysis: &Analysis) -> Result<bool> {
    // Where waiters keep their places, the bounds charge the kernel for every lock in any case.
    if analysis.protocol.properties().preempted_waiter != PreemptedWaiter::Cancelled {
        return Ok(false);
    }
    let by_number = system.without_fast_path().into_diagnostic()?;
    Ok(!analyze_table(&by_number, &analysis.table, Solver::default()).schedulable())
}

fn rtspin_tasks<'a>(system: &'a System, layout: &Layout) -> Vec<RtspinTask<'a>> {
    let tasks = system.tasks().iter().zip(&layout.priorities);
    let tasks = tasks.map(|(task, &priority)| RtspinTask {
        name: &task.name,
        cpu: task.cpu,
        priority,
        locks: Vec::from_iter(task.uses.iter().map(|used| RtspinLock {
            name: &system.locks()[used.lock].name,
            id: used.lock,
        })),
    });
    tasks.collect()
}

fn rtspin_table(tasks: &[RtspinTask]) -> Table {
    let mut table = Table::new(["task", "rtspin options", "locks, with -X SRP"].map(Left));
    for task in tasks {
        let locks = task.locks.iter();
        let locks = locks.map(|lock| format!("-Q {} ({})", lock.id, lock.name));
        table.row([
            task.name.to_owned(),
            format!("-p {} -q {}", task.cpu, task.priority),
            locks.collect::<Vec<_>>().join(", "),
        ]);
    }
    table
}

impl Loaded {
    fn read() -> Result<Self> {
        let entry = |entry: frap_table_entry| Entry {
            lock_id: entry.lock_id,
            cpu: entry.cpu,
            priority: entry.priority,
            raised: entry.raised,
            local: entry.flags & FRAP_ENTRY_LOCAL != 0,
        };
        let (discipline, table) = table::read().map_err(kernel_error)?.unzip();
        Ok(Self {
            table_protocol: match discipline {
                Some(FRAP_MRSP) => Some(Protocol::Mrsp.into()),
                Some(FRAP_HYBRID) => Some(Protocol::Hybrid.into()),
                _ => None,
            },
            table: table.map(|entries| entries.into_iter().map(entry).collect()),
        })
    }

    fn text(&self) -> String {
        let Some(entries) = &self.table else {
            return "No table is loaded: every waiter spins non-preemptively.".to_owned();
        };
        let mut table = Table::new([Right("lock"), Right("cpu"), Right("priority"), Left("rule")]);
        for entry in entries {
            let rule = match (entry.local, entry.raised) {
                (true, ceiling) => format!("local, with ceiling {ceiling}"),
                (false, 0) => "spins non-preemptively".to_owned(),
                (false, spin) => format!("spins at {spin}"),
            };
            let numbers = [entry.lock_id, entry.cpu, entry.priority].map(|n| n.to_string());
            table.row(numbers.into_iter().chain([rule]));
        }
        let protocol = (self.table_protocol).map(|name| format!(" Global locks follow {name}."));
        format!(
            "{table}\nThese priorities are the kernel's: 1 is the most urgent.{}",
            protocol.unwrap_or_default()
        )
    }
}
