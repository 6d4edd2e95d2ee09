//! Which thread ended each wait.

use crate::replay::Program;
use crate::step::{ThreadId, Wait};
use crate::timeline::{Timelines, WakeUp};
use frap_posix::Channel;
use frap_uapi::arch::SMALLEST_PAGE;

/// How many calls before a wait's return are looked at.
const MOST_CANDIDATES: usize = 256;

/// Whether `wake_up` can end a wait of `thread` on `awaited`.
fn reaches(program: &Program, wake_up: &WakeUp, thread: ThreadId, awaited: Channel) -> bool {
    let (waker, waiter) = (&program.threads[&wake_up.thread], &program.threads[&thread]);
    wake_up.thread != thread
        && match (wake_up.channel, awaited) {
            // Two processes may map their shared memory at different addresses.
            (Channel::Memory(sent), Channel::Memory(awaited))
                if waker.process != waiter.process =>
            {
                sent % SMALLEST_PAGE as u64 == awaited % SMALLEST_PAGE as u64
            }
            (Channel::Signal(0), Channel::Signal(_))
            | (Channel::Numbered(_) | Channel::Socket | Channel::Counter, Channel::Descriptors) => {
                true
            }
            (sent, awaited) => sent == awaited && sent != Channel::Unknown,
        }
}

/// The first call in the wait that could end it. A call is dated just before it is made, so one from
/// just before the wait may have.
fn waker_of(
    program: &Program,
    wake_ups: &[WakeUp],
    thread: ThreadId,
    wait: &Wait,
    since: u64,
) -> Option<(ThreadId, u64)> {
    let end = wait.end.filter(|_| wait.slept() && !wait.timed_out())?;
    let earlier = wake_ups[..wake_ups.partition_point(|wake_up| wake_up.time <= end)]
        .iter()
        .rev();
    let recent = earlier
        .take(MOST_CANDIDATES)
        .take_while(|wake_up| wake_up.time > since);
    let mut candidates = recent.filter(|wake_up| reaches(program, wake_up, thread, wait.channel));
    let last = candidates.next()?;
    let first = candidates
        .take_while(|wake_up| wake_up.time >= wait.start)
        .last();
    Some(first.unwrap_or(last)).map(|wake_up| (wake_up.thread, wake_up.time))
}

pub(crate) fn find(program: &Program, mut wake_ups: Vec<WakeUp>, timelines: &mut Timelines) {
    wake_ups.sort_by_key(|wake_up| wake_up.time);
    for (&thread, timeline) in timelines {
        let mut since = 0;
        for wait in &mut timeline.waits {
            wait.waker = waker_of(program, &wake_ups, thread, wait, since);
            since = wait.ready().filter(|_| wait.slept()).unwrap_or(since);
        }
    }
}
