//! Loading a saved index whose columns have other types than its table now gives them.
//!
//! A table's types can change while its files do not. DataFusion's readers, and the shell of the first
//! release, give no zone to a time with an offset, and read dates in JSON and numbers in the names of
//! folders as text. The structure holds only ranks and color numbers, so it is as good as ever. Only the
//! values that those stand for are given their new types.

use std::collections::{HashMap, HashSet};
use std::iter::zip;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::Body;
use super::file::SavedFile;
use super::header::{Header, mismatch_by};
use crate::columns::{convert, digest};
use crate::lookup::{Definition, GatheredRows, IndexMemory, ValueIndex};

/// Whether a saved index fits a definition, if its coordinates of times may be given the zone UTC.
pub(super) fn fits_with_zones(header: &Header, definition: &Definition) -> bool {
    mismatch_by(header, definition, |saved, own| saved == own || has_gained_utc(saved, own))
        .is_none()
}

/// A time with no zone is counted as if it were in UTC, so both types have the same keys.
fn has_gained_utc(saved: &DataType, own: &DataType) -> bool {
    matches!(saved, DataType::Timestamp(unit, None) if *own == DataType::Timestamp(*unit, Some("UTC".into())))
}

/// The saved index with the types of `definition`, if it then has just these `rows`. The header must
/// [fit the definition](fits_with_zones).
///
/// It is `None` for whatever stands in the way, since the caller can still build the index from `rows`.
pub(super) fn migrate(
    saved: &SavedFile,
    definition: &Definition,
    rows: &GatheredRows,
    memory: IndexMemory,
) -> Result<Option<ValueIndex>> {
    // Most tables that have really changed are told apart here, before the body is read.
    if saved.header.rows != rows.count() || memory.resize(saved.header.bytes).is_err() {
        return Ok(None);
    }
    let Ok(Body { mut axes, ranks, colors: saved_colors }) = saved.body() else { return Ok(None) };
    let Ok(colors) = convert(&saved_colors, &definition.color_type) else { return Ok(None) };
    let Some(color_digests) = saved_digests(rows.colors(), &colors, &saved_colors)? else {
        return Ok(None);
    };
    if rows.digest_with_colors(&color_digests) != saved.header.digest {
        return Ok(None);
    }
    axes.relabel(&definition.coordinate_types);
    memory.resize(axes.bytes() + ranks.bytes() + colors.get_buffer_memory_size())?;
    Ok(Body { axes, ranks, colors }.into_index(definition, memory.into_held()).ok())
}

/// For each of the table's colors, the digest that it had when it was saved. `converted` has the `saved`
/// colors in the table's type. It is `None` if one of those digests cannot be known.
fn saved_digests(
    of_table: &ArrayRef,
    converted: &ArrayRef,
    saved: &ArrayRef,
) -> Result<Option<Vec<u64>>> {
    let Ok(cast_back) = convert(of_table, saved.data_type()) else { return Ok(None) };
    let old_digests = digest::of_colors(saved)?;
    let is_saved: HashSet<u64> = old_digests.iter().copied().collect();
    let mut old_by_new: HashMap<u64, u64> =
        zip(digest::of_colors(converted)?, old_digests).collect();
    old_by_new.insert(digest::OF_NULL, digest::OF_NULL);

    // A color whose rows all weigh nothing is not saved, so its old value is found by casting it back. That
    // must not give NULL or a saved color, which the index would count in another way.
    let old_digest = |(new, cast_back): (u64, u64)| {
        let is_weightless = cast_back != digest::OF_NULL && !is_saved.contains(&cast_back);
        old_by_new.get(&new).copied().or(is_weightless.then_some(cast_back))
    };
    Ok(zip(digest::of_colors(of_table)?, digest::of_colors(&cast_back)?).map(old_digest).collect())
}
