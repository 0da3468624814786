//! Tests the searches in one coordinate: the optima against exhaustive search, and the others
//! against the optima.

use super::*;

#[test]
fn optima_match_exhaustive_search() {
    let random = &mut StdRng::seed_from_u64(1);
    for case in 0..150 {
        let rows = TestRows::random(random, 1, 1 + case % 30, 10);
        for objective in Objective::ALL {
            let goal = goal(random.random_range(1..7), objective, 0.0, [1, 1, 2, 3, 7][case % 5]);
            let (count, best) = rows.exhaustive(&goal);
            for thresholds in &SMALL_AND_SHIPPED {
                let buckets = rows.partition_with(&goal, thresholds);
                assert_eq!(buckets.len(), count, "{goal:?}");
                assert_within(&goal, 1.0, rows.value(objective, &buckets), best);
            }
        }
    }
}

/// The cuts are also checked before they are polished, since that could hide a fault in a scheme.
#[test]
fn schemes_are_within_epsilon_of_the_optimum_on_exact_and_noisy_costs() {
    let random = &mut StdRng::seed_from_u64(2);
    for case in 0..45 {
        let mut rows = TestRows::random(random, 1, 90, 70);
        for objective in [Objective::MinSum, Objective::MinMax, Objective::MaxMin] {
            let min_rows = if objective == Objective::MaxMin { 1 + case as u32 % 8 } else { 1 };
            let goal =
                goal(random.random_range(2..8), objective, [0.01, 0.1, 0.6][case % 3], min_rows);
            rows.noise = 0.0;
            let best = rows.value(objective, &rows.partition(&Goal { epsilon: 0.0, ..goal }));
            for thresholds in &SMALL_AND_SHIPPED {
                rows.noise = 0.0;
                let line = Line::new(&rows, min_rows);
                let cuts = match objective {
                    Objective::MinSum => min_sum::min_sum(&line, &goal, thresholds).unwrap(),
                    Objective::MinMax => bottleneck::min_max(&line, &goal),
                    _ => bottleneck::max_min(&line, &goal),
                };
                let unpolished = rows.value(objective, &line.regions(&cuts));
                assert_within(&goal, 1.0 + goal.epsilon, unpolished, best);
                for noise in [0.0, 0.05] {
                    rows.noise = noise;
                    let buckets = rows.partition_with(&goal, thresholds);
                    assert_eq!(buckets.len(), goal.buckets);
                    let factor = (1.0 + goal.epsilon) * (1.0 + noise).powi(2);
                    assert_within(&goal, factor, rows.value(objective, &buckets), best);
                }
            }
        }
    }
}

#[test]
fn heuristics_give_as_many_buckets_as_the_optimum_has() {
    let random = &mut StdRng::seed_from_u64(3);
    for case in 0..60 {
        let rows = TestRows::random(random, 1, 50, 40);
        let goal = goal(
            random.random_range(2..12),
            Objective::ALL[case % 4],
            0.1,
            random.random_range(1..12),
        );
        let optimum = rows.partition(&Goal { epsilon: 0.0, ..goal });
        for thresholds in &SMALL_AND_SHIPPED {
            assert_eq!(rows.partition_with(&goal, thresholds).len(), optimum.len());
        }
    }
}

#[test]
fn planted_changes_of_regime_are_found_with_few_lookups() {
    let seams = [130, 517, 1200, 1500];
    let color = |x: u32| seams.partition_point(|&seam| seam <= x) % 2 * 2 + x as usize % 2;
    for thresholds in &SMALL_AND_SHIPPED {
        let rows = TestRows::new(
            &(0..1500)
                .map(|x| Row { at: vec![x], color: color(x), weight: 1.0 })
                .collect::<Vec<_>>(),
        );
        let buckets = rows.partition_with(&goal(4, Objective::MinSum, 0.1, 1), thresholds);
        assert_eq!(buckets.iter().map(|bucket| bucket[0].end).collect::<Vec<_>>(), seams);
        // The optimum takes over a million lookups.
        assert!(rows.lookups.into_inner() < 10_000);
    }
}
