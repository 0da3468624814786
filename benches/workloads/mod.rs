//! Generates the rows that the Rust benchmarks share. Every seed is fixed, so each run has the same
//! rows.

use std::fmt;

use datafusion_range_entropy::Method;
use datafusion_range_entropy::bench::Kernel;
use rand::prelude::*;

pub(crate) const ROWS: u32 = 10_000_000;

/// A workload: a number of coordinates, and a Zipf distribution of colors.
#[derive(Clone, Copy)]
pub(crate) struct Case {
    pub(crate) coordinates: usize,
    pub(crate) name: &'static str,
    /// The number of colors to draw from.
    pub(crate) colors: u32,
    /// The Zipf exponent. At 0 all colors are equally likely.
    pub(crate) skew: i32,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}d_{}", self.coordinates, self.name)
    }
}

/// Returns each distribution of colors, in each number of coordinates up to `most_coordinates`.
pub(crate) fn cases(most_coordinates: usize) -> impl Iterator<Item = Case> {
    let workloads = [("few", 100, 1), ("many", 100_000, 1), ("flat", 1_000_000, 0)];
    (1..=most_coordinates).flat_map(move |coordinates| {
        workloads.map(|(name, colors, skew)| Case { coordinates, name, colors, skew })
    })
}

impl Case {
    /// Draws the color of each of [`ROWS`] rows.
    pub(crate) fn colors(self) -> Vec<u32> {
        let shares = (1..=self.colors).map(|color| f64::from(color).powi(-self.skew));
        let numbers =
            rand::distr::weighted::WeightedIndex::new(shares).expect("shares are positive");
        StdRng::seed_from_u64(1)
            .sample_iter(numbers)
            .take(ROWS as usize)
            .map(|color| color as u32)
            .collect()
    }

    /// Returns a column of ranks for each coordinate. The first ascends, and the others are
    /// shuffled.
    pub(crate) fn ranks(self, rows: u32) -> Vec<Vec<u32>> {
        let mut rng = StdRng::seed_from_u64(2);
        let mut ranks = vec![(0..rows).collect::<Vec<_>>(); self.coordinates];
        for column in &mut ranks[1..] {
            column.shuffle(&mut rng);
        }
        ranks
    }

    /// Builds an index of the rows for the orders `alphas`, with log-normal weights or with none.
    pub(crate) fn build(self, method: Method, weighted: bool, alphas: &[f64]) -> Kernel {
        let mut rng = StdRng::seed_from_u64(4);
        let weights = weighted.then(|| (0..ROWS).map(|_| log_normal(&mut rng)).collect());
        Kernel::build(method, self.ranks(ROWS), self.colors(), weights, alphas)
            .expect("there is no limit on size")
    }
}

/// Draws a number whose logarithm is standard normal, by the Box–Muller transform.
fn log_normal(rng: &mut StdRng) -> f64 {
    let radius = (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt();
    let angle = std::f64::consts::TAU * rng.random::<f64>();
    (radius * angle.cos()).exp()
}
