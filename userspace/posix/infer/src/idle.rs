//! Real-time threads that have no jobs, since they only start the others and wait for them to end.

use crate::cycle::Cycles;
use crate::replay::Program;
use crate::step::ThreadId;
use crate::timeline::Timeline;
use frap_posix::Call;

/// Whether a thread with no loop is one. A wait for input could be one for an event that did not come
/// in this measurement, and that would need a bound.
pub(crate) fn is_idle(
    program: &Program,
    thread: ThreadId,
    timeline: &Timeline,
    cycles: &Cycles,
) -> bool {
    let Some(first_job) = cycles
        .values()
        .filter_map(|cycle| Some(cycle.jobs.first()?.start))
        .min()
    else {
        return false;
    };
    let mut waits = timeline
        .waits
        .iter()
        .filter(|wait| wait.end.is_none_or(|end| wait.slept() && end > first_job));
    let awaits_input = |call| {
        [
            Call::Read,
            Call::Poll,
            Call::Ioctl,
            Call::Queue,
            Call::Timer,
        ]
        .contains(&call)
    };
    let started_a_task = cycles
        .keys()
        .any(|&task| program.ancestors(task).any(|ancestor| ancestor == thread));
    !waits.clone().any(|wait| awaits_input(wait.site.0))
        && (started_a_task || waits.any(|wait| wait.site.0 == Call::Join))
}
