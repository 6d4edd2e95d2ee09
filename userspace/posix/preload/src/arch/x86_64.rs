//! x86-64.

/// Some calls have older versions, with other arguments.
pub(crate) const HAS_OLDER_CALLS: bool = true;

/// The function is in `r11`.
#[unsafe(naked)]
pub(crate) extern "C" fn call_with_frame() {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "sub rsp, 72",
        ".cfi_adjust_cfa_offset 72",
        "mov [rsp], rdi",
        "mov [rsp + 8], rsi",
        "mov [rsp + 16], rdx",
        "mov [rsp + 24], rcx",
        "mov [rsp + 32], r8",
        "mov [rsp + 40], r9",
        "mov rax, [rsp + 80]",
        "mov [rsp + 48], rax",
        "mov rax, [rsp + 72]",
        "mov [rsp + 56], rax",
        "mov rdi, rsp",
        "call r11",
        "add rsp, 72",
        ".cfi_adjust_cfa_offset -72",
        "ret",
        ".cfi_endproc",
    )
}

macro_rules! export_with_frame {
    ($name:ident => $handler:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!("lea r11, [rip + {}]", "jmp {}", sym $handler, sym $crate::arch::call_with_frame)
        }
    };
}

macro_rules! export_with_site {
    ($name:ident => $handler:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!("mov rsi, [rsp]", "jmp {}", sym $handler)
        }
    };
}

macro_rules! export_with_jump {
    ($name:ident => $find:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!(
                "push rdi", "push rsi", "push rax", "call {}", "pop rsi", "pop rsi", "pop rdi", "jmp rax",
                sym $find,
            )
        }
    };
}

pub(crate) use {export_with_frame, export_with_jump, export_with_site};
