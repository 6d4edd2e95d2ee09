//! How many jobs a window holds.

use frap_model::Activation;

use crate::builders::{ms, ns};

#[test]
fn jitter_brings_jobs_into_a_window_that_are_not_due_in_it() {
    let late = Activation::sporadic(ms(10)).delayed_by(ms(3));
    let windows = [ms(7), ms(7) + ns(1), ms(10), ms(10) + ns(1)];
    assert_eq!(windows.map(|window| late.jobs_in(window)), [1, 2, 2, 2]);
    assert_eq!(windows.map(|window| late.jobs_due_in(window)), [1, 1, 1, 2]);
    assert_eq!(late.min_distance(3), ms(30));
}

#[test]
fn a_background_task_has_any_number_of_jobs_at_once() {
    assert_eq!(Activation::Background.jobs_in(ns(1)), u64::MAX);
    assert_eq!(Activation::Background.min_distance(3), ns(0));
}
