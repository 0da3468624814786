//! Both ways to compare two sides, against the definitions and against exact arithmetic.

use std::f64::consts::LN_2;

use rand::prelude::*;

use super::Divergence::{BrayCurtis, Jaccard, JensenShannon, KullbackLeibler, Psi};
use super::*;
use crate::measure::reference::{assert_digits, divergence};
use crate::measure::{Amount, Mass};

fn listed(weights: &[f64]) -> ColorWeights {
    let present = (0..).zip(weights.iter().copied()).filter(|&(_, weight)| weight != 0.0);
    let (colors, weights) = present.unzip();
    ColorWeights { colors, weights }
}

/// The divergence side by side, with P as a baseline, and with Q as one.
fn every_way(method: Divergence, p: &[f64], q: &[f64]) -> [Option<f64>; 3] {
    let simd_level = SimdLevel::best();
    let from = |side, own: &[f64], other: &[f64]| {
        let mut baseline = Baseline::new(simd_level, method, side);
        // What a baseline held before must leave no trace.
        baseline.set(&listed(&vec![3.0; own.len() + 1]));
        baseline.set(&listed(own));
        baseline.compare(&listed(other), &mut ComparisonBuffers::default())
    };
    [method.of(simd_level, p, q), from(Side::P, p, q), from(Side::Q, q, p)]
}

#[track_caller]
fn assert_known(method: Divergence, p: &[f64], q: &[f64], expected: f64, tolerance: f64) {
    for found in every_way(method, p, q) {
        let found = found.unwrap();
        assert!((found / expected - 1.0).abs() <= tolerance, "{method:?}: {found} for {expected}");
    }
}

#[test]
fn known_values() {
    assert_known(JensenShannon, &[1.0, 0.0], &[1.0, 1.0], 0.311_278, 1e-6);
    assert_known(KullbackLeibler, &[5.0, 5.0], &[9.0, 1.0], 0.736_966, 1e-6);
    assert_known(Psi, &[5.0, 5.0], &[9.0, 1.0], 0.878_890, 1e-6);
    assert_known(BrayCurtis, &[1.0, 0.0, 3.0], &[1.0, 1.0, 0.0], 2.0 / 3.0, 1e-15);
    assert_known(Jaccard, &[1.0, 0.0, 3.0], &[1.0, 1.0, 0.0], 2.0 / 3.0, 1e-15);
}

#[test]
fn any_weights_match_the_definitions_on_every_instruction_set() {
    let mut rng = StdRng::seed_from_u64(3);
    for case in 0..400 {
        let range: f64 = [0.1, 0.5, 20.0, 1023.0][case % 4];
        let colors = rng.random_range(1..if case < 12 { 1500 } else { 12 });
        let absent = *[0.0, 0.0, 0.3, 0.9].choose(&mut rng).unwrap();
        let mut side = || -> Vec<f64> {
            let unit = *[1.0, 1.0, 1e-15].choose(&mut rng).unwrap();
            let weight = |_| {
                let weight = unit * rng.random_range(-range..range).exp2();
                if rng.random_bool(absent) { 0.0 } else { weight }
            };
            (0..colors).map(weight).collect()
        };
        let [p, q] = [side(), side()];
        for method in Divergence::ALL {
            let answers = every_way(method, &p, &q);
            for found in answers {
                assert_digits(found, divergence(method.name(), &p, &q), (case, method));
            }
            for simd_level in SimdLevel::all() {
                assert_eq!(method.of(simd_level, &p, &q), answers[0]);
            }
        }
    }
}

#[test]
fn equal_sides_are_exactly_zero_and_sides_apart_exactly_one() {
    let counts = [1.0, 7.0, 0.0, 1234.0, 3.0];
    for method in Divergence::ALL {
        for unit in [1.0, 0.1, 5e-324, 1e305] {
            let side = counts.map(|count| count * unit);
            let answers = every_way(method, &side, &side);
            assert_eq!(answers.map(|found| found.map(f64::to_bits)), [Some(0); 3]);
        }
        assert_eq!(every_way(method, &[0.1 + 0.2, 1.0], &[0.3, 1.0]), [Some(0.0); 3]);
        assert_eq!(every_way(method, &counts, &[0.0; 5]), [None; 3]);
    }
    for method in [JensenShannon, KullbackLeibler, Psi] {
        assert_eq!(every_way(method, &counts, &counts.map(|count| count * 7.0)), [Some(0.0); 3]);
    }
    for method in [JensenShannon, BrayCurtis, Jaccard] {
        assert_eq!(every_way(method, &[0.1, 0.7, 0.0], &[0.0, 0.0, 0.3]), [Some(1.0); 3]);
    }
}

/// With shares of ½ ± δ against ½, each divergence is a multiple of δ², to 12 digits and more.
#[test]
fn nearly_equal_sides_keep_their_digits() {
    for rows in [1e7, 3e7] {
        let p = [rows + 1.0, rows - 1.0];
        let q = [rows + 5.0, rows + 5.0];
        let square = (0.5 / rows) * (0.5 / rows);
        assert_known(JensenShannon, &p, &q, 0.5 * square / LN_2, 1e-12);
        assert_known(KullbackLeibler, &p, &q, 2.0 * square / LN_2, 1e-12);
        assert_known(Psi, &p, &q, 4.0 * square, 1e-12);
    }
}

/// Beside one color of weight `heavy`, each divergence is that of the light colors over `heavy`.
#[test]
fn one_heavy_color_does_not_drown_the_others() {
    for heavy in [1e13, 1e20, 1e300] {
        let [p, q] = [[heavy, 1.0], [heavy, 2.0]];
        let mixed = (2.0_f64 / 3.0).log2() / 2.0 + (4.0_f64 / 3.0).log2();
        assert_known(JensenShannon, &p, &q, mixed / heavy, 1e-11);
        assert_known(KullbackLeibler, &p, &q, (1.0 / LN_2 - 1.0) / heavy, 1e-11);
        assert_known(Psi, &p, &q, LN_2 / heavy, 1e-11);
        assert_known(BrayCurtis, &p, &q, 0.5 / heavy, 1e-11);

        let lacking = [heavy, 0.0];
        assert_known(JensenShannon, &lacking, &q, 1.0 / heavy, 1e-11);
        assert_known(KullbackLeibler, &lacking, &q, 2.0 / LN_2 / heavy, 1e-11);
        assert_eq!(every_way(KullbackLeibler, &q, &lacking), [Some(f64::INFINITY); 3]);
    }
}

#[test]
fn a_total_beyond_the_largest_float_keeps_its_shares() {
    let mut large = Mass::default();
    (0..4).for_each(|_| large.add(1e308));
    let p = [large.pack(), 1e308, 5e-324];
    let q = [1.0, 1.0, 2.0];
    let expected = 0.8 * (0.8_f64 / 0.25).log2() + 0.2 * (0.2_f64 / 0.25).log2();
    assert_known(KullbackLeibler, &p, &q, expected, 1e-12);
    // The last share of P is too small for a float, and still is not 0.
    let log_share = -1074.0 - 1e308_f64.log2() - 5.0_f64.log2();
    let expected = 0.25 * (0.25_f64 / 0.8 * 0.25 / 0.2).log2() + 0.5 * (-1.0 - log_share);
    assert_known(KullbackLeibler, &q, &p, expected, 1e-12);
}
