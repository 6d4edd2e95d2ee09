//! Running many cases in one boot.
//!
//! Each case has a process of its own and a freshly loaded module, so it sees no task, lock, table,
//! setting or count of another. A case that changes anything else in the guest must change it back.

use crate::guest;
use crate::support::*;
use frap_uapi::{proc, sched};
use std::time::Instant;

/// If this is set, only the cases whose names contain it run.
const FILTER: &str = "FRAP_CASE";
/// A case that has not ended after this many seconds of the guest's time has failed.
const TIME_LIMIT_S: u32 = 90;
/// What the kernel's log has before each case.
const MARK: &str = "test case ";

#[derive(Clone, Copy)]
pub struct Case {
    pub name: &'static str,
    pub cpus: u32,
    pub body: fn(),
}

/// Lists a file's cases, each after the number of CPUs that it needs. A function that takes an
/// [`Api`](crate::scenario::Api) is one case for each that follows `for`.
macro_rules! cases {
    ($($cpus:literal: $name:ident $(for $($api:ident),+)?;)*) => {
        pub fn cases() -> Vec<$crate::case::Case> {
            [$(&cases!(@of $cpus $name $($($api)+)?)[..]),*].concat()
        }
    };
    (@of $cpus:literal $name:ident) => {
        [$crate::case::Case {
            name: concat!(module_path!(), "::", stringify!($name)),
            cpus: $cpus,
            body: $name,
        }]
    };
    (@of $cpus:literal $name:ident $($api:ident)+) => {
        [$($crate::case::Case {
            name: concat!(module_path!(), "::", stringify!($name), "::", stringify!($api)),
            cpus: $cpus,
            body: || $name($crate::scenario::Api::$api),
        }),+]
    };
}

/// Boots one guest with this many CPUs, and runs the cases that need it. A failure stops no other
/// case, and the test's message names each one that failed.
pub fn run_on(cpus: u32, mut cases: Vec<Case>) {
    let filter = std::env::var(FILTER).unwrap_or_default();
    assert!(
        cases.iter().any(|case| case.name.contains(&filter)),
        "{FILTER} matches no case"
    );
    cases.retain(|case| case.cpus == cpus && case.name.contains(&filter));
    if cases.is_empty() {
        return;
    }
    guest::in_machine(guest::machine(cpus).env(FILTER, filter), || {
        // SAFETY: It takes numbers.
        os(unsafe { libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1) }).unwrap();
        let failed = cases.iter().filter(|case| !passes(case));
        let failed: Vec<_> = failed.map(|case| case.name).collect();
        assert!(failed.is_empty(), "these cases failed: {failed:#?}");
    });
}

fn passes(case: &Case) -> bool {
    // If the kernel hangs or reports a fault, the last of these lines before it names the case.
    println!("{} ...", case.name);
    eprintln!("{} ...", case.name);
    std::fs::write("/dev/kmsg", format!("{MARK}{}\n", case.name)).unwrap();
    let start = Instant::now();
    let process = fork(|| {
        // SAFETY: They take numbers.
        unsafe {
            os(libc::setpgid(0, 0)).unwrap();
            libc::alarm(TIME_LIMIT_S);
        }
        sched::lock_memory().unwrap();
        proc::activate().unwrap();
        (case.body)();
    });
    let group = process.0;
    let end = process.wait();
    // SAFETY: They take numbers. The first fails if the case has left no process behind.
    unsafe {
        libc::kill(-group, libc::SIGKILL);
        while libc::wait(std::ptr::null_mut()) > 0 {}
    }
    println!("{}: {end:?} after {:.1?}", case.name, start.elapsed());
    reload_module();
    end == OK
}

/// What the kernel has logged since this case began.
pub fn kernel_log() -> String {
    let log = String::from_utf8(shell("dmesg").stdout).unwrap();
    log.rsplit_once(MARK).unwrap().1.to_owned()
}

/// A file of Linux's settings that a case has changed. Dropping this puts the old value back.
pub struct Setting {
    path: String,
    old: String,
}

impl Setting {
    pub fn change(path: &str, value: &str) -> Self {
        let old = std::fs::read_to_string(path).unwrap();
        std::fs::write(path, value).unwrap();
        Self {
            path: path.to_owned(),
            old,
        }
    }
}

impl Drop for Setting {
    fn drop(&mut self) {
        std::fs::write(&self.path, &self.old).unwrap();
    }
}
