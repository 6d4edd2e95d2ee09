//! Running the host's programs.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Signal, getpid, getppid, set_parent_process_death_signal};

use crate::error::{Context, Error, Result};

/// Has the kernel send `signal` to the process of `command` when the thread that starts it ends,
/// however that ends. No handler could do so for `SIGKILL`.
pub fn end_with_parent(command: &mut Command, signal: Signal) -> &mut Command {
    let parent = getpid();
    let tie = move || {
        set_parent_process_death_signal(Some(signal))?;
        // The parent may have died just before the request.
        if getppid() != Some(parent) {
            return Err(rustix::io::Errno::SRCH.into());
        }
        Ok(())
    };
    // SAFETY: `tie` only makes system calls, which is safe between fork and exec.
    unsafe { command.pre_exec(tie) }
}

/// Starts `command` so that it [ends with its parent](end_with_parent).
pub fn spawn(command: &mut Command, signal: Signal) -> Result<Child> {
    let child = end_with_parent(command, signal).spawn();
    child.on("run", Path::new(command.get_program()))
}

/// Runs one step to its end. Its output joins standard error, as all progress does.
pub fn run(step: &str, command: &mut Command) -> Result<()> {
    let mut child = spawn(command.stdout(io::stderr()), Signal::TERM)?;
    succeeded(step, child.wait().trying("wait for a tool")?)
}

/// What `command` prints on standard output.
pub fn read(step: &str, command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.on("run", Path::new(command.get_program()))?;
    succeeded(step, output.status)?;
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// Fails unless the tool for `step` did.
pub fn succeeded(step: &str, status: ExitStatus) -> Result<()> {
    if status.success() {
        return Ok(());
    }
    Err(Error::Tool {
        step: step.to_owned(),
        status,
    })
}
