//! The test suites. Those that need the kernel are ordinary tests that boot it through `frap-vm`.

use anyhow::Result;
use frap_host::Arch;
use frap_host::setup::{self, Need};
use frap_kbuild::{GuestKernel, Kernel, Variant};
use xshell::{Shell, cmd};

use crate::{example, lint};

/// The report's tests open it in a real browser, C programs are built as the manual says, and
/// `--posix` is tried on Debian's own programs.
const NEEDS: &[Need] = &[
    Need::program("chromium", "chromium"),
    Need::program("pkg-config", "pkgconf"),
    Need::program("cyclictest", "rt-tests"),
    Need::program("rt-app", "rt-app"),
];

/// A test program boots a guest if and only if it has one of these names.
const BOOTS: &str = "binary(=kernel) or binary(=stress)";

/// Those that need none of the host's programs in the guest.
const ON_ANY_PROCESSOR: &str =
    "package(frap-client) and (binary(=kernel) or binary(=stress)) or test(/^lockstep::/)";
const WITH_LARGER_PAGES: &str = "package(frap-client) and binary(=kernel)";
const FOR_ARM64: &str = "test(/^arm64::/)";

/// Installed if the machine has none.
const NEXTEST: &str = "cargo-nextest@0.9.143";

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Suite {
    /// Only the tests that boot nothing
    #[arg(long)]
    host: bool,
    /// Only the tests that boot, on this kernel: rt, or debian
    #[arg(long, value_name = "KERNEL")]
    kernel: Option<Variant>,
    /// Only the stress tests, under lockdep, KASAN and kmemleak
    #[arg(long)]
    debug_kernel: bool,
    /// Only the kernel's tests and the examples, in a guest with this processor
    #[arg(long)]
    arch: Option<Arch>,
}

impl Suite {
    pub fn run(&self, sh: &Shell) -> Result<()> {
        if self.host {
            setup::require(NEEDS)?;
            // No kernel has this name, so a test that tried to boot one would fail.
            sh.set_var("FRAP_KERNEL", "none");
            return nextest(sh, &["--filterset", &format!("not ({BOOTS})")]);
        }
        if let Some(arch) = self.arch {
            return on_processor(sh, arch);
        }
        let chosen = self.kernel.or(self.debug_kernel.then_some(Variant::Debug));
        let variant = chosen.map_or_else(Variant::from_environment, Ok)?;
        let kind = GuestKernel {
            arch: Arch::HOST,
            variant,
        };
        setup::require(
            &[
                &setup::boot(kind.arch),
                &kind.needs(),
                setup::LINT,
                lint::NEEDS,
                NEEDS,
            ]
            .concat(),
        )?;
        // Built here, where its progress shows, and not inside the first test that boots.
        Kernel::build(kind)?;
        sh.set_var("FRAP_KERNEL", variant.to_string());
        match chosen {
            None => {
                lint::everything(sh)?;
                nextest(sh, &[])?;
                Ok(cmd!(sh, "cargo test --workspace --doc").run()?)
            }
            Some(Variant::Debug) => nextest(sh, &["--filterset", "binary(=stress)"]),
            Some(Variant::Debian) => nextest(
                sh,
                &[
                    "--filterset",
                    &format!("({BOOTS}) and not {FOR_ARM64}"),
                    "--run-ignored=all",
                ],
            ),
            Some(Variant::Standard | Variant::Rt | Variant::Pages16K) => {
                nextest(sh, &["--filterset", BOOTS])
            }
        }
    }
}

fn on_processor(sh: &Shell, arch: Arch) -> Result<()> {
    setup::require(
        &[
            NEEDS,
            setup::BUILD,
            &setup::boot(arch),
            &setup::programs_for(arch),
        ]
        .concat(),
    )?;
    sh.set_var("FRAP_ARCH", arch.to_string());
    let on = |variant: Variant, tests: &str| {
        sh.set_var("FRAP_KERNEL", variant.to_string());
        // This builds the kernel, and frap for it, where their progress shows.
        cmd!(sh, "cargo run --quiet --package frap -- vm exec -- true").run()?;
        let own = if arch == Arch::Arm64 {
            FOR_ARM64
        } else {
            "none()"
        };
        nextest(
            sh,
            &[
                "--filterset",
                &format!("{tests} or {own}"),
                "--run-ignored=all",
            ],
        )
    };
    Kernel::lint_module(arch)?;
    on(Variant::Standard, ON_ANY_PROCESSOR)?;
    example::run(sh, example::Language::C, arch)?;
    if arch == Arch::Arm64 {
        on(Variant::Pages16K, WITH_LARGER_PAGES)?;
    }
    Ok(())
}

fn nextest(sh: &Shell, arguments: &[&str]) -> Result<()> {
    let version = cmd!(sh, "cargo nextest --version");
    if version.ignore_stderr().read().is_err() {
        cmd!(sh, "cargo install --locked {NEXTEST}").run()?;
    }
    Ok(cmd!(sh, "cargo nextest run --workspace {arguments...}").run()?)
}
