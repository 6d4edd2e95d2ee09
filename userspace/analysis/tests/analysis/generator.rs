//! Random systems have the shape that the paper describes.

use std::collections::BTreeSet;

use frap_analysis::*;
use frap_model::*;

use crate::support::*;

#[test]
fn default_systems_have_the_papers_shape() {
    for system in systems(&Generator::default(), 50) {
        let tasks = system.tasks();
        let periods: BTreeSet<u64> = tasks
            .iter()
            .map(|task| task.activation.period().unwrap().as_ns())
            .collect();
        assert_eq!(
            (system.processors(), periods.len(), system.locks().len()),
            (12, 60, 12)
        );
        assert!(
            periods
                .iter()
                .all(|period| period % 1_000_000 == 0 && *period <= 1_000_000_000)
        );
        assert_eq!(
            tasks.iter().filter(|task| !task.uses.is_empty()).count(),
            24
        );
        let load: f64 = tasks.iter().map(Task::utilisation).sum();
        assert!((5.99..=6.0).contains(&load), "{load}");
        for used in tasks.iter().flat_map(|task| &task.uses) {
            assert!((1..=5).contains(&used.count) && (us(1)..=us(100)).contains(&used.length));
            assert_eq!(used.spin_priority, None);
        }
        for cpu in 0..12 {
            assert!(
                system
                    .tasks_on(cpu)
                    .is_sorted_by_key(|&id| tasks[id].deadline)
            );
        }
        assert_eq!(System::new(system.description().clone()).unwrap(), system);
    }
}

#[test]
fn a_system_depends_on_its_seed_and_index_alone() {
    let draw = |seed, index| Generator::default().system(seed, index).unwrap();
    assert_eq!(draw(1, 5), draw(1, 5));
    assert_ne!(draw(1, 5), draw(1, 6));
    assert_ne!(draw(1, 5), draw(2, 5));
}

#[test]
fn millisecond_systems_are_contended_and_often_schedulable() {
    for processors in 2..=4 {
        let contended_and_passing = |system: &System| {
            let allowed = system.with_allowance(us(200), us(200)).unwrap();
            (0..2).any(|lock| system.is_global(lock)) && frap(&allowed).schedulable()
        };
        let generator = Generator::millisecond(processors);
        let usable = systems(&generator, 100)
            .filter(contended_and_passing)
            .count();
        assert!(usable >= 30, "{usable} on {processors} processors");
    }
}

#[test]
fn impossible_parameters_are_refused_with_their_cause() {
    let refusal = |change: fn(&mut Generator)| {
        let mut generator = Generator::default();
        change(&mut generator);
        generator.system(0, 0).unwrap_err().to_string()
    };
    assert!(refusal(|g| g.processors = 0).contains("number of processors"));
    assert!(refusal(|g| g.tasks_per_processor = usize::MAX).contains("number of tasks"));
    assert!(refusal(|g| g.resources = Some(0)).contains("number of resources"));
    assert!(refusal(|g| g.max_count = 0).contains("most requests"));
    assert!(refusal(|g| g.sharing = f64::NAN).contains("sharing factor"));
    assert!(refusal(|g| g.task_utilisation = 1.5).contains("utilisation"));
    assert!(refusal(|g| g.length = us(9)..=us(1)).contains("section lengths"));
    assert!(refusal(|g| g.period = ms(1)..=ms(59)).contains("60 whole milliseconds"));
    assert!(refusal(|g| g.period = ms(1)..=Duration::MAX).contains("100 days"));
    assert!(
        refusal(|g| g.length = ms(5000)..=ms(5000)).contains("room for their critical sections")
    );
    assert!(refusal(|g| g.task_utilisation = 0.95).contains("lower the utilisation"));
}
