// SPDX-License-Identifier: GPL-2.0

//! The ioctls that load the spin-priority table and read it back.

use crate::lock::REGISTRY;
use crate::protocol::{self, persistent::Discipline, Entry, Fault};
use crate::shared::Table;
use crate::sys::{cpu, task, user};
use crate::uapi;
use core::mem::size_of;
use kernel::{prelude::*, sync::Arc, uaccess::UserSlice};

/// In the order of `enum frap_discipline`.
pub(super) const DISCIPLINES: [Discipline; 3] =
    [Discipline::Cancelling, Discipline::Mrsp, Discipline::Hybrid];

/// What a table's flags say, if it is present and they are all known.
fn discipline(flags: u32) -> Option<Discipline> {
    DISCIPLINES
        .into_iter()
        .find(|&known| flags_of(known) == flags)
}

fn flags_of(discipline: Discipline) -> u32 {
    let number = DISCIPLINES.iter().position(|&known| known == discipline);
    (number.unwrap_or(0) as u32) << uapi::FRAP_TABLE_DISCIPLINE_SHIFT | uapi::FRAP_TABLE_PRESENT
}

fn entry_array(header: &uapi::frap_table) -> UserSlice {
    let length = header.count as usize * size_of::<uapi::frap_table_entry>();
    UserSlice::new(header.entries as usize, length)
}

/// Tells the caller the cause and place of a fault, and gives the error to return.
fn refuse(address: u64, mut header: uapi::frap_table, fault: u32, index: usize) -> Error {
    (header.fault, header.fault_index) = (fault, index as u32);
    user::write(address, &header).err().unwrap_or(EINVAL)
}

fn read_header(address: u64) -> Result<uapi::frap_table> {
    let header: uapi::frap_table = user::read(address)?;
    let known = header.size as usize == size_of::<uapi::frap_table>()
        && header.version == uapi::FRAP_ABI_VERSION
        && (header.flags == 0 || discipline(header.flags).is_some());
    if known {
        Ok(header)
    } else {
        Err(refuse(address, header, uapi::FRAP_FAULT_HEADER, 0))
    }
}

pub(crate) fn set_table(address: u64) -> Result {
    if !task::may_set_priorities() {
        return Err(EPERM);
    }
    let header = read_header(address)?;
    let table = match (discipline(header.flags), header.count) {
        (None, 0) => None,
        (None, _) => return Err(refuse(address, header, uapi::FRAP_FAULT_HEADER, 0)),
        (_, count) if count > uapi::FRAP_MAX_TABLE_ENTRIES => return Err(E2BIG),
        (Some(discipline), _) => {
            let rows = read_rows(address, header)?;
            Some(Arc::new(Table { rows, discipline }, GFP_KERNEL)?)
        }
    };
    REGISTRY.replace_table(table)
}

fn read_rows(address: u64, header: uapi::frap_table) -> Result<protocol::Table<KVVec<Entry>>> {
    let mut reader = entry_array(&header).reader();
    let mut entries = KVVec::with_capacity(header.count as usize, GFP_KERNEL)?;
    for index in 0..header.count as usize {
        let entry: uapi::frap_table_entry = reader.read()?;
        if entry.flags & !uapi::FRAP_ENTRY_LOCAL != 0 {
            return Err(refuse(address, header, uapi::FRAP_FAULT_FLAGS, index));
        }
        let entry = Entry {
            lock: entry.lock_id,
            cpu: entry.cpu,
            priority: entry.priority,
            raised: entry.raised,
            local: entry.flags != 0,
        };
        entries.push(entry, GFP_KERNEL)?;
    }
    protocol::Table::check(entries, cpu::limit()).map_err(|error| {
        let fault = match error.fault {
            Fault::Cpu => uapi::FRAP_FAULT_CPU,
            Fault::Priority => uapi::FRAP_FAULT_PRIORITY,
            Fault::BelowBase => uapi::FRAP_FAULT_BELOW_BASE,
            Fault::Duplicate => uapi::FRAP_FAULT_DUPLICATE,
            Fault::Order => uapi::FRAP_FAULT_ORDER,
            Fault::Local => uapi::FRAP_FAULT_LOCAL,
        };
        refuse(address, header, fault, error.index)
    })
}

/// Always reports the count. If the entries do not fit, none is stored and the error is `ERANGE`.
pub(crate) fn get_table(address: u64) -> Result {
    let header = read_header(address)?;
    let table = REGISTRY.table();
    let entries = table.as_ref().map_or(&[][..], |table| table.rows.entries());
    let reply = uapi::frap_table {
        flags: table.as_ref().map_or(0, |table| flags_of(table.discipline)),
        count: entries.len() as u32,
        ..header
    };
    user::write(address, &reply)?;
    if reply.count > header.count {
        return Err(ERANGE);
    }
    let mut writer = entry_array(&reply).writer();
    entries.iter().try_for_each(|entry| {
        writer.write(&uapi::frap_table_entry {
            lock_id: entry.lock,
            cpu: entry.cpu,
            priority: entry.priority,
            raised: entry.raised,
            flags: if entry.local {
                uapi::FRAP_ENTRY_LOCAL
            } else {
                0
            },
        })
    })
}
