//! Running a program to find its times and requests.

use frap_infer::{Inference, Inferred};
use frap_model::{Duration, SpinTable, System};
use frap_trace::journal::{Recording, Translator, Writer};
use frap_trace::{Measurement, Usage};
use frap_uapi::sched;
use frap_vm::Platform;

use crate::calibration_cache::CachedOverheads;
use crate::doctor::Machine;
use crate::{Error, Result, Setup, Target, Work};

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
/// to bring up to date. Without one, a guest has `cpus` processors.
pub fn infer(
    file: Option<&System>,
    cpus: usize,
    work: &Work,
    target: &Target,
    margin: f64,
) -> Result<Measurement> {
    let processors = file.map_or(cpus, System::processors);
    let cpus = match target {
        Target::Here(_) => sched::allowed_cpus()?,
        Target::Guest(_) => (0..processors).collect(),
    };
    let recording = Recording(tempfile::tempfile()?);
    let mut writer = Writer::new(&recording.0);
    let trailer = target.record(work, None, processors, &mut |record| writer.record(record))?;
    writer.finish(&trailer)?;
    let Inferred { found, facts } = Inference {
        file,
        margin,
        cpus: &cpus,
    }
    .infer(&recording, &trailer)?;
    let (system, measured) = found.unzip();
    Ok(Measurement::new(
        facts,
        system.as_ref().zip(measured),
        &[],
        lateness(target),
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
