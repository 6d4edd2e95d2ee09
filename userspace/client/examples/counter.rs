//! Two periodic tasks on two processors count together under one FRAP lock.

use frap_client::litmus::{Lock, Params, RealTime};
use std::fs::File;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

static COUNTER: AtomicU32 = AtomicU32::new(0);

fn count(cpu: u32, namespace: &File) -> frap_client::Result<()> {
    let ms = Duration::from_millis;
    let mut task = RealTime::enter(&Params::periodic(cpu, 1, ms(1), ms(10)))?;
    let lock = Lock::open(namespace, 0)?;
    for _ in 0..10 {
        let guard = task.lock(&lock)?;
        COUNTER.store(COUNTER.load(Relaxed) + 1, Relaxed);
        drop(guard);
        task.wait_next_period()?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let namespace = File::create("counter.locks")?;
    std::thread::scope(|scope| {
        let other = scope.spawn(|| count(1, &namespace));
        count(0, &namespace).and(other.join().expect("the other task panicked"))
    })?;
    println!("counted to {}", COUNTER.load(Relaxed));
    Ok(())
}
