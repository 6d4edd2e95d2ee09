//! Each finding in words.

use std::io;

use frap_trace::{Call, Finding, Intruder};

use crate::units::{count, time};

/// The finding as a clause.
pub(crate) fn clause(finding: &Finding) -> String {
    match finding {
        Finding::Omission(clause) => clause.clone(),
        Finding::UnboundedThread(thread) => thread.to_string(),
        Finding::NoRealTimeThread { was_refused: true } => {
            "Linux refused the program a real-time policy, \
            which needs root, CAP_SYS_NICE or an RLIMIT_RTPRIO; under --vm it needs none of them"
                .to_owned()
        }
        Finding::NoRealTimeThread { was_refused: false } => {
            "no thread of the program ran under SCHED_FIFO, SCHED_RR or SCHED_DEADLINE".to_owned()
        }
        Finding::IdleThread { thread } => {
            format!(
                "{thread} is real-time, but only waits for the other threads to end, so it has no jobs"
            )
        }
        Finding::SplitCycle { task } => format!(
            "{task} waits for another thread within its cycle, so each time that it wakes counts as a job, \
             and its bound is for one such job"
        ),
        Finding::WorseThanLinux {
            task,
            response,
            under_linux,
        } => format!(
            "{task} did worse than under Linux's own scheduling: its worst response was {}, and had been {}",
            time(*response),
            time(*under_linux)
        ),
        Finding::RefusedPriority { priority, cpu } => format!(
            "a thread was refused real-time priority {priority} on CPU {cpu}, where the file has no \
             vacant task with it; `frap load` prints each task's options"
        ),
        Finding::RefusedNesting {
            task,
            resource,
            held,
        } => format!(
            "{task} was refused {resource} while it held {held}, in which the file does not list it as `nested`"
        ),
        Finding::RefusedCall { task, call, errno } => {
            let error = io::Error::from_raw_os_error(*errno);
            format!("{task} was refused a call to {}: {error}", purpose(call))
        }
        Finding::Death { of, exit } => {
            let process = of.as_ref().map_or("the program".to_owned(), |of| {
                format!("the process of {of}")
            });
            let end = exit.map_or("was killed".to_owned(), |exit| exit.to_string());
            format!("{process} {end}")
        }
        Finding::Watchdog { task, limit } => format!(
            "the watchdog killed {task}, which stayed in a critical or non-preemptive section for {limit}"
        ),
        Finding::LeftHolding { task, lock } => {
            format!("{task} stopped being a task while it held {lock}")
        }
        Finding::NeverBegan { seconds } => {
            format!("no thread had become a task after {seconds} s, so the program was stopped")
        }
        Finding::Interrupted { after } => format!("the run was interrupted after {after}"),
        Finding::RecordsLost { after, records } => format!(
            "the trace breaks off after {after}, where {records} records were lost; either no CPU was \
             free to read them, or the program overwrote them"
        ),
        Finding::Unreadable { records } => format!(
            "the trace has records that mean nothing ({records}); the program may have overwritten them"
        ),
        Finding::NoJob { task } => format!("{task} finished no job"),
        Finding::Stopped {
            task,
            jobs,
            room,
            at,
            went_on,
            needs,
        } => {
            let ms = at.as_ns() / 1_000_000;
            // `room` counts a burst as one job.
            let jobs = if jobs < room {
                format!("{jobs} of {room}")
            } else {
                jobs.to_string()
            };
            let mut text = format!("{task} stopped after {jobs} jobs, at {ms} ms");
            text.extend(went_on.then_some(", but the program went on until frap stopped it"));
            text.extend(needs.map(|needs| format!(", and a pass needs {needs}")));
            text
        }
        Finding::TooFewJobs {
            task,
            jobs,
            room,
            needs,
        } => format!(
            "{task} finished only {jobs} of the {room} jobs that --duration has room for, and a pass needs {needs}"
        ),
        Finding::MissingJob { task, before } => {
            format!("the trace of {task} has no record of the job before the one due at {before}")
        }
        Finding::MissingRequests {
            task,
            job,
            found,
            declared,
        } => format!(
            "the trace of {task} has records of only {found} of the {declared} requests of job {job}"
        ),
        Finding::MissingExecution {
            task,
            job,
            found,
            declared,
        } => format!(
            "the trace of {task} has records of only {found} of the {declared} that job {job} runs for"
        ),
        Finding::NeverLocked { task } => {
            format!("{task} never took a lock, though the file says that it does")
        }
        Finding::NeverTook { task, lock } => format!("{task} never took {lock}"),
        Finding::Intrusions { by, count } => {
            let what = match by {
                Intruder::StopClass => "Linux's stop class took a processor",
                Intruder::Slice => "Linux, kept waiting for too long, was given a processor",
            };
            let times = if *count == 1 {
                "once".to_owned()
            } else {
                format!("{count} times")
            };
            format!("{what} {times}, which the bounds do not allow for")
        }
        Finding::SleptInJob { task, times } => {
            let times = count(*times as usize, "time");
            format!(
                "{task} slept {times} where it held a lock or was non-preemptive, which no bound allows for"
            )
        }
        Finding::AwaitedThread { task, times } => format!(
            "{task} waited {} for another thread or a lock that is not frap's, and what was seen of \
             such a wait is no bound",
            count(*times as usize, "time")
        ),
        Finding::Sleeps {
            task,
            length,
            pieces,
        } => format!(
            "{task} sleeps in its jobs, so its `suspension` is now {}, in {}",
            time(*length),
            count(*pieces as usize, "piece")
        ),
        Finding::Bursts { task, jobs, period } => format!(
            "{task} had {jobs} jobs within its `period` of {}, so that is now its `burst`",
            time(*period)
        ),
        Finding::NoPath { chain } => {
            format!("no change of input was followed to the end of chain {chain}")
        }
        Finding::NewResource { name, resembles } => {
            let mut text = format!("the program opened {name:?}, which the file lacked");
            text.extend(
                resembles
                    .iter()
                    .map(|known| format!("; if {known:?} was meant, correct the program")),
            );
            text
        }
        Finding::NewRequest { task, resource } => {
            format!("{task} takes {resource}, which the file did not list")
        }
        Finding::UnseenRequest { task, resource } => {
            format!("{task} never took {resource}, so that request is as it was")
        }
    }
}

fn purpose(call: &Call) -> String {
    match call {
        Call::Begin => "begin a task".to_owned(),
        Call::EndJob => "end a job".to_owned(),
        Call::Open(resource) => format!("open {resource}"),
        Call::Lock(resource) => format!("lock {resource}"),
        Call::Wait(resource) => format!("wait for {resource}, which by the file it only tries"),
        Call::Unlock(resource) => format!("unlock {resource}"),
        Call::Preempt => "begin or end a non-preemptive stretch".to_owned(),
        Call::Other => "use frap".to_owned(),
    }
}
