//! The partitioners on 10 million rows, with an index and with a scan as their cost. Run it with
//! `cargo bench --no-default-features --features _bench --bench partition`.

#[allow(dead_code, reason = "the other benchmark uses the rest")]
mod workloads;

use std::time::Instant;

use datafusion_range_entropy::bench::Scan;
use datafusion_range_entropy::{Method, Objective};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn main() {
    println!(
        "| Workload | Objective | k | Index, s | Scan, s | Ratio |\n|---|---|--:|--:|--:|--:|"
    );
    for case in workloads::cases(2).filter(|case| case.name != "flat") {
        let (index, scan) =
            (case.build(Method::Auto, false, &[1.0]), Scan::new(case.ranks(), case.colors()));
        for (objective, k) in [
            (Objective::MinMax, 64),
            (Objective::MinSum, if case.coordinates == 1 { 16 } else { 64 }),
        ] {
            let (buckets, quick) =
                timed(|| index.partition(case.coordinates, workloads::ROWS, objective, k));
            let (scanned, slow) = timed(|| scan.partition(objective, k));
            assert_eq!((buckets, scanned), (Some(k), Some(k)));
            println!(
                "| {case} | `{objective}` | {k} | {quick:.3} | {slow:.1} | {:.0} |",
                slow / quick
            );
        }
    }
}
