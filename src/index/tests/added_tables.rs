//! Pair tables that are added after the build, against brute force.

use rand::prelude::*;

use super::*;
use crate::measure::reference::{ORDERS, assert_close, entropy};

#[test]
fn added_tables_of_any_coarseness_give_exact_answers() {
    let mut rng = StdRng::seed_from_u64(30);
    let mut added = 0;
    for case in 0..COLORINGS * WEIGHINGS {
        let rows = rng.random_range(300..900);
        let points = random_points(&mut rng, rows, 1, case % COLORINGS, case / COLORINGS);
        let settings =
            BuildSettings { t: Some(0.3), ..BuildSettings::new(Method::Blocks, &[Order::SHANNON]) };
        let index = reloaded(build(&points, &settings).unwrap());
        let regions: Vec<_> = (0..12).map(|_| random_region(&mut rng, rows as u32)).collect();
        for &alpha in ORDERS.sample(&mut rng, 4) {
            let order = Order::new(alpha).unwrap();
            if !index.lacks_table(order) || !index.can_have_table(order) {
                continue;
            }
            index.add_table(order, index.table_offers().choose(&mut rng).unwrap(), &|| {});
            assert!(!index.lacks_table(order));
            added += 1;
            for (bits, region) in
                entropies(&index, SimdLevel::best(), alpha, &regions).into_iter().zip(&regions)
            {
                assert_close(
                    bits,
                    entropy(alpha, &brute_force(&points, region).weights),
                    (case, alpha),
                );
            }
            index.drop_table(order);
            assert!(index.lacks_table(order));
        }
    }
    assert!(added > 60, "{added}");
}
