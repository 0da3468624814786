//! The approximate structures against their guarantees, with both sets of sizes.

use std::ops::Range;

use rand::prelude::*;

use super::history::History;
use super::*;
use crate::measure::Tolerance;
use crate::measure::reference::entropy;

/// The probability that an answer may miss its tolerance. It is high, so that few draws do.
const FAILURE: f64 = 0.2;

/// A query for the entropy of order `alpha` within a tolerance.
fn within(alpha: f64, tolerance: Tolerance, seed: u64) -> Query {
    Query {
        order: Order::new(alpha).unwrap(),
        guarantee: Some(Guarantee { tolerance, failure: FAILURE, seed }),
    }
}

#[test]
fn staircase_keeps_the_bounds_of_its_theorems_with_small_sizes() {
    check_staircase(SMALL_SIZES, 1..260);
}

#[test]
fn staircase_keeps_the_bounds_of_its_theorems_with_the_shipped_sizes() {
    check_staircase(Sizes::SHIPPED, 400..900);
}

/// Holds the bounds to the paper's theorems, on every coloring and weighing.
fn check_staircase(sizes: Sizes, row_counts: Range<usize>) {
    let mut rng = StdRng::seed_from_u64(12);
    let alphas = [1.0, 1.3, 2.0, 40.0];
    let orders = alphas.map(|alpha| Order::new(alpha).unwrap());
    let mut inexact = 0;
    for case in 0..COLORINGS * WEIGHINGS {
        let rows = rng.random_range(row_counts.clone());
        let epsilon = [0.05, 0.3, 0.9][case % 3];
        let all = random_points(&mut rng, rows, 1, case % COLORINGS, case / COLORINGS);
        let mut points = all.clone().classify().weighted;
        points.keep_total_finite().unwrap();
        let frequencies = points.number_by_frequency().frequencies;
        let staircase = Staircase::build(
            &points,
            &frequencies,
            &BuildSettings { epsilon, sizes, ..BuildSettings::new(Method::Staircase, &orders) },
        )
        .unwrap();
        for region in (0..40).map(|_| random_region(&mut rng, rows as u32)) {
            let weights = brute_force(&all, &region).weights;
            for (alpha, order) in alphas.into_iter().zip(orders) {
                let bounds = staircase.bounds(order, &region);
                let truth = entropy(alpha, &weights);
                assert_eq!(bounds.is_some(), truth.is_some());
                let Some((bounds, truth)) = bounds.zip(truth) else { continue };
                let most = if alpha == 1.0 {
                    (1.0 + epsilon) * truth + epsilon
                } else {
                    truth + epsilon * (alpha + 1.0) / (alpha - 1.0)
                };
                assert!(
                    bounds.least <= truth && truth <= bounds.most && bounds.most <= most + 1e-9,
                    "case {case}, order {alpha}: {bounds:?} for {truth}"
                );
                inexact += usize::from(bounds.most > truth + 1e-3);
            }
        }
    }
    // Only a node that has steps gives a bound that is off the truth.
    assert!(inexact > 500, "{inexact}");
}

/// Asks for the first box with many seeds, where `weights` are its colors' true weights. Requires
/// every answer to be sampled, few to fail, seeds to matter, and the mean to be near the truth.
fn assert_keeps_guarantee(
    index: &RankIndex,
    boxes: &RegionBatch,
    weights: &[f64],
    alpha: f64,
    tolerance: Tolerance,
) {
    const SEEDS: u64 = 15;
    let answer = |seed| index.answer(SimdLevel::best(), &within(alpha, tolerance, seed), boxes)[0];
    let answers: Vec<_> = (0..SEEDS).map(answer).collect();
    let truth = entropy(alpha, weights).unwrap();
    let failures =
        answers.iter().filter(|answer| !tolerance.holds(answer.bits.unwrap(), truth)).count();
    assert!(
        answers.iter().all(|answer| !answer.is_exact && answer.samples > 0),
        "order {alpha} within {tolerance}: {answers:?}"
    );
    assert!(
        failures as f64 <= FAILURE * SEEDS as f64,
        "order {alpha} within {tolerance}: {answers:?} for {truth}"
    );
    assert!(answers[0] == answer(0) && answers.iter().any(|other| *other != answers[0]));
    let mean = answers.iter().filter_map(|answer| answer.bits).sum::<f64>() / SEEDS as f64;
    assert!(
        tolerance.holds(truth + 2.0 * (mean - truth), truth),
        "order {alpha} within {tolerance}: a mean of {mean} for {truth}"
    );
}

#[test]
fn sampling_keeps_its_guarantee_with_small_sizes() {
    check_sampling(SMALL_SIZES);
}

#[test]
fn sampling_keeps_its_guarantee_with_the_shipped_sizes() {
    check_sampling(Sizes::SHIPPED);
}

