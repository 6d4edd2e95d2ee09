//! One periodic `SCHED_FIFO` thread, in a language whose locks bypass the C library. A test builds it
//! with rustc alone.

const MONOTONIC: i32 = 1;
const ABSOLUTE: i32 = 1;
const FIFO: i32 = 1;

unsafe extern "C" {
    safe fn sched_setscheduler(thread: i32, policy: i32, priority: &i32) -> i32;
    safe fn clock_gettime(clock: i32, time: &mut [i64; 2]) -> i32;
    safe fn clock_nanosleep(
        clock: i32,
        flags: i32,
        time: &[i64; 2],
        left: Option<&mut [i64; 2]>,
    ) -> i32;
}

fn control() {
    assert_eq!(sched_setscheduler(0, FIFO, &30), 0);
    let mut now = [0; 2];
    clock_gettime(MONOTONIC, &mut now);
    let origin = now[0] * 1_000_000_000 + now[1] + 200_000_000;
    for due in (0..20).map(|job| origin + job * 5_000_000) {
        clock_nanosleep(
            MONOTONIC,
            ABSOLUTE,
            &[due / 1_000_000_000, due % 1_000_000_000],
            None,
        );
    }
}

fn main() {
    let thread = std::thread::Builder::new().name("control".to_owned());
    thread.spawn(control).unwrap().join().unwrap();
}
