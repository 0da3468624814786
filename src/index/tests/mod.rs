//! What the suites share: random points and boxes, every structure over them, and a brute force.
//!
//! Each structure is built with the sizes that ship, and with small ones that reach its deep paths
//! on few rows.

mod added_tables;
mod approximate;
mod changes;
mod conformance;
mod history;
mod paper;
mod shipped_sizes;
mod totals;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use rand::prelude::*;

use super::auto::{TierKind, TierPlan, Tiers};
use super::sizes::WindowThresholds;
use super::*;
use crate::stored::{CURRENT_VERSION, Reader, Writer};

/// Sizes with which a few hundred rows reach the deep paths of the structures.
pub(super) const SMALL_SIZES: Sizes = Sizes {
    range_tree_leaf_rows: 4,
    range_tree_fan_out: 3,
    color_tree_fan_out_bits: 2,
    min_stepped_colors: 3,
    max_counted_grid_colors: 1 << 8,
    max_weighted_grid_colors: 1 << 7,
    tier_groups: 2,
    min_sampled_colors: 1 << 9,
    windows: WindowThresholds { min_boxes: 4, min_rows: 200 },
};

const BOTH_SIZES: [Sizes; 2] = [Sizes::SHIPPED, SMALL_SIZES];

/// A query for the exact entropy of order `alpha`.
fn exactly(alpha: f64) -> Query {
    Query { order: Order::new(alpha).unwrap(), guarantee: None }
}

/// The exact entropy of each region, asked as one batch.
fn entropies(
    index: &RankIndex,
    simd_level: SimdLevel,
    alpha: f64,
    regions: &[Region],
) -> Vec<Option<f64>> {
    index
        .answer(simd_level, &exactly(alpha), &regions.to_vec().into())
        .into_iter()
        .map(|answer| answer.bits)
        .collect()
}

/// The orders that indexes precompute. The suites also ask for others.
const DECLARED: [f64; 9] = [1.0, 0.0, 0.001, 0.5, 0.991, 1.011, 2.0, 30.0, f64::INFINITY];

static DECLARED_ORDERS: LazyLock<[Order; 9]> =
    LazyLock::new(|| DECLARED.map(|alpha| Order::new(alpha).unwrap()));

/// The settings for the smallest index of a method that precomputes the [`DECLARED`] orders.
fn settings(method: Method, sizes: Sizes) -> BuildSettings<'static> {
    BuildSettings { sizes, ..BuildSettings::new(method, &*DECLARED_ORDERS) }
}

fn build(points: &Points, settings: &BuildSettings) -> Result<RankIndex, BuildError> {
    RankIndex::build(points.clone(), settings).map(|(index, _)| index)
}

/// The index as it comes back from its bytes. One with other sizes than the shipped ones must
/// refuse to be saved, and is returned as it is.
fn reloaded(index: RankIndex) -> RankIndex {
    let Writer { outline, arrays, failure } = Writer::of(&index);
    assert_eq!(failure.is_none(), index.sizes == Sizes::SHIPPED, "{failure:?}");
    if failure.is_some() {
        return index;
    }
    let arrays = arrays.concat();
    let loaded: RankIndex =
        Reader::whole(CURRENT_VERSION, &outline, &arrays, 0..arrays.len() as u64).unwrap();
    assert!(loaded.bytes() <= index.bytes());
    loaded
}

/// `auto` with two tiers each of two kinds, since on small inputs its planner mostly picks scans.
fn with_tiers(points: &Points, kinds: [TierKind; 2], blocks: usize, sizes: Sizes) -> RankIndex {
    let settings = settings(Method::Auto, sizes);
    let mut index = build(points, &settings).unwrap();
    let mut points = points.clone().classify().weighted;
    points.keep_total_finite().unwrap();
    let frequencies = points.number_by_frequency().frequencies;
    let cuts = [0, 1, 3, 6, 12].map(|twelfths| frequencies.len() * twelfths / 12);
    let tiers = cuts
        .windows(2)
        .map(|ends| ends[0]..ends[1])
        .zip(kinds.into_iter().flat_map(|kind| [kind; 2]))
        .map(|(colors, kind)| TierPlan { colors, kind, blocks });
    let tiers: Vec<_> = tiers.filter(|tier| !tier.colors.is_empty()).collect();

    index.structure = Arc::new(Tiers::build_planned(points, &frequencies, &tiers, &settings));
    index
}

