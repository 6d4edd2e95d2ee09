//! The calls that make, set and end timers.

use super::call::{Hooked, hooks};
use crate::timers::{self, Id};
use libc::{c_int, itimerspec, itimerval, sigevent, timespec, timeval};

hooks! {
    timerfd_create => |call| {
        let result = call.pass_on();
        if result as c_int >= 0 {
            timers::create(Id::Descriptor(result as c_int), call.int(0), 0, 0);
        }
        result
    };
    timerfd_settime => |call| set(call, Id::Descriptor(call.int(0)));
    close => |call| delete(call, Id::Descriptor(call.int(0)));
    timer_create => create_posix_timer;
    timer_settime => |call| set(call, Id::Posix(call.word(0)));
    timer_delete => |call| delete(call, Id::Posix(call.word(0)));
    setitimer => set_alarm;
}

fn set(call: &Hooked<'_>, id: Id) -> usize {
    if let Some((timer, times)) = timers::find(id).zip(call.value(2)) {
        timer.set(call.int(1) & libc::TIMER_ABSTIME != 0, &times);
    }
    call.pass_on()
}

fn delete(call: &Hooked<'_>, id: Id) -> usize {
    timers::delete(id);
    call.pass_on()
}

fn create_posix_timer(call: &Hooked<'_>) -> usize {
    let (signal, target) =
        call.value(1).map_or((libc::SIGALRM, 0), |event: sigevent| {
            match event.sigev_notify {
                libc::SIGEV_SIGNAL => (event.sigev_signo, 0),
                libc::SIGEV_THREAD_ID => (event.sigev_signo, event.sigev_notify_thread_id),
                _ => (0, 0),
            }
        });
    let result = call.pass_on();
    if let Some(id) = call
        .value(2)
        .filter(|_| result as c_int == 0 && signal != 0)
    {
        timers::create(Id::Posix(id), call.int(0), signal, target);
    }
    result
}

fn set_alarm(call: &Hooked<'_>) -> usize {
    let convert = |time: timeval| timespec {
        tv_sec: time.tv_sec,
        tv_nsec: time.tv_usec.saturating_mul(1000),
    };
    if let Some(times) = call
        .value::<itimerval>(1)
        .filter(|_| call.int(0) == libc::ITIMER_REAL)
    {
        timers::create(Id::Alarm, libc::CLOCK_MONOTONIC, libc::SIGALRM, 0);
        let times = itimerspec {
            it_interval: convert(times.it_interval),
            it_value: convert(times.it_value),
        };
        timers::find(Id::Alarm).inspect(|timer| timer.set(false, &times));
    }
    call.pass_on()
}
