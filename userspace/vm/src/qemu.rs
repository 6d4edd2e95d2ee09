//! QEMU's command line, and a QEMU process that cannot outlive its owner.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, PipeReader};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::Signal;
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};

use frap_host::{Arch, Context, Result, process};
use frap_kbuild::Kernel;

use crate::emulator::{Accelerator, Emulator};
use crate::invocation::{Input, Invocation};
use crate::settings::{LOCKSTEP_TURN, kernel_turn};

/// Only warnings reach the console, since printing there takes guest time. A panic ends QEMU.
/// RCU's callbacks run in threads, as on a real machine, and so interrupt no task.
const KERNEL_ARGUMENTS: &str =
    "loglevel=5 printk.devkmsg=on panic=-1 oops=panic sysrq_always_enabled rcutree.use_softirq=0";

/// The host's ends of the connections to a guest.
pub(crate) struct Channels {
    pub(crate) console: UnixStream,
    pub(crate) monitor: UnixStream,
    pub(crate) stdin: UnixStream,
    pub(crate) stdout: UnixStream,
    pub(crate) stderr: UnixStream,
    pub(crate) report: UnixStream,
    pub(crate) data: UnixStream,
    /// QEMU's own standard error.
    pub(crate) messages: PipeReader,
}

/// A running QEMU. Dropping this kills it, and so does the end of the thread that started it.
pub(crate) struct Qemu {
    child: Child,
    terminal: Option<Termios>,
}

impl Qemu {
    pub(crate) fn start(
        invocation: &Invocation,
        kernel: &Kernel,
        emulator: Emulator,
        accelerator: Accelerator,
        initramfs: File,
    ) -> Result<(Self, Channels)> {
        let mut line = CommandLine {
            command: Command::new(invocation.arch.qemu()),
            emulator,
            inherited: Vec::new(),
        };
        line.machine(invocation, accelerator);
        line.kernel(invocation, kernel, accelerator, initramfs);

        let console = line.socket("console")?;
        line.option("-serial", "chardev:console");
        let monitor = line.socket("monitor")?;
        line.option("-mon", "monitor");

        // `scripts/init` finds the ports by number, on the first virtio device.
        line.option("-device", "virtio-serial-pci,max_ports=8");
        let stdin = line.port(1)?;
        let stdout = line.port(2)?;
        let stderr = line.port(3)?;
        let report = line.port(4)?;
        let data = line.port(5)?;

        line.folder("root", Path::new("/"), ",readonly=on");
        for (index, folder) in invocation.shares.iter().enumerate() {
            line.folder(&format!("share{index}"), folder, "");
        }

        let mut terminal = None;
        if invocation.input == Input::Terminal {
            terminal = tcgetattr(io::stdin()).ok();
            line.option("-chardev", "stdio,id=terminal,signal=off");
            line.option("-device", "virtconsole,chardev=terminal,nr=0");
        } else {
            line.command.stdin(Stdio::null()).stdout(Stdio::null());
        }
        if invocation.is_interrupted.is_some() {
            // A terminal sends Ctrl-C to a whole group, and QEMU would end at it.
            line.command.process_group(0);
        }
        let (messages, writer) = io::pipe().trying("create a pipe")?;
        line.command.stderr(writer);

        let qemu = Self {
            child: line.spawn()?,
            terminal,
        };
        Ok((
            qemu,
            Channels {
                console,
                monitor,
                stdin,
                stdout,
                stderr,
                report,
                data,
                messages,
            },
        ))
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        // These fail only if QEMU or the terminal has gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if let Some(settings) = &self.terminal {
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, settings);
            // QEMU also makes the terminal non-blocking.
            let _ = rustix::io::ioctl_fionbio(io::stdin(), false);
        }
    }
}

struct CommandLine {
    command: Command,
    emulator: Emulator,
    inherited: Vec<OwnedFd>,
}

impl CommandLine {
    fn option(&mut self, name: &str, value: impl Into<OsString>) {
        self.command.arg(name).arg(value.into());
    }

    fn machine(&mut self, invocation: &Invocation, accelerator: Accelerator) {
        self.command
            .args(["-nodefaults", "-no-user-config", "-no-reboot"]);
        self.option("-machine", self.emulator.machine(accelerator));
        self.option("-display", "none");
        self.option("-nic", "none");
        match accelerator {
            Accelerator::Counted { lockstep: true, .. } => self.lockstep(invocation.vm.cpus),
            Accelerator::Counted { .. } | Accelerator::Threads | Accelerator::Kvm => {
                self.option("-smp", invocation.vm.cpus.to_string())
            }
        }
        self.option("-m", invocation.vm.memory_mib.to_string());
        let (accel, cpu) = match accelerator {
            Accelerator::Counted { shift, .. } => {
                self.option("-icount", format!("shift={shift},sleep=off"));
                ("tcg,thread=single", self.emulator.cpu())
            }
            Accelerator::Threads => ("tcg,thread=multi", self.emulator.cpu()),
            Accelerator::Kvm => ("kvm", "host".to_owned()),
        };
        self.option("-accel", accel);
        self.option("-cpu", cpu);
    }

