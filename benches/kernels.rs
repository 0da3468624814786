//! Times lookups in the structures alone, over ranks, with a wavelet tree to compare them with.
//!
//! Only `auto` with many tiers, as for `many` and `flat` in two or more coordinates, uses more than
//! one thread. Run it with
//! `cargo bench --no-default-features --features _bench --bench kernels [-- FILTER]`.

mod workloads;

use std::fmt;

use datafusion_range_entropy::Method;
use datafusion_range_entropy::bench::Kernel;
use divan::Bencher;
use divan::counter::ItemsCount;
use qwt::{OccsRangeUnsigned, QWT256};
use rand::prelude::*;

use self::workloads::{Case, ROWS, cases};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A box, as the start and the end of its span of ranks in each coordinate.
type Sides = [(u32, u32); 4];

/// Times `answer` on fresh batches of boxes, each side between two uniform draws.
fn time(bencher: Bencher, batch: usize, answer: impl Fn(&[Sides]) -> Option<f64>) {
    let mut rng = StdRng::seed_from_u64(3);
    let mut side = move |()| {
        let a = rng.random_range(0..=ROWS);
        let b = rng.random_range(0..=ROWS);
        (a.min(b), a.max(b))
    };
    let boxes = || (0..batch).map(|_| [(); 4].map(&mut side)).collect::<Vec<_>>();
    bencher
        .counter(ItemsCount::new(batch))
        .with_inputs(boxes)
        .bench_local_refs(|boxes| answer(boxes).expect("the order is valid"));
}

/// Times batches of lookups at the order `alpha`, with the widest instruction set.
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

/// An order that the index was not built for has no pair table, which is the worst case in one
/// coordinate.
#[divan::bench(args = cases(1))]
fn undeclared_order(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::Auto, false, &[1.0]), 50, 3.0);
}

/// Times each instruction set that the processor has, on the same index.
#[divan::bench(args = cases(3).flat_map(on_each_set))]
fn instruction_set(bencher: Bencher, OnSet(case, instructions): OnSet) {
    let kernel = case.build(Method::Auto, false, &[1.0]);
    time(bencher, 4000, |boxes| kernel.sum(instructions, 1.0, boxes));
}

/// A workload, and the name of an instruction set.
#[derive(Clone, Copy)]
struct OnSet(Case, &'static str);

fn on_each_set(case: Case) -> impl Iterator<Item = OnSet> {
    Kernel::instruction_sets().into_iter().map(move |instructions| OnSet(case, instructions))
}

impl fmt::Display for OnSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.0, self.1)
    }
}

#[divan::bench(args = cases(1))]
fn blocks(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::Blocks, false, &[1.0]), 1000, 1.0);
}

#[divan::bench(args = cases(2))]
fn per_color(bencher: Bencher, case: Case) {
    time_kernel(bencher, &case.build(Method::PerColor, false, &[1.0]), 10, 1.0);
}

/// Times the usual structure for counting each color in a range, as a baseline.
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
