//! A layout: all that the job chooses about a file, and what each choice saves.
//!
//! Layouts are built one lever at a time. Each is measured, and replaces the best so far only if it
//! is clearly smaller.

use std::sync::Arc;

use super::boxes::RowGroupBoxes;
use super::sizes::{EncodedSize, MeasuredSizes, smallest};
use crate::repack::encode::{ChunkFormat, ColumnFormats};
use crate::repack::report::{Lever, Step};

/// A change of layout must save this share of the bytes to be worth making.
const MIN_GAIN: f64 = 0.002;
/// An encoding that is within this factor of the best on a sample may yet win in the file.
const RUNNER_UP_FACTOR: f64 = 1.1;

/// The order of a file's rows, its row groups and its encodings.
///
/// Rows are sorted by their box, then by the sort keys, and then by their place in the input. With
/// no boxes and no keys, that is the input's order.
#[derive(Clone, Debug)]
pub(crate) struct FileLayout {
    /// If there are boxes, each is one row group.
    pub(crate) boxes: Option<Arc<RowGroupBoxes>>,
    /// The columns that row groups follow: those of the boxes, or else any that the user named, which are then the
    /// first sort keys.
    pub(crate) coordinates: Vec<usize>,
    /// Flat columns, each of which is sorted ascending with NULL first.
    pub(crate) sort_keys: Vec<usize>,
    /// Where each row group ends. The last end is the number of rows.
    pub(crate) group_ends: Vec<usize>,
    /// For each column and each of its leaves, the likeliest format and perhaps runners-up. Each
    /// chunk is written in all of those, and the smallest is kept.
    pub(crate) formats: Vec<ColumnFormats>,
    /// The bytes of the plain rewrite, and then after each lever that this layout uses.
    pub(crate) steps: Vec<Step>,
    /// What the bytes of the last step would be if every encoding were allowed.
    pub(crate) modern_bytes: f64,
}

impl FileLayout {
    /// The bytes of the file's column data in this layout, going by the sample.
    pub(crate) fn estimated_bytes(&self) -> f64 {
        self.steps.last().map_or(0.0, |step| step.bytes as f64)
    }

    pub(crate) fn is_reordered(&self) -> bool {
        self.boxes.is_some() || !self.sort_keys.is_empty()
    }

    /// Whether a layout that was measured at `sizes` is clearly smaller than this one.
    pub(super) fn is_beaten_by(&self, sizes: &MeasuredSizes) -> bool {
        is_clearly_smaller(sizes.best_bytes(), self.estimated_bytes())
    }

    /// Returns this layout with a step for one more lever, and with the encodings that are best
    /// after it. `sizes` are of every encoding. The caller sets what else the lever changes.
    pub(super) fn with_step(&self, lever: Lever, sizes: &MeasuredSizes) -> Self {
        let mut layout = self.clone();
        layout.steps.push(Step { lever, bytes: sizes.best_bytes() as u64 });
        layout.formats = sizes.pick_formats(best_and_runners_up);
        layout.modern_bytes = sizes.bytes_among(|_| true);
        layout
    }
}

/// Whether `bytes` saves enough against `rival_bytes` to be worth a change of layout.
pub(super) fn is_clearly_smaller(bytes: f64, rival_bytes: f64) -> bool {
    bytes < rival_bytes * (1.0 - MIN_GAIN)
}

/// Picks a leaf's smallest format, and others that may yet win in the file: one more of the usual size, and a large
/// dictionary, which a sample may be too short to fill.
///
/// A sample's row groups are short, which makes dictionaries look dearer than they are. So the
/// runners-up are judged without their dictionaries.
fn best_and_runners_up(leaf: &[EncodedSize]) -> Vec<ChunkFormat> {
    let best = smallest(leaf);
    let data_bytes = |size: &&EncodedSize| size.bytes - size.dictionary_bytes;
    let close = leaf.iter().filter(|size| {
        size.format.is_allowed
            && size.format != best.format
            && data_bytes(size) < best.bytes * RUNNER_UP_FACTOR
    });
    let usual = close
        .clone()
        .filter(|size| !size.format.has_large_pages)
        .min_by(|a, b| data_bytes(a).total_cmp(&data_bytes(b)));
    let large =
        close.clone().find(|size| size.format.has_large_pages && size.format.has_dictionary());
    [Some(&best), usual, large].into_iter().flatten().map(|size| size.format).collect()
}
