//! The suite that holds every structure against brute force. A new one costs a line in
//! [`all_with`].

use rand::prelude::*;

use super::*;
use crate::measure::reference::{ORDERS, assert_close, entropy};

/// Holds every structure's weights, counts and entropies in random boxes against brute force. At
/// the first order, every instruction set must give the same bits.
fn check(rng: &mut StdRng, points: &Points, boxes: usize, orders: &[f64], case: &str) {
    let regions: Vec<_> = (0..boxes).map(|_| random_region(rng, points.len() as u32)).collect();
    let truths: Vec<_> = regions.iter().map(|region| brute_force(points, region)).collect();
    for (name, index) in all(points) {
        let index = reloaded(index);
        for (region, Truth { weights, .. }) in regions.iter().zip(&truths).take(4) {
            let found: Vec<_> = index
                .weights(SimdLevel::best(), region)
                .into_iter()
                .map(|(_, weight)| weight)
                .collect();
            for alpha in [0.0, 1.0] {
                assert_close(
                    entropy(alpha, &found),
                    entropy(alpha, weights),
                    (&name, case, region),
                );
            }
        }
        for (region, truth) in regions.iter().zip(&truths) {
            assert_eq!(index.count(&vec![*region].into(), 0), truth.counts, "{name}, {case}");
        }
        for (turn, &alpha) in orders.iter().enumerate() {
            let answers = entropies(&index, SimdLevel::best(), alpha, &regions);
            for ((answer, truth), region) in answers.iter().zip(&truths).zip(&regions) {
                assert_close(*answer, entropy(alpha, &truth.weights), (&name, case, alpha, region));
            }
            for simd_level in SimdLevel::all().into_iter().filter(|_| turn == 0) {
                assert_eq!(
                    entropies(&index, simd_level, alpha, &regions),
                    answers,
                    "{name}, {case}, {}",
                    simd_level.name()
                );
            }
        }
    }
}

/// Checks every coloring with every weighing, on a few rows and on a few hundred.
fn conforms(coordinates: usize) {
    let mut rng = StdRng::seed_from_u64(coordinates as u64);
    for (coloring, weighing) in
        (0..COLORINGS).flat_map(|coloring| (0..WEIGHINGS).map(move |weighing| (coloring, weighing)))
    {
        for rows in [rng.random_range(0..12), rng.random_range(300..700)] {
            let points = random_points(&mut rng, rows, coordinates, coloring, weighing);
            let mut orders = ORDERS.to_vec();
            orders.shuffle(&mut rng);
            orders.truncate(if coordinates == 1 { 10 } else { 3 });
            orders.push(1.0);
            check(
                &mut rng,
                &points,
                16,
                &orders,
                &format!("{rows} rows, coloring {coloring}, weighing {weighing}"),
            );
        }
    }
}

#[test]
fn one_coordinate() {
    conforms(1);
}

#[test]
fn two_coordinates() {
    conforms(2);
}

#[test]
fn three_coordinates() {
    conforms(3);
}

#[test]
fn four_coordinates() {
    conforms(4);
}

/// Enough rows for 32-bit cells and runs of many chunks, and enough colors for several grids.
#[test]
fn many_rows() {
    let mut rng = StdRng::seed_from_u64(5);
    for (coordinates, coloring, weighing) in [(1, 6, 0), (2, 6, 0), (2, 3, 0), (1, 4, 2), (2, 4, 2)]
    {
        let points = random_points(&mut rng, 90_000, coordinates, coloring, weighing);
        let regions: Vec<_> = (0..10).map(|_| random_region(&mut rng, 90_000)).collect();
        let truths: Vec<_> = regions
            .iter()
            .map(|region| entropy(1.0, &brute_force(&points, region).weights))
            .collect();
        for sizes in BOTH_SIZES {
            let target_bytes = 48 * points.len();
            let index =
                build(&points, &BuildSettings { target_bytes, ..settings(Method::Auto, sizes) })
                    .unwrap();
            let answers = entropies(&index, SimdLevel::best(), 1.0, &regions);
            for (at, answer) in answers.into_iter().enumerate() {
                assert_close(answer, truths[at], (coordinates, coloring, regions[at], sizes));
            }
        }
    }
}

#[test]
fn every_method_stays_within_max_bytes_or_refuses() {
    BOTH_SIZES.into_iter().for_each(check_max_bytes);
}

/// Builds under random limits, which an index must keep or else name a size beyond.
fn check_max_bytes(sizes: Sizes) {
    let mut rng = StdRng::seed_from_u64(6);
    let mut built = 0;
    let mut refused = 0;
    for case in 0..150 {
        let method = Method::ALL[case % 6];
        let coordinates = if matches!(method, Method::Blocks | Method::Staircase) {
            1
        } else {
            rng.random_range(1..=3)
        };
        let coloring = rng.random_range(0..COLORINGS);
        let weighing = [0, 0, 2, 4][case / 6 % 4];
        let points = random_points(&mut rng, 300, coordinates, coloring, weighing);
        let limit = rng.random_range(1000..40_000 * coordinates);
        let limited =
            BuildSettings { target_bytes: usize::MAX, max_bytes: limit, ..settings(method, sizes) };
        match build(&points, &limited) {
            Ok(index) => {
                built += 1;
                assert!(index.bytes() <= limit, "{method}: {} over {limit}", index.bytes());
            }
            Err(error) => {
                refused += 1;
                assert!(matches!(error, BuildError::TooLarge { bytes, .. } if bytes > limit));
            }
        }
    }
    assert!(built > 20 && refused > 20, "{built} built, {refused} refused");
}

#[test]
fn a_refused_t_names_one_that_fits() {
    let points = random_points(&mut StdRng::seed_from_u64(7), 2000, 1, 3, 0);
    for (method, too_large, step) in
        [(Method::Blocks, 0.0, -0.05), (Method::ColorBuckets, 1.0, 0.1)]
    {
        let limited = BuildSettings { max_bytes: 500_000, ..settings(method, Sizes::SHIPPED) };
        let build_with = |t| build(&points, &BuildSettings { t: Some(t), ..limited });
        let error = build_with(too_large).unwrap_err();
        let BuildError::TooLarge { t: Some(t), .. } = error else { panic!("{error:?}") };
        assert!(build_with(t).is_ok());
        assert!(build_with(t + step).is_err());
    }
}

#[test]
fn weights_that_no_scale_holds_are_refused() {
    let weights = Some(vec![f64::MAX, f64::MAX, 5e-324]);
    let points = Points { ranks: vec![vec![0, 1, 2]], colors: vec![0, 0, 1], weights, universe: 3 };
    assert_eq!(
        build(&points, &settings(Method::Auto, Sizes::SHIPPED)).unwrap_err(),
        BuildError::WeightRange
    );
}
