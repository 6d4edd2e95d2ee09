//! The trace devices and their records.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::{Budget, Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::trace::Trace;
use frap_uapi::{clock, ioctl};
use std::fs::File;
use std::io::{Read, Write};

cases! {
    1: a_reader_blocks_while_events_are_on_and_ends_when_a_handler_turns_them_off;
    2: enabling_is_counted_and_the_last_close_undoes_it;
    1: a_full_buffer_counts_what_it_drops;
    2: spinning_is_bracketed_and_a_cancellation_has_its_own_pair;
    1: schedule_records_give_each_job_a_release_and_a_completion;
    1: a_sleep_timer_has_a_release_latency_too;
}

fn device(name: &str) -> File {
    let mut options = File::options();
    options
        .read(true)
        .write(true)
        .open(format!("/dev/litmus/{name}"))
        .unwrap()
}

fn status(device: &File) -> frap_trace_status {
    let mut status = frap_trace_status {
        size: size_of::<frap_trace_status>() as u32,
        version: FRAP_ABI_VERSION,
        ..Default::default()
    };
    control(device, FRAP_GET_TRACE_STATUS, address(&mut status)).unwrap();
    status
}

fn a_reader_blocks_while_events_are_on_and_ends_when_a_handler_turns_them_off() {
    static DEVICE: std::sync::OnceLock<File> = std::sync::OnceLock::new();
    extern "C" fn turn_off(_: i32) {
        control(DEVICE.get().unwrap(), LITMUS_TRACE_DISABLE, 99_999).unwrap();
    }
    let reader = fork(|| {
        let mut device = DEVICE.get_or_init(|| device("sched_trace0"));
        let mut buffer = [0; 4096];
        assert_eq!(device.read(&mut buffer).unwrap(), 0);
        assert_eq!(errno(device.read(&mut buffer[..23])), libc::EINVAL);
        assert_eq!(control(device, LITMUS_TRACE_ENABLE, 99_999).unwrap(), 0);
        let start = clock::now();
        // SAFETY: The handler makes one system call. `signal` restarts calls.
        unsafe {
            libc::signal(libc::SIGALRM, turn_off as *const () as usize);
            libc::alarm(1);
        }
        assert_eq!(device.read(&mut buffer).unwrap(), 0);
        assert!(clock::now() - start >= ms(1000));
    });
    assert_eq!(reader.wait(), OK);
    let calibrate = |name| control(&device(name), LITMUS_TRACE_CALIBRATE, 0);
    assert_eq!(calibrate("ft_msg_trace0").unwrap(), 0);
    assert_eq!(errno(calibrate("ft_cpu_trace0")), libc::ENOTTY);
}

fn enabling_is_counted_and_the_last_close_undoes_it() {
    let _task = enter(0, 1);
    open(0);
    let mut here = Trace::overheads(0).unwrap();
    let mut locks_traced = || {
        here.records.clear();
        section(0);
        here.drain().unwrap();
        here.records.len()
    };
    let others = [Trace::overheads(1), Trace::messages(1)].map(Result::unwrap);
    assert_eq!(locks_traced(), 0);
    others
        .iter()
        .for_each(|trace| trace.enable(LITMUS_TS_LOCK).unwrap());
    others[0].disable(LITMUS_TS_LOCK).unwrap();
    others[0].disable(LITMUS_TS_LOCK).unwrap();
    assert_eq!(locks_traced(), 1);
    drop(others);
    assert_eq!(locks_traced(), 0);
}

fn a_full_buffer_counts_what_it_drops() {
    let mut trace = Trace::overheads(0).unwrap();
    let mut writer = device("ft_cpu_trace0");
    let capacity = status(&writer).capacity as usize;
    assert_eq!(errno(writer.write(&[0; 17])), libc::EINVAL);
    assert_eq!(errno(device("ft_msg_trace0").write(&[0; 16])), libc::EINVAL);
    writer.write_all(&vec![0; 16 * (capacity + 5)]).unwrap();
    assert_eq!(status(&writer).dropped, 5);
    trace.drain().unwrap();
    writer.write_all(&[0xff; 16]).unwrap();
    trace.drain().unwrap();

    let [.., before, after] = trace.records[..] else {
        panic!("no records")
    };
    assert_eq!(trace.records.len(), capacity + 1);
    assert_eq!(after.sequence - before.sequence, 6);
    assert_eq!(
        (after.stamp_and_tid, after.event, after.cpu),
        (u64::MAX, 0xff, 0)
    );
}

