//! Times the partitioners on 10 million rows, with their costs from an index and from two kinds of
//! scan, and prints the table of `docs/exploring.md`.
//!
//! Run it with `cargo bench --no-default-features --features _bench --bench partition`.

#[allow(dead_code, reason = "the other benchmark uses the rest")]
mod workloads;

use std::time::Instant;

use datafusion_range_entropy::bench::Scan;
use datafusion_range_entropy::{Method, Objective};

use self::workloads::ROWS;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The scan of the whole table is timed on this many times fewer rows, and its time is scaled up.
const SCALE: u32 = 10;

/// Returns the seconds that a search takes. It must find `k` buckets.
fn seconds(k: usize, search: impl FnOnce() -> Option<usize>) -> f64 {
    let start = Instant::now();
    assert_eq!(search(), Some(k));
    start.elapsed().as_secs_f64()
}

fn main() {
    println!(
        "| Workload | Objective | k | Index, s | Whole scan, s | Ratio | Slab scan, s | Ratio |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    for case in workloads::cases(2).filter(|case| case.name != "flat") {
        let index = case.build(Method::Auto, false, &[1.0]);
        let slabs = Scan::new(case.ranks(ROWS), case.colors(), true);
        let whole = Scan::new(case.ranks(ROWS / SCALE), case.colors(), false);
        let min_sum_buckets = if case.coordinates == 1 { 16 } else { 64 };
        for (objective, k) in [(Objective::MinMax, 64), (Objective::MinSum, min_sum_buckets)] {
            let ours = seconds(k, || index.partition(case.coordinates, ROWS, objective, k));
            let scans = [
                f64::from(SCALE) * seconds(k, || whole.partition(objective, k)),
                seconds(k, || slabs.partition(objective, k)),
            ];
            let [whole, slabs] = scans.map(|scan| format!("{scan:.1} | {:.0}", scan / ours));
            println!("| {case} | `{objective}` | {k} | {ours:.3} | {whole} | {slabs} |");
        }
    }
}
