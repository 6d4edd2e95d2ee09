//! Rules R1 to R3 and the immediate ceiling, each staged and read from the trace.

use crate::guest::*;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, proc, table};

#[test]
fn waiters_are_served_in_order_of_request_whatever_their_priority() {
    in_guest(4, || {
        let play = Stage::new()
            .actor(0, 5, 0, |_| section(10))
            .actor(1, 1, 6, |_| section(1))
            .actor(2, 9, 2, |_| section(1))
            .actor(3, 5, 4, |_| section(1))
            .play()
            .passed();
        assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 2, 3, 1]);
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(12));
    });
}

#[test]
fn a_preempted_spinner_is_cancelled_and_joins_again_at_the_tail() {
    in_guest(3, || {
        load_spins(&[(0, 5, 5), (1, 9, 4), (2, 5, 5)]);
        let play = Stage::new()
            .actor(0, 5, 0, |_| section(20))
            .actor(1, 9, 1, |_| section(1))
            .actor(2, 5, 2, |_| section(1))
            // Equal to the spin priority, so it waits: until the cancellation, and no longer.
            .actor(1, 4, 3, |_| burn(ms(1)))
            .actor(1, 3, 5, |_| burn(ms(1)))
            // The resumed spinner is raised again.
            .actor(1, 6, 10, |_| burn(ms(1)))
            .play()
            .passed();
        assert_eq!(play.who(FRAP_EVENT_CANCEL), [1]);
        assert_about(play.when(1, FRAP_EVENT_CANCEL), ms(5));
        assert_about(play.when(3, FRAP_EVENT_SWITCH_TO), ms(6));
        assert_eq!(play.who(FRAP_EVENT_REQUEST), [0, 1, 2, 1]);
        assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 2, 1]);
        assert_about(play.when(5, FRAP_EVENT_SWITCH_TO), ms(22));
    });
}

#[test]
fn with_no_table_a_spinner_is_not_preempted() {
    in_guest(2, || {
        let play = Stage::new()
            .actor(0, 5, 0, |_| section(10))
            .actor(1, 511, 1, |_| section(1))
            .actor(1, 1, 2, |_| ())
            .play()
            .passed();
        assert_eq!(play.who(FRAP_EVENT_CANCEL), []);
        assert_about(play.when(2, FRAP_EVENT_SWITCH_TO), ms(11));
    });
}

#[test]
fn a_holder_gives_way_at_its_unlock_and_not_before() {
    in_guest(1, || {
        load_spins(&[(0, 9, 9)]);
        let play = Stage::new()
            .actor(0, 9, 0, |_| (0..2).for_each(|_| section(5)))
            .actor(0, 1, 1, |_| burn(ms(2)))
            .play()
            .passed();
        assert_about(play.when(1, FRAP_EVENT_SWITCH_TO), ms(5));
    });
}

#[test]
fn a_local_lock_raises_its_holder_to_the_ceiling_at_once() {
    in_guest(1, || {
        let users = [9, 5].map(|priority| entry(0, 0, priority, 5, FRAP_ENTRY_LOCAL));
        table::load(FRAP_CANCELLING, &users).unwrap();
        let play = Stage::new()
            .actor(0, 9, 0, |_| section(10))
            .actor(0, 7, 1, |_| burn(ms(1)))
            .actor(0, 5, 2, |_| section(1))
            .actor(0, 4, 3, |_| burn(ms(1)))
            .play()
            .passed();
        assert_eq!(play.who(FRAP_EVENT_SWITCH_TO)[..5], [0, 3, 0, 2, 1]);
        assert_about(play.when(2, FRAP_EVENT_ACQUIRE), ms(11));
    });
}

#[test]
fn the_waiter_of_a_holder_that_sleeps_on_its_cpu_sleeps_too() {
    in_guest(1, || {
        let play = Stage::new()
            .actor(0, 9, 0, |_| {
                ioctl::lock(0).unwrap();
                std::thread::sleep(ms(5));
                ioctl::unlock(0).unwrap();
            })
            .actor(0, 1, 1, |_| section(1))
            .play()
            .passed();
        assert_about(play.when(0, FRAP_EVENT_BLOCK), ms(0));
        assert_about(play.when(1, FRAP_EVENT_BLOCK), ms(1));
        assert_eq!(play.who(FRAP_EVENT_REQUEST), [0, 1]);
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(5));
        assert_eq!(proc::holder_sleeps().unwrap(), 1);
    });
}
