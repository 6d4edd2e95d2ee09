//! What the library knows of each thread in either mode: its lineage, and whose code it is in.

use crate::glibc::without_cancellation;
use arrayvec::ArrayString;
use std::cell::Cell;
use std::fmt::Write;

/// As in [`frap_posix::ThreadName`]. Threads that are deeper than this has room for share a name.
pub(crate) type Lineage = ArrayString<48>;
pub(crate) type Name = [u8; 16];

/// The lineage of a thread that was started before the library, or by the C library itself.
const UNKNOWN: &str = "?";

struct Descent {
    lineage: Cell<Option<Lineage>>,
    children: Cell<u32>,
    inherited_name: Cell<Name>,
}

thread_local! {
    static DESCENT: Descent = const {
        Descent {
            lineage: Cell::new(None),
            children: Cell::new(0),
            inherited_name: Cell::new([0; 16]),
        }
    };
    static IN_LIBRARY: Cell<bool> = const { Cell::new(false) };
    static HAS_LOADED: Cell<bool> = const { Cell::new(false) };
}

/// The thread is about to load a library.
pub(crate) fn note_load() {
    HAS_LOADED.set(true);
}

/// Whether it has done so since this was last asked. The loader could tell too, but only under its lock.
#[inline]
pub(crate) fn take_load() -> bool {
    HAS_LOADED.take()
}

pub(crate) fn lineage() -> Lineage {
    let known = DESCENT.with(|descent| descent.lineage.get());
    known.or(Lineage::from(UNKNOWN).ok()).unwrap_or_default()
}

pub(crate) fn name() -> Name {
    let mut name = [0; 16];
    // SAFETY: The kernel writes at most 16 bytes.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    name
}

/// The thread's name, if it has been given one.
pub(crate) fn own_name() -> Option<Name> {
    Some(name()).filter(|&name| name != DESCENT.with(|descent| descent.inherited_name.get()))
}

pub(crate) fn count_children(change: i32) {
    DESCENT.with(|descent| {
        descent
            .children
            .update(|count| count.wrapping_add_signed(change))
    });
}

pub(crate) fn last_child() -> Lineage {
    let (mut lineage, number) = (lineage(), DESCENT.with(|descent| descent.children.get()));
    if lineage.as_str() == "0" {
        lineage.clear();
    }
    let (dot, mut child) = (if lineage.is_empty() { "" } else { "." }, lineage);
    write!(child, "{dot}{number}").map_or(lineage, |()| child)
}

pub(crate) fn settle(lineage: Lineage, inherited_name: Name) {
    DESCENT.with(|descent| {
        descent.lineage.set(Some(lineage));
        descent.children.set(0);
        descent.inherited_name.set(inherited_name);
    });
}

/// Runs `work`, whose own calls then go straight to the C library. So do those of a signal handler
/// that interrupts it.
#[inline]
pub(crate) fn as_library<R>(work: impl FnOnce() -> R) -> R {
    without_cancellation(|| {
        let (was, result) = (IN_LIBRARY.replace(true), work());
        IN_LIBRARY.set(was);
        result
    })
}

#[inline]
pub(crate) fn is_in_library() -> bool {
    IN_LIBRARY.get()
}
