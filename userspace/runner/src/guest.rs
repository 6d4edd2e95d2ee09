//! The guest's half of `--vm`.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use frap_model::{Duration, SpinTable};
use frap_trace::journal::{Sink, Trailer, Writer};
use frap_vm::Platform;

use crate::overheads::Calibration;
use crate::request::{Request, WrittenSetup};
use crate::{Error, Result, Setup, Work, doctor, interruption};

/// A recording comes in chunks of 4 KiB, so this is 256 MiB.
const BACKLOG_CHUNKS: usize = 1 << 16;
/// The most that a virtio port takes at once.
const LONGEST_WRITE: usize = 32 << 10;

/// Carries out the request in the file at `path`, and sends the answer to the host.
pub fn serve(path: &Path) -> Result<()> {
    let request = serde_json::from_slice(&fs::read(path)?).map_err(io::Error::from)?;
    let port = frap_vm::data_port().ok_or_else(|| invalid("this is no guest of frap"))?;
    let (port, platform) = (
        File::options().read(true).write(true).open(port)?,
        frap_vm::platform_here(),
    );
    let calibration = match request {
        Request::Calibrate { cpus, loaded } => Calibration::for_system(&cpus, loaded, platform)?,
        Request::Overheads {
            duration,
            loaded,
            save,
        } => Calibration::in_full(duration, loaded, save.as_deref(), platform)?,
        Request::Record { work, setup } => {
            pass_on_interruption(port.try_clone()?)?;
            return through_backlog(port, platform, |backlog| {
                let mut writer = Writer::new(backlog);
                let trailer = record(&work, setup, platform, &mut |record| writer.record(record))?;
                Ok(writer.finish(&trailer)?)
            });
        }
    };
    let mut port = BufWriter::new(port);
    serde_json::to_writer(&mut port, &calibration).map_err(io::Error::from)?;
    Ok(port.flush()?)
}

/// The host writes to the port when its user presses Ctrl-C.
fn pass_on_interruption(mut port: File) -> io::Result<()> {
    let listen = move || port.read_exact(&mut [0]).map(|()| interruption::request());
    // Never joined, since in most runs nothing comes. Its stack is locked in memory with the tasks'.
    thread::Builder::new()
        .stack_size(64 << 10)
        .spawn(listen)
        .map(drop)
}

/// What has been written, and has yet to reach the host.
struct Backlog(SyncSender<Vec<u8>>);

impl Write for Backlog {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .send(bytes.to_vec())
            .map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Passes on to `port` what `write` writes, from another thread.
///
/// The guest's clock runs on while it waits for the host. If the journal's reader had to wait too, a
/// busy host would make it lose records.
fn through_backlog(
    port: File,
    platform: Platform,
    write: impl FnOnce(Backlog) -> Result<()>,
) -> Result<()> {
    let (sender, chunks) = mpsc::sync_channel::<Vec<u8>>(BACKLOG_CHUNKS);
    // Where processors take turns, the others stand still while one write is copied.
    let mut port = BufWriter::with_capacity(
        if platform == Platform::Turns {
            0
        } else {
            LONGEST_WRITE
        },
        port,
    );
    thread::scope(|scope| {
        let sent = scope.spawn(move || {
            chunks.iter().try_for_each(|chunk| port.write_all(&chunk))?;
            port.flush()
        });
        let written = write(Backlog(sender));
        sent.join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        written
    })
}

fn invalid(cause: impl ToString) -> Error {
    Error::Invalid(cause.to_string())
}

fn record(
    work: &Work,
    written: Option<WrittenSetup>,
    platform: Platform,
    sink: Sink,
) -> Result<Trailer> {
    let Some(written) = written else {
        return work.record(None, platform, sink);
    };
    let source = frap_formats::Source::from_bytes(
        "system.json",
        written.system.as_str(),
        &Default::default(),
    )
    .map_err(invalid)?;
    let system = source.reading(&Default::default()).map_err(invalid)?.system;
    let table = SpinTable::from_fn(&system, |_, used| used.spin_priority.unwrap_or_default());
    let setup = Setup {
        protocol: written.protocol.parse().map_err(invalid)?,
        file: written.file,
        longest_busy: Duration::from_ns(written.longest_busy_ns),
        discovers: written.discovers,
        ..Setup::new(&system, &table)
    };
    // This guest runs nothing else, and its user could cure nothing, so it gives no warnings.
    doctor::require(&doctor::cpus_of(&system))?;
    work.record(Some(&setup), platform, sink)
}
