//! The keys by which tasks name each other, and those of bursts and sleeps.

use frap_model::*;

use crate::builders::*;

fn refusal(tasks: Vec<TaskDescription>) -> String {
    System::new(describe(&[("r", ms(1))], tasks))
        .unwrap_err()
        .to_string()
}

#[test]
fn a_line_has_the_period_of_its_first_task_and_priorities_that_fall_along_it() {
    let first = TaskDescription {
        burst: Some(3),
        offset: ms(2),
        ..plain("a", 0, 1, 10)
    };
    let mut tasks = vec![after("b", "c", 0, 1), after("a", "b", 0, 1), first];
    tasks.iter_mut().for_each(|task| task.priority = None);
    let system = build(&[], tasks);
    let (last, first) = (&system.tasks()[0], &system.tasks()[2]);
    assert_eq!(
        (last.activation, last.offset, last.deadline),
        (first.activation, ms(2), Some(ms(10)))
    );
    assert_eq!([0, 1, 2].map(|id| system.rank_of(id)), [3, 2, 1]);
}

#[test]
fn what_could_never_be_released_is_refused() {
    let circle = vec![
        after("a", "tail", 1, 1),
        after("b", "a", 1, 1),
        after("a", "b", 1, 1),
    ];
    let circle = refusal(circle);
    assert!(
        circle.contains("`after` leads in a circle") && !circle.contains("tail"),
        "{circle}"
    );
    assert!(refusal(vec![after("a", "a", 1, 1)]).contains("circle"));
    let misspelt = refusal(vec![plain("sensor", 1, 1, 9), after("sensr", "b", 1, 1)]);
    assert!(misspelt.ends_with("did you mean \"sensor\"?"), "{misspelt}");
    assert!(refusal(vec![background("a", 0, "r"), after("a", "b", 1, 1)]).contains("has no jobs"));
}

#[test]
fn keys_that_contradict_each_other_are_refused() {
    let changed = |change: fn(&mut TaskDescription)| {
        let mut task = after("a", "b", 1, 1);
        change(&mut task);
        refusal(vec![plain("a", 2, 1, 10), task])
    };
    assert!(changed(|task| task.period = ms(10)).contains("`period` does not apply"));
    assert!(changed(|task| task.jitter = ms(1)).contains("`jitter` does not apply"));
    assert!(changed(|task| task.burst = Some(2)).contains("`burst` does not apply"));
    assert!(changed(|task| task.suspensions = Some(2)).contains("needs a `suspension`"));
    assert!(
        changed(|task| (task.suspension, task.suspensions) = (ms(1), Some(0))).contains("is zero")
    );
    let whole =
        changed(|task| (task.suspension, task.non_preemptive) = (ms(1), NonPreemptive::WholeJob));
    assert!(whole.contains("`suspension` does not apply"));
}

#[test]
fn a_chain_is_parted_where_a_task_polls() {
    let tasks = vec![
        plain("a", 4, 1, 10),
        after("a", "b", 3, 1),
        after("b", "c", 2, 1),
        plain("d", 1, 1, 20),
    ];
    let mut description = describe(&[], tasks);
    description.chains.push(ChainDescription {
        name: "path".to_owned(),
        tasks: ["a", "c", "d", "b", "a"].map(str::to_owned).into(),
        ..ChainDescription::default()
    });
    let system = System::new(description).unwrap();
    assert_eq!(
        system.chains()[0].stages,
        [vec![0, 2], vec![3], vec![1], vec![0]]
    );
}