fn spinning_is_bracketed_and_a_cancellation_has_its_own_pair() {
    let mut trace = Trace::overheads(1).unwrap();
    for event in [30, 31, 38, 39, 40, 41, 140, 141] {
        trace.enable(event).unwrap();
    }
    Scenario::new(Api::NoSystem)
        .spins(&[(0, 5, 5), (1, 5, 5)])
        .task(0, 5, 0, |task| task.section(5))
        .task(1, 5, 1, |task| task.section(1))
        .task(1, 1, 2, |_| ())
        .run()
        .passed();
    trace.drain().unwrap();
    let events: Vec<_> = trace.records.iter().map(|record| record.event).collect();
    assert_eq!(events, [30, 38, 140, 141, 39, 38, 39, 31, 40, 41]);
    let flags = trace.records.iter().map(|record| record.flags & 7);
    assert_eq!(flags.skip(2).take(2).collect::<Vec<_>>(), [5, 1]);
}

fn schedule_records_give_each_job_a_release_and_a_completion() {
    let trace = ScheduleTrace::open(0);
    trace.enable();
    let task = fork(|| {
        std::fs::write("/proc/thread-self/comm", "traced").unwrap();
        let params = Params {
            budget: Budget::Precise,
            phase: ms(3),
            sporadic: true,
            ..Params::periodic(0, 1, ms(5), ms(20))
        };
        let mut task = RealTime::enter(&params).unwrap();
        task.wait_next_period().unwrap();
        burn(ms(6));
        std::thread::sleep(ms(30));
    });
    let tid = task.0 as u16;
    assert_eq!(task.wait(), OK);
    ioctl::release_tasks(ms(0)).unwrap();

    let records = trace.drain();
    let (system, records) = records.split_last().unwrap();
    assert_eq!((system.record_type, system.tid), (11, 0));
    assert!(records.iter().all(|record| record.tid == tid));
    let kinds: Vec<_> = records
        .iter()
        .map(|record| (record.record_type, record.job))
        .collect();
    let expected = [
        &[(1, 0), (2, 0), (5, 1), (7, 1), (3, 2), (6, 1)][..],
        &[(5, 2), (7, 2), (3, 3), (6, 2)],
        &[(5, 3), (8, 3), (6, 3), (9, 3), (7, 3), (3, 4)],
        &[(5, 4), (6, 4), (7, 4)],
    ];
    assert_eq!(kinds, expected.concat());
    assert_eq!(records[0].payload, [u64::from_le_bytes(*b"traced\0\0"), 0]);
    assert_eq!(
        records[1].payload,
        [20_000_000 << 32 | 5_000_000, 3_000_000]
    );
    let [release, deadline] = records[4].payload;
    assert_eq!(deadline - release, 20_000_000);
    let forced = [3, 7, 14, 18].map(|index| records[index].payload[1] & 1);
    assert_eq!(forced, [0, 1, 0, 1]);
    assert_about(
        std::time::Duration::from_nanos(records[7].payload[1] >> 1),
        ms(5),
    );
}

fn a_sleep_timer_has_a_release_latency_too() {
    let mut trace = Trace::overheads(0).unwrap();
    let _task = enter(0, 1);
    trace.enable(LITMUS_TS_RELEASE_LATENCY).unwrap();
    (0..5).for_each(|_| std::thread::sleep(ms(3)));
    trace.drain().unwrap();
    let stamps = trace.records.iter().map(|record| record.stamp_and_tid);
    let latencies: Vec<_> = stamps.map(std::time::Duration::from_nanos).collect();
    assert_eq!(latencies.len(), 5);
    assert!(
        latencies
            .iter()
            .all(|latency| !latency.is_zero() && *latency < SLACK),
        "{latencies:?}"
    );
}
