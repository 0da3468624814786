//! The result of measuring a layout on the sample: the bytes of each leaf in each encoding that was
//! tried, scaled to the whole file.

use datafusion::parquet::basic::Encoding;

use crate::repack::encode::ColumnEncodings;

/// The bytes that a leaf takes in one encoding, over all row groups.
#[derive(Clone, Copy, Debug)]
pub(super) struct EncodedSize {
    pub(super) encoding: Encoding,
    pub(super) bytes: f64,
    /// The part of `bytes` that is dictionary pages.
    pub(super) dictionary_bytes: f64,
}

/// The sizes of one layout by column, then by leaf, and then by encoding. Every leaf has at least
/// one encoding.
#[derive(Clone, Debug)]
pub(super) struct MeasuredSizes(pub(super) Vec<Vec<Vec<EncodedSize>>>);

/// The smallest of a leaf's encodings. The first wins a tie.
pub(super) fn smallest(leaf: &[EncodedSize]) -> EncodedSize {
    leaf.iter().fold(leaf[0], |best, &size| if size.bytes < best.bytes { size } else { best })
}

impl MeasuredSizes {
    /// The bytes of all columns with each leaf in its first encoding, which is the default one.
    pub(super) fn default_bytes(&self) -> f64 {
        self.0.iter().flatten().map(|leaf| leaf[0].bytes).sum()
    }

    /// The bytes of all columns with each leaf in its smallest encoding.
    pub(super) fn best_bytes(&self) -> f64 {
        (0..self.0.len()).map(|column| self.column_bytes(column)).sum()
    }

    /// The bytes of one column with each leaf in its smallest encoding.
    pub(super) fn column_bytes(&self, column: usize) -> f64 {
        self.0[column].iter().map(|leaf| smallest(leaf).bytes).sum()
    }

    /// For each leaf of each column, the encodings that `pick` chooses from its sizes.
    pub(super) fn pick_encodings(
        &self,
        pick: impl Fn(&[EncodedSize]) -> Vec<Encoding>,
    ) -> Vec<ColumnEncodings> {
        self.0.iter().map(|column| column.iter().map(|leaf| pick(leaf)).collect()).collect()
    }
}
