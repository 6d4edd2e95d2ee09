//! How far execution times may grow.

use frap_analysis::*;
use frap_model::*;
use strum::VariantArray;

use crate::support::*;
use crate::wide_systems::wide_system;

#[test]
fn the_scaling_factor_is_the_last_that_passes() {
    let factor = |wcet| {
        let system = build(&[], vec![task("only", (0, 1), (wcet, ms(10)), &[])]);
        scaling_factor(&system, Protocol::Frap).map(|factor| factor.to_string())
    };
    assert_eq!(factor(ms(3)).unwrap(), "3.333");
    assert_eq!(factor(ms(10)).unwrap(), "1.000");
    assert_eq!(factor(ms(40)).unwrap(), "0.250");
    assert_eq!(factor(ns(1)).unwrap(), "10000000.000");
    assert_eq!(factor(ms(20_000)), None);

    for system in systems(&Generator::default(), 5) {
        for &protocol in Protocol::VARIANTS {
            let found = scaling_factor(&system, protocol).unwrap().thousandths();
            let passes = |thousandths| {
                let scaled = system
                    .scaled(Factor::from_thousandths(thousandths))
                    .unwrap();
                analyze(&scaled, protocol, Solver::Greedy, Budget::UNLIMITED).schedulable()
            };
            assert!(passes(found) && !passes(found + 1), "{protocol}");
            assert_eq!(passes(1000), found >= 1000, "{protocol}");
        }
    }
}

#[test]
fn the_factor_of_a_table_is_the_last_at_which_that_table_passes() {
    let mut under_the_best = 0;
    let wide = (0..40).map(|seed| wide_system(Feature::VARIANTS, seed).0);
    for system in systems(&Generator::default(), 10).chain(wide) {
        let analysis = frap(&system);
        let scaling = Scaling::new(&system, &analysis);
        let found = scaling.of_table(|_| {}).map_or(0, Factor::thousandths);
        let passes = |thousandths| {
            let scaled = system
                .scaled(Factor::from_thousandths(thousandths))
                .unwrap();
            analyze_table(&scaled, &analysis.table, Solver::Greedy).schedulable()
        };
        assert!((found == 0 || passes(found)) && !passes(found + 1));
        let best = scaling.of_system(|_| {});
        let best = best.map_or(0, Factor::thousandths);
        let can_pass = |thousandths| {
            let scaled = system.scaled(Factor::from_thousandths(thousandths));
            is_schedulable(
                &scaled.unwrap(),
                Protocol::Frap,
                Solver::Greedy,
                Budget::UNLIMITED,
            )
        };
        assert!((best == 0 || can_pass(best)) && !can_pass(best + 1));
        assert_eq!(best >= 1000, can_pass(1000));
        assert!(scaling.has_choice() || best == found);
        under_the_best += usize::from(found < best);
    }
    assert!(under_the_best > 0);
}

#[test]
fn every_protocol_keeps_its_table() {
    for system in systems(&Generator::default(), 5) {
        for &protocol in Protocol::VARIANTS {
            let analysis = analyze(&system, protocol, Solver::Greedy, Budget::UNLIMITED);
            let scaling = Scaling::new(&system, &analysis);
            let (kept, best) = (scaling.of_table(|_| {}), scaling.of_system(|_| {}));
            assert!(
                kept <= best && (scaling.has_choice() || kept == best),
                "{protocol}"
            );
            assert_eq!(
                kept >= Some(Factor::ONE),
                analysis.schedulable(),
                "{protocol}"
            );
        }
    }
}
