//! Running a test's body on the real kernel, and staging tasks there.
#![allow(dead_code, reason = "each test program uses its own part")]

use frap_client::litmus::{Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::trace::Trace;
use frap_uapi::{clock, ioctl, sched, table};
use frap_vm::Vm;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

const INSIDE: &str = "FRAP_TEST_IN_GUEST";

/// Runs `body` in a guest with this many CPUs, on the virtual clock.
pub fn in_guest(cpus: u32, body: impl FnOnce()) {
    let time_limit = Duration::from_secs(300);
    // A coarse clock is quicker to spin on.
    in_machine(Vm::new().cpus(cpus).shift(2).time_limit(time_limit), body);
}

/// Boots this test program, to run the calling test again. There the call runs `body`.
pub fn in_machine(machine: Vm, body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        // A page from the host would take a time that depends on the host's load.
        sched::lock_memory().unwrap();
        return body();
    }
    let program = std::env::current_exe().unwrap();
    let test = thread::current().name().unwrap().to_owned();
    let command = [program.to_str().unwrap(), "--exact", &test, "--nocapture"];
    let outcome = machine.env(INSIDE, "1").output(command).unwrap();
    print!("{}", outcome.stdout_text());
    assert!(outcome.success(), "{outcome}");
    assert!(outcome.stdout_text().contains("ok. 1 passed"), "{outcome}");
}

pub const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// More than the kernel needs to react, on the virtual clock.
pub const SLACK: Duration = Duration::from_micros(400);

#[track_caller]
pub fn assert_about(time: Duration, expected: Duration) {
    assert!(
        time.abs_diff(expected) <= SLACK,
        "{time:?} is not about {expected:?}"
    );
}

#[track_caller]
pub fn errno<T: std::fmt::Debug>(result: io::Result<T>) -> i32 {
    result.unwrap_err().raw_os_error().unwrap()
}

/// The result of a libc call.
pub fn os<T: PartialOrd + Default>(result: T) -> io::Result<T> {
    match result < T::default() {
        true => Err(io::Error::last_os_error()),
        false => Ok(result),
    }
}

/// Any call, for arguments that the client library would not make.
pub fn call(command: u32, argument: u64) -> io::Result<u32> {
    // SAFETY: Tests pass numbers, unmapped addresses, or their own variables.
    unsafe { ioctl::raw(command, argument) }
}

pub fn address<T>(value: &mut T) -> u64 {
    std::ptr::from_mut(value) as u64
}

pub fn params(cpu: u32, priority: u32) -> Params {
    Params::periodic(cpu, priority, ms(10_000), ms(10_000))
}

pub fn enter(cpu: u32, priority: u32) -> RealTime {
    RealTime::enter(&params(cpu, priority)).unwrap()
}

pub fn policy(tid: i32) -> i32 {
    // SAFETY: It takes a number.
    unsafe { libc::sched_getscheduler(tid) }
}

pub fn open_as(lock_type: i32, id: u32) -> io::Result<u32> {
    ioctl::open_lock(File::open("/dev/null")?.as_fd(), lock_type, id)
}

pub fn open(id: u32) -> u32 {
    open_as(FRAP_LOCK as i32, id).unwrap()
}

/// One of LITMUS^RT's own locks. Only some types look at its CPU.
#[derive(Clone, Copy, Debug)]
pub struct StockLock {
    pub kind: u32,
    pub id: u32,
    pub cpu: i32,
}

pub const STOCK_TYPES: [u32; 6] = [
    LITMUS_LOCK_FMLP,
    LITMUS_LOCK_MPCP,
    LITMUS_LOCK_MPCP_VS,
    LITMUS_LOCK_DPCP,
    LITMUS_LOCK_PCP,
    LITMUS_LOCK_DFLP,
];

impl StockLock {
    pub fn open(self) -> io::Result<u32> {
        let namespace = File::open("/dev/null")?;
        ioctl::open_lock_on(namespace.as_fd(), self.kind as i32, self.id, self.cpu)
    }
}

pub fn current_cpu() -> i32 {
    // SAFETY: It takes nothing.
    unsafe { libc::sched_getcpu() }
}

pub fn entry(lock_id: u32, cpu: u32, priority: u32, raised: u32, flags: u32) -> frap_table_entry {
    frap_table_entry {
        lock_id,
        cpu,
        priority,
        raised,
        flags,
    }
}

/// Loads a table for lock 0, from each user's CPU, priority and spin priority.
pub fn load_spins(users: &[(u32, u32, u32)]) {
    let entries = users.iter().map(|&(c, p, spin)| entry(0, c, p, spin, 0));
    table::load(FRAP_CANCELLING, &entries.collect::<Vec<_>>()).unwrap();
}

pub fn spin_while(mut condition: impl FnMut() -> bool) {
    while condition() {
        std::hint::spin_loop();
    }
}

/// Executes for this long.
pub fn burn(length: Duration) {
    let end = clock::thread_time() + length;
    spin_while(|| clock::thread_time() < end);
}

pub fn signal(pid: i32, signal: i32) {
    // SAFETY: It takes numbers.
    os(unsafe { libc::kill(pid, signal) }).unwrap();
}

/// The letter for the state of a process in `/proc`, such as `T` if it is stopped.
pub fn state(pid: i32) -> char {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    stat.rsplit(") ").next().unwrap().chars().next().unwrap()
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

/// A zeroed value that forked children share.
pub fn shared<T: Default + Sync>() -> &'static T {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    // SAFETY: The mapping is new, big enough, page-aligned and never removed.
    unsafe {
        let memory = libc::mmap(std::ptr::null_mut(), size_of::<T>(), access, flags, -1, 0);
        assert_ne!(memory, libc::MAP_FAILED);
        memory.cast::<T>().write(T::default());
        &*memory.cast()
    }
}

