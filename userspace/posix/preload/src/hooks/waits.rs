//! The calls in which a thread waits for anything but a lock, and those that end such waits.

use super::call::{Hooked, hooks};
use crate::glibc::{keeping_errno, tid_of};
use crate::mode::Object;
use crate::time::{Until, due_in, due_on};
use crate::timers::{self, Id, Timer};
use frap_posix::{Call, Channel, Due};
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, c_int, clockid_t, sembuf, sigset_t, timeval};
use std::time::Duration;

hooks! {
    clock_nanosleep => |call| {
        let due = match call.int(1) & libc::TIMER_ABSTIME {
            0 => call.value(2).and_then(|length| due_on(call.int(0), &length)),
            _ => at(call, call.int(0), 2),
        };
        sleep_until(call, due)
    };
    nanosleep | thrd_sleep => |call| sleep_until(call, after(call, 0));
    usleep => |call| sleep_until(call, Some(due_in(Duration::from_micros((call.word(0) as u32).into()))));
    sleep => |call| sleep_until(call, Some(due_in(Duration::from_secs((call.word(0) as u32).into()))));
    sched_yield | thrd_yield => |call| call.mode.yields(call.frame.site, &|| call.pass_on());

    poll | __poll_chk => |call| poll_until(call, after_milliseconds(call, 2));
    ppoll | __ppoll_chk => |call| poll_until(call, after(call, 2));
    epoll_wait | epoll_pwait => |call| poll_until(call, after_milliseconds(call, 3));
    epoll_pwait2 => |call| poll_until(call, after(call, 3));
    pselect => |call| poll_until(call, after(call, 4));
    select => |call| poll_until(call, call.value(4).and_then(length_of).map(due_in));

    read | __read_chk | eventfd_read => read_or_await_timer;
    readv | recv | __recv_chk | recvfrom | __recvfrom_chk | recvmsg | recvmmsg | accept | accept4
        => |call| call.wait(Call::Read, descriptor(call), None);
    write | writev | eventfd_write | send | sendto | sendmsg | sendmmsg | mq_send | mq_timedsend
        => |call| send_to(call, descriptor(call));
    ioctl => |call| call.wait(Call::Ioctl, Object::UNKNOWN, None);

    mq_receive => |call| call.wait(Call::Queue, descriptor(call), None);
    mq_timedreceive => |call| call.wait(Call::Queue, descriptor(call), at(call, CLOCK_REALTIME, 4));
    msgrcv => |call| call.wait(Call::Queue, numbered(call), None);
    msgsnd => |call| send_to(call, numbered(call));

    sigwait | sigwaitinfo => |call| await_signal(call, None);
    sigtimedwait => |call| await_signal(call, after(call, 2));
    sigsuspend | pause => await_handler;
    pthread_kill | pthread_sigqueue => |call| call.wake(signal_for(tid_of(call.word(0) as _).unwrap_or(0)));
    tgkill => |call| call.wake(signal_for(call.int(1)));
    kill | sigqueue => |call| call.wake(signal_for(0));

    pthread_barrier_wait => |call| {
        call.mode.wakes(Object::at(call.word(0)));
        call.wait(Call::Barrier, Object::at(call.word(0)), None)
    };
    pthread_join | thrd_join | wait | waitpid | waitid | wait3 | wait4
        => |call| call.wait(Call::Join, Object::UNKNOWN, None);
    semop | semtimedop => operate_on_semaphores;
    flock | lockf | lockf64 => |call| call.wait(Call::FileLock, Object::UNKNOWN, None);
}

/// The time on `clock` that an argument points to.
pub(super) fn at(call: &Hooked<'_>, clock: clockid_t, index: usize) -> Option<Due> {
    Until(clock, &call.value(index)?).due()
}

/// The end of the length that an argument points to.
pub(super) fn after(call: &Hooked<'_>, index: usize) -> Option<Due> {
    due_on(CLOCK_MONOTONIC, &call.value(index)?)
}

fn after_milliseconds(call: &Hooked<'_>, index: usize) -> Option<Due> {
    Some(due_in(Duration::from_millis(
        call.int(index).try_into().ok()?,
    )))
}

fn length_of(time: timeval) -> Option<Duration> {
    let fraction = Duration::from_micros(time.tv_usec.try_into().ok()?);
    Duration::from_secs(time.tv_sec.try_into().ok()?).checked_add(fraction)
}

fn descriptor(call: &Hooked<'_>) -> Object {
    Object::Descriptor(call.int(0))
}

fn numbered(call: &Hooked<'_>) -> Object {
    Object::Channel(Channel::Numbered(call.int(0) as u64))
}

pub(super) fn signal_for(tid: c_int) -> Object {
    Object::Channel(Channel::Signal(tid))
}

fn first(dues: impl Iterator<Item = Due>) -> Option<Due> {
    dues.min_by_key(|due| due.time)
}

/// Without a due time the call is not valid, or counts processor time.
fn sleep_until(call: &Hooked<'_>, due: Option<Due>) -> usize {
    match due {
        Some(_) => call.wait(Call::Sleep, Object::UNKNOWN, due),
        None => call.pass_on(),
    }
}

fn poll_until(call: &Hooked<'_>, timeout: Option<Due>) -> usize {
    if timeout.is_some_and(|due| due.length == Some(0)) {
        return call.pass_on();
    }
    let due = first(timeout.into_iter().chain(timers::first_of_thread()));
    call.wait(Call::Poll, Object::Channel(Channel::Descriptors), due)
}

fn read_or_await_timer(call: &Hooked<'_>) -> usize {
    let Some(timer) = timers::find(Id::Descriptor(call.int(0))) else {
        return call.wait(Call::Read, descriptor(call), None);
    };
    let result = call.wait(Call::Timer, Object::UNKNOWN, timer.due());
    if result as c_int >= 0 {
        timer.was_read(call.value(1).unwrap_or(0));
    }
    result
}

fn send_to(call: &Hooked<'_>, object: Object) -> usize {
    call.mode.wakes(object);
    call.wait(Call::Write, Object::UNKNOWN, None)
}

fn await_signal(call: &Hooked<'_>, timeout: Option<Due>) -> usize {
    let set = call.value::<sigset_t>(0);
    // SAFETY: It only reads the set.
    let is_awaited =
        |signal| set.is_some_and(|set| unsafe { libc::sigismember(&set, signal) } == 1);
    let due = first(
        timers::that_signal(is_awaited)
            .filter_map(Timer::due)
            .chain(timeout),
    );
    let result = call.wait(Call::Signal, signal_for(frap_uapi::sched::tid()), due);
    keeping_errno(|| timers::that_signal(is_awaited).for_each(Timer::catch_up));
    result
}

/// The handlers of the signals so far have run, so only a later one ends this wait.
fn await_handler(call: &Hooked<'_>) -> usize {
    let timers = timers::that_signal(|_| true).inspect(|timer| timer.catch_up());
    let due = first(timers.filter_map(Timer::due));
    call.wait(Call::Signal, signal_for(frap_uapi::sched::tid()), due)
}

/// Like `sem_post`, an operation that only adds to a semaphore never waits.
fn operate_on_semaphores(call: &Hooked<'_>) -> usize {
    let operations = call.pointer::<sembuf>(1);
    // SAFETY: The program vouches for the array, unless it is null.
    let may_wait = |index| unsafe { operations.wrapping_add(index).read() }.sem_op <= 0;
    if !operations.is_null() && (0..call.word(2)).any(may_wait) {
        call.wait(Call::SystemVSemaphore, numbered(call), None)
    } else {
        call.wake(numbered(call))
    }
}
