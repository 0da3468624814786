//! Tests the greedy tree, which partitions two to four coordinates.

use super::*;

#[test]
fn the_tree_covers_every_row_once_and_fills_k() {
    let random = &mut StdRng::seed_from_u64(4);
    for case in 0..120 {
        let rows =
            TestRows::random(random, 2 + case % 3, 1 + case % 60, [2, 5, 1000][case / 3 % 3]);
        let k = random.random_range(1..40);
        let epsilon = *[0.0, 0.1, 1.0].choose(random).unwrap();
        let goal = goal(k, Objective::ALL[case % 4], epsilon, 1);
        let value = |row: &Row| -> Vec<u32> {
            row.at.iter().zip(&rows.values).map(|(&rank, values)| values[rank as usize]).collect()
        };
        let points: std::collections::HashSet<_> = rows.ranked.iter().map(value).collect();
        assert_eq!(rows.partition(&goal).len(), k.min(points.len()));
        rows.partition(&Goal { min_rows: random.random_range(2..9), ..goal });
    }
}

#[test]
fn the_tree_leaves_room_for_k_buckets_of_min_rows() {
    let rows = TestRows::random(&mut StdRng::seed_from_u64(5), 2, 100, 1 << 30);
    for objective in Objective::ALL {
        assert_eq!(rows.partition(&goal(3, objective, 1.0, 30)).len(), 3);
        assert_eq!(rows.partition(&goal(14, objective, 0.1, 7)).len(), 14);
    }
}

#[test]
fn the_first_cut_is_the_best_of_all_or_a_median() {
    let random = &mut StdRng::seed_from_u64(6);
    for objective in Objective::ALL.repeat(5) {
        let rows = TestRows::random(random, 2, 40, 1 << 30);
        let mut values = Vec::new();
        for axis in 0..2 {
            for rank in 1..40 {
                let mut halves = [rows.whole(); 2];
                halves[0][axis].end = rank;
                halves[1][axis].start = rank;
                values.push(rows.value(objective, &halves));
            }
        }
        let by_loss = |a: &f64, b: &f64| objective.loss(*a).total_cmp(&objective.loss(*b));
        let best = values.into_iter().min_by(by_loss).unwrap();
        let goal = goal(2, objective, 0.0, 1);
        assert_within(&goal, 1.0, rows.value(objective, &rows.partition(&goal)), best);
        assert_eq!(rows.rows(&rows.partition(&Goal { epsilon: 1.0, ..goal })[0]), 20);
    }
}

#[test]
fn the_tree_recovers_planted_quadrants() {
    let point = |at: u32| {
        let x = at % 20;
        let y = at / 20;
        Row { at: vec![x, y], color: usize::from(x >= 5) + 2 * usize::from(y >= 13), weight: 1.0 }
    };
    let rows = TestRows::new(&(0..400).map(point).collect::<Vec<_>>());
    let buckets = rows.partition(&goal(4, Objective::MinSum, 0.02, 1));
    assert_eq!(rows.value(Objective::MinSum, &buckets), 0.0);
}
