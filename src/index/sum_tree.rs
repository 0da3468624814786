//! Sums over runs of weights.

use std::ops::Range;

use super::heap_bytes;

const FAN_OUT: usize = 32;

/// Weights, with the sums of aligned runs of 32, 32² and so on.
///
/// A sum takes O(log n) and only adds, so weights outside the run cannot swamp it, as they would
/// in a difference of prefix sums.
#[derive(Debug)]
pub(super) struct SumTree {
    levels: Vec<Vec<f64>>,
}

impl SumTree {
    pub(super) fn new(weights: Vec<f64>) -> Self {
        let mut levels = vec![weights];
        while let Some(top) = levels.last().filter(|top| top.len() > FAN_OUT) {
            levels.push(top.chunks_exact(FAN_OUT).map(|run| run.iter().sum()).collect());
        }
        Self { levels }
    }

    pub(super) fn bytes_for(weights: usize) -> usize {
        8 * (weights + weights / (FAN_OUT - 1))
    }

    pub(super) fn weights(&self) -> &[f64] {
        &self.levels[0]
    }

    pub(super) fn sum(&self, mut run: Range<usize>) -> f64 {
        let mut sum = 0.0;
        for level in &self.levels {
            if run.len() < 2 * FAN_OUT {
                return sum + level[run].iter().sum::<f64>();
            }
            let inner = run.start.div_ceil(FAN_OUT)..run.end / FAN_OUT;
            sum += level[run.start..inner.start * FAN_OUT].iter().sum::<f64>();
            sum += level[inner.end * FAN_OUT..run.end].iter().sum::<f64>();
            run = inner;
        }
        sum
    }

    pub(super) fn bytes(&self) -> usize {
        self.levels.iter().map(heap_bytes).sum()
    }
}
