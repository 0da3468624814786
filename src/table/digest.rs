//! A number that stands for the indexed columns, in any order of rows. Saved indexes hold it, so it
//! must stay the same in every release.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;

/// Folds a word into a digest, with the finalizer of `SplitMix64`.
pub(super) fn mix(digest: u64, word: u64) -> u64 {
    let mut bits = (digest ^ word).wrapping_add(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

pub(super) fn of_bytes(bytes: &[u8]) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.chunks(8).map(word).fold(bytes.len() as u64, mix)
}

/// Of each color, by its text, which does not depend on how Arrow lays it out.
pub(super) fn of_colors(values: &ArrayRef) -> Result<Vec<u64>> {
    let options = FormatOptions::new().with_null("\0");
    let (formatter, mut text) = (ArrayFormatter::try_new(values, &options)?, String::new());
    let digest = |at: usize| {
        text.clear();
        formatter.value(at).write(&mut text)?;
        Ok(of_bytes(text.as_bytes()))
    };
    (0..values.len()).map(digest).collect()
}
