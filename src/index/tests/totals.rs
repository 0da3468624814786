//! Each color's total over groups of boxes, from every structure, against brute force.

use rand::prelude::*;

use super::history::History;
use super::*;

/// The weight of each color in each group, and the rows of the group that have none.
fn brute_totals(points: &Points, groups: &BoxGroups) -> Vec<(BTreeMap<u32, f64>, WeightlessRows)> {
    let of_group = |group: usize| {
        let mut totals = BTreeMap::new();
        let mut weightless = WeightlessRows { colored: 0, colorless: 0 };
        for at in groups.boxes_of(group) {
            let region = &groups.boxes.regions[at];
            for row in (0..points.len()).filter(|&row| points.is_within(row, region)) {
                match (points.colors[row], points.weight(row) * f64::from(groups.times[at])) {
                    (NO_COLOR, _) => weightless.colorless += 1,
                    (_, 0.0) => weightless.colored += 1,
                    (color, weight) => *totals.entry(color).or_insert(0.0) += weight,
                }
            }
        }
        (totals, weightless)
    };
    (0..groups.ends.len()).map(of_group).collect()
}

#[test]
fn totals_match_brute_force_with_and_without_changes() {
    let mut rng = StdRng::seed_from_u64(20);
    // The last two weighings are too large to be added up several times.
    for case in 0..COLORINGS * (WEIGHINGS - 2) * 2 {
        let weighing = case / COLORINGS % (WEIGHINGS - 2);
        let coordinates = *[1, 1, 2, 3, 4].choose(&mut rng).unwrap();
        let rows = *[8, 90, 400].choose(&mut rng).unwrap();
        let points = random_points(&mut rng, rows, coordinates, case % COLORINGS, weighing);
        let share = *[0.0, 0.02, 0.4].choose(&mut rng).unwrap();
        let history = History::new(&mut rng, &points, share);
        let regions: Vec<_> = (0..12).map(|_| random_region(&mut rng, rows as u32)).collect();
        let times: Vec<u32> = regions.iter().map(|_| rng.random_range(1..4)).collect();
        let ends = vec![0, 1, 2, 2, 5, 6, 12, 12];
        let grouped = |boxes| BoxGroups { boxes, times: times.clone(), ends: ends.clone() };
        let truths =
            brute_totals(&history.now.points, &grouped(history.now.regions(&regions).into()));
        let old_numbers = history.old_numbers();

        for (name, index) in all(&history.base.points) {
            let deltas = history.deltas(&index);
            let boxes = history.batch(&deltas, &regions);
            let groups = BoxGroups { boxes, times: times.clone(), ends: ends.clone() };
            let mut found = vec![BTreeMap::new(); ends.len()];
            index.totals(SimdLevel::best(), &groups, |totals| {
                for (&color, &weight) in totals.colors.iter().zip(&*totals.weights) {
                    let earlier = found[totals.group].insert(old_numbers[color as usize], weight);
                    assert_eq!(earlier, None, "{name}, case {case}");
                }
            });
            for (group, (totals, weightless)) in truths.iter().enumerate() {
                assert!(found[group].keys().eq(totals.keys()), "{name}, case {case}");
                let tolerance = if weighing < 2 { 0.0 } else { 1e-10 };
                for (found, wanted) in found[group].values().zip(totals.values()) {
                    assert!((found - wanted).abs() <= tolerance * wanted, "{name}, case {case}");
                }
                let counts =
                    groups.boxes_of(group).map(|at| index.weightless_rows(&groups.boxes, at));
                let counted =
                    counts.fold((0, 0), |(a, b), rows| (a + rows.colored, b + rows.colorless));
                assert_eq!(counted, (weightless.colored, weightless.colorless), "{name}");
            }
        }
    }
}
