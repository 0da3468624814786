//! The result of measuring a layout on the sample: the bytes of each leaf in each format that was
//! tried, scaled to the whole file.

use crate::repack::encode::{ChunkFormat, ColumnFormats};

/// The bytes that a leaf takes in one format, over all row groups.
#[derive(Clone, Copy, Debug)]
pub(super) struct EncodedSize {
    pub(super) format: ChunkFormat,
    pub(super) bytes: f64,
    /// The part of `bytes` that is dictionary pages.
    pub(super) dictionary_bytes: f64,
}

/// The sizes of one layout by column, then by leaf, and then by format. Every leaf has a first format, which is
/// allowed and has pages of the usual size.
#[derive(Clone, Debug)]
pub(super) struct MeasuredSizes(pub(super) Vec<Vec<Vec<EncodedSize>>>);

/// The smallest of a leaf's formats that are allowed.
pub(super) fn smallest(leaf: &[EncodedSize]) -> EncodedSize {
    smallest_of(leaf, |format| format.is_allowed)
}

/// The smallest of a leaf's first format and the others that pass a test. The earlier wins a tie.
fn smallest_of(leaf: &[EncodedSize], test: fn(ChunkFormat) -> bool) -> EncodedSize {
    let cost = |size: EncodedSize| size.format.cost(size.bytes);
    let others = leaf.iter().filter(|size| test(size.format));
    others.fold(leaf[0], |best, &size| if cost(size) < cost(best) { size } else { best })
}

impl MeasuredSizes {
    /// The bytes of all columns with each leaf in its first format, which is that of a plain rewrite.
    pub(super) fn default_bytes(&self) -> f64 {
        self.bytes_among(|_| false)
    }

    /// The bytes of all columns with each leaf in its smallest format that is allowed.
    pub(super) fn best_bytes(&self) -> f64 {
        self.bytes_among(|format| format.is_allowed)
    }

    /// The bytes of all columns with each leaf in its first format, or a smaller one that passes a test.
    pub(super) fn bytes_among(&self, test: fn(ChunkFormat) -> bool) -> f64 {
        self.0.iter().flatten().map(|leaf| smallest_of(leaf, test).bytes).sum()
    }

    /// The bytes of one column with each leaf in its smallest format that is allowed.
    pub(super) fn column_bytes(&self, column: usize) -> f64 {
        self.0[column].iter().map(|leaf| smallest(leaf).bytes).sum()
    }

    /// For each leaf of each column, the formats that `pick` chooses from its sizes.
    pub(super) fn pick_formats(
        &self,
        pick: impl Fn(&[EncodedSize]) -> Vec<ChunkFormat>,
    ) -> Vec<ColumnFormats> {
        self.0.iter().map(|column| column.iter().map(|leaf| pick(leaf)).collect()).collect()
    }
}
