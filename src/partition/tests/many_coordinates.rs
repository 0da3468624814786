//! The greedy tree.

use super::*;

#[test]
fn the_tree_covers_every_row_once_and_fills_k() {
    let random = &mut StdRng::seed_from_u64(4);
    for case in 0..120 {
        let rows = Rows::random(random, 2 + case % 3, 1 + case % 60, [2, 5, 1000][case / 3 % 3]);
        let (k, epsilon) = (random.random_range(1..40), *[0.0, 0.1, 1.0].choose(random).unwrap());
        let goal = goal(k, Objective::ALL[case % 4], epsilon, 1);
        let value = |row: &(Vec<u32>, usize, f64)| -> Vec<u32> {
            row.0.iter().zip(&rows.values).map(|(&rank, values)| values[rank as usize]).collect()
        };
        let points: std::collections::HashSet<_> = rows.points.iter().map(value).collect();
        assert_eq!(rows.partition(&goal).len(), k.min(points.len()));
        rows.partition(&Goal { min_rows: random.random_range(2..9), ..goal });
    }
}

#[test]
fn the_tree_leaves_room_for_k_buckets_of_min_rows() {
    let rows = Rows::random(&mut StdRng::seed_from_u64(5), 2, 100, 1 << 30);
    for objective in Objective::ALL {
        assert_eq!(rows.partition(&goal(3, objective, 1.0, 30)).len(), 3);
        assert_eq!(rows.partition(&goal(14, objective, 0.1, 7)).len(), 14);
    }
}

#[test]
fn the_first_cut_is_the_best_of_all_or_a_median() {
    let random = &mut StdRng::seed_from_u64(6);
    for objective in Objective::ALL.repeat(5) {
        let rows = Rows::random(random, 2, 40, 1 << 30);
        let cuts =
            (0..2).flat_map(|axis| (1..40).map(move |rank| (axis, rank))).map(|(axis, rank)| {
                let mut halves = [rows.whole(); 2];
                (halves[0][axis].end, halves[1][axis].start) = (rank, rank);
                rows.value(objective, &halves)
            });
        let best = cuts.min_by(|a, b| objective.loss(*a).total_cmp(&objective.loss(*b))).unwrap();
        let goal = goal(2, objective, 0.0, 1);
        assert_within(&goal, 1.0, rows.value(objective, &rows.partition(&goal)), best);
        assert_eq!(rows.rows(&rows.partition(&Goal { epsilon: 1.0, ..goal })[0]), 20);
    }
}

#[test]
fn the_tree_recovers_planted_quadrants() {
    let point = |at: u32| {
        (vec![at % 20, at / 20], usize::from(at % 20 >= 5) + 2 * usize::from(at / 20 >= 13), 1.0)
    };
    let rows = Rows::new(&(0..400).map(point).collect::<Vec<_>>());
    let buckets = rows.partition(&goal(4, Objective::MinSum, 0.02, 1));
    assert_eq!(rows.value(Objective::MinSum, &buckets), 0.0);
}
