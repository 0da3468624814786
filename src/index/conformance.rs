//! The suite that holds every structure against brute force. A new one costs a line in [`all`].

use std::collections::BTreeMap;

use rand::prelude::*;

use super::auto::{Kind, Tier, Tiers};
use super::*;
use crate::measure::reference::{ORDERS, assert_close, entropy};

const DECLARED: [f64; 9] = [1.0, 0.0, 0.001, 0.5, 0.991, 1.011, 2.0, 30.0, f64::INFINITY];

pub(super) fn build(
    points: &Points,
    method: Method,
    t: Option<f64>,
    target_bytes: usize,
    max_bytes: usize,
) -> Result<RankIndex, Refusal> {
    let orders = DECLARED.map(|alpha| Order::new(alpha).unwrap());
    let settings =
        Settings { method, orders: &orders, t, target_bytes, max_bytes, progress: &|_| {} };
    RankIndex::build(points.clone(), &settings)
}

/// `auto` with two tiers each of two kinds, since on small inputs its planner mostly picks scans.
fn with_tiers(points: &Points, kinds: [Kind; 2], blocks: usize) -> RankIndex {
    let mut index = build(points, Method::Auto, None, 0, usize::MAX).unwrap();
    let [mut points, ..] = points.clone().classify();
    points.keep_total_finite().unwrap();
    let frequencies = points.number_by_frequency();
    let cuts = [0, 1, 3, 6, 12].map(|twelfths| frequencies.len() * twelfths / 12);
    let tiers = cuts
        .windows(2)
        .map(|ends| ends[0]..ends[1])
        .zip(kinds.into_iter().flat_map(|kind| [kind; 2]))
        .map(|(colors, kind)| Tier { colors, kind, blocks });
    let tiers: Vec<_> = tiers.filter(|tier| !tier.colors.is_empty()).collect();
    let orders = DECLARED.map(|alpha| Order::new(alpha).unwrap());
    let settings = Settings {
        method: Method::Auto,
        orders: &orders,
        t: None,
        target_bytes: 0,
        max_bytes: 0,
        progress: &|_| {},
    };
    index.structure = Box::new(Tiers::build_planned(points, &frequencies, &tiers, &settings));
    index
}

/// Every structure that can index these points.
pub(super) fn all(points: &Points) -> Vec<(&'static str, RankIndex)> {
    let plain = |method, t, target| build(points, method, t, target, usize::MAX).unwrap();
    let mut all = vec![
        ("auto", plain(Method::Auto, None, 1 << 20)),
        ("auto, smallest", plain(Method::Auto, None, 0)),
        ("grids", with_tiers(points, [Kind::Grid; 2], [40, 14, 7, 5][points.coordinates() - 1])),
        ("per_color", plain(Method::PerColor, None, 0)),
    ];
    if points.coordinates() == 1 {
        all.extend([
            ("grid and pair table", with_tiers(points, [Kind::Grid, Kind::Blocks], 23)),
            ("blocks", plain(Method::Blocks, None, 1 << 16)),
            ("blocks, t = 0.5", plain(Method::Blocks, Some(0.5), 0)),
            ("blocks, t = 1", plain(Method::Blocks, Some(1.0), 0)),
        ]);
        if points.len() < 100 {
            all.push(("blocks, t = 0", plain(Method::Blocks, Some(0.0), 0)));
        }
    }
    all
}

const COLORINGS: usize = 7;
const WEIGHINGS: usize = 7;

fn random_points(
    rng: &mut StdRng,
    rows: usize,
    coordinates: usize,
    coloring: usize,
    weighing: usize,
) -> Points {
    let mut ranks = vec![(0..rows as u32).collect::<Vec<_>>(); coordinates];
    for column in &mut ranks[1..] {
        // Independent of the first coordinate, following it closely, or its mirror image.
        match rng.random_range(0..5) {
            0 => column.chunks_mut(7).for_each(|chunk| chunk.shuffle(rng)),
            1 => column.reverse(),
            _ => column.shuffle(rng),
        }
    }
    let nulls = *[0.0, 0.2].choose(rng).unwrap();
    let color = |row: u32| match coloring {
        _ if rng.random_bool(nulls) => NO_COLOR,
        0 => 3,
        1 => row,
        2 => rng.random_range(0..4),
        3 => rng.random_range(0..=rows as u32 / 4),
        4 => (rows as f64).powf(rng.random::<f64>().powi(2)) as u32,
        5 => row / 19,
        _ => u32::from(rng.random_bool(0.01)),
    };
    let colors = (0..rows as u32).map(color).collect();
    let weight = |_| match weighing {
        1 => f64::from(rng.random_range(0..5)),
        2 => rng.random_range(0.0..3.0),
        3 if rng.random_bool(0.02) => 1e15,
        3 => 1e-3,
        4 => 10_f64.powf(rng.random_range(-6.0..6.0)),
        5 => *[1e-300, 3e-300, 0.1, 1e300, 5e-324].choose(rng).unwrap(),
        _ => rng.random_range(0.5..1.0) * f64::MAX,
    };
    let weights = (weighing > 0).then(|| (0..rows).map(weight).collect());
    Points { ranks, colors, weights, universe: rows }
}

