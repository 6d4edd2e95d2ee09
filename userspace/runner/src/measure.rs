//! Running a program to find its times and requests.

use frap_infer::{Inference, Inferred};
use frap_model::{Duration, SpinTable, System};
use frap_trace::journal::{Recording, Translator, Writer};
use frap_trace::{Measurement, Usage};
use frap_uapi::sched;
use frap_vm::{Platform, Vm};

use crate::calibration_cache::CachedOverheads;
use crate::doctor::Machine;
use crate::{Error, ProgramOutput, Result, Setup, Target, Work};

const TRIAL: std::time::Duration = std::time::Duration::from_millis(500);
const CPUS_IN_A_TRIAL: usize = 4;
/// With one, a program's ordinary threads would get only what its tasks leave.
const FEWEST_CPUS: usize = 2;

/// How long after its time a job may come without its task seeming to have stopped. A measurement
/// knows no kernel costs, and may be on an ordinary kernel.
fn lateness(target: &Target) -> Duration {
    if target.platform() == Platform::HostClock {
        Duration::MAX
    } else {
        Duration::from_ms(50)
    }
}

/// Measures a program that names the tasks and locks of `system`, which is from `file`. Times grow by
/// `margin`, where 0.2 is 20%.
pub fn measure(
    system: &System,
    file: String,
    work: &Work,
    target: &Target,
    margin: f64,
) -> Result<Measurement> {
    let table = SpinTable::msrp(system);
    let setup = Setup {
        file,
        discovers: true,
        ..Setup::new(system, &table)
    };
    let (mut translator, mut usage) = (Translator::new(system), Usage::new(system));
    let trailer = target.record(work, Some(&setup), system.processors(), &mut |record| {
        translator.take(record, &mut |event| usage.observe(event));
        Ok(())
    })?;
    let numbered_locks = translator.saw_numbered_locks();
    let facts = translator.finish(&trailer);
    let measured = usage.finish(facts.end, &trailer.discovered, margin);
    Ok(Measurement {
        numbered_locks,
        ..Measurement::new(
            facts,
            Some((system, measured)),
            &trailer.discovered,
            lateness(target),
        )
    })
}

/// Likewise for an unmodified POSIX program, whose tasks are found by watching it. `file` is a system
/// to bring up to date. Without one, a guest has `cpus` processors, or else as many as the program uses.
pub fn infer(
    file: Option<&System>,
    cpus: Option<usize>,
    work: &Work,
    target: &Target,
    margin: f64,
) -> Result<Measurement> {
    let observe = |cpus| Ok(observe(file, cpus, work, target, margin)?.0);
    let (None, Target::Guest(vm)) = (file.map(System::processors).or(cpus), target) else {
        return observe(file.map(System::processors).or(cpus).unwrap_or_default());
    };
    let [used, tried] = cpus_used(work, vm)?;
    let measurement: Measurement = observe(used)?;
    // A program may count the processors, and refuse to start on fewer.
    if used < tried && !measurement.is_sound() {
        observe(tried)
    } else {
        Ok(measurement)
    }
}

/// How many processors a short trial of the program shows it to use, and how many it had in that trial.
/// In lockstep each slows the others, so the times must then be measured on just so many.
fn cpus_used(work: &Work, vm: &Vm) -> Result<[usize; 2]> {
    let trial = Work {
        duration: work.duration.min(TRIAL),
        output: ProgramOutput::Discarded,
        ..work.clone()
    };
    let (guest, mut cpus) = (Target::Guest(vm.clone().isolated()), CPUS_IN_A_TRIAL);
    loop {
        let (measurement, asked) = observe(None, cpus, &trial, &guest, 0.0)?;
        let asked = asked.min(frap_vm::MAX_CPUS as usize);
        if asked > cpus {
            cpus = asked;
            continue;
        }
        let tasks: Vec<_> = measurement
            .tasks()
            .map(|(task, _)| task)
            .filter(|task| !task.background)
            .collect();
        let for_unpinned = if tasks.iter().all(|task| task.pinned) {
            0
        } else {
            tasks.len().min(cpus)
        };
        let used = asked.max(for_unpinned).max(FEWEST_CPUS);
        return Ok([if measurement.is_sound() { used } else { cpus }, cpus]);
    }
}

/// Also gives how many processors the program asked for.
fn observe(
    file: Option<&System>,
    processors: usize,
    work: &Work,
    target: &Target,
    margin: f64,
) -> Result<(Measurement, usize)> {
    let cpus = match target {
        Target::Here(_) => sched::allowed_cpus()?,
        Target::Guest(_) => (0..processors).collect(),
    };
    let recording = Recording(tempfile::tempfile()?);
    let mut writer = Writer::new(&recording.0);
    let trailer = target.record(work, None, processors, &mut |record| writer.record(record))?;
    writer.finish(&trailer)?;
    let keeps_all_cpus = matches!(target, Target::Guest(_));
    let Inferred { found, facts } = Inference {
        file,
        margin,
        cpus: &cpus,
        keeps_all_cpus,
    }
    .infer(&recording, &trailer)?;
    let (system, measured) = found.unzip();
    let measurement = Measurement::new(facts, system.as_ref().zip(measured), &[], lateness(target));
    Ok((
        measurement,
        trailer.posix.map_or(0, |seen| seen.cpus_asked_for),
    ))
}

/// Gives a measured system the overheads that a run on `target` will charge it, unless a person wrote
/// its table. They are those of every processor on which its tasks may be placed.
pub fn add_overheads(measurement: &mut Measurement, target: &Target) -> Result<()> {
    let Some(description) = measurement
        .measured
        .as_mut()
        .map(|found| &mut found.description)
    else {
        return Ok(());
    };
    if (description.overheads.as_ref()).is_some_and(|table| table.machine.is_none()) {
        return Ok(());
    }
    let refuse = |cause: &str| Err(Error::Invalid(cause.to_owned()));
    match target {
        _ if target.platform() == Platform::HostClock => {
            return refuse("the host's clock can stall");
        }
        Target::Here(_) if !Machine::this().has_module() => {
            return refuse("frap's module is not loaded");
        }
        Target::Here(_) => frap_uapi::proc::activate()?,
        Target::Guest(_) => {}
    }
    let system = System::new(description.clone())?;
    let cached = CachedOverheads::new(&system, system.usable_cpus().to_vec(), target)?;
    if cached.would_disturb()? {
        return refuse("measuring them would disturb a system that is running");
    }
    let mut table = cached.table("--overheads")?;
    if measurement.numbered_locks {
        table.fast_path = Duration::ZERO;
    }
    description.overheads = Some(table);
    Ok(())
}
