//! A small robot: three periodic threads of plain arithmetic that share its state.
//! `robot.toml` gives their periods, processors and priorities.

use frap_client::{Mutex, Result, Task};
use std::thread;

const SECONDS: u32 = 1;
const WAYPOINTS: usize = 2000;

struct State {
    position: f64,
    route: [f64; WAYPOINTS],
}

/// Stands for real work: a low-pass filter that moves `value` towards `target`.
fn approach(value: f64, target: f64, steps: u32) -> f64 {
    (0..steps).fold(value, |value, _| value + (target - value) / 65536.0)
}

fn control(state: &Mutex<State>, job: u32) -> Result<()> {
    let (from, target) = {
        let state = state.lock()?;
        (state.position, state.route[job as usize % WAYPOINTS])
    };
    let next = approach(from, target, 10_000);
    state.lock()?.position = next;
    Ok(())
}

fn planner(state: &Mutex<State>, job: u32) -> Result<()> {
    let goal = approach(0.0, f64::from(job + 1), 60_000);
    let State { position, route } = &mut *state.lock()?;
    for (index, waypoint) in (0..).zip(route) {
        *waypoint = approach(*position, goal * f64::from(index), 40);
    }
    Ok(())
}

fn logger(state: &Mutex<State>, job: u32, travelled: &mut f64) -> Result<()> {
    let sum: f64 = {
        let state = state.lock()?;
        state
            .route
            .iter()
            .map(|waypoint| waypoint - state.position)
            .sum()
    };
    *travelled = approach(*travelled, sum + f64::from(job), 100_000);
    Ok(())
}

fn run(name: &str, jobs: u32, mut job: impl FnMut(u32) -> Result<()>) -> Result<()> {
    let mut task = Task::begin(name)?;
    (0..jobs).try_for_each(|number| job(number).and_then(|()| task.wait_next_period()))
}

fn main() -> std::result::Result<(), String> {
    let start = State {
        position: 0.0,
        route: [0.0; WAYPOINTS],
    };
    let state = Mutex::open("state", start).map_err(|error| error.to_string())?;
    let mut travelled = 0.0;
    let ended = thread::scope(|scope| {
        let threads = [
            scope.spawn(|| run("control", SECONDS * 200, |job| control(&state, job))),
            scope.spawn(|| run("planner", SECONDS * 48, |job| planner(&state, job))),
            scope.spawn(|| {
                run("logger", SECONDS * 30, |job| {
                    logger(&state, job, &mut travelled)
                })
            }),
        ];
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().expect("it does not panic"))
    });
    ended.map_err(|error| error.to_string())?;
    let position = state.into_inner().position;
    println!("The robot is at {position:.3}, and its log sums to {travelled:.0}.");
    Ok(())
}
