//! Loading the table, reading it back, and what it refuses.

use crate::support::*;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, sched, table};
use libc::{E2BIG, EACCES, EBUSY, EFAULT, EINVAL, EPERM, ERANGE};

cases! {
    2: a_bad_table_is_named_and_changes_nothing;
    1: the_largest_table_loads;
    2: a_request_that_is_not_listed_is_refused;
}

fn loaded() -> String {
    format!("{:?}", table::read().unwrap())
}

fn a_bad_table_is_named_and_changes_nothing() {
    assert_eq!(loaded(), "None");
    let good = [entry(4, 1, 7, 0, 0), entry(9, 0, 3, 2, FRAP_ENTRY_LOCAL)];
    table::load(FRAP_CANCELLING, &[good[1], good[0]]).unwrap();
    let before = loaded();
    assert_eq!(before, format!("{:?}", Some((FRAP_CANCELLING, good))));

    for (bad, message) in [
        (
            entry(5, 2, 1, 1, 0),
            "lock 5, CPU 2, priority 1 names a CPU",
        ),
        (
            entry(5, 0, 512, 1, 0),
            "priority 512 has a priority outside",
        ),
        (
            entry(5, 0, 3, 4, 0),
            "priority 3 has a spin priority or ceiling under",
        ),
        (entry(5, 0, 3, 3, 2), "has unknown flags"),
        (
            entry(4, 1, 7, 7, 0),
            "lock 4, CPU 1, priority 7 is given twice",
        ),
        (entry(9, 1, 3, 2, 1), "lock 9, CPU 1, priority 3 disagrees"),
    ] {
        let error = table::load(FRAP_CANCELLING, &[good[0], bad, good[1]]).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
        assert_eq!((error.errno(), loaded()), (EINVAL, before.clone()));
    }

    let mut unsorted = [good[1], good[0]];
    let header = frap_table {
        size: size_of::<frap_table>() as u32,
        version: FRAP_ABI_VERSION,
        flags: FRAP_TABLE_PRESENT,
        count: 2,
        entries: address(&mut unsorted),
        ..Default::default()
    };
    let refusal = |command, spoil: fn(&mut frap_table)| {
        let mut header = header;
        spoil(&mut header);
        let errno = errno(call(command, address(&mut header)));
        assert_eq!(loaded(), before);
        (errno, header.fault, header.fault_index)
    };
    let set = |spoil| refusal(FRAP_SET_TABLE, spoil);
    assert_eq!(set(|_| ()), (EINVAL, FRAP_FAULT_ORDER, 1));
    assert_eq!(
        set(|header| header.size = 8),
        (EINVAL, FRAP_FAULT_HEADER, 0)
    );
    assert_eq!(
        set(|header| header.version = 2),
        (EINVAL, FRAP_FAULT_HEADER, 0)
    );
    assert_eq!(
        set(|header| header.flags = 3),
        (EINVAL, FRAP_FAULT_HEADER, 0)
    );
    assert_eq!(
        set(|header| header.flags = 0),
        (EINVAL, FRAP_FAULT_HEADER, 0)
    );
    assert_eq!(set(|header| header.count = u32::MAX).0, E2BIG);
    assert_eq!(set(|header| header.entries = 8).0, EFAULT);
    assert_eq!(
        refusal(FRAP_GET_TABLE, |header| header.entries = 8).0,
        EFAULT
    );
    assert_eq!(refusal(FRAP_GET_TABLE, |header| header.count = 1).0, ERANGE);

    let lock = open(0);
    assert_eq!(table::clear().unwrap_err().errno(), EBUSY);
    assert_eq!(loaded(), before);
    ioctl::close_lock(lock).unwrap();
    table::clear().unwrap();
    assert_eq!(loaded(), "None");
}

fn the_largest_table_loads() {
    let entries: Vec<_> = (0..=FRAP_MAX_TABLE_ENTRIES)
        .map(|id| entry(id, 0, 5, 5, 0))
        .collect();
    assert_eq!(
        table::load(FRAP_CANCELLING, &entries).unwrap_err().errno(),
        E2BIG
    );
    table::load(FRAP_CANCELLING, &entries[1..]).unwrap();
    assert_eq!(table::read().unwrap().unwrap().1.len(), entries.len() - 1);
}

fn a_request_that_is_not_listed_is_refused() {
    let entries = [
        entry(0, 0, 5, 5, 0),
        entry(1, 1, 5, 5, FRAP_ENTRY_LOCAL),
        entry(2, 0, 6, 6, 0),
    ];
    table::load(FRAP_CANCELLING, &entries).unwrap();
    let descriptors = [0, 1, 2, 3].map(open);
    let task = enter(0, 5);
    for (id, refusal) in [(1, EPERM), (2, EACCES), (3, EACCES)] {
        assert_eq!(errno(ioctl::lock(descriptors[id])), refusal);
        assert_eq!(errno(open_as(LITMUS_LOCK_SRP as i32, id as u32)), refusal);
    }
    section(0);
    drop(task);
    let _task = enter(0, 6);
    assert_eq!(errno(ioctl::lock(descriptors[0])), EACCES);
    ioctl::lock(descriptors[2]).unwrap();
    ioctl::close_lock(descriptors[2]).unwrap();
    sched::set_real_time(0, false).unwrap();
    assert_eq!(open(3), descriptors[2]);
    sched::set_real_time(0, true).unwrap();
    assert_eq!(errno(ioctl::lock(descriptors[2])), EACCES);
}
