//! `frap vm`, as a process: its streams, its terminal, and what it leaves behind.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, Winsize};

fn frap_vm(action: &str) -> Command {
    // A test run that was started in the background would pass on an ignored SIGINT.
    let mut command = Command::new("env");
    command.args(["--default-signal", env!("CARGO_BIN_EXE_frap")]);
    command.args(["vm", action, "--cpus", "2", "--time-limit", "180s"]);
    command
}

fn start(script: &str) -> Child {
    let mut command = frap_vm("exec");
    command.args(["--", "sh", "-c", script]);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command.spawn().unwrap()
}

fn first_line(frap: &mut Child) -> String {
    let mut line = String::new();
    BufReader::new(frap.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    line
}

/// The state and the parent of a QEMU process.
fn qemu_status(pid: &str) -> Option<(String, u32)> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = stat.split_once("(qemu-system-x86) ")?.1.split(' ');
    Some((fields.next()?.into(), fields.next()?.parse().ok()?))
}

fn qemu_of(frap: &Child) -> String {
    let mut pids = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    pids.find(|pid| qemu_status(pid).is_some_and(|(_, parent)| parent == frap.id()))
        .expect("frap has started QEMU")
}

fn assert_ends(qemu: &str) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while qemu_status(qemu).is_some_and(|(state, _)| state != "Z") {
        assert!(Instant::now() < deadline, "QEMU {qemu} was left behind");
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn input_output_and_status_pass_through() {
    let mut frap = start("wc -c; frap --version >&2; exit 3");
    frap.stdin
        .take()
        .unwrap()
        .write_all(&vec![b'x'; 1_000_000])
        .unwrap();
    let output = frap.wait_with_output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.stdout, b"1000000\n", "{stderr}");
    assert!(
        stderr.ends_with(concat!("frap ", env!("CARGO_PKG_VERSION"), "\n")),
        "{stderr}"
    );
    assert_eq!(output.status.code(), Some(3));
}

#[test]
fn a_panic_exits_2_with_the_console() {
    let output = start("echo c >/proc/sysrq-trigger")
        .wait_with_output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        stderr.contains("Kernel panic") && stderr.contains("Call Trace"),
        "{stderr}"
    );
    assert_eq!(output.status.code(), Some(2));
}

#[test]
fn no_qemu_outlives_a_signal() {
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let mut frap = start("echo up; while :; do :; done");
        assert_eq!(first_line(&mut frap), "up\n");
        let qemu = qemu_of(&frap);
        kill_process(Pid::from_child(&frap), signal).unwrap();
        assert_eq!(frap.wait().unwrap().signal(), Some(signal.as_raw()));
        assert_ends(&qemu);
    }
}

#[test]
fn a_closed_pipe_ends_the_guest() {
    let mut frap = start("yes");
    assert_eq!(first_line(&mut frap), "y\n");
    let qemu = qemu_of(&frap);
    drop(frap.stdout.take());
    assert_eq!(frap.wait().unwrap().code(), Some(141));
    assert_ends(&qemu);
}

/// The user's side of a terminal.
struct Screen(File);

impl Screen {
    fn expect(&mut self, text: &str) {
        let mut shown = Vec::new();
        while !shown.ends_with(text.as_bytes()) {
            let mut byte = [0];
            let read = self.0.read_exact(&mut byte);
            assert!(
                read.is_ok(),
                "no {text:?} in {:?}",
                String::from_utf8_lossy(&shown)
            );
            shown.extend(byte);
        }
    }

    fn type_in(&mut self, keys: &str) {
        self.0.write_all(keys.as_bytes()).unwrap();
    }
}

#[test]
fn the_shell_has_a_terminal_and_gives_it_back() {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let mut screen = Screen(pty::openpt(flags).unwrap().into());
    pty::unlockpt(&screen.0).unwrap();
    let size = Winsize {
        ws_row: 31,
        ws_col: 123,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    termios::tcsetwinsize(&screen.0, size).unwrap();
    let modes = termios::tcgetattr(&screen.0).unwrap().local_modes;
    let terminal = || pty::ioctl_tiocgptpeer(&screen.0, flags).unwrap();
    let mut frap = frap_vm("shell")
        .stdin(terminal())
        .stdout(terminal())
        .stderr(terminal())
        .spawn()
        .unwrap();

    screen.expect("frap guest:");
    screen.type_in("stty size; sh -c 'echo $((6 * 7)); exec sleep 999'\r");
    screen.expect("31 123");
    screen.expect("42");
    // Ctrl-C stops the guest's program, not the guest.
    screen.type_in("\x03");
    screen.expect("frap guest:");
    screen.type_in("exit 5\r");
    assert_eq!(frap.wait().unwrap().code(), Some(5));
    assert_eq!(termios::tcgetattr(&screen.0).unwrap().local_modes, modes);
}