    /// Makes the CPUs take short turns, whatever they run.
    fn lockstep(&mut self, cpus: u32) {
        if self.emulator.runs_in_rounds() {
            // `kmod/guest/linux/kernel/lockstep.c` says what the two spares do.
            return self.option("-smp", (cpus + 2).to_string());
        }
        // QEMU ends a CPU's turn at each timer of the virtual clock. This filter has one, and no
        // effect on the guest: its hub has no other port, so there is still no network.
        self.option("-netdev", "hubport,id=turns,hubid=0");
        // A tick cuts a turn short too. That makes 101 turns from tick to tick, and since that is a
        // prime, each CPU loses equally often.
        let interval = LOCKSTEP_TURN.as_micros();
        let filter = format!("filter-buffer,id=turn,netdev=turns,interval={interval}");
        self.option("-object", filter);
        // QEMU passes over the CPU that follows such a timer, which can starve it. So each real
        // CPU is followed, in the order in which they are made, by a spare that Linux never starts.
        if self.emulator.arch == Arch::Arm64 {
            return self.option("-smp", (2 * cpus).to_string());
        }
        self.option("-smp", format!("1,cores={0},maxcpus={0}", 2 * cpus));
        let cpu = self.emulator.cpu();
        let model = cpu.split(',').next().unwrap_or_default();
        for core in (0..cpus).flat_map(|real| [real, cpus + real]).skip(1) {
            let place = format!("socket-id=0,core-id={core},thread-id=0");
            self.option("-device", format!("{model}-x86_64-cpu,{place}"));
        }
    }

    fn kernel(
        &mut self,
        invocation: &Invocation,
        kernel: &Kernel,
        accelerator: Accelerator,
        initramfs: File,
    ) {
        self.option("-kernel", &kernel.image);
        let initramfs = self.inherit(initramfs.into());
        self.option("-initrd", format!("/proc/self/fd/{initramfs}"));
        let machine = self.emulator.boot_options(accelerator);
        let clock = match accelerator {
            Accelerator::Counted { lockstep: true, .. } => {
                let spares = match self.emulator.arch {
                    _ if self.emulator.runs_in_rounds() => {
                        format!("spare_turn_ns={}", LOCKSTEP_TURN.as_nanos())
                    }
                    Arch::Arm64 => "even_cpus".to_owned(),
                    Arch::X86_64 => String::new(),
                };
                format!(
                    " counted_clock=lockstep nr_cpus={} {spares}",
                    invocation.vm.cpus
                )
            }
            Accelerator::Counted { shift, .. } => {
                let turn_ns = kernel_turn(shift).as_nanos();
                format!(" counted_clock=turns kernel_turn_ns={turn_ns}")
            }
            Accelerator::Threads | Accelerator::Kvm => String::new(),
        };
        let own = invocation.vm.boot_options.join(" ");
        self.option(
            "-append",
            format!("{KERNEL_ARGUMENTS} {machine}{clock} {own}"),
        );
    }

    fn socket(&mut self, id: &str) -> Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair().trying("create a socket")?;
        let theirs = self.inherit(theirs.into());
        self.option("-chardev", format!("socket,id={id},fd={theirs}"));
        Ok(ours)
    }

    fn port(&mut self, number: u32) -> Result<UnixStream> {
        self.option(
            "-device",
            format!("virtserialport,chardev=port{number},nr={number}"),
        );
        self.socket(&format!("port{number}"))
    }

    fn folder(&mut self, tag: &str, path: &Path, options: &str) {
        let mut value =
            format!("local,id={tag},security_model=none,multidevs=remap{options},path=")
                .into_bytes();
        for &byte in path.as_os_str().as_bytes() {
            // A comma would start another option, unless it is doubled.
            value.extend(std::iter::repeat_n(byte, if byte == b',' { 2 } else { 1 }));
        }
        self.option("-fsdev", OsString::from_vec(value));
        self.option(
            "-device",
            format!("virtio-9p-pci,fsdev={tag},mount_tag={tag}"),
        );
    }

    fn inherit(&mut self, descriptor: OwnedFd) -> i32 {
        let number = descriptor.as_raw_fd();
        self.inherited.push(descriptor);
        number
    }

    fn spawn(self) -> Result<Child> {
        let Self {
            mut command,
            inherited,
            ..
        } = self;
        // Done in the child, so that no process started by another thread gets them too.
        let keep_open = move || {
            Ok(inherited
                .iter()
                .try_for_each(|fd| fcntl_setfd(fd, FdFlags::empty()))?)
        };
        // SAFETY: `keep_open` only makes system calls, which is safe between fork and exec.
        unsafe { command.pre_exec(keep_open) };
        process::spawn(&mut command, Signal::KILL)
    }
}
