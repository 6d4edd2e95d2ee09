//! One guest's life: relay its streams, and decide how it ended.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use frap_host::Context;
use frap_kbuild::Kernel;

use crate::channel::{self, EndMark};
use crate::emulator::{Accelerator, Emulator};
use crate::invocation::{Input, Invocation};
use crate::qemu::Qemu;
use crate::{Error, Failure, Output, Result, initramfs, log};

pub(crate) type Sink<'a> = &'a mut (dyn Write + Send);

/// After a fault, how long the kernel gets to finish its report.
const AFTER_FAULT: Duration = Duration::from_secs(5);
/// How often it is asked whether the user has interrupted the command.
const POLL: Duration = Duration::from_millis(100);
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

enum End {
    Finished,
    WriteFailed(io::Error),
    Stopped,
    TimeLimit,
}

pub(crate) fn run(
    invocation: &Invocation,
    kernel: &Kernel,
    accelerator: Accelerator,
    [stdout, stderr, data]: [Sink; 3],
) -> Result<Output> {
    let mark = EndMark::random();
    let emulator = Emulator::find(invocation.arch)?;
    let initramfs = initramfs::create(invocation, kernel, &emulator, &mark)?;
    let (qemu, channels) = Qemu::start(invocation, kernel, emulator, accelerator, initramfs)?;
    if invocation.input == Input::Stream {
        // Never joined: it may be waiting for input that nobody will send.
        thread::spawn(|| channel::forward_stdin(channels.stdin));
    }

    let (events, received) = mpsc::channel();
    let (mut report, mut console, mut messages) = (Vec::new(), String::new(), String::new());
    let end = thread::scope(|scope| {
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

        let end = wait(&received, invocation, &channels.data);
        if matches!(end, End::TimeLimit) {
            // Best effort: a guest with interrupts off does not answer.
            let _ = dump_stacks(&channels.monitor, &channels.console);
        }
        drop(qemu);
        end
    });

    let fail = |failure, log| {
        Err(Error::Guest {
            failure,
            log,
            output: String::new(),
        })
    };
    if matches!(end, End::TimeLimit) {
        return fail(Failure::TimeLimit(invocation.vm.time_limit), console);
    }
    if let Some(how) = log::unsteadiness(&console) {
        return Err(Error::Unsteady(how.to_owned()));
    }
    let report = String::from_utf8_lossy(&report);
    let (status, kernel_log) = report.split_once('\n').unwrap_or_default();
    for log in [&console, kernel_log] {
        if let Some(line) = log::first_fault(log) {
            return fail(Failure::KernelFault(line.into()), log.into());
        }
    }
    let status = match (end, status.parse()) {
        (End::Finished, Ok(status)) => status,
        (End::WriteFailed(error), _) if error.kind() == ErrorKind::BrokenPipe => BROKEN_PIPE,
        (End::WriteFailed(error), _) => return Ok(Err(error).trying("write the command's output")?),
        (End::Finished, Err(_)) | (End::Stopped | End::TimeLimit, _) => {
            return fail(Failure::Stopped(messages.trim_end().into()), console);
        }
    };
    Ok(Output {
        status,
        kernel_log: kernel_log.into(),
        ..Output::default()
    })
}

fn wait(events: &Receiver<Event>, invocation: &Invocation, mut data: &UnixStream) -> End {
    let mut deadline = Instant::now() + invocation.vm.time_limit;
    let mut interrupted = false;
    let mut at_deadline = End::TimeLimit;
    let mut open = STREAMS;
    while open > 0 {
        interrupted |= invocation.is_interrupted.is_some_and(|ask| ask());
        if interrupted {
            // What comes before the guest has opened the port is lost, so it is told again and again.
            let _ = (data.set_write_timeout(Some(POLL))).and_then(|()| data.write_all(b"\n"));
        }
        let left = deadline.saturating_duration_since(Instant::now());
        match events.recv_timeout(left.min(POLL)) {
            Ok(Event::StreamEnded) => open -= 1,
            Ok(Event::WriteFailed(error)) => return End::WriteFailed(error),
            Ok(Event::QemuEnded) => return End::Stopped,
            Ok(Event::Fault) => {
                deadline = deadline.min(Instant::now() + AFTER_FAULT);
                at_deadline = End::Stopped;
            }
            Err(RecvTimeoutError::Timeout) if left > POLL => {}
            Err(_) => return at_deadline,
        }
    }
    End::Finished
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
            if log::first_fault(&line).is_some() && log::first_fault(&text).is_some() {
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
