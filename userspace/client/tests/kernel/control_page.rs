//! The control page, and what fork and exec do to a task.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::ControlPage;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, sched};
use libc::{MAP_PRIVATE, MAP_SHARED, PROT_READ, PROT_WRITE};
use std::os::unix::process::CommandExt;

cases! {
    1: a_section_puts_off_a_preemption_and_a_completion_until_it_ends;
    1: only_one_private_writable_page_can_be_mapped;
    2: a_child_inherits_nothing;
    1: exec_keeps_the_policy_and_descriptors_but_not_the_page;
}

fn a_section_puts_off_a_preemption_and_a_completion_until_it_ends() {
    let run = Scenario::new(Api::NoSystem)
        .task(0, 9, 0, |task| {
            let page = ControlPage::map().unwrap();
            page.non_preemptive(|| {
                page.non_preemptive(|| task.run_until(ms(1)));
                assert_eq!(page.read().sched, 1);
                task.run_until(ms(5));
                assert_eq!(page.read().sched, LITMUS_PREEMPTION_PENDING | 1);
            });
            assert_eq!(page.read().sched, 0);
            page.non_preemptive(|| {
                ioctl::complete_job().unwrap();
                task.run_until(ms(25));
            });
            assert!(page.read().irq_count >= 3);
        })
        .task(0, 1, 2, |_| ())
        .run()
        .passed();
    assert_about(run.when(1, Event::SwitchTo), ms(5));
    assert_about(run.when(0, Event::Completion), ms(25));
}

fn only_one_private_writable_page_can_be_mapped() {
    let map = |length, access, flags, offset| {
        let (null, device) = (std::ptr::null_mut(), ioctl::device().unwrap());
        // SAFETY: A new mapping at an address of the kernel's choice changes no memory.
        let page = unsafe { libc::mmap(null, length, access, flags, device, offset) };
        os(page as isize).map(|page| page as *mut [u8; 4096])
    };
    let (both, page) = (PROT_READ | PROT_WRITE, frap_uapi::arch::page_size());
    assert_eq!(errno(map(2 * page, both, MAP_PRIVATE, 0)), libc::EINVAL);
    assert_eq!(
        errno(map(4096, both, MAP_PRIVATE, page as i64)),
        libc::EINVAL
    );
    assert_eq!(errno(map(4096, both, MAP_SHARED, 0)), libc::EINVAL);
    assert_eq!(errno(map(4096, PROT_READ, MAP_PRIVATE, 0)), libc::EINVAL);

    let [first, second] = [(); 2].map(|()| map(4096, both, MAP_PRIVATE, 0).unwrap());
    // SAFETY: Both are mapped pages.
    unsafe {
        // Nothing of the kernel's shows, but for the count of interrupts.
        let page = first.read_volatile();
        assert!(page[..8].iter().chain(&page[16..]).all(|&byte| byte == 0));
        first.cast::<u8>().add(128).write_volatile(42);
        assert_eq!(second.read_volatile()[128], 42);
    }
}

fn a_child_inherits_nothing() {
    let task = enter(0, 1);
    let lock = open(0);
    let child = fork(|| {
        assert_eq!(policy(0), libc::SCHED_OTHER);
        assert_eq!(params_of(sched::tid()).unwrap().period, 0);
        assert_eq!(errno(ioctl::close_lock(lock)), libc::EINVAL);
        task.page().read();
    });
    assert_eq!(child.wait(), End::Killed(libc::SIGSEGV));
    let thread = std::thread::spawn(|| policy(0));
    assert_eq!(thread.join().unwrap(), libc::SCHED_OTHER);
}

fn exec_keeps_the_policy_and_descriptors_but_not_the_page() {
    frap_uapi::proc::set_watchdog(ms(0)).unwrap();
    let child = fork(|| {
        let task = enter(0, 9);
        open(0);
        let script = "test $(cut -d' ' -f41 /proc/$$/stat) = 7 && \
                grep -q 'open locks *= 1' /proc/litmus/frap_stats && while :; do :; done";
        let mut shell = std::process::Command::new("/bin/sh");
        let error = task
            .page()
            .non_preemptive(|| shell.args(["-c", script]).exec());
        panic!("{error}");
    });
    // Only a preemption lets this task come back to end the loop.
    let _task = enter(0, 1);
    let user_ticks = || {
        let stat = procfs::process::Process::new(child.0)
            .unwrap()
            .stat()
            .unwrap();
        assert_ne!(stat.state, 'Z');
        stat.utime
    };
    wait_until(|| user_ticks() > 20);
    signal(child.0, libc::SIGKILL);
    assert_eq!(child.wait(), KILLED);
}