/// Every structure that can index these points, by name, with each set of sizes that it depends on.
fn all(points: &Points) -> Vec<(String, RankIndex)> {
    let shipped =
        all_with(points, Sizes::SHIPPED).into_iter().map(|(name, index)| (name.to_owned(), index));
    let small = all_with(points, SMALL_SIZES)
        .into_iter()
        .map(|(name, index)| (format!("{name}, small sizes"), index));
    shipped.chain(small).collect()
}

/// Every structure that can index these points, with one set of sizes.
fn all_with(points: &Points, sizes: Sizes) -> Vec<(&'static str, RankIndex)> {
    let plain = |method, t, target_bytes| {
        build(points, &BuildSettings { t, target_bytes, ..settings(method, sizes) }).unwrap()
    };
    let is_line = points.coordinates() == 1;
    let is_short_line = is_line && points.len() < 100;
    let grid_blocks = [40, 14, 7, 5][points.coordinates() - 1];
    let mut all = vec![
        ("auto", plain(Method::Auto, None, 1 << 20)),
        ("auto, smallest", plain(Method::Auto, None, 0)),
        ("grids", with_tiers(points, [TierKind::Grid; 2], grid_blocks, sizes)),
        ("per_color", plain(Method::PerColor, None, 0)),
        ("sampling", plain(Method::Sampling, None, 0)),
    ];
    if is_line {
        all.push((
            "grid and pair table",
            with_tiers(points, [TierKind::Grid, TierKind::Blocks], 23, sizes),
        ));
    }
    if is_short_line {
        all.push(("staircase", plain(Method::Staircase, None, 0)));
    }
    // The structures below read none of the sizes, so one set is enough for them.
    if sizes != Sizes::SHIPPED {
        return all;
    }
    let bucket_t = [0.35, 0.22, 0.16, 0.1][points.coordinates() - 1];
    all.push(("color_buckets", plain(Method::ColorBuckets, Some(bucket_t), 0)));
    if is_line {
        all.extend([
            ("blocks", plain(Method::Blocks, None, 1 << 16)),
            ("blocks, t = 0.5", plain(Method::Blocks, Some(0.5), 0)),
            ("blocks, t = 1", plain(Method::Blocks, Some(1.0), 0)),
        ]);
    }
    if is_short_line {
        all.push(("blocks, t = 0", plain(Method::Blocks, Some(0.0), 0)));
    }
    all
}

/// How many ways [`random_points`] has to color rows.
const COLORINGS: usize = 7;
/// How many ways [`random_points`] has to weigh rows.
const WEIGHINGS: usize = 7;

/// Random rows. In about half of the sets, a fifth of the rows have no color.
///
/// The colorings are: 0, one color; 1, a color per row; 2, four colors; 3, many rare colors; 4,
/// skewed frequencies; 5, runs of one color; 6, one color with 99% of the rows.
///
/// The weighings are: 0, none; 1, small whole numbers with 0; 2, mild; 3, a few huge among tiny
/// ones; 4, twelve orders of magnitude; 5, the extremes of floats; 6, so large that their sum
/// overflows.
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

/// A box whose sides are each whole, tiny, open at one end, wide or anywhere.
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

/// What a box holds, by brute force.
struct Truth {
    /// The number of rows and of those with a color, as [`RankIndex::count`] gives them.
    counts: (i64, i64),
    /// The weight of each color. All are scaled down alike if their sums could overflow.
    weights: Vec<f64>,
}

fn brute_force(points: &Points, region: &Region) -> Truth {
    let huge = points.weights.iter().flatten().any(|&weight| weight > 1e305);
    let mut rows = 0;
    let mut colored = 0;
    let mut weights = BTreeMap::new();
    for row in 0..points.len() {
        let mut sides = points.ranks.iter().zip(region);
        if !sides.all(|(ranks, span)| span.start <= ranks[row] && ranks[row] < span.end) {
            continue;
        }
        rows += 1;
        if points.colors[row] != NO_COLOR {
            colored += 1;
            let weight = points.weights.as_ref().map_or(1.0, |weights| weights[row]);
            *weights.entry(points.colors[row]).or_insert(0.0) +=
                if huge { weight / 1e9 } else { weight };
        }
    }
    Truth { counts: (rows, colored), weights: weights.into_values().collect() }
}
