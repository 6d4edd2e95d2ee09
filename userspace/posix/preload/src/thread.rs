//! Follows threads from their creation to their end, and gives each its lineage.

use crate::mode::{self, Ticket};
use crate::real::{self, Routine};
use arrayvec::ArrayString;
use libc::{c_int, c_void, pthread_t};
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

/// Tells the mode when its thread ends, in whatever way.
struct Farewell;

thread_local! {
    static DESCENT: Descent = const {
        Descent {
            lineage: Cell::new(None),
            children: Cell::new(0),
            inherited_name: Cell::new([0; 16]),
        }
    };
    static FAREWELL: Farewell = const { Farewell };
}

impl Drop for Farewell {
    fn drop(&mut self) {
        if let Some(mode) = mode::get() {
            mode.thread_ends();
        }
    }
}

pub(crate) fn lineage() -> Lineage {
    let known = DESCENT.with(|descent| descent.lineage.get());
    known.or(Lineage::from(UNKNOWN).ok()).unwrap_or_default()
}

fn name() -> Name {
    let mut name = [0; 16];
    // SAFETY: The kernel writes at most 16 bytes.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    name
}

/// The thread's name, if it has been given one.
pub(crate) fn own_name() -> Option<Name> {
    Some(name()).filter(|&name| name != DESCENT.with(|descent| descent.inherited_name.get()))
}

extern "C" fn count_child() {
    DESCENT.with(|descent| descent.children.set(descent.children.get().wrapping_add(1)));
}

fn last_child() -> Lineage {
    let (mut lineage, number) = (lineage(), DESCENT.with(|descent| descent.children.get()));
    if lineage.as_str() == "0" {
        lineage.clear();
    }
    let (dot, mut child) = (if lineage.is_empty() { "" } else { "." }, lineage);
    write!(child, "{dot}{number}").map_or(lineage, |()| child)
}

fn settle(lineage: Lineage, inherited_name: Name) {
    DESCENT.with(|descent| {
        descent.lineage.set(Some(lineage));
        descent.children.set(0);
        descent.inherited_name.set(inherited_name);
    });
    let _registered = FAREWELL.try_with(|_| ());
}

/// Called in the main thread, before the program's own code.
pub(crate) fn adopt_main() {
    extern "C" fn in_child() {
        let lineage = last_child();
        settle(lineage, name());
        if let Some(mode) = mode::get() {
            mode.thread_began(mode.expect_thread(&lineage, true));
        }
    }
    settle(Lineage::from("0").unwrap_or_default(), name());
    // SAFETY: The handlers touch only the thread's own variables and atomics.
    unsafe { libc::pthread_atfork(Some(count_child), None, Some(in_child)) };
}

struct Start {
    routine: Routine,
    argument: *mut c_void,
    lineage: Lineage,
    inherited_name: Name,
    ticket: Ticket,
}

extern "C-unwind" fn begin(start: *mut c_void) -> *mut c_void {
    // SAFETY: `create` has given this box away.
    let start = *unsafe { Box::from_raw(start.cast::<Start>()) };
    settle(start.lineage, start.inherited_name);
    if let Some(mode) = mode::get() {
        mode.thread_began(start.ticket);
    }
    (start.routine)(start.argument)
}

/// A copy of `attributes` that asks for this policy, unless they ask for one of their own. It shares
/// their memory, so it must not be destroyed.
///
/// # Safety
///
/// `attributes` is null, or has been initialised.
unsafe fn with_policy(
    attributes: *const c_void,
    (policy, param): (c_int, libc::sched_param),
) -> Option<libc::pthread_attr_t> {
    let (mut copy, mut inherits) = (std::mem::MaybeUninit::uninit(), 0);
    // SAFETY: The copy is initialised before it is read, and these calls change only its own fields.
    unsafe {
        match attributes.cast::<libc::pthread_attr_t>().as_ref() {
            Some(&given) => _ = copy.write(given),
            None => _ = libc::pthread_attr_init(copy.as_mut_ptr()),
        }
        let copy = copy.assume_init_mut();
        libc::pthread_attr_getinheritsched(copy, &mut inherits);
        libc::pthread_attr_setinheritsched(copy, libc::PTHREAD_EXPLICIT_SCHED);
        libc::pthread_attr_setschedpolicy(copy, policy);
        libc::pthread_attr_setschedparam(copy, &param);
        (inherits == libc::PTHREAD_INHERIT_SCHED).then_some(*copy)
    }
}

/// # Safety
///
/// As for `pthread_create`.
pub(crate) unsafe fn create(
    thread: *mut pthread_t,
    attributes: *const c_void,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    let Some(mode) = mode::get() else {
        // SAFETY: The caller vouches for the arguments.
        return unsafe { real::pthread_create(thread, attributes, routine, argument) };
    };
    count_child();
    let lineage = last_child();
    let ticket = mode.expect_thread(&lineage, false);
    let start = Box::into_raw(Box::new(Start {
        routine,
        argument,
        lineage,
        inherited_name: name(),
        ticket,
    }));
    // SAFETY: As above.
    let explicit =
        (mode.policy_to_inherit()).and_then(|policy| unsafe { with_policy(attributes, policy) });
    let attributes =
        (explicit.as_ref()).map_or(attributes, |explicit| std::ptr::from_ref(explicit).cast());
    // SAFETY: As above.
    let result = unsafe { real::pthread_create(thread, attributes, begin, start.cast()) };
    if result != 0 {
        // SAFETY: No thread has taken the box.
        drop(unsafe { Box::from_raw(start) });
        // A program that tries again with other attributes gets the same lineage as if it had not failed.
        DESCENT.with(|descent| descent.children.set(descent.children.get().wrapping_sub(1)));
        mode.forget_thread(ticket);
    }
    result
}
