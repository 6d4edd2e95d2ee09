//! How an exported call learns its arguments and its caller, on x86-64.

/// A call of the program. Those of its arguments that it does not have hold any value.
#[repr(C)]
pub(crate) struct Frame {
    pub(crate) arguments: [usize; 7],
    /// The address that it returns to.
    pub(crate) site: usize,
}

/// Calls the function in `r11` with a [`Frame`]. A cancelled thread unwinds through it.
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

/// Exports `$name`, which gives a [`Frame`] to `$handler`.
macro_rules! export_with_frame {
    ($name:ident => $handler:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!("lea r11, [rip + {}]", "jmp {}", sym $handler, sym $crate::arch::call_with_frame)
        }
    };
}

/// Exports `$name`, which takes one argument and jumps to `$handler` with its return address as a second.
macro_rules! export_with_site {
    ($name:ident => $handler:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            std::arch::naked_asm!("mov rsi, [rsp]", "jmp {}", sym $handler)
        }
    };
}

/// Exports `$name`, which takes two arguments and jumps to the function that `$find` gives. That one then
/// sees the program as its caller.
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
