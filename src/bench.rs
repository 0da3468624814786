//! The kernel benchmarks' way in. It is not part of the API, and may change at any time.

use crate::index::{
    Method, Points, Query, RankIndex, Region, Settings, Span, TARGET_BYTES_PER_ROW,
};
use crate::measure::Order;
use crate::simd::Vectors;

pub struct Kernel(RankIndex);

impl Kernel {
    /// Builds an index of the size that a table with 64-bit keys would get.
    #[must_use]
    pub fn build(
        method: Method,
        ranks: Vec<Vec<u32>>,
        colors: Vec<u32>,
        weights: Option<Vec<f64>>,
        alphas: &[f64],
    ) -> Option<Self> {
        let (rows, coordinates) = (colors.len(), ranks.len());
        let orders = alphas.iter().map(|&alpha| Order::new(alpha)).collect::<Option<Vec<_>>>()?;
        let target_bytes =
            rows * TARGET_BYTES_PER_ROW[coordinates - 1] - rows * coordinates * 8 * 16 / 15;
        let settings = Settings { target_bytes, ..Settings::new(method, &orders) };
        RankIndex::build(Points { ranks, colors, weights, universe: rows }, &settings)
            .ok()
            .map(|(index, _)| Self(index))
    }

    /// The instruction sets that this processor has, widest last.
    pub fn instruction_sets() -> Vec<&'static str> {
        Vectors::all().into_iter().map(Vectors::name).collect()
    }

    /// The sum of the boxes' entropies.
    #[must_use]
    pub fn sum(&self, instructions: &str, alpha: f64, boxes: &[[(u32, u32); 4]]) -> Option<f64> {
        let vectors = Vectors::all().into_iter().find(|vectors| vectors.name() == instructions)?;
        let regions: Vec<Region> =
            boxes.iter().map(|sides| sides.map(|(start, end)| Span::new(start, end))).collect();
        let query = Query { order: Order::new(alpha)?, promise: None };
        Some(
            self.0
                .answer(vectors, &query, &regions.into())
                .iter()
                .filter_map(|answer| answer.bits)
                .sum(),
        )
    }
}
