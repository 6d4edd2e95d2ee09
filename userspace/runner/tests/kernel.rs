//! Recordings of the real kernel. With `FRAP_STORE=1`, they replace those that the tests of `frap-trace`
//! and `frap-infer` read, as is needed when the records change.

#[path = "../../client/tests/guest/mod.rs"]
mod guest;

use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::process::Command;

use frap_analysis::{Budget, Solver, analyze};
use frap_kbuild::Variant;
use frap_model::{Description, Duration, Protocol, Request, Resource, System, TaskDescription};
use frap_runner::{Costs, Platform, Runner, StatedCosts, Target, Work};
use frap_trace::journal::{Recording, Translated, Writer};
use frap_trace::{Events, Guarantee, Judge, RunFacts, Verdict, Workload, reaction_time};
use frap_vm::Vm;

fn user_space() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Only then does what the guest writes to the checkout last.
fn storing(vm: Vm) -> Vm {
    if std::env::var_os("FRAP_STORE").is_some() {
        vm.share(user_space())
    } else {
        vm
    }
}

fn store(recording: &Recording, path: &str) {
    (&recording.0).rewind().unwrap();
    io::copy(
        &mut &recording.0,
        &mut File::create(user_space().join(path)).unwrap(),
    )
    .unwrap();
}

/// Waits that a flat tolerance of 200 µs would hide, some of which a more urgent task arrives in. The
/// system has the guest's overheads.
fn short_waits(kernel: Variant, target: &Target) -> System {
    let us = Duration::from_us;
    // Debian's kernel itself can take 85 µs to run a task, so a wait of 90 µs would show nothing.
    let wait = if kernel == Variant::Debian {
        us(180)
    } else {
        us(90)
    };
    // Only an arrival in the first tenth of a wait shows, so a fifth of the time is spent in waits.
    let period = 40 * wait.as_ns() / 1000;
    let task = |name, cpu, wcet, period, count| TaskDescription {
        cpu: Some(cpu),
        requests: (count > 0)
            .then(|| Request::new("a", count))
            .into_iter()
            .collect(),
        ..TaskDescription::new(name, us(wcet), us(period))
    };
    let calibration = target
        .measure_overheads(2, guest::ms(300), false, None)
        .unwrap();
    let system = System::new(Description {
        resources: vec![Resource::new("a", wait)],
        tasks: vec![
            task("high", 0, 20, 1010, 0),
            task("low", 0, 100, period, 8),
            task("remote", 1, 100, period, 8),
        ],
        overheads: Some(calibration.table().0),
        ..Description::default()
    });
    system.unwrap()
}

#[test]
fn the_tolerance_is_too_small_to_hide_the_protocol() {
    let kernel = Variant::from_environment().unwrap();
    let machine = storing(Vm::new().cpus(2).env("FRAP_KERNEL", kernel.to_string()));
    guest::in_machine(machine, || {
        let target = &Target::here();
        let system = &short_waits(kernel, target);
        let tolerance = Some(reaction_time(system));
        let stated = StatedCosts {
            tolerance,
            ..StatedCosts::default()
        };
        let runner = Runner {
            system,
            file: String::new(),
            costs: Costs::new(system, stated, target, Workload::Synthetic).unwrap(),
            work: Work {
                duration: guest::ms(300),
                ..Work::default()
            },
            target,
        };
        let run = runner.run(Protocol::Msrp, true).unwrap();
        assert_eq!(
            run.judgement.verdict(),
            Verdict::Passed,
            "{:?}",
            run.judgement
        );
        let recording = run.recording.unwrap();

        let pwlp = analyze(system, Protocol::Pwlp, Solver::default(), Budget::UNLIMITED);
        let guarantee = Guarantee::new(system, &pwlp);
        let mut judge = Judge::new(&guarantee, system, run.costs.tolerances);
        Translated(&recording, system)
            .replay(&mut |event| judge.observe(event))
            .unwrap();
        let judgement = judge.finish(RunFacts::uneventful(Duration::from_ms(300)));
        assert_ne!(judgement.violations, [], "the tolerance is {tolerance:?}");

        store(&recording, "trace/tests/data/short-waits.journal");
        let file = user_space().join("trace/tests/data/short-waits.toml");
        fs::write(file, frap_formats::to_toml(system.description(), None)).unwrap();
    });
}

#[test]
fn a_posix_program_is_recorded_whole() {
    let built = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("arms-to-record");
    if frap_vm::platform_here() == Platform::Hardware {
        let mut cc = Command::new("cc");
        cc.args(["-O2", "-pthread", "-o"])
            .arg(&built)
            .arg(user_space().join("../examples/posix/arms.c"));
        assert!(cc.status().unwrap().success());
    }
    guest::in_machine(storing(Vm::new().cpus(2).lockstep(true)), || {
        // The records have the program's path, which is to be the same wherever they were made.
        fs::copy(&built, "/arms").unwrap();
        let work = Work {
            program: vec!["/arms".into()],
            posix: true,
            duration: guest::ms(1200),
            ..Work::default()
        };
        let recording = Recording(tempfile::tempfile().unwrap());
        let mut writer = Writer::new(&recording.0);
        let trailer = Target::here()
            .record(&work, None, 2, &mut |record| writer.record(record))
            .unwrap();
        writer.finish(&trailer).unwrap();
        assert_eq!(recording.replay(&mut |_| {}).unwrap(), trailer);
        assert_eq!(trailer.real_time_threads.len(), 4);
        store(&recording, "posix/infer/tests/data/arms.journal");
    });
}
