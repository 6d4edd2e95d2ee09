//! A processor's count of notifications, on which a waiter sleeps so that loom reports a lost one
//! as a deadlock.

use std::sync::Mutex;

use loom::thread::{self, Thread};

/// Loom need not see into this: notifications come under the queue's lock, and a poll only delays
/// the waiter's next use of that lock. Hiding it spares loom orders that differ in nothing.
#[derive(Default)]
pub struct Notifier(Mutex<(u32, Option<Thread>)>);

impl Notifier {
    pub fn read(&self) -> u32 {
        self.0.lock().unwrap().0
    }

    pub fn notify(&self) {
        let (count, sleeper) = &mut *self.0.lock().unwrap();
        *count += 1;
        if let Some(sleeper) = sleeper.take() {
            sleeper.unpark();
        }
    }

    /// Returns once the count differs from `seen_count`.
    pub fn poll(&self, seen_count: u32) {
        while self.read() == seen_count {
            self.0.lock().unwrap().1 = Some(thread::current());
            thread::park();
        }
    }
}
