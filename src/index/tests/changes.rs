//! Every structure with rows added and removed, against brute force over the rows that are left.

use rand::prelude::*;

use super::history::History;
use super::*;
use crate::measure::reference::{ORDERS, assert_close, entropy};

#[test]
fn answers_stay_exact() {
    let mut rng = StdRng::seed_from_u64(10);
    for case in 0..COLORINGS * (WEIGHINGS - 1) * 2 {
        let coloring = case % COLORINGS;
        // The last weighing overflows, and so takes no changes.
        let weighing = case / COLORINGS % (WEIGHINGS - 1);
        let coordinates =
            if case < COLORINGS * (WEIGHINGS - 1) { 1 } else { rng.random_range(2..=4) };
        let rows = *[8, 90, 400].choose(&mut rng).unwrap();
        let points = random_points(&mut rng, rows, coordinates, coloring, weighing);
        let share = *[0.02, 0.3, 0.9].choose(&mut rng).unwrap();
        let history = History::new(&mut rng, &points, share);
        let regions: Vec<_> = (0..12).map(|_| random_region(&mut rng, rows as u32)).collect();
        let truths: Vec<_> = history
            .now
            .regions(&regions)
            .iter()
            .map(|region| brute_force(&history.now.points, region))
            .collect();
        for (name, index) in all(&history.base.points) {
            assert!(index.takes_changes(0.0));
            let deltas = history.deltas(&index);
            let boxes = history.batch(&deltas, &regions);
            for alpha in
                [0.0, 1.0, *ORDERS.choose(&mut rng).unwrap(), *DECLARED.choose(&mut rng).unwrap()]
            {
                let answers = index.answer(SimdLevel::best(), &exactly(alpha), &boxes);
                for (at, (answer, truth)) in answers.iter().zip(&truths).enumerate() {
                    assert_close(
                        answer.bits,
                        entropy(alpha, &truth.weights),
                        (&name, case, alpha, at),
                    );
                    assert_eq!(index.count(&boxes, at), truth.counts, "{name}");
                }
            }
        }
    }
}

#[test]
fn weights_that_could_overflow_take_a_rebuild() {
    let points = random_points(&mut StdRng::seed_from_u64(11), 50, 1, 2, WEIGHINGS - 1);
    assert!(all(&points).iter().all(|(_, index)| !index.takes_changes(0.0)));
}
