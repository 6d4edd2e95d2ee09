//! Running a test's body on the real kernel.
#![allow(dead_code, reason = "each test program uses its own part")]

use frap_uapi::sched;
use frap_vm::Vm;
use std::thread;
use std::time::Duration;

const INSIDE: &str = "FRAP_TEST_IN_GUEST";

/// A guest with this many CPUs, on the virtual clock.
pub fn machine(cpus: u32) -> Vm {
    // A coarse clock is quicker to spin on.
    Vm::new().cpus(cpus).shift(2)
}

/// Boots this test program, to run the calling test again. There the call runs `body`.
pub fn in_machine(machine: Vm, body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        // A page from the host would take a time that depends on the host's load.
        sched::lock_memory().unwrap();
        return body();
    }
    let arch = machine.kind().unwrap().arch;
    let program = if arch.is_foreign() {
        let (package, test) = (env!("CARGO_PKG_NAME"), env!("CARGO_CRATE_NAME"));
        frap_host::cross::build(
            arch,
            &["test", "--no-run", "--package", package, "--test", test],
        )
        .unwrap()
    } else {
        std::env::current_exe().unwrap()
    };
    let test = thread::current().name().unwrap().to_owned();
    let command = [program.to_str().unwrap(), "--exact", &test, "--nocapture"];
    let outcome = machine.env(INSIDE, "1").output(command).unwrap();
    print!("{}", outcome.stdout_text());
    assert!(outcome.success(), "{outcome}");
    assert!(outcome.stdout_text().contains("ok. 1 passed"), "{outcome}");
}

pub const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}
