//! arm64.

/// glibc came to this processor after those calls had changed.
pub(crate) const HAS_OLDER_CALLS: bool = false;

/// The function is in `x9`, which a linker's veneer leaves alone.
#[unsafe(naked)]
pub(crate) extern "C" fn call_with_frame() {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "stp x29, x30, [sp, #-80]!",
        ".cfi_def_cfa_offset 80",
        ".cfi_offset x29, -80",
        ".cfi_offset x30, -72",
        "mov x29, sp",
        "stp x0, x1, [sp, #16]",
        "stp x2, x3, [sp, #32]",
        "stp x4, x5, [sp, #48]",
        "stp x6, x30, [sp, #64]",
        "add x0, sp, #16",
        "blr x9",
        "ldp x29, x30, [sp], #80",
        ".cfi_restore x29",
        ".cfi_restore x30",
        ".cfi_def_cfa_offset 0",
        "ret",
        ".cfi_endproc",
    )
}

macro_rules! export_with_frame {
    ($name:ident => $handler:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!(
                "adrp x9, {0}", "add x9, x9, :lo12:{0}", "b {1}",
                sym $handler, sym $crate::arch::call_with_frame,
            )
        }
    };
}

macro_rules! export_with_site {
    ($name:ident => $handler:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!("mov x1, x30", "b {}", sym $handler)
        }
    };
}

macro_rules! export_with_jump {
    ($name:ident => $find:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!(
                "stp x0, x1, [sp, #-32]!", "str x30, [sp, #16]", "bl {}", "mov x16, x0",
                "ldr x30, [sp, #16]", "ldp x0, x1, [sp], #32", "br x16",
                sym $find,
            )
        }
    };
}

pub(crate) use {export_with_frame, export_with_jump, export_with_site};
