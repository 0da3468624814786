//! Inputs that are large enough for [`Sizes::SHIPPED`] to reach the deep paths of exact lookups.
//!
//! Each test compares with brute force, and asserts that its path was taken. The tests of
//! stepped staircase nodes and of sampled tiers are in `approximate.rs`, and that of a deep color
//! tree is beside the tree.

use std::any::Any;
use std::collections::BTreeSet;

use rand::prelude::*;

use super::history::History;
use super::*;
use crate::index::grid::{CountedGrid, WeightedGrid};
use crate::measure::reference::{assert_close, entropy};

fn build_shipped(points: &Points, method: Method) -> RankIndex {
    let target_bytes = 48 * points.len();
    let settings = BuildSettings { target_bytes, ..BuildSettings::new(method, &[Order::SHANNON]) };
    reloaded(build(points, &settings).unwrap())
}

fn structure_of<T: Structure>(index: &RankIndex) -> &T {
    (&*index.structure as &dyn Any).downcast_ref().unwrap()
}

/// Some random boxes, and one that holds most of the rows.
fn some_regions(rng: &mut StdRng, rows: usize) -> Vec<Region> {
    let mut regions: Vec<_> = (0..7).map(|_| random_region(rng, rows as u32)).collect();
    regions.push([Span::new(300, rows as u32 - 200); 4]);
    regions
}

/// Requires the answers to `batch` to be those of brute force over `points` in `regions`.
fn assert_exact(index: &RankIndex, batch: &RegionBatch, points: &Points, regions: &[Region]) {
    let truths: Vec<_> = regions.iter().map(|region| brute_force(points, region)).collect();
    for (at, truth) in truths.iter().enumerate() {
        assert_eq!(index.count(batch, at), truth.counts);
    }
    for alpha in [1.0, 2.0] {
        let answers = index.answer(SimdLevel::best(), &exactly(alpha), batch);
        for (at, answer) in answers.iter().enumerate() {
            assert_close(answer.bits, entropy(alpha, &truths[at].weights), (alpha, regions[at]));
        }
    }
}

/// Builds an index over most of `points`, and checks it before and after the rest are added and
/// some are removed. Returns it with the boxes that it was asked.
fn check_with_changes(
    rng: &mut StdRng,
    points: &Points,
    method: Method,
) -> (RankIndex, Vec<Region>) {
    let history = History::new(rng, points, 0.03);
    let index = build_shipped(&history.base.points, method);
    let regions = some_regions(rng, points.len());
    let base_regions = history.base.regions(&regions);
    assert_exact(&index, &base_regions.clone().into(), &history.base.points, &base_regions);

    let deltas = history.deltas(&index);
    let batch = history.batch(&deltas, &regions);
    assert_exact(&index, &batch, &history.now.points, &history.now.regions(&regions));
    (index, base_regions)
}

#[test]
fn range_trees_use_several_levels() {
    let mut rng = StdRng::seed_from_u64(20);
    for (coordinates, weighing) in [(2, 2), (3, 0)] {
        let mut points = random_points(&mut rng, 24_000, coordinates, 2, weighing);
        // One color has enough rows for its own tree to be deep too.
        points.colors.iter_mut().filter(|color| **color < 3).for_each(|color| *color = 0);
        for method in [Method::PerColor, Method::Sampling] {
            let (index, regions) = check_with_changes(&mut rng, &points, method);
            let mut run_lengths = BTreeSet::new();
            for region in &regions {
                let visit = &mut |level: &range_tree::RangeTree, _| {
                    run_lengths.insert(level.run_rows());
                };
                if method == Method::PerColor {
                    structure_of::<PerColor>(&index).stretches(0, region, visit);
                } else {
                    structure_of::<Sampling>(&index).stretches(region, visit);
                }
            }
            assert!(run_lengths.contains(&256) && run_lengths.contains(&4096), "{run_lengths:?}");
        }
    }
}

#[test]
fn more_colors_than_one_grid_takes_get_several() {
    let mut rng = StdRng::seed_from_u64(21);
    let mut points = random_points(&mut rng, 60_000, 2, 1, 0);
    points.colors = (0..60_000).map(|_| rng.random_range(0..20_000)).collect();
    let (index, _) = check_with_changes(&mut rng, &points, Method::Auto);

    let tiers = structure_of::<Tiers>(&index).tiers().unwrap().into_iter();
    let grids = tiers.filter(|(tier, _)| (*tier as &dyn Any).is::<CountedGrid<u8>>());
    let grid_colors: Vec<_> = grids.map(|(_, colors)| colors.len()).collect();
    let limit = Sizes::SHIPPED.max_counted_grid_colors;
    assert!(grid_colors.iter().sum::<usize>() > limit, "{grid_colors:?}");
    assert!(grid_colors.iter().all(|&colors| colors <= limit), "{grid_colors:?}");
}

#[test]
fn more_tiers_than_groups_are_answered_side_by_side() {
    let mut rng = StdRng::seed_from_u64(22);
    // Every row has a weight and a color of its own, so the tiers are many grids of weights.
    let points = random_points(&mut rng, 45_000, 2, 1, 2);
    let index = build_shipped(&points, Method::Auto);
    let regions = some_regions(&mut rng, points.len());
    assert_exact(&index, &regions.clone().into(), &points, &regions);

    let tiers = structure_of::<Tiers>(&index);
    let count = tiers.tiers().unwrap().len();
    assert!(tiers.answers_in_groups(count), "{count}");
}

