//! Loading the spin-priority table, and reading it back.

use crate::bindings::*;
use crate::error::{Error, Explain, Result};
use crate::ioctl;
use std::ptr::from_mut;

const LOAD: &str = "load the table";

fn header(flags: u32, entries: &mut [frap_table_entry]) -> frap_table {
    frap_table {
        size: size_of::<frap_table>() as u32,
        version: FRAP_ABI_VERSION,
        flags,
        count: entries.len().try_into().unwrap_or(u32::MAX),
        entries: entries.as_mut_ptr() as u64,
        ..Default::default()
    }
}

/// Replaces the whole table, or on an error leaves it as it was. The entries may be in any order.
/// Its global locks follow `discipline`, such as [`FRAP_MRSP`].
pub fn load(discipline: frap_discipline, entries: &[frap_table_entry]) -> Result<()> {
    replace(
        discipline << FRAP_TABLE_DISCIPLINE_SHIFT | FRAP_TABLE_PRESENT,
        entries,
    )
}

/// Removes the table. Every task may then spin for every lock, non-preemptively.
pub fn clear() -> Result<()> {
    replace(0, &[])
}

fn replace(flags: u32, entries: &[frap_table_entry]) -> Result<()> {
    let mut sorted = entries.to_vec();
    sorted.sort_by_key(|entry| (entry.lock_id, entry.cpu, entry.priority));
    let mut header = header(flags, &mut sorted);
    // SAFETY: The kernel writes only to the header.
    let loaded = unsafe { ioctl::raw(FRAP_SET_TABLE, from_mut(&mut header) as u64) };
    if header.fault != FRAP_FAULT_NONE {
        return Err(Error::new(LOAD, cause(&header, &sorted), libc::EINVAL));
    }
    let too_big = format!("it has more than {FRAP_MAX_TABLE_ENTRIES} entries");
    let causes = [
        (libc::EBUSY, "a task has a lock open"),
        (libc::EPERM, "that needs CAP_SYS_NICE"),
        (libc::E2BIG, &too_big),
    ];
    loaded.explain(LOAD, &causes).map(drop)
}

fn cause(header: &frap_table, entries: &[frap_table_entry]) -> String {
    let entry = entries.get(header.fault_index as usize);
    let Some(entry) = entry.filter(|_| header.fault != FRAP_FAULT_HEADER) else {
        return "the module is of another version than this program".into();
    };
    let fault = match header.fault {
        FRAP_FAULT_FLAGS => "has unknown flags",
        FRAP_FAULT_CPU => "names a CPU that this machine does not have",
        FRAP_FAULT_PRIORITY => "has a priority outside 1 to 511",
        FRAP_FAULT_BELOW_BASE => "has a spin priority or ceiling under its base priority",
        FRAP_FAULT_DUPLICATE => "is given twice",
        FRAP_FAULT_LOCAL => "disagrees with the lock's other entries on its one CPU or ceiling",
        _ => "is invalid",
    };
    let (lock, cpu, priority) = (entry.lock_id, entry.cpu, entry.priority);
    format!("the entry for lock {lock}, CPU {cpu}, priority {priority} {fault}")
}

/// The loaded table's discipline, and its entries sorted by lock, processor and priority.
pub fn read() -> Result<Option<(frap_discipline, Vec<frap_table_entry>)>> {
    let mut entries = Vec::new();
    loop {
        let mut header = header(0, &mut entries);
        // SAFETY: The kernel writes the header, and no more entries than it says there is room for.
        let read = unsafe { ioctl::raw(FRAP_GET_TABLE, from_mut(&mut header) as u64) };
        entries.resize(header.count as usize, frap_table_entry::default());
        if !matches!(&read, Err(error) if error.raw_os_error() == Some(libc::ERANGE)) {
            read.explain("read the table", &[])?;
            let discipline = header.flags >> FRAP_TABLE_DISCIPLINE_SHIFT;
            return Ok((header.flags != 0).then_some((discipline, entries)));
        }
    }
}
