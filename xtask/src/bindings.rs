//! The Rust side of the kernel interface, which bindgen makes from the C header.

use anyhow::{Result, ensure};
use frap_host::setup;
use xshell::Shell;

const HEADER: &str = "kmod/include/frap.h";
const BINDINGS: &str = "kmod/include/frap.rs";

pub fn regenerate(sh: &Shell) -> Result<()> {
    Ok(sh.write_file(BINDINGS, generate(sh)?)?)
}

pub fn check(sh: &Shell) -> Result<()> {
    ensure!(
        sh.read_binary_file(BINDINGS)? == generate(sh)?,
        "{BINDINGS} does not match {HEADER}: run `cargo xtask bindings`"
    );
    Ok(())
}

fn generate(sh: &Shell) -> Result<Vec<u8>> {
    let output = setup::bindgen()?
        .current_dir(sh.current_dir())
        .args([
            HEADER,
            "--use-core",
            "--rust-target",
            "1.78",
            "--no-layout-tests",
        ])
        .args(["--with-derive-default", "--no-prepend-enum-name"])
        .args([
            "--allowlist-file",
            r".*frap\.h",
            "--allowlist-type",
            "__[us](8|16|32|64)",
        ])
        .output()?;
    ensure!(
        output.status.success(),
        "bindgen failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(output.stdout)
}