/// How a child ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    Exited(i32),
    Killed(i32),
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
        let mut status = 0;
        // SAFETY: `status` is writable.
        while let Err(error) = os(unsafe { libc::waitpid(self.0, &mut status, 0) }) {
            assert_eq!(error.kind(), io::ErrorKind::Interrupted);
        }
        match libc::WIFEXITED(status) {
            true => End::Exited(libc::WEXITSTATUS(status)),
            false => End::Killed(libc::WTERMSIG(status)),
        }
    }
}

pub fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(ms(1));
    }
}

/// What the processes of a [`Stage`] share.
#[derive(Default)]
pub struct Cast {
    start: AtomicU64,
    pids: [AtomicI32; 8],
}

impl Cast {
    /// The time since the synchronous release.
    pub fn time(&self) -> Duration {
        clock::now() - Duration::from_nanos(self.start.load(SeqCst))
    }

    /// Executes, or is preempted, until this many milliseconds after the release.
    pub fn run_until(&self, time: u64) {
        spin_while(|| self.time() < ms(time));
    }

    pub fn pid(&self, actor: usize) -> i32 {
        self.pids[actor].load(SeqCst)
    }
}

/// Processes that start at set times from one release. Each has lock 0 open as descriptor 0, if the
/// table lets it.
pub struct Stage {
    cast: &'static Cast,
    actors: Vec<Child>,
}

/// What a [`Stage`] did.
pub struct Play {
    pub ends: Vec<End>,
    /// Each event's actor, kind and time.
    pub events: Vec<(usize, u32, Duration)>,
}

impl Stage {
    pub fn new() -> Self {
        Self {
            cast: shared(),
            actors: Vec::new(),
        }
    }

    /// Adds a task, which begins `at` milliseconds after the release.
    pub fn actor(self, cpu: u32, priority: u32, at: u64, part: impl FnOnce(&Cast)) -> Self {
        self.user(&[], (cpu, priority, at), part)
    }

    /// Likewise, a task that has `locks` open, as descriptors from 1 on.
    pub fn user(
        self,
        locks: &[StockLock],
        (cpu, priority, at): (u32, u32, u64),
        part: impl FnOnce(&Cast),
    ) -> Self {
        let params = Params {
            phase: ms(at),
            ..params(cpu, priority)
        };
        self.add(params, locks, part)
    }

    pub fn actor_with(self, params: Params, part: impl FnOnce(&Cast)) -> Self {
        self.add(params, &[], part)
    }

    fn add(mut self, params: Params, locks: &[StockLock], part: impl FnOnce(&Cast)) -> Self {
        let child = fork(|| {
            let mut task = RealTime::enter(&params).unwrap();
            let _ = open_as(FRAP_LOCK as i32, 0);
            locks.iter().for_each(|lock| _ = lock.open().unwrap());
            task.wait_for_release().unwrap();
            part(self.cast);
            // On the virtual clock, an exit would slow the other actors down.
            thread::sleep(ms(100));
            exit(0);
        });
        self.cast.pids[self.actors.len()].store(child.0, SeqCst);
        self.actors.push(child);
        self
    }

    pub fn play(self) -> Play {
        let cpus = 0..frap_uapi::proc::processors().unwrap();
        let mut traces: Vec<_> = cpus.map(|cpu| Trace::events(cpu).unwrap()).collect();
        traces[0].enable(FRAP_ID_EVENTS).unwrap();
        let count = self.actors.len();
        wait_until(|| frap_uapi::proc::waiting_tasks().unwrap() == count as u64);
        let start = clock::now() + ms(20);
        self.cast.start.store(start.as_nanos() as u64, SeqCst);
        assert_eq!(ioctl::release_tasks(start).unwrap() as usize, count);
        let ends = self.actors.into_iter().map(Child::wait).collect();

        traces.iter_mut().for_each(|trace| trace.drain().unwrap());
        let mut records: Vec<_> = traces.into_iter().flat_map(|it| it.records).collect();
        records.sort_by_key(|record| record.sequence);
        let events = records.iter().filter_map(|record| {
            let actor = (0..count).find(|&actor| self.cast.pid(actor) == record.tid as i32)?;
            let time = Duration::from_nanos(record.time).checked_sub(start)?;
            Some((actor, record.kind, time))
        });
        let events = events.collect();
        Play { ends, events }
    }
}

impl Play {
    /// The actors of the events of this kind, in order.
    pub fn who(&self, kind: u32) -> Vec<usize> {
        let events = self.events.iter().filter(|event| event.1 == kind);
        events.map(|event| event.0).collect()
    }

    /// The time of an actor's first event of this kind.
    #[track_caller]
    pub fn when(&self, actor: usize, kind: u32) -> Duration {
        let event = self.events.iter().find(|e| (e.0, e.1) == (actor, kind));
        event.expect("the event happened").2
    }

    /// Checks that no actor failed.
    #[track_caller]
    pub fn passed(self) -> Self {
        assert!(self.ends.iter().all(|&end| end == OK), "{:?}", self.ends);
        self
    }
}

/// Takes lock 0, executes for this many milliseconds, and unlocks.
pub fn section(length: u64) {
    holding(0, || burn(ms(length)));
}

pub fn holding(descriptor: u32, work: impl FnOnce()) {
    ioctl::lock(descriptor).unwrap();
    work();
    ioctl::unlock(descriptor).unwrap();
}

pub fn shell(script: &str) -> std::process::Output {
    let mut command = std::process::Command::new("sh");
    command.args(["-c", script]).output().unwrap()
}
