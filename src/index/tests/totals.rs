//! Each color's total over groups of boxes, and divergences, from every structure, against brute
//! force.

use rand::prelude::*;

use super::history::History;
use super::*;
use crate::measure::Divergence;
use crate::measure::reference::{assert_digits, divergence};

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

/// Each side repeats one box, a few, or none, so that either side is held, once or by each task.
#[test]
fn divergences_match_brute_force_and_look_up_a_repeated_side_once() {
    const PAIRS: usize = 20;
    let mut rng = StdRng::seed_from_u64(21);
    for case in 0..COLORINGS * (WEIGHINGS - 2) {
        let coordinates = *[1, 1, 2, 3].choose(&mut rng).unwrap();
        let points = random_points(&mut rng, 150, coordinates, case % COLORINGS, case / COLORINGS);
        let share = *[0.0, 0.2].choose(&mut rng).unwrap();
        let history = History::new(&mut rng, &points, share);
        let distinct = [(); 2].map(|()| *[1, 3, PAIRS].choose(&mut rng).unwrap());
        let sides: [Vec<Region>; 2] = distinct.map(|distinct| {
            let regions: Vec<_> = (0..distinct).map(|_| random_region(&mut rng, 150)).collect();
            regions.into_iter().cycle().take(PAIRS).collect()
        });
        let [in_p, in_q] = sides.each_ref().map(|regions| {
            let groups = BoxGroups::of_single_boxes(history.now.regions(regions).into());
            brute_totals(&history.now.points, &groups)
        });
        let method = Divergence::ALL[case % 5];
        let truths = in_p.iter().zip(&in_q).map(|((p, _), (q, _))| {
            let colors = p.keys().chain(q.keys().filter(|color| !p.contains_key(color)));
            let [p, q] = [p, q].map(|side| {
                colors.clone().map(|color| *side.get(color).unwrap_or(&0.0)).collect::<Vec<_>>()
            });
            divergence(method.name(), &p, &q)
        });
        let truths: Vec<_> = truths.collect();

        for (name, index) in all(&history.base.points) {
            let deltas = history.deltas(&index);
            let groups = sides
                .each_ref()
                .map(|side| BoxGroups::of_single_boxes(history.batch(&deltas, side)));
            let compared = groups.each_ref().map(ComparedGroups::of_all_colors);
            let found = index.divergences(SimdLevel::best(), method, compared, &|| {});
            for (&value, &truth) in found.values.iter().zip(&truths) {
                assert_digits(value, truth, (&name, case));
            }
            if distinct.contains(&1) {
                assert_eq!(found.boxes.iter().sum::<usize>(), PAIRS + 1, "{name}, case {case}");
            }
        }
    }
}
