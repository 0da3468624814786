//! The rows that a structure is built from, and the steps that prepare them.
//!
//! Before any structure sees them, the rows that add nothing to an entropy are set apart
//! ([`split`]), the weights are scaled so that their sum is finite ([`scale`]), and the colors are
//! numbered by falling frequency ([`numbering`]).

mod numbering;
mod scale;
mod split;

pub(super) use self::numbering::ColorNumbering;
pub(super) use self::scale::WeightScale;
pub(super) use self::split::RowClasses;
use super::{Region, heap_bytes};
use crate::stored::stored;

/// The color of a row whose color is NULL.
pub(crate) const NO_COLOR: u32 = u32::MAX;

/// Rows as ranks, colors and weights, in the order of the first coordinate.
///
/// Ties are broken in any order, so a coordinate's ranks are distinct: structures never see how
/// values are spread. Every vector has one entry for each row. Only `ColorBuckets` keeps its copy
/// of the rows in another order.
#[derive(Clone, Debug)]
pub(crate) struct Points {
    /// For each coordinate, the rank of each row. Ranks are below `universe`.
    pub(crate) ranks: Vec<Vec<u32>>,
    /// Each row's color, which is a small number or [`NO_COLOR`].
    pub(crate) colors: Vec<u32>,
    /// Each row's weight, which is finite and not negative. With `None`, every row weighs 1.
    pub(crate) weights: Option<Vec<f64>>,
    /// The number of rows that were ranked, of which these may be a part.
    pub(crate) universe: usize,
}

stored! {
    Points {
        1 => ranks: Vec<Vec<u32>>,
        2 => colors: Vec<u32>,
        3 => weights: Option<Vec<f64>>,
        4 => universe: usize,
    }
}

impl Points {
    pub(crate) fn len(&self) -> usize {
        self.colors.len()
    }

    pub(super) fn coordinates(&self) -> usize {
        self.ranks.len()
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// Whether a row is in a box.
    pub(super) fn is_within(&self, row: usize, region: &Region) -> bool {
        self.ranks.iter().zip(region).all(|(ranks, span)| span.contains(ranks[row]))
    }

    pub(super) fn bytes(&self) -> usize {
        self.ranks.iter().map(heap_bytes).sum::<usize>()
            + heap_bytes(&self.colors)
            + self.weights.as_ref().map_or(0, heap_bytes)
    }

    /// Where each color's rows start once they are grouped by color, and where the last's end.
    pub(super) fn color_starts(frequencies: &[u32]) -> Vec<u32> {
        let mut starts = Vec::with_capacity(frequencies.len() + 1);
        starts.push(0);
        for frequency in frequencies {
            starts.push(starts[starts.len() - 1] + frequency);
        }
        starts
    }

    /// Returns the row numbers grouped by color, each group in row order, and the
    /// [starts](Self::color_starts) of the groups.
    pub(super) fn by_color(&self, frequencies: &[u32]) -> (Vec<u32>, Vec<u32>) {
        let starts = Self::color_starts(frequencies);
        debug_assert_eq!(starts[frequencies.len()] as usize, self.len());
        let mut next = starts.clone();
        let mut rows = vec![0; self.len()];
        for (row, &color) in (0..).zip(&self.colors) {
            rows[next[color as usize] as usize] = row;
            next[color as usize] += 1;
        }
        (rows, starts)
    }
}
