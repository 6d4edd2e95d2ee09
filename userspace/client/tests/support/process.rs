//! Linux's processes, signals and policies.

use std::io;
use std::sync::atomic::AtomicU32;

#[track_caller]
pub fn errno<T: std::fmt::Debug>(result: io::Result<T>) -> i32 {
    result.unwrap_err().raw_os_error().unwrap()
}

/// The result of a libc call.
pub fn os<T: PartialOrd + Default>(result: T) -> io::Result<T> {
    if result < T::default() {
        Err(io::Error::last_os_error())
    } else {
        Ok(result)
    }
}

pub fn policy(tid: i32) -> i32 {
    // SAFETY: It takes a number.
    unsafe { libc::sched_getscheduler(tid) }
}

pub fn current_cpu() -> i32 {
    // SAFETY: It takes nothing.
    unsafe { libc::sched_getcpu() }
}

pub fn signal(pid: i32, signal: i32) {
    // SAFETY: It takes numbers.
    os(unsafe { libc::kill(pid, signal) }).unwrap();
}

/// The letter for the state of a process in `/proc`, such as `T` if it is stopped.
pub fn state(pid: i32) -> char {
    procfs::process::Process::new(pid)
        .unwrap()
        .stat()
        .unwrap()
        .state
}

/// Puts the calling thread under one of Linux's own policies.
pub fn set_policy(policy: i32, sched_priority: i32) {
    // SAFETY: It reads a structure that outlives the call.
    os(unsafe { libc::sched_setscheduler(0, policy, &libc::sched_param { sched_priority }) })
        .unwrap();
}

/// Gives a signal a handler that does nothing.
pub fn handle(signal: i32, flags: i32) {
    extern "C" fn nothing(_: i32) {}
    // SAFETY: A zeroed `sigaction` is valid, and the handler is safe in any context.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (nothing as *const () as usize, flags);
        os(libc::sigaction(signal, &action, std::ptr::null_mut())).unwrap();
    }
}

/// A priority-inheriting futex, which is an `rt_mutex` in the kernel.
pub fn inheriting(word: &AtomicU32, operation: i32) {
    // SAFETY: The word is valid, and there is no time limit.
    os(unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, 0, 0) }).unwrap();
}

/// Default values that forked children share.
pub fn shared_slice<T: Default + Sync>(count: usize) -> &'static [T] {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    let size = count * size_of::<T>();
    // SAFETY: The mapping is new, big enough, page-aligned and never removed.
    unsafe {
        let memory = libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0);
        assert_ne!(memory, libc::MAP_FAILED);
        (0..count).for_each(|index| memory.cast::<T>().add(index).write(T::default()));
        std::slice::from_raw_parts(memory.cast(), count)
    }
}

/// A default value that forked children share.
pub fn shared<T: Default + Sync>() -> &'static T {
    &shared_slice(1)[0]
}

/// How a child ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    Exited(i32),
    Killed(i32),
}

impl End {
    pub fn of(wait_status: i32) -> Self {
        if libc::WIFEXITED(wait_status) {
            Self::Exited(libc::WEXITSTATUS(wait_status))
        } else {
            Self::Killed(libc::WTERMSIG(wait_status))
        }
    }
}

pub const OK: End = End::Exited(0);
pub const KILLED: End = End::Killed(libc::SIGKILL);

#[must_use]
pub struct Child(pub i32);

/// Runs `body` in a child process, which exits with 101 if it panics.
pub fn fork(body: impl FnOnce()) -> Child {
    // SAFETY: The only other thread is the test harness's, which is waiting and holds no lock.
    match os(unsafe { libc::fork() }).unwrap() {
        0 => {
            let ended = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
            exit(ended.map_or(101, |()| 0))
        }
        pid => Child(pid),
    }
}

/// Ends the process with no unwinding, so with no unlock.
pub fn exit(status: i32) -> ! {
    // SAFETY: It takes a number.
    unsafe { libc::_exit(status) }
}

impl Child {
    pub fn wait(self) -> End {
        End::of(self.wait_status())
    }

    pub fn wait_status(self) -> i32 {
        let mut status = 0;
        // SAFETY: `status` is writable.
        while let Err(error) = os(unsafe { libc::waitpid(self.0, &mut status, 0) }) {
            assert_eq!(error.kind(), io::ErrorKind::Interrupted);
        }
        status
    }
}

pub fn shell(script: &str) -> std::process::Output {
    let mut command = std::process::Command::new("sh");
    command.args(["-c", script]).output().unwrap()
}
