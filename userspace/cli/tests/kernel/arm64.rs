//! Programs for arm64, on any host. `cargo xtask test --arch arm64` runs these.

use crate::support::*;

#[test]
#[ignore = "needs FRAP_ARCH=arm64"]
fn the_posix_example_passes_in_the_guest_that_it_was_built_for() {
    let folder = Folder::new();
    folder.compile_plain("examples/posix/arms.c", "-O2");
    let sysroot = if frap_vm::Arch::Arm64.is_foreign() {
        "/usr/aarch64-linux-gnu"
    } else {
        "/"
    };
    folder.json(
        &format!("measure --posix --vm --sysroot {sysroot} -o arms.toml -- ./arms"),
        0,
    );
    folder.json("assign arms.toml --place -o arms.toml", 0);
    let run = folder.json("run arms.toml --posix --vm -- ./arms", 0);
    assert_within_bounds(&run);
    assert!(number(&run["contended_requests"]) > 0, "{run}");
}

#[test]
#[ignore = "needs FRAP_ARCH=arm64"]
fn the_guest_has_the_processor_and_the_pages_that_were_asked_for() {
    let is_large = std::env::var("FRAP_KERNEL").is_ok_and(|kernel| kernel == "16k");
    // A file of one byte in memory takes one page.
    let script = "uname -m; echo >/dev/shm/byte; du -k /dev/shm/byte | cut -f1";
    let expected = if is_large {
        "aarch64\n16\n"
    } else {
        "aarch64\n4\n"
    };
    assert_eq!(Folder::new().script("--cpus 1", script), expected);
}
