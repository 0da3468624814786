//! The structures alone, over ranks, beside a wavelet tree. Only `auto` with many tiers, as for
//! `many` and `flat` in two or more coordinates, uses more than one thread. Run it with
//! `cargo bench --no-default-features --features _bench [-- FILTER]`.

use std::fmt;

use datafusion_range_entropy::Method;
use datafusion_range_entropy::bench::Kernel;
use divan::Bencher;
use divan::counter::ItemsCount;
use qwt::{OccsRangeUnsigned, QWT256};
use rand::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROWS: u32 = 10_000_000;

type Sides = [(u32, u32); 4];

#[derive(Clone, Copy)]
struct Case {
    coordinates: usize,
    name: &'static str,
    colors: u32,
    /// The Zipf exponent.
    skew: i32,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}d_{}", self.coordinates, self.name)
    }
}

fn cases(most_coordinates: usize) -> impl Iterator<Item = Case> {
    let workloads = [("few", 100, 1), ("many", 100_000, 1), ("flat", 1_000_000, 0)];
    (1..=most_coordinates).flat_map(move |coordinates| {
        workloads.map(|(name, colors, skew)| Case { coordinates, name, colors, skew })
    })
}

impl Case {
    fn colors(self) -> Vec<u32> {
        let shares = (1..=self.colors).map(|color| f64::from(color).powi(-self.skew));
        let numbers =
            rand::distr::weighted::WeightedIndex::new(shares).expect("shares are positive");
        StdRng::seed_from_u64(1)
            .sample_iter(numbers)
            .take(ROWS as usize)
            .map(|color| color as u32)
            .collect()
    }

    fn build(self, method: Method, weighted: bool, alphas: &[f64]) -> Kernel {
        let mut rng = StdRng::seed_from_u64(2);
        let mut ranks = vec![(0..ROWS).collect::<Vec<_>>(); self.coordinates];
        for column in &mut ranks[1..] {
            column.shuffle(&mut rng);
        }
        let log_normal = |_| {
            ((-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt()
                * (std::f64::consts::TAU * rng.random::<f64>()).cos())
            .exp()
        };
        let weights = weighted.then(|| (0..ROWS).map(log_normal).collect());
        Kernel::build(method, ranks, self.colors(), weights, alphas)
            .expect("there is no limit on size")
    }
}

/// Times `answer` on fresh batches of boxes, each side between two uniform draws.
fn time(bencher: Bencher, batch: usize, answer: impl Fn(&[Sides]) -> Option<f64>) {
    let mut rng = StdRng::seed_from_u64(3);
    let mut side = move |()| {
        let [a, b] = [(); 2].map(|()| rng.random_range(0..=ROWS));
        (a.min(b), a.max(b))
    };
    let boxes = || (0..batch).map(|_| [(); 4].map(&mut side)).collect::<Vec<_>>();
    bencher
        .counter(ItemsCount::new(batch))
        .with_inputs(boxes)
        .bench_local_refs(|boxes| answer(boxes).expect("the order is valid"));
}

fn time_kernel(bencher: Bencher, kernel: &Kernel, batch: usize, alpha: f64) {
    let widest = Kernel::instruction_sets().pop().unwrap_or("scalar");
    time(bencher, batch, |boxes| kernel.sum(widest, alpha, boxes));
}

#[divan::bench(args = cases(4))]
fn shannon(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::Auto, false, &[1.0]), 1000, 1.0);
}

#[divan::bench(args = cases(3))]
fn weighted(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::Auto, true, &[1.0]), 1000, 1.0);
}

/// The worst case for the pair table.
#[divan::bench(args = cases(1))]
fn undeclared_order(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::Auto, false, &[1.0]), 50, 3.0);
}

#[divan::bench(args = Kernel::instruction_sets())]
fn instruction_set(bencher: Bencher, instructions: &str) {
    let kernel = Case { coordinates: 2, name: "many", colors: 100_000, skew: 1 }.build(
        Method::Auto,
        false,
        &[1.0],
    );
    time(bencher, 1000, |boxes| kernel.sum(instructions, 1.0, boxes));
}

#[divan::bench(args = cases(1))]
fn blocks(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::Blocks, false, &[1.0]), 1000, 1.0);
}

#[divan::bench(args = cases(2))]
fn per_color(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::PerColor, false, &[1.0]), 10, 1.0);
}

/// The usual structure for counting each color in a range.
#[divan::bench(args = cases(1))]
fn wavelet_tree(bencher: Bencher, case: Case) {
    let tree = QWT256::from(case.colors());
    let entropy = |&[(start, end), ..]: &Sides| {
        let counts = tree.occs_range(start as usize..end as usize)?.map(|(_, count)| count as f64);
        let rows = f64::from(end - start);
        Some(rows.log2() - counts.map(|count| count * count.log2()).sum::<f64>() / rows)
    };
    time(bencher, 50, |boxes| boxes.iter().map(entropy).sum());
}

fn main() {
    divan::Divan::default().sample_count(5).sample_size(1).config_with_args().main();
}
