//! Which of a processor's tasks runs, and what a spin lock does to that.

use frap_protocol::{Access, LockQueue, Priority, Processor, ReleaseCause, Slot};

fn priority(number: u32) -> Priority {
    Priority::base(number).unwrap()
}

fn ready(cpu: &mut Processor<8>, number: u32, id: u32) -> Slot {
    let slot = cpu.add(priority(number), id).unwrap();
    cpu.wake(slot);
    slot
}

#[test]
fn tasks_run_by_priority_then_by_id() {
    let mut cpu = Processor::new(0);
    let arrivals = [(511, 1), (64, 9), (1, 5), (64, 2), (63, 7), (64, 4)];
    let slots = arrivals.map(|(number, id)| ready(&mut cpu, number, id));
    for arrival in [2, 4, 3, 5, 1, 0] {
        assert_eq!(cpu.most_urgent(), Some(slots[arrival]));
        cpu.block(slots[arrival]);
    }
    assert_eq!(cpu.most_urgent(), None);
}

#[test]
fn a_ceiling_holds_off_its_equal_until_the_unlock() {
    let (mut cpu, mut lock) = (Processor::new(0), LockQueue::new());
    let holder = ready(&mut cpu, 9, 9);
    let _ = cpu.try_lock(holder, Access::local(priority(5)), &mut lock);
    let equal = ready(&mut cpu, 5, 1);
    let above = ready(&mut cpu, 4, 2);
    assert_eq!(cpu.most_urgent(), Some(above));
    cpu.block(above);
    assert_eq!(cpu.most_urgent(), Some(holder));
    assert!(cpu.unlock(holder, &mut lock, ReleaseCause::Unlocked, |_| ()));
    assert_eq!(cpu.most_urgent(), Some(equal));
}

#[test]
fn a_holder_that_wakes_outranks_a_non_preemptive_spinner() {
    let (mut cpu, mut lock) = (Processor::new(0), LockQueue::new());
    let access = Access::global(Priority::NON_PREEMPTIVE);
    let holder = ready(&mut cpu, 9, 9);
    let _ = cpu.try_lock(holder, access, &mut lock);
    cpu.block(holder);
    let spinner = ready(&mut cpu, 1, 1);
    assert_eq!(cpu.try_lock(spinner, access, &mut lock).acquired, None);
    cpu.wake(holder);
    assert_eq!(cpu.most_urgent(), Some(holder));
}

#[test]
fn a_holder_that_wakes_does_not_displace_a_running_one() {
    let (mut cpu, mut locks) = (Processor::new(0), [LockQueue::new(), LockQueue::new()]);
    let access = Access::global(Priority::NON_PREEMPTIVE);
    let sleeper = ready(&mut cpu, 1, 1);
    let _ = cpu.try_lock(sleeper, access, &mut locks[0]);
    cpu.block(sleeper);
    assert_eq!(cpu.most_urgent(), None);
    let running = ready(&mut cpu, 9, 9);
    let _ = cpu.try_lock(running, access, &mut locks[1]);
    cpu.wake(sleeper);
    assert_eq!(cpu.most_urgent(), Some(running));
    assert!(cpu.unlock(running, &mut locks[1], ReleaseCause::Unlocked, |_| ()));
    assert!(!cpu.unlock(sleeper, &mut locks[0], ReleaseCause::Unlocked, |_| ()));
    cpu.block(sleeper);
    assert_eq!(cpu.most_urgent(), Some(running));
}

#[test]
fn waiters_sleep_in_their_places_while_the_holder_is_suspended() {
    let (mut cpu, mut lock) = (Processor::<8>::new(0), LockQueue::new());
    let access = Access::global(priority(9));
    let [holder, first, second, late] =
        [9, 3, 2, 1].map(|number| cpu.add(priority(number), 0).unwrap());
    let _ = cpu.try_lock(holder, access, &mut lock);
    lock.holder_suspends(|_| ());
    for waiter in [first, second] {
        assert_eq!(cpu.try_lock(waiter, access, &mut lock).acquired, None);
        assert!(cpu.is_parked(waiter) && !cpu.cancel(waiter, &mut lock, |_| ()));
    }
    lock.holder_resumes();
    let _ = cpu.try_lock(late, access, &mut lock);
    assert!(cpu.is_parked(late) && lock.sleeper_to_wake().is_none());

    let _ = cpu.unlock(holder, &mut lock, ReleaseCause::Unlocked, |_| ());
    assert_eq!(lock.sleeper_to_wake(), Some(cpu.task_slot(first)));
    assert!(cpu.withdraw(first, &mut lock, |_| ()));
    for waiter in [second, late] {
        assert_eq!(lock.sleeper_to_wake(), Some(cpu.task_slot(waiter)));
        assert!(cpu.try_lock(waiter, access, &mut lock).acquired.is_some());
        let _ = cpu.unlock(waiter, &mut lock, ReleaseCause::Unlocked, |_| ());
    }
    let _ = cpu.try_lock(holder, access, &mut lock);
    let _ = cpu.try_lock(first, access, &mut lock);
    assert!(!cpu.is_parked(first), "it spins again once nobody sleeps");
}

#[test]
fn an_inheritance_outlasts_a_section_and_overrides_the_throttle() {
    let (mut cpu, mut lock) = (Processor::new(0), LockQueue::new());
    let owner = ready(&mut cpu, 9, 1);
    let _ = cpu.try_lock(owner, Access::global(priority(9)), &mut lock);
    let middle = ready(&mut cpu, 5, 2);
    cpu.inherit(owner, Some(priority(1)));
    assert!(!cpu.unlock(owner, &mut lock, ReleaseCause::Unlocked, |_| ()));
    cpu.throttle(owner, true);
    assert_eq!(cpu.most_urgent(), Some(owner));
    cpu.inherit(owner, None);
    assert_eq!(
        (cpu.most_urgent(), cpu.priority(owner)),
        (Some(middle), None)
    );
}

#[test]
fn equals_that_yield_take_turns() {
    let mut cpu = Processor::new(0);
    let equals = [1, 2, 3].map(|id| ready(&mut cpu, 5, id));
    ready(&mut cpu, 6, 0);
    for turn in 0..7 {
        assert_eq!(cpu.most_urgent(), Some(equals[turn % 3]));
        cpu.yield_to_equals(equals[turn % 3]);
    }
}

#[test]
fn a_full_processor_takes_no_task() {
    let mut cpu = Processor::<1>::new(0);
    let only = cpu.add(priority(1), 0).unwrap();
    assert_eq!(cpu.add(priority(2), 1), None);
    cpu.remove(only);
    assert_eq!(cpu.add(priority(2), 1), Some(only));
}
