//! Rules R1 to R3 and the immediate ceiling, with a scenario for each.

use crate::scenario::*;
use crate::support::*;

cases! {
    4: waiters_are_served_in_order_of_request_whatever_their_priority for Named, Numbered, NoSystem;
    3: a_preempted_spinner_is_cancelled_and_joins_again_at_the_tail for Named, Numbered, NoSystem;
    2: with_no_table_a_spinner_is_not_preempted for Named, Numbered, NoSystem;
    1: a_holder_gives_way_at_its_unlock_and_not_before for Named, Numbered, NoSystem;
    1: a_local_lock_raises_its_holder_to_the_ceiling_at_once for Named, Numbered, NoSystem;
    1: the_waiter_of_a_holder_that_sleeps_on_its_cpu_sleeps_too for Named, Numbered;
}

fn waiters_are_served_in_order_of_request_whatever_their_priority(api: Api) {
    let run = Scenario::new(api)
        .task(0, 5, 0, |task| task.section(10))
        .task(1, 1, 6, |task| task.section(1))
        .task(2, 9, 2, |task| task.section(1))
        .task(3, 5, 4, |task| task.section(1))
        .run()
        .passed();
    assert_eq!(run.who(Event::Acquire), [0, 2, 3, 1]);
    assert_about(run.when(1, Event::Acquire), ms(12));
}

fn a_preempted_spinner_is_cancelled_and_joins_again_at_the_tail(api: Api) {
    let run = Scenario::new(api)
        .spins(&[(0, 5, 5), (1, 9, 4), (2, 5, 5)])
        .task(0, 5, 0, |task| task.section(20))
        .task(1, 9, 1, |task| task.section(1))
        .task(2, 5, 2, |task| task.section(1))
        // Equal to the spin priority, so it waits: until the cancellation, and no longer.
        .task(1, 4, 3, |_| burn(ms(1)))
        .task(1, 3, 5, |_| burn(ms(1)))
        // The resumed spinner is raised again.
        .task(1, 6, 10, |_| burn(ms(1)))
        .run()
        .passed();
    if api.has_journal() {
        assert_eq!(run.who(Event::Cancel), [1]);
        assert_about(run.when(1, Event::Cancel), ms(5));
        assert_eq!(run.who(Event::Request), [0, 1, 2, 1]);
    }
    assert_about(run.when(3, Event::SwitchTo), ms(6));
    assert_eq!(run.who(Event::Acquire), [0, 2, 1]);
    assert_about(run.when(5, Event::SwitchTo), ms(22));
}

fn with_no_table_a_spinner_is_not_preempted(api: Api) {
    let run = Scenario::new(api)
        .task(0, 5, 0, |task| task.section(10))
        .task(1, 511, 1, |task| task.section(1))
        .task(1, 1, 2, |_| ())
        .run()
        .passed();
    if api.has_journal() {
        assert_eq!(run.who(Event::Cancel), [0; 0]);
    }
    assert_about(run.when(2, Event::SwitchTo), ms(11));
}

fn a_holder_gives_way_at_its_unlock_and_not_before(api: Api) {
    let run = Scenario::new(api)
        .spins(&[(0, 9, 9)])
        .task(0, 9, 0, |task| (0..2).for_each(|_| task.section(5)))
        .task(0, 1, 1, |_| burn(ms(2)))
        .run()
        .passed();
    assert_about(run.when(1, Event::SwitchTo), ms(5));
}

fn a_local_lock_raises_its_holder_to_the_ceiling_at_once(api: Api) {
    let run = Scenario::new(api)
        .ceiling(5, &[9, 5])
        .task(0, 9, 0, |task| task.section(10))
        .task(0, 7, 1, |_| burn(ms(1)))
        .task(0, 5, 2, |task| task.section(1))
        .task(0, 4, 3, |_| burn(ms(1)))
        .run()
        .passed();
    assert_eq!(run.who(Event::SwitchTo)[..5], [0, 3, 0, 2, 1]);
    assert_about(run.when(2, Event::Acquire), ms(11));
}

fn the_waiter_of_a_holder_that_sleeps_on_its_cpu_sleeps_too(api: Api) {
    let run = Scenario::new(api)
        .task(0, 9, 0, |task| {
            task.lock().unwrap();
            std::thread::sleep(ms(5));
            task.unlock().unwrap();
        })
        .task(0, 1, 1, |task| task.section(1))
        .run()
        .passed();
    assert_about(run.when(0, Event::Block), ms(0));
    assert_about(run.when(1, Event::Block), ms(1));
    assert_eq!(run.who(Event::Request), [0, 1]);
    assert_about(run.when(1, Event::Acquire), ms(5));
    assert_eq!(counter("holder sleeps"), 1);
}
