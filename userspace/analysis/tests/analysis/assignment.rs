//! The search: what it promises against the other methods, and its proof against every table.

use frap_analysis::*;
use frap_model::*;

use crate::support::*;

/// Whether any table that keeps the given spin priorities passes.
pub fn some_table_passes(system: &System) -> bool {
    let choices = |id: TaskId, used: &LockUse| -> Vec<Priority> {
        let task = &system.tasks()[id];
        if used.spin_priority.is_some() || !system.is_global(used.lock) {
            return vec![used.spin_priority.or(task.priority).unwrap_or_default()];
        }
        let local = system
            .tasks_on(task.cpu)
            .iter()
            .map(|&x| system.tasks()[x].priority);
        local
            .filter(|&priority| priority >= task.priority)
            .map(Option::unwrap_or_default)
            .collect()
    };
    let all_uses = (system.tasks().iter().enumerate())
        .flat_map(|(id, task)| task.uses.iter().map(move |used| (id, used)));
    let tables: usize = all_uses.map(|(id, used)| choices(id, used).len()).product();
    (0..tables).any(|mut number| {
        let table = SpinTable::from_fn(system, |id, used| {
            let choices = choices(id, used);
            let digit = number % choices.len();
            number /= choices.len();
            choices[digit]
        });
        analyze_table(system, &table, Solver::Greedy).schedulable()
    })
}

fn passes(system: &System, protocol: Protocol) -> bool {
    is_schedulable(system, protocol, Solver::Greedy, Budget::UNLIMITED)
}

/// Tiny systems just beyond what the search schedules, where a wrong proof would show.
fn borderline_systems(count: u64) -> impl Iterator<Item = (u64, System, System)> {
    (0..count).filter_map(|seed| {
        let system = tiny_system(seed);
        let uses: usize = system.tasks().iter().map(|task| task.uses.len()).sum();
        let factor = scaling_factor(&system, Protocol::Frap).filter(|_| uses <= 11)?;
        let beyond = Factor::from_thousandths(factor.thousandths() + 1);
        Some((
            seed,
            system.scaled(factor).unwrap(),
            system.scaled(beyond).unwrap(),
        ))
    })
}

#[test]
fn infeasible_means_that_no_table_passes() {
    let (mut proofs, mut undecided, mut only_flexible) = (0, 0, 0);
    for (seed, within, beyond) in borderline_systems(1500) {
        assert_eq!(
            assign(&within, Method::Search, Budget::UNLIMITED).verdict,
            Feasibility::Schedulable,
            "seed {seed}"
        );
        only_flexible +=
            usize::from(!passes(&within, Protocol::Msrp) && !passes(&within, Protocol::Pwlp));
        match assign(&beyond, Method::Search, Budget::UNLIMITED).verdict {
            Feasibility::Infeasible => {
                assert!(!some_table_passes(&beyond), "seed {seed}");
                proofs += 1;
            }
            Feasibility::Undecided => undecided += 1,
            Feasibility::Schedulable => panic!("seed {seed}: the scaling factor is too low"),
        }
    }
    assert!(
        proofs > 500 && undecided * 10 < proofs,
        "{proofs} proofs, {undecided} undecided"
    );
    assert!(only_flexible > 20, "{only_flexible}");
}

#[test]
fn search_schedules_whatever_the_other_methods_do() {
    let long = Generator {
        length: us(1)..=us(300),
        ..Generator::default()
    };
    let (mut gained, mut undecided) = (0, 0);
    let default = Generator::default();
    for system in systems(&default, 600).chain(systems(&long, 400)) {
        let [paper, search] = [Method::Paper, Method::Search]
            .map(|method| assign(&system, method, Budget::UNLIMITED));
        let others = paper.verdict == Feasibility::Schedulable
            || passes(&system, Protocol::Msrp)
            || passes(&system, Protocol::Pwlp);
        assert!(search.analysis.schedulable() || !others);
        assert_eq!(
            search.analysis.schedulable(),
            search.verdict == Feasibility::Schedulable
        );
        assert_eq!(verdict(&system, Method::Search), search.verdict);
        assert_eq!(verdict(&system, Method::Paper), paper.verdict);
        assert_eq!(frap(&system), search.analysis);
        gained += usize::from(search.analysis.schedulable() && !others);
        undecided += usize::from(search.verdict == Feasibility::Undecided);
    }
    assert!(
        gained > 0 && undecided <= 3,
        "{gained} gained, {undecided} undecided"
    );
}

#[test]
fn given_spin_priorities_are_kept_and_the_rest_searched_for() {
    let mut rescued = 0;
    for (seed, within, _) in borderline_systems(400) {
        let mut description = within.describe(&random_table(&within, seed));
        let requests = description
            .tasks
            .iter_mut()
            .flat_map(|task| &mut task.requests);
        requests
            .step_by(2)
            .for_each(|request| request.spin_priority = None);
        let system = System::new(description).unwrap();
        let analysis = frap(&system);
        for (id, task) in system.tasks().iter().enumerate() {
            for used in task.uses.iter().filter(|used| used.spin_priority.is_some()) {
                assert_eq!(analysis.table.get(id, used.lock), used.spin_priority);
            }
        }
        assert_eq!(passes(&system, Protocol::Frap), analysis.schedulable());
        rescued += usize::from(analysis.schedulable());
        assert_eq!(
            assign(&system, Method::Search, Budget::UNLIMITED),
            assign(&within, Method::Search, Budget::UNLIMITED)
        );
    }
    assert!(rescued > 50, "{rescued}");
}

#[test]
fn an_infeasible_system_still_gets_a_table_that_helps_the_other_tasks() {
    let mut urgent = task("urgent", (0, 3), (ms(1), ms(100)), &[]);
    urgent.deadline = Some(ms(7));
    let tasks = vec![
        urgent,
        task("user", (0, 2), (ms(1), ms(100)), &[("r", 1)]),
        task("hopeless", (1, 1), (ms(100), ms(100)), &[("r", 1)]),
    ];
    let assignment = assign(
        &build(&[("r", ms(5))], tasks),
        Method::Search,
        Budget::UNLIMITED,
    );
    assert_eq!(assignment.verdict, Feasibility::Infeasible);
    assert_eq!(assignment.analysis.table.get(1, 0), Some(Priority(2)));
    assert_eq!(
        bounds(&assignment.analysis),
        [Some(ms(6)), Some(ms(17)), None]
    );
}