/// Holds `sampling` to its guarantee, before and after changes.
fn check_sampling(sizes: Sizes) {
    const ROWS: usize = 40_000;
    let mut rng = StdRng::seed_from_u64(13);
    // The share of one color, and the weighing: none, mild, or over twelve orders of magnitude.
    for (coordinates, share, weighing) in
        [(1, 0.0, 0), (2, 0.0, 4), (1, 0.66, 2), (3, 0.68, 0), (2, 0.9999, 0), (1, 0.999, 2)]
    {
        let mut points = random_points(&mut rng, ROWS, coordinates, 2, weighing);
        let color = |row: usize| {
            if rng.random_bool(share) && !row.is_multiple_of(4999) {
                0
            } else {
                20_f64.powf(rng.random()) as u32
            }
        };
        points.colors = (0..ROWS).map(color).collect();
        let region = [Span::new(700, ROWS as u32 - 900); 4];
        for changed in [0.0, 0.1] {
            let history = History::new(&mut rng, &points, changed);
            let index =
                reloaded(build(&history.base.points, &settings(Method::Sampling, sizes)).unwrap());
            let deltas = history.deltas(&index);
            let weights =
                brute_force(&history.now.points, &history.now.regions(&[region])[0]).weights;
            for (alpha, tolerance) in [
                (1.0, Tolerance::Additive(0.3)),
                (1.0, Tolerance::Relative(0.15)),
                (2.0, Tolerance::Additive(0.4)),
                (2.5, Tolerance::Relative(0.2)),
            ] {
                assert_keeps_guarantee(
                    &index,
                    &history.batch(&deltas, &[region]),
                    &weights,
                    alpha,
                    tolerance,
                );
            }
        }
    }
}

#[test]
fn auto_samples_its_rare_colors_with_small_sizes() {
    check_sampled_tiers(SMALL_SIZES, 60_000, 40);
}

#[test]
fn auto_samples_its_rare_colors_with_the_shipped_sizes() {
    check_sampled_tiers(Sizes::SHIPPED, 420_000, 12);
}

/// Holds `auto` to its guarantee in one large box, which it must sample, and in `boxes` random
/// ones.
fn check_sampled_tiers(sizes: Sizes, rows: usize, boxes: usize) {
    let mut rng = StdRng::seed_from_u64(14);
    let mut points = random_points(&mut rng, rows, 2, 3, 0);
    // Some frequent colors beside the rare ones, and some rare ones that keep to one place.
    points.colors.iter_mut().step_by(9).for_each(|color| *color = rng.random_range(0..5));
    (20_000..26_000).for_each(|row| points.colors[row] = 200_000 + row as u32 / 6);
    let settings = BuildSettings {
        approximate: true,
        sizes,
        target_bytes: 48 * rows,
        ..BuildSettings::new(Method::Auto, &[Order::SHANNON])
    };
    let index = reloaded(build(&points, &settings).unwrap());

    let region = [
        Span::new(5000, rows as u32 / 6 * 5),
        Span::new(1000, rows as u32 / 12 * 11),
        Span::default(),
        Span::default(),
    ];
    let weights = brute_force(&points, &region).weights;
    for (alpha, tolerance) in [
        (1.0, Tolerance::Additive(0.2)),
        (1.0, Tolerance::Relative(0.02)),
        (0.5, Tolerance::Additive(0.3)),
        (0.0, Tolerance::Additive(0.2)),
    ] {
        assert_keeps_guarantee(&index, &vec![region].into(), &weights, alpha, tolerance);
    }
    // Whatever way a box takes, exact ones included.
    let regions: Vec<_> = (0..boxes).map(|_| random_region(&mut rng, rows as u32)).collect();
    let query = within(1.0, Tolerance::Additive(0.1), 1);
    let answers = index.answer(SimdLevel::best(), &query, &regions.clone().into());
    let exact = entropies(&index, SimdLevel::best(), 1.0, &regions);
    for ((region, answer), exact) in regions.iter().zip(&answers).zip(exact) {
        let truth = entropy(1.0, &brute_force(&points, region).weights);
        crate::measure::reference::assert_close(exact, truth, region);
        let tolerance = Tolerance::Additive(if answer.is_exact { 0.0 } else { 0.1 });
        assert!(
            answer.bits == truth || tolerance.holds(answer.bits.unwrap(), truth.unwrap()),
            "{answer:?} for {truth:?}"
        );
    }
    assert!(
        answers.iter().any(|answer| answer.is_exact)
            && answers.iter().any(|answer| !answer.is_exact)
    );
}

#[test]
fn one_color_and_none_stay_exact_under_any_tolerance() {
    let mut rng = StdRng::seed_from_u64(15);
    for (weighing, sizes) in
        [0, 2].into_iter().flat_map(|weighing| BOTH_SIZES.map(|sizes| (weighing, sizes)))
    {
        let points = random_points(&mut rng, 3000, 1, 0, weighing);
        for method in [Method::Sampling, Method::Staircase] {
            let index = build(&points, &settings(method, sizes)).unwrap();
            for query in
                [within(1.0, Tolerance::Additive(5.0), 0), within(2.0, Tolerance::Relative(0.5), 0)]
            {
                let answers = index.answer(
                    SimdLevel::best(),
                    &query,
                    &vec![[Span::new(9, 2900); 4], Region::default()].into(),
                );
                assert_eq!(
                    [answers[0].bits.map(f64::to_bits), answers[1].bits.map(f64::to_bits)],
                    [Some(0), None]
                );
            }
        }
    }
}

#[test]
fn weights_too_small_to_draw_by_are_answered_exactly() {
    let mut points = random_points(&mut StdRng::seed_from_u64(16), 9000, 1, 2, 0);
    for (weight, is_exact) in [(1e-200, false), (5e-324, true)] {
        points.weights = Some(vec![weight; points.len()]);
        for sizes in BOTH_SIZES {
            let index = build(&points, &settings(Method::Sampling, sizes)).unwrap();
            let query = within(1.0, Tolerance::Additive(0.5), 0);
            assert_eq!(
                index.answer(SimdLevel::best(), &query, &vec![[Span::new(0, 9000); 4]].into())[0]
                    .is_exact,
                is_exact
            );
        }
    }
}
