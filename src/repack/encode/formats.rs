//! The ways in which a chunk can be written, and which of them a leaf may have.

use datafusion::parquet::basic::{Encoding, Type as PhysicalType};
use datafusion::parquet::schema::types::ColumnDescriptor;

use crate::repack::read::physical::writer_can_order;
use crate::repack::read::{LeafPages, PageKind};

/// Large pages take more of a reader's memory, so they count as this much larger than they are.
const LARGE_PAGE_FACTOR: f64 = 1.02;

/// How the values of a chunk are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ChunkFormat {
    /// With `RLE_DICTIONARY`, values are plain once the dictionary is full.
    pub(crate) encoding: Encoding,
    pub(crate) is_version_2: bool,
    /// Whether its dictionary, or else each page, may grow past the usual 1 MB.
    pub(crate) has_large_pages: bool,
    /// Whether the output may have it. If not, it is measured only to tell what it would save.
    pub(crate) is_allowed: bool,
}

impl ChunkFormat {
    pub(crate) fn has_dictionary(self) -> bool {
        self.encoding == Encoding::RLE_DICTIONARY
    }

    /// The size by which a chunk of these bytes is compared with one in another format.
    pub(crate) fn cost(self, bytes: f64) -> f64 {
        if self.has_large_pages { bytes * LARGE_PAGE_FACTOR } else { bytes }
    }
}

/// The formats of a leaf with pages of the usual size. The first is that of a plain rewrite.
///
/// Every reader in use takes dictionaries and plain values, in pages of the first version. Anything else is
/// allowed only if the user asks for `modern` encodings, or in just the kind of page that the input has for this
/// leaf. A reader may take an encoding for one type, or in one version of page, and misread it in another.
pub(super) fn usual_formats(
    leaf: &ColumnDescriptor,
    pages: &LeafPages,
    modern: bool,
) -> Vec<ChunkFormat> {
    let is_fixed_length =
        matches!(leaf.physical_type(), PhysicalType::FIXED_LEN_BYTE_ARRAY | PhysicalType::INT96);
    let format = |&encoding: &Encoding| {
        let is_basic = [Encoding::RLE_DICTIONARY, Encoding::PLAIN].contains(&encoding);
        let input_has = |is_version_2| pages.kinds.contains(&PageKind { encoding, is_version_2 });
        // The writer gives fixed-length bytes a dictionary only in pages of the second version.
        let is_version_2 = if is_basic {
            is_fixed_length && encoding == Encoding::RLE_DICTIONARY
        } else {
            input_has(true) && !input_has(false)
        };
        let is_allowed = modern || is_basic && !is_version_2 || input_has(is_version_2);
        ChunkFormat { encoding, is_version_2, has_large_pages: false, is_allowed }
    };
    let mut formats: Vec<_> = encodings_for(leaf).iter().map(format).collect();
    formats.sort_by_key(|format| !format.is_allowed);
    formats
}

/// The encodings of a leaf's type that recent versions of pyarrow, DuckDB and DataFusion all read.
fn encodings_for(leaf: &ColumnDescriptor) -> &'static [Encoding] {
    use Encoding::{
        BYTE_STREAM_SPLIT, DELTA_BINARY_PACKED, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY, PLAIN,
        RLE, RLE_DICTIONARY,
    };
    match leaf.physical_type() {
        PhysicalType::BOOLEAN => &[PLAIN, RLE],
        PhysicalType::INT32 | PhysicalType::INT64 => {
            &[RLE_DICTIONARY, DELTA_BINARY_PACKED, BYTE_STREAM_SPLIT, PLAIN]
        }
        PhysicalType::FLOAT | PhysicalType::DOUBLE => &[RLE_DICTIONARY, BYTE_STREAM_SPLIT, PLAIN],
        PhysicalType::BYTE_ARRAY if writer_can_order(leaf) => {
            &[RLE_DICTIONARY, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY, PLAIN]
        }
        _ => &[RLE_DICTIONARY, PLAIN],
    }
}
