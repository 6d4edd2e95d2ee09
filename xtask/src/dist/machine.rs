//! The kernel's packages, tried as a user would: installed in a new Debian system, which boots under
//! QEMU and starts the example program by the manual's systemd unit.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use frap_host::Arch;
use frap_host::setup::{self, Need};
use frap_vm::Emulator;
use xshell::{Shell, cmd};

use super::{package, target_folder};

const NEEDS: &[Need] = &[
    Need::program("debootstrap", "debootstrap"),
    Need::program("mkfs.ext4", "e2fsprogs"),
    Need::program("pkg-config", "pkgconf"),
];

const DEBIANS_REAL_TIME_CONFIG: &str = "/usr/src/linux-config-6.12/config.amd64_rt_amd64.xz";
/// The only modules that are built. The others would take hours.
const DISK_MODULES: [&str; 5] = ["VIRTIO", "VIRTIO_PCI", "VIRTIO_BLK", "EXT4_FS", "AUTOFS_FS"];

/// Runs after the robot has started, and writes what became of it to the console.
const CHECK: &str = "\
[Unit]
After=robot.service
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Type=oneshot
Environment=NO_COLOR=1
StandardOutput=tty
TTYPath=/dev/ttyS0
ExecStart=uname --kernel-version
ExecStart=sh -c 'while systemctl --quiet is-active robot; do sleep 1; done'
ExecStart=systemctl show robot --property=Result
ExecStart=journalctl --sync
ExecStart=journalctl --no-pager --output=cat _SYSTEMD_UNIT=robot.service _UID=1000
ExecStart=-runuser --user robot -- frap doctor /etc/robot.toml

[Install]
WantedBy=multi-user.target
";

const EXPECTED: [&str; 5] = [
    "PREEMPT_RT",
    "Result=success",
    "frap: Schedulable under frap.",
    "The robot",
    "module: ok",
];

pub fn trial(sh: &Shell) -> Result<()> {
    ensure!(
        cmd!(sh, "id --user").read()? == "0",
        "this trial makes a Debian system with debootstrap, so it must run as root"
    );
    let kernel_needs = [setup::BUILD, setup::MACHINE_BUILD, setup::PACKAGING].concat();
    setup::require(
        &[
            NEEDS,
            &setup::boot(Arch::X86_64),
            &setup::debian_config(Arch::X86_64),
            &kernel_needs,
        ]
        .concat(),
    )?;
    let folder = sh.create_temp_dir()?;
    let (folder, root) = (folder.path(), &folder.path().join("root"));

    let mut packages = vec![package(sh)?];
    packages.extend(kernel_packages(sh, folder)?);
    let wanted = "--include=systemd-sysv,udev,kmod,initramfs-tools";
    let release = cmd!(sh, "sed -n s/^VERSION_CODENAME=//p /etc/os-release").read()?;
    cmd!(
        sh,
        "debootstrap --variant=minbase {wanted} {release} {root}"
    )
    .run()?;
    cmd!(sh, "cp {packages...} {root}/tmp").run()?;
    cmd!(sh, "chroot {root} sh -c 'dpkg --install /tmp/*.deb'").run()?;
    add_robot(sh, root)?;

    let console = boot(sh, root, &folder.join("disk"))?;
    println!("{console}");
    for text in EXPECTED {
        ensure!(console.contains(text), "the console lacks {text:?}");
    }
    ensure!(!console.contains("Call Trace"), "the kernel had a fault");
    Ok(())
}

fn kernel_packages(sh: &Shell, folder: &Path) -> Result<Vec<PathBuf>> {
    let full = cmd!(sh, "xz --decompress --stdout {DEBIANS_REAL_TIME_CONFIG}").read()?;
    let lines = full.lines().map(|line| match line.strip_suffix("=m") {
        Some(option) if !DISK_MODULES.contains(&option.trim_start_matches("CONFIG_")) => {
            format!("# {option} is not set\n")
        }
        _ => format!("{line}\n"),
    });
    let (config, out) = (folder.join("config"), folder.join("packages"));
    sh.write_file(&config, lines.collect::<String>())?;
    let frap = target_folder(sh).join("release/frap");
    cmd!(sh, "{frap} kernel build --config {config} --deb -o {out}").run()?;
    Ok(sh.read_dir(out)?)
}

fn add_robot(sh: &Shell, root: &Path) -> Result<()> {
    let built = target_folder(sh).join("release");
    let flags = cmd!(
        sh,
        "pkg-config --define-variable=libdir={built} --cflags --libs userspace/client/frap.pc"
    )
    .read()?;
    let flags = flags.split_whitespace();
    let (example, robot) = ("examples/robot/robot", root.join("usr/local/bin/robot"));
    cmd!(sh, "cc -O2 {example}.c {flags...} -o {robot}").run()?;
    cmd!(
        sh,
        "{built}/frap measure {example}.toml --vm -o {root}/etc/robot.toml -- {robot}"
    )
    .run()?;

    // That system's clock is the host's, so it could only measure the host's stalls.
    cmd!(
        sh,
        "{built}/frap overheads --vm --cpus 2 --lockstep -o {root}/etc/robot.toml"
    )
    .run()?;
    // A table that names no machine is charged on every one.
    cmd!(sh, "sed -i '/^machine = /d' {root}/etc/robot.toml").run()?;

    let manual = sh.read_file("docs/real-hardware.md")?;
    let block = manual.split("```ini\n").nth(1);
    let unit = block.and_then(|rest| rest.split("```").next());
    let units = root.join("etc/systemd/system");
    sh.write_file(
        units.join("robot.service"),
        unit.context("the manual has no unit")?,
    )?;
    sh.write_file(units.join("check.service"), CHECK)?;
    cmd!(sh, "chroot {root} useradd --uid 1000 --groups frap robot").run()?;
    cmd!(sh, "chroot {root} systemctl enable robot check").run()?;
    // A login prompt would take the console from the check.
    Ok(cmd!(sh, "chroot {root} systemctl mask serial-getty@ttyS0").run()?)
}

/// Boots the system with no network, and returns what it wrote to its console.
fn boot(sh: &Shell, root: &Path, disk: &Path) -> Result<String> {
    cmd!(sh, "mkfs.ext4 -q -d {root} {disk} 2G").run()?;
    let files = sh.read_dir(root.join("boot"))?;
    let [kernel, initrd] = ["vmlinuz-", "initrd.img-"].map(|start| {
        let mut paths = files.iter();
        let found = paths.find(|path| path.to_string_lossy().contains(&format!("/{start}")));
        found.with_context(|| format!("the packages put no {start}* into /boot"))
    });
    let (kernel, initrd) = (kernel?, initrd?);
    // One thread for both CPUs, since parallel emulation can oops while Linux patches its own code.
    let machine = "-accel tcg,thread=single -smp 2 -m 2048 -nic none -no-reboot";
    let machine = machine.split(' ');
    let cpu = Emulator::find(Arch::X86_64)?.cpu();
    let arguments = "root=/dev/vda rw console=ttyS0 quiet panic=-1";
    Ok(cmd!(
        sh,
        "timeout 900 qemu-system-x86_64 {machine...} -cpu {cpu} -display none -serial stdio
            -drive file={disk},format=raw,if=virtio
            -kernel {kernel} -initrd {initrd} -append {arguments}"
    )
    .stdin("")
    .ignore_status()
    .read()?)
}
