//! The installed QEMU, and how each kind of processor is emulated by it.

use std::process::Command;

use frap_host::{Arch, Error, Result, process};

use crate::tsc;

/// x86-64-v3 and the other extensions that `-march=native` uses, as far as QEMU emulates them: it has no
/// AVX-512. Its timer never stops, and it has a source of random numbers, so that no program waits for entropy.
/// Linux leaves AVX off below CPUID level 13, and QEMU 7.2 does not boot with `xsave` unless it has `xsaveopt`.
const X86_64_CPU: &str = "Nehalem,level=13,+xsave,+xsaveopt,+avx,+avx2,+fma,+f16c,+bmi1,+bmi2,+abm,+movbe,+adx,\
                          +aes,+pclmulqdq,+sse4a,+rdtscp,+arat,+rdrand";
/// That of a Raspberry Pi 5, with a counter of nanoseconds.
const ARM64_CPU: &str = "cortex-a76,cntfrq=1000000000";

/// How QEMU runs the guest's CPUs.
#[derive(Clone, Copy)]
pub(crate) enum Accelerator {
    Counted { shift: u32, lockstep: bool },
    Threads,
    Kvm,
}

/// QEMU for one kind of processor.
#[derive(Clone, Debug)]
pub struct Emulator {
    pub(crate) arch: Arch,
    /// Major and minor.
    pub(crate) version: [u32; 2],
}

impl Emulator {
    /// The one on the `PATH`.
    pub fn find(arch: Arch) -> Result<Self> {
        let text = process::read("QEMU", Command::new(arch.qemu()).arg("--version"))?;
        let version = version_in(&text)
            .ok_or_else(|| Error::Invalid(format!("{} gives no version", arch.qemu())))?;
        Ok(Self { arch, version })
    }

    /// The emulated processor, for `-cpu`.
    pub fn cpu(&self) -> String {
        match self.arch {
            // Before version 8, `cmpxchg16b` can leave an operand of an earlier addition in the flags, and an
            // interrupt just then ends in a double fault. Linux and libatomic do without it if it is missing.
            Arch::X86_64 if self.version < [8, 0] => format!("{X86_64_CPU},-cx16"),
            Arch::X86_64 => format!("{X86_64_CPU},+3dnowprefetch"),
            Arch::Arm64 => ARM64_CPU.to_owned(),
        }
    }

    /// Whether it shares the time until the next timer among the CPUs. Older versions give one all of it.
    pub(crate) fn runs_in_rounds(&self) -> bool {
        self.version >= [8, 1]
    }

    /// For `-machine`.
    pub(crate) fn machine(&self, accelerator: Accelerator) -> &'static str {
        match (self.arch, accelerator) {
            (Arch::X86_64, _) => "q35,sata=off,smbus=off",
            (Arch::Arm64, Accelerator::Kvm) => "virt,gic-version=max",
            (Arch::Arm64, _) => "virt,gic-version=3",
        }
    }

    /// The kernel's options for its console and its clocks.
    pub(crate) fn boot_options(&self, accelerator: Accelerator) -> String {
        if self.arch == Arch::Arm64 {
            // Mitigations would only distort the measured overheads, and no build for arm64 leaves them out.
            return "console=ttyAMA0 mitigations=off".to_owned();
        }
        let tsc_khz = match accelerator {
            // This counter is the virtual clock's nanoseconds.
            Accelerator::Counted { .. } => Some(1_000_000),
            Accelerator::Threads => tsc::host_khz(),
            // KVM tells the guest itself.
            Accelerator::Kvm => None,
        };
        let tsc = tsc_khz.map_or(String::new(), |khz| format!(" tsc_early_khz={khz}"));
        format!("console=ttyS0 reboot=t no_timer_check tsc=reliable lapic_timer_khz=1000000{tsc}")
    }
}

fn version_in(text: &str) -> Option<[u32; 2]> {
    let mut numbers = text.split_once("version ")?.1.split('.');
    Some([numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_old_emulator_lacks_the_faulty_instruction() {
        let of = |text| Emulator {
            arch: Arch::X86_64,
            version: version_in(text).unwrap(),
        };
        let old = of("QEMU emulator version 7.2.22 (Debian 1:7.2+dfsg-7)");
        let new = of("QEMU emulator version 10.0.13 (Debian 1:10.0.13+ds-0)");
        assert!(old.cpu().ends_with(",-cx16") && !old.runs_in_rounds());
        assert!(!new.cpu().contains("cx16") && new.runs_in_rounds());
    }
}
