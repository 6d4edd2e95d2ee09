//! One guest's life: relay its streams, and decide how it ended.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use super::channel::{self, EndMark};
use super::qemu::{Accelerator, Qemu};
use super::{Input, Job, Outcome, Sink, initramfs, log};
use crate::Kernel;
use crate::error::{Context, Error, Failure, Result};

/// After a fault, how long the kernel gets to finish its report.
const AFTER_FAULT: Duration = Duration::from_secs(5);
/// How much of the console is kept. The first report is the one that matters.
const CONSOLE_BYTES: usize = 1 << 20;
/// Standard output, standard error, data and the report.
const STREAMS: usize = 4;
/// The status of a command whose reader went away: 128 + `SIGPIPE`.
const BROKEN_PIPE: u8 = 141;

enum Event {
    StreamEnded,
    WriteFailed(io::Error),
    Fault,
    QemuEnded,
}

enum Ending {
    Finished,
    WriteFailed(io::Error),
    Stopped,
    TimeLimit,
}

pub(super) fn run(
    job: &Job,
    kernel: &Kernel,
    accelerator: Accelerator,
    [stdout, stderr, data]: [Sink; 3],
) -> Result<Outcome> {
    let mark = EndMark::random();
    let initramfs = initramfs::create(job, kernel, &mark)?;
    let (qemu, channels) = Qemu::start(job, kernel, accelerator, initramfs)?;
    if job.input == Input::Stream {
        // Never joined: it may be waiting for input that nobody will send.
        thread::spawn(|| channel::forward_stdin(channels.stdin));
    }

    let (events, received) = mpsc::channel();
    let (mut report, mut console, mut messages) = (Vec::new(), String::new(), String::new());
    let ending = thread::scope(|scope| {
        let streams: [(_, Sink); STREAMS] = [
            (&channels.stdout, stdout),
            (&channels.stderr, stderr),
            (&channels.data, data),
            (&channels.report, &mut report),
        ];
        for (port, sink) in streams {
            let (mark, events) = (&mark, &events);
            scope.spawn(move || relay(mark, port, sink, events));
        }
        scope.spawn(|| console = watch_console(&channels.console, &events));
        scope.spawn(|| (&channels.messages).read_to_string(&mut messages));

        let ending = wait(&received, job.vm.time_limit);
        if matches!(ending, Ending::TimeLimit) {
            // Best effort: a guest with interrupts off does not answer.
            let _ = dump_stacks(&channels.monitor, &channels.console);
        }
        drop(qemu);
        ending
    });

    let fail = |failure, log| {
        Err(Error::Guest {
            failure,
            log,
            output: String::new(),
        })
    };
    if matches!(ending, Ending::TimeLimit) {
        return fail(Failure::TimeLimit(job.vm.time_limit), console);
    }
    let report = String::from_utf8_lossy(&report);
    let (status, kernel_log) = report.split_once('\n').unwrap_or_default();
    for log in [&console, kernel_log] {
        if let Some(line) = log::first_fault(log) {
            return fail(Failure::KernelFault(line.into()), log.into());
        }
    }
    let status = match (ending, status.parse()) {
        (Ending::Finished, Ok(status)) => status,
        (Ending::WriteFailed(error), _) if error.kind() == ErrorKind::BrokenPipe => BROKEN_PIPE,
        (Ending::WriteFailed(error), _) => return Err(error).trying("write the command's output"),
        _ => return fail(Failure::Stopped(messages.trim_end().into()), console),
    };
    Ok(Outcome {
        status,
        kernel_log: kernel_log.into(),
        ..Outcome::default()
    })
}

fn wait(events: &Receiver<Event>, time_limit: Duration) -> Ending {
    let mut deadline = Instant::now() + time_limit;
    let mut at_deadline = Ending::TimeLimit;
    let mut open = STREAMS;
    while open > 0 {
        match events.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(Event::StreamEnded) => open -= 1,
            Ok(Event::WriteFailed(error)) => return Ending::WriteFailed(error),
            Ok(Event::QemuEnded) => return Ending::Stopped,
            Ok(Event::Fault) => {
                deadline = deadline.min(Instant::now() + AFTER_FAULT);
                at_deadline = Ending::Stopped;
            }
            Err(_) => return at_deadline,
        }
    }
    Ending::Finished
}

fn relay(mark: &EndMark, port: &UnixStream, sink: Sink, events: &Sender<Event>) {
    let event = match mark.copy_until(port, sink) {
        Ok(true) => Event::StreamEnded,
        Ok(false) => Event::QemuEnded,
        Err(error) => Event::WriteFailed(error),
    };
    let _ = events.send(event);
}

/// Reads the console until QEMU ends.
fn watch_console(console: &UnixStream, events: &Sender<Event>) -> String {
    let mut text = String::new();
    for line in BufReader::new(console).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        if text.len() < CONSOLE_BYTES {
            text += line.trim_end();
            text.push('\n');
            if log::first_fault(&line).is_some() {
                let _ = events.send(Event::Fault);
            }
        }
    }
    let _ = events.send(Event::QemuEnded);
    text
}

/// Has the kernel print what each busy CPU and each blocked task is doing, with SysRq keys.
fn dump_stacks(mut monitor: &UnixStream, mut console: &UnixStream) -> io::Result<()> {
    for key in b"8lw" {
        monitor.write_all(b"chardev-send-break console\n")?;
        thread::sleep(Duration::from_millis(100));
        console.write_all(&[*key])?;
        thread::sleep(Duration::from_millis(400));
    }
    Ok(())
}
