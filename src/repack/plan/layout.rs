//! A layout of a file.

use std::sync::Arc;

use datafusion::parquet::basic::Encoding;

use super::boxes::Boxes;
use super::sample::{Size, Sizes, smallest};
use crate::repack::encode::Encodings;
use crate::repack::report::{Lever, Step};

/// A layout must save this share of the bytes to be worth its difference.
pub(super) const LEAST_GAIN: f64 = 0.002;
/// An encoding that is this near the best on a sample may yet win in the file.
const NEAR: f64 = 1.1;

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// Rows are sorted by their box, and then by the keys.
    pub(crate) boxes: Option<Arc<Boxes>>,
    pub(crate) keys: Vec<usize>,
    /// Where each row group ends.
    pub(crate) ends: Vec<usize>,
    /// For each leaf, the likeliest encoding and its rivals. Each chunk keeps the smallest.
    pub(crate) encodings: Vec<Encodings>,
    /// The bytes after each lever that was pulled.
    pub(crate) steps: Vec<Step>,
}

impl Layout {
    pub(crate) fn bytes(&self) -> f64 {
        self.steps.last().map_or(0.0, |step| step.bytes as f64)
    }

    pub(crate) fn is_reordered(&self) -> bool {
        self.boxes.is_some() || !self.keys.is_empty()
    }

    pub(super) fn is_beaten_by(&self, sizes: &Sizes) -> bool {
        sizes.best() < self.bytes() * (1.0 - LEAST_GAIN)
    }

    /// This layout with one more lever pulled. `sizes` are of every encoding.
    pub(super) fn after(&self, lever: Lever, sizes: &Sizes) -> Self {
        let steps = [&self.steps[..], &[Step { lever, bytes: sizes.best() as u64 }]].concat();
        Self { encodings: sizes.encodings(rivals), steps, ..self.clone() }
    }
}

/// A sample's row groups are short, which makes dictionaries look dearer than they are.
fn rivals(leaf: &[Size]) -> Vec<Encoding> {
    let best = smallest(leaf);
    let others = leaf.iter().filter(|size| size.encoding != best.encoding);
    let hopeful = |size: &&Size| size.bytes - size.dictionary;
    let rival = others
        .min_by(|a, b| hopeful(a).total_cmp(&hopeful(b)))
        .filter(|size| hopeful(size) < best.bytes * NEAR);
    [&best].into_iter().chain(rival).map(|size| size.encoding).collect()
}
