//! The layout of the structures in `frap.h`.

use frap_uapi::bindings::*;
use std::process::Command;

/// C and Rust agree with LITMUS^RT's sizes and offsets, and `-Wpadded` finds no padding to leak.
#[test]
fn the_header_has_the_layout_of_the_interface() {
    let mut source = String::from("#include <stddef.h>\n#include \"frap.h\"\n");
    macro_rules! layout {
        ($($name:ident = $size:literal { $($field:ident = $offset:literal)* })*) => {$(
            assert_eq!(size_of::<$name>(), $size);
            source += &format!("_Static_assert(sizeof(struct {}) == {}, \"\");\n", stringify!($name), $size);
            $(
                assert_eq!(std::mem::offset_of!($name, $field), $offset);
                let place = stringify!(struct $name, $field);
                source += &format!("_Static_assert(offsetof({place}) == {}, \"\");\n", $offset);
            )*
        )*};
    }
    layout! {
        litmus_task_params = 56 {
            period = 8 relative_deadline = 16 phase = 24 cpu = 32 priority = 36
            task_class = 40 budget_policy = 44 release_policy = 48
        }
        litmus_params_args = 24 { params = 8 }
        litmus_open_args = 24 { lock_type = 4 id = 8 config = 16 }
        litmus_budget_args = 24 { left = 8 }
        litmus_control_page = 56 {
            irq_count = 8 ts_syscall_start = 16 irq_syscall_start = 24
            deadline = 32 release = 40 job_index = 48
        }
        litmus_overhead_record = 16 { sequence = 8 cpu = 12 event = 13 flags = 14 }
        litmus_schedule_record = 24 { cpu = 1 tid = 2 job = 4 payload = 8 }
        frap_table_entry = 20 { cpu = 4 priority = 8 raised = 12 flags = 16 }
        frap_table = 32 { version = 4 flags = 8 count = 12 entries = 16 fault = 24 fault_index = 28 }
        frap_system_task = 64 { flags = 56 }
        frap_system_use = 16 { lock_id = 4 raised = 8 flags = 12 }
        frap_system = 88 { task_count = 12 journal_capacity = 28 tasks = 32 lead = 56 fault = 80 }
        frap_system_notes = 32 { notes_size = 8 journal_capacity = 12 notes = 16 origin = 24 }
        frap_thread_page = 48 { announcement = 8 interrupted = 16 descheduled = 24 section_is_known = 32 next_release = 40 }
        frap_lock_page = 8 {}
        frap_journal_header = 192 { tail = 64 dropped = 128 }
        frap_journal_record = 32 { time = 8 argument = 16 interrupted = 24 task = 28 cpu = 30 kind = 31 }
        frap_trace_status = 24 { capacity = 8 dropped = 16 }
    }
    assert_eq!(
        (LITMUS_NULL_CALL, LITMUS_LOCK, LITMUS_GET_BUDGET),
        (2006, 2013, 2018)
    );
    let file = tempfile::NamedTempFile::with_suffix(".c").unwrap();
    std::fs::write(&file, source).unwrap();
    let output = Command::new("cc")
        .args([
            "-Wall",
            "-Wextra",
            "-Wpadded",
            "-Werror",
            "-fsyntax-only",
            "-I",
        ])
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../kmod/include"))
        .arg(file.path())
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
