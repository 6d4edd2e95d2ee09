//! Follows threads and processes from their creation to their end.

use super::call::{Hooked, hooks};
use super::locks::as_in_c11;
use crate::exit_hook;
use crate::mode::{self, Ticket};
use crate::real::{self, Routine};
use crate::scheduling::{self, Cpus};
use crate::thread::{self, Lineage, Name};
use frap_posix::Policy;
use libc::{c_int, c_void, pthread_attr_t};
use std::mem::MaybeUninit;

hooks! {
    pthread_create => |call| create(call, call.value(1), 2) as usize;
    thrd_create => |call| as_in_c11(create(call, None, 1));
    _exit | _Exit => |call| {
        call.mode.process_exits(call.int(0) as u8);
        call.pass_on()
    };
}

fn settle(lineage: Lineage, inherited_name: Name) {
    thread::settle(lineage, inherited_name);
    exit_hook::register();
}

/// Called in the main thread, before the program's own code.
pub(crate) fn follow_process() {
    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    // `exit` does not call the `_exit` above.
    extern "C" fn at_exit(status: c_int, argument: *mut c_void) {
        exit_hook::run(argument);
        mode::get().inspect(|mode| mode.process_exits(status as u8));
    }
    extern "C" fn before_fork() {
        thread::count_children(1);
    }
    extern "C" fn in_child() {
        let lineage = thread::last_child();
        settle(lineage, thread::name());
        mode::get().inspect(|mode| mode.thread_began(mode.expect_thread(&lineage, true)));
    }
    exit_hook::register();
    // SAFETY: The handlers touch only the thread's own variables and atomics, and the library is
    // never unloaded.
    unsafe {
        libc::pthread_atfork(Some(before_fork), None, Some(in_child));
        on_exit(at_exit, std::ptr::null_mut());
    }
}

struct Start {
    routine: Routine,
    argument: *mut c_void,
    lineage: Lineage,
    inherited_name: Name,
    ticket: Ticket,
    /// Its creator's processors as Linux has them, and as the program has.
    cpus: Option<[Cpus; 2]>,
}

/// A C11 routine gives an `int`, which `thrd_join` takes from this result.
extern "C-unwind" fn begin(start: *mut c_void) -> *mut c_void {
    // SAFETY: `create` has given this box away.
    let start = *unsafe { Box::from_raw(start.cast::<Start>()) };
    settle(start.lineage, start.inherited_name);
    // Its creator may have moved it already.
    if let Some([_, own]) = start
        .cpus
        .filter(|[of_task, _]| *of_task == scheduling::cpus())
    {
        scheduling::apply_cpus(&own);
    }
    mode::get().inspect(|mode| mode.thread_began(start.ticket));
    (start.routine)(start.argument)
}

/// A copy of `attributes` that asks for this policy, unless they ask for one of their own. It shares
/// their memory, so it must not be destroyed.
fn with_policy(attributes: Option<pthread_attr_t>, policy: Policy) -> Option<pthread_attr_t> {
    let (mut copy, mut inherits) = (MaybeUninit::uninit(), 0);
    let param = libc::sched_param {
        sched_priority: policy.priority,
    };
    // SAFETY: The copy is initialised before it is read, and these calls change only its own fields.
    unsafe {
        match attributes {
            Some(given) => _ = copy.write(given),
            None => _ = libc::pthread_attr_init(copy.as_mut_ptr()),
        }
        let copy = copy.assume_init_mut();
        libc::pthread_attr_getinheritsched(copy, &mut inherits);
        libc::pthread_attr_setinheritsched(copy, libc::PTHREAD_EXPLICIT_SCHED);
        libc::pthread_attr_setschedpolicy(copy, policy.number);
        libc::pthread_attr_setschedparam(copy, &param);
        (inherits == libc::PTHREAD_INHERIT_SCHED).then_some(*copy)
    }
}

/// The processors that the attributes ask for, if any.
fn cpus_of(attributes: &pthread_attr_t) -> Option<Cpus> {
    let mut cpus = Cpus::default();
    // SAFETY: It writes no more than the mask, and fills that with ones if none was set.
    unsafe {
        libc::pthread_attr_getaffinity_np(attributes, size_of::<Cpus>(), cpus.as_mut_ptr().cast())
    };
    Some(cpus).filter(|cpus| *cpus != [u64::MAX; 16])
}

/// The routine is the argument at `index`, and its own argument is the next. The new thread inherits
/// the scheduling that the program gave its creator, and not that of the creator's task.
fn create(call: &Hooked<'_>, attributes: Option<pthread_attr_t>, index: usize) -> c_int {
    let (own, asked) = (
        call.mode.own_scheduling(0),
        attributes.as_ref().and_then(cpus_of),
    );
    asked.inspect(|cpus| _ = call.mode.keeps_cpus(None, cpus));
    thread::count_children(1);
    let lineage = thread::last_child();
    let ticket = call.mode.expect_thread(&lineage, false);
    let start = Box::into_raw(Box::new(Start {
        // SAFETY: The program vouches for its routine.
        routine: unsafe { std::mem::transmute::<*mut c_void, Routine>(call.pointer(index)) },
        argument: call.pointer(index + 1),
        lineage,
        inherited_name: thread::name(),
        ticket,
        cpus: own
            .filter(|_| asked.is_none())
            .map(|own| [scheduling::cpus(), own.cpus]),
    }));
    let inherited = own.and_then(|own| own.policy).filter(Policy::is_inherited);
    let attributes = inherited
        .and_then(|policy| with_policy(attributes, policy))
        .or(attributes);
    let pointer = attributes
        .as_ref()
        .map_or(std::ptr::null(), |given| std::ptr::from_ref(given).cast());
    // SAFETY: The program vouches for the arguments.
    let result = unsafe { real::pthread_create(call.pointer(0), pointer, begin, start.cast()) };
    if result != 0 {
        // SAFETY: No thread has taken the box.
        drop(unsafe { Box::from_raw(start) });
        // A program that tries again with other attributes gets the same lineage as if it had not failed.
        thread::count_children(-1);
        call.mode.forget_thread(ticket);
    }
    if result == libc::EPERM {
        call.mode.lacks_privilege();
    }
    result
}
