//! `frap load`: a system into the kernel, with its program or as the global table.

use std::process::Command;

use clap::ArgGroup;
use frap_analysis::{Budget, Solver, analyze};
use frap_formats::Reading;
use frap_report::{Bounds, json, text, units};
use frap_runner::{Deployment, GlobalTable, LoadedTable, Target};
use miette::{IntoDiagnostic, Result};

use crate::input::Input;
use crate::program::{Program, review_machine};
use crate::status::Status;
use crate::{args, terminal};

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

pub fn run(args: Args) -> Result<Status> {
    let Some(input) = &args.input else {
        if args.clear {
            LoadedTable::clear()?;
        }
        let loaded = LoadedTable::read()?;
        if args.json {
            terminal::print_json(&loaded)?;
        } else {
            terminal::print(text::global_table(&loaded))?;
        }
        return Ok(Status::PASSED);
    };
    let read = input.load(args.protocol.protocol)?;
    args.program.check(Some(&read.system))?;
    review_machine(&read.system, &Target::here())?;
    match args.program.work(args.json).command() {
        Some(program) => args.deploy(input, &read, program),
        None => args.load_table(&read),
    }
}

impl Args {
    fn load_table(&self, read: &Reading) -> Result<Status> {
        // The locks of the global table are all taken in the kernel.
        let (system, protocol) = (
            read.system.without_fast_path().into_diagnostic()?,
            self.protocol.protocol,
        );
        let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        let table = GlobalTable::new(&system, &analysis.table)?;
        table.load(protocol)?;
        GlobalTable::raise_limits(&system, analysis.longest_busy_period())?;

        let bounds = Bounds::new(&system, &analysis, &[]).in_order(read.priority_order);
        if self.json {
            terminal::print_json(&json::global_table(&bounds, &table, LoadedTable::read()?))?;
        } else {
            let mut paragraphs = bounds.paragraphs();
            paragraphs.push(text::rtspin_options(&system, &table));
            let rows = units::count(table.entries.len(), "row");
            let (costs, verdict) = (bounds.costs().advice(), bounds.verdict());
            paragraphs.push(format!("{costs}\n{verdict}. Loaded a table of {rows}."));
            terminal::print(paragraphs.join("\n\n"))?;
        }
        Ok(Status::of(bounds.schedulable()))
    }

    /// Gives the verdict, and becomes the program if that may start.
    fn deploy(&self, input: &Input, read: &Reading, program: Command) -> Result<Status> {
        let (protocol, posix) = (self.protocol.protocol, self.program.posix);
        let deployment = Deployment::new(
            (&read.system, input.chose_overheads()),
            protocol,
            &program,
            posix,
            self.force,
        )?;
        let bounds = Bounds::new(&deployment.system, &deployment.analysis, &[])
            .in_order(read.priority_order);
        if !bounds.schedulable() && !self.force {
            self.announce(
                &bounds,
                " The program was not started; --force starts it all the same.",
            )?;
            return Ok(Status::FAILED);
        }
        let loaded = deployment.load(input.file.display().to_string(), program)?;
        if loaded.named_only && !posix {
            terminal::note(
                "note: the system is schedulable only with `fast_path`, so a thread that does not \
                 begin its task by name will be refused",
            );
        }
        self.announce(&bounds, " The program is started all the same.")?;
        Err(loaded.exec().into())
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
