//! Running a program to find its times and requests.

use frap_infer::{Inference, Inferred};
use frap_model::{Duration, SpinTable, System};
use frap_trace::journal::{Recording, Translator, Writer};
use frap_trace::{Measurement, Usage};
use frap_uapi::sched;
use frap_vm::Platform;

use crate::{Result, Setup, Target, Work};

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
    let (mut translator, mut usage) = (Translator::new(system), Usage::new(system.tasks().len()));
    let trailer = target.record(work, Some(&setup), system.processors(), &mut |record| {
        translator.take(record, &mut |event| usage.observe(event));
        Ok(())
    })?;
    let facts = translator.finish(&trailer);
    let measured = usage.finish(facts.end, system, &trailer.discovered, margin);
    Ok(Measurement::new(
        facts,
        Some((system, measured)),
        &trailer.discovered,
        lateness(target),
    ))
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