fn random_region(rng: &mut StdRng, rows: u32) -> Region {
    std::array::from_fn(|_| {
        let [a, b] = [(); 2].map(|()| rng.random_range(0..=rows));
        match rng.random_range(0..10) {
            0 => Span::new(0, rows),
            1 => Span::new(a, (a + rng.random_range(0..4)).min(rows)),
            2 => Span::new(0, a),
            3 => Span::new(a, rows),
            4..7 => Span::new(a / 3, rows - b / 3),
            _ => Span::new(a.min(b), a.max(b)),
        }
    })
}

/// The rows in a region, those with a color, and the weight of each color.
fn brute_force(points: &Points, region: &Region) -> (u32, u32, Vec<f64>) {
    let huge = points.weights.iter().flatten().any(|&weight| weight > 1e305);
    let (mut rows, mut colored, mut weights) = (0, 0, BTreeMap::new());
    for row in 0..points.len() {
        if points
            .ranks
            .iter()
            .zip(region)
            .all(|(ranks, span)| span.start <= ranks[row] && ranks[row] < span.end)
        {
            rows += 1;
            if points.colors[row] != NO_COLOR {
                colored += 1;
                let weight = points.weights.as_ref().map_or(1.0, |weights| weights[row]);
                *weights.entry(points.colors[row]).or_insert(0.0) +=
                    if huge { weight / 1e9 } else { weight };
            }
        }
    }
    (rows, colored, weights.into_values().collect())
}

fn check(rng: &mut StdRng, points: &Points, boxes: usize, orders: &[f64], case: &str) {
    let regions: Vec<_> = (0..boxes).map(|_| random_region(rng, points.len() as u32)).collect();
    let truths: Vec<_> = regions.iter().map(|region| brute_force(points, region)).collect();
    for (name, index) in all(points) {
        for (region, (rows, colored, _)) in regions.iter().zip(&truths) {
            assert_eq!(
                (index.count(region), index.count_colored(region)),
                (*rows, *colored),
                "{name}, {case}"
            );
        }
        for (turn, &alpha) in orders.iter().enumerate() {
            let order = Order::new(alpha).unwrap();
            let answers = index.entropies(Vectors::best(), order, &regions);
            for ((answer, truth), region) in answers.iter().zip(&truths).zip(&regions) {
                assert_close(*answer, entropy(alpha, &truth.2), (name, case, alpha, region));
            }
            for vectors in Vectors::all().into_iter().filter(|_| turn == 0) {
                assert_eq!(
                    index.entropies(vectors, order, &regions),
                    answers,
                    "{name}, {case}, {}",
                    vectors.name()
                );
            }
        }
    }
}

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
        let index = build(&points, Method::Auto, None, 48 * points.len(), usize::MAX).unwrap();
        let regions: Vec<_> = (0..10).map(|_| random_region(&mut rng, 90_000)).collect();
        for (answer, region) in
            index.entropies(Vectors::best(), Order::SHANNON, &regions).into_iter().zip(&regions)
        {
            assert_close(
                answer,
                entropy(1.0, &brute_force(&points, region).2),
                (coordinates, coloring, region),
            );
        }
    }
}

#[test]
fn every_method_stays_within_max_bytes_or_refuses() {
    let mut rng = StdRng::seed_from_u64(6);
    let (mut built, mut refused) = (0, 0);
    for case in 0..150 {
        let method = Method::ALL[case % 3];
        let coordinates = if method == Method::Blocks { 1 } else { rng.random_range(1..=3) };
        let (coloring, weighing) = (rng.random_range(0..COLORINGS), [0, 0, 2, 4][case % 4]);
        let points = random_points(&mut rng, 1000, coordinates, coloring, weighing);
        let limit = rng.random_range(1000..50_000 * coordinates);
        match build(&points, method, None, usize::MAX, limit) {
            Ok(index) => {
                built += 1;
                assert!(index.bytes() <= limit, "{method}: {} over {limit}", index.bytes());
            }
            Err(refusal) => {
                refused += 1;
                assert!(matches!(refusal, Refusal::TooLarge { bytes, .. } if bytes > limit));
            }
        }
    }
    assert!(built > 20 && refused > 20, "{built} built, {refused} refused");
}

#[test]
fn a_refused_t_names_one_that_fits() {
    let points = random_points(&mut StdRng::seed_from_u64(7), 2000, 1, 3, 0);
    let refusal = build(&points, Method::Blocks, Some(0.0), 0, 100_000).unwrap_err();
    let Refusal::TooLarge { t: Some(t), .. } = refusal else { panic!("{refusal:?}") };
    assert!(build(&points, Method::Blocks, Some(t), 0, 100_000).is_ok());
    assert!(build(&points, Method::Blocks, Some(t - 0.05), 0, 100_000).is_err());
}

#[test]
fn weights_that_no_scale_holds_are_refused() {
    let weights = Some(vec![f64::MAX, f64::MAX, 5e-324]);
    let points = Points { ranks: vec![vec![0, 1, 2]], colors: vec![0, 0, 1], weights, universe: 3 };
    assert_eq!(
        build(&points, Method::Auto, None, 0, usize::MAX).unwrap_err(),
        Refusal::WeightRange
    );
}
