//! The paper's Figure 1 and the two reductions of its section 3, on every structure.

use std::collections::BTreeSet;

use rand::prelude::*;

use super::*;

/// The exact entropy of the box with these sides, or 0 if it is empty.
fn entropy(index: &RankIndex, alpha: f64, sides: &[(usize, usize)]) -> f64 {
    let mut region = Region::default();
    for (span, &(start, end)) in region.iter_mut().zip(sides) {
        *span = Span::new(start as u32, end as u32);
    }
    entropies(index, SimdLevel::best(), alpha, &[region])[0].unwrap_or(0.0)
}

/// Twenty points of four colors, with 2, 3 and 4 of three colors in the box.
#[test]
fn figure_1() {
    let y = vec![7, 0, 19, 3, 16, 8, 5, 1, 11, 6, 18, 9, 13, 2, 10, 12, 14, 4, 17, 15];
    let colors = vec![3, 0, 1, 3, 2, 0, 1, 3, 2, 1, 0, 2, 0, 3, 2, 1, 2, 1, 3, 0];
    let points = Points { ranks: vec![(0..20).collect(), y], colors, weights: None, universe: 20 };
    for (name, index) in all(&points) {
        assert!((entropy(&index, 1.0, &[(4, 17), (5, 15)]) - 1.530_493).abs() < 1e-6, "{name}");
        assert!((entropy(&index, 2.0, &[(4, 17), (5, 15)]) - 1.481_869).abs() < 1e-6, "{name}");
    }
}

/// Each row of A and column of B becomes a block that holds every color once, with its ones facing
/// the middle. Entry (i, j) of the product is 0 just when the two ends of a range share no color.
#[test]
fn boolean_matrix_products() {
    const SIDE: usize = 9;
    let mut rng = StdRng::seed_from_u64(8);
    let [rows, columns] =
        [(); 2].map(|()| [(); SIDE].map(|()| [(); SIDE].map(|()| rng.random_bool(0.3))));
    let block = |line: &[bool; SIDE], ones_first: bool| {
        let mut colors: Vec<u32> = (0..SIDE as u32).collect();
        colors.sort_by_key(|&color| line[color as usize] != ones_first);
        colors
    };
    let colors: Vec<u32> = rows
        .iter()
        .flat_map(|row| block(row, false))
        .chain(columns.iter().flat_map(|column| block(column, true)))
        .collect();
    let points = Points {
        ranks: vec![(0..colors.len() as u32).collect()],
        universe: colors.len(),
        colors,
        weights: None,
    };

    let ones = |line: &[bool; SIDE]| line.iter().filter(|&&one| one).count();
    for (name, index) in all(&points) {
        for case in 0..SIDE * SIDE * 2 {
            let i = case % SIDE;
            let j = case / SIDE % SIDE;
            let alpha = (1 + case / SIDE / SIDE) as f64;
            // The range has this many rows in its two partial blocks, and this many whole blocks.
            let ends = ones(&rows[i]) + ones(&columns[j]);
            let whole = SIDE - 1 - i + j;
            let if_disjoint: Vec<f64> =
                (0..SIDE).map(|color| (whole + usize::from(color < ends)) as f64).collect();
            let if_disjoint =
                crate::measure::reference::entropy(alpha, &if_disjoint).unwrap_or(0.0);
            let range = ((i + 1) * SIDE - ones(&rows[i]), (SIDE + j) * SIDE + ones(&columns[j]));
            let product =
                ends > SIDE || (entropy(&index, alpha, &[range]) - if_disjoint).abs() > 1e-9;
            assert_eq!(
                product,
                (0..SIDE).any(|k| rows[i][k] && columns[j][k]),
                "{name}: ({i}, {j})"
            );
        }
    }
}

/// The sets lie along two parallel lines, so that one box holds set i from one and set j from the
/// other. They are disjoint just when the box's entropy is the logarithm of its rows.
#[test]
fn set_intersections() {
    let mut rng = StdRng::seed_from_u64(9);
    let sets: Vec<BTreeSet<u32>> =
        (0..10).map(|_| (0..5).map(|_| rng.random_range(0..40)).collect()).collect();
    let items: Vec<u32> = sets.iter().flatten().copied().collect();
    let n = items.len();
    // In ranks, item k is at (n-1-k, 2n-1-k) on the upper line and at (n+k, k) on the lower.
    let y = (n..2 * n).chain(0..n).map(|rank| rank as u32).collect();
    let colors = items.iter().rev().chain(&items).copied().collect();
    let points = Points {
        ranks: vec![(0..2 * n as u32).collect(), y],
        colors,
        weights: None,
        universe: 2 * n,
    };

    let before = |set: usize| sets[..set].iter().map(BTreeSet::len).sum::<usize>();
    for (name, index) in all(&points) {
        for case in 0..200 {
            let i = case % 10;
            let j = case / 10 % 10;
            let alpha = (1 + case / 100) as f64;
            let sides = [(n - before(i + 1), n + before(j + 1)), (before(j), 2 * n - before(i))];
            let most = ((sets[i].len() + sets[j].len()) as f64).log2();
            assert_eq!(
                (entropy(&index, alpha, &sides) - most).abs() < 1e-9,
                sets[i].is_disjoint(&sets[j]),
                "{name}"
            );
        }
    }
}