#[test]
fn large_grids_answer_a_batch_in_sorted_windows() {
    const BOXES: usize = 290;
    let mut rng = StdRng::seed_from_u64(23);
    let sizes = Sizes::SHIPPED;
    let rows = sizes.windows.min_rows as usize + 1000;
    let regions: Vec<_> = (0..BOXES).map(|_| random_region(&mut rng, rows as u32)).collect();
    // With this many colors a window has room for 131 boxes, so the batch takes three.
    for (weighing, colors) in [(0, 2000), (1, 1000)] {
        let mut points = random_points(&mut rng, rows, 2, 0, weighing);
        points.colors = (0..rows).map(|_| rng.random_range(0..colors as u32)).collect();
        points.weights.iter_mut().flatten().for_each(|weight| *weight += 0.25);
        let grid: Box<dyn Structure> = if weighing == 0 {
            let grid = CountedGrid::<u32>::build(points.clone(), colors, rows / 30, &sizes);
            assert_eq!(grid.batch_totals(SimdLevel::best(), &regions).window(), BOXES.div_ceil(3));
            Box::new(grid)
        } else {
            let grid = WeightedGrid::build(points.clone(), colors, rows / 30, &sizes);
            let window = grid.layer_totals(SimdLevel::best(), &regions)[0].0.window();
            assert_eq!(window, BOXES.div_ceil(3));
            Box::new(grid)
        };
        let answer = |regions: &[Region]| {
            let mut sums = vec![Sums::new(Order::SHANNON); regions.len()];
            grid.add(SimdLevel::best(), regions, &mut sums);
            sums.iter().map(Sums::entropy).collect::<Vec<_>>()
        };
        // Brute force is slow here, so it takes a few boxes of each window. Every box is compared
        // with its answer alone, which uses no window.
        for (at, (bits, region)) in answer(&regions).into_iter().zip(&regions).enumerate() {
            assert_close(bits, answer(&[*region])[0], region);
            if at % 24 == 0 {
                assert_close(bits, entropy(1.0, &brute_force(&points, region).weights), region);
            }
        }
    }
}

#[test]
fn whole_weights_get_cells_as_narrow_as_their_totals_allow() {
    type IsKind = fn(&dyn Any) -> bool;
    let mut rng = StdRng::seed_from_u64(24);
    let kinds: [(u32, IsKind); 4] = [
        (3, <dyn Any>::is::<CountedGrid<u8>>),
        (1000, <dyn Any>::is::<CountedGrid<u16>>),
        (50_000_000, <dyn Any>::is::<CountedGrid<u32>>),
        (u32::MAX, <dyn Any>::is::<WeightedGrid>),
    ];
    for (most, is_kind) in kinds {
        let mut points = random_points(&mut rng, 8000, 2, 0, 0);
        points.colors = (0..8000).map(|_| rng.random_range(0..700)).collect();
        points.weights = Some((0..8000).map(|_| rng.random_range(1..=most).into()).collect());
        let (index, _) = check_with_changes(&mut rng, &points, Method::Auto);
        let tiers = structure_of::<Tiers>(&index).tiers().unwrap();
        assert!(tiers.into_iter().all(|(tier, _)| is_kind(tier)), "{most}");
    }
}

#[test]
fn long_fringes_are_searched_in_lists_that_are_longer_than_a_window() {
    let mut rng = StdRng::seed_from_u64(25);
    // Beyond 65,536 rows a position has a low half, whatever the size of the blocks.
    for (weighing, t) in [(0, 0.7), (0, 0.9), (1, 0.7), (2, 0.7)] {
        let mut points = random_points(&mut rng, 70_000, 1, 0, weighing);
        // A color's rows crowd toward one place, so that guesses at where a limit lies are poor.
        let color = |row: u32| if rng.random() { row / 200 } else { rng.random_range(0..350) };
        points.colors = (0..70_000).map(color).collect();
        let settings =
            BuildSettings { t: Some(t), ..BuildSettings::new(Method::Blocks, &[Order::SHANNON]) };
        let index = reloaded(build(&points, &settings).unwrap());
        assert!(structure_of::<Blocks>(&index).lists().are_short());
        let regions = some_regions(&mut rng, points.len());
        assert_exact(&index, &regions.clone().into(), &points, &regions);
    }
}

#[test]
fn a_batch_that_is_reordered_for_the_cache_keeps_its_answers_in_place() {
    let mut rng = StdRng::seed_from_u64(26);
    let points = random_points(&mut rng, 600, 2, 3, 0);
    let index = with_tiers(&points, [TierKind::Grid; 2], 5, Sizes::SHIPPED);
    let regions: Vec<_> = (0..200).map(|_| random_region(&mut rng, 600)).collect();
    assert!(
        structure_of::<Tiers>(&index)
            .order_for_cache(&regions)
            .is_some_and(|order| !order.is_sorted())
    );
    assert_exact(&index, &regions.clone().into(), &points, &regions);
}
