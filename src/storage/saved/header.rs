//! The header of a saved index, which says what the index is of.
//!
//! It is small, and is read first. From it alone we can tell whether the index has the columns and
//! options that are asked for, whether its table has changed, and how much memory a load will take.

use std::iter::zip;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use crate::index::Method;
use crate::lookup::{Definition, IndexSpec, ValueIndex};
use crate::measure::Order;
use crate::stored::stored;

/// The columns and options that decide what an index holds. Its name, its path and `max_bytes` are left
/// out, so that a saved index still fits if those change.
///
/// The name of a shard's file contains a hash of this struct's stored bytes. So in any later format, a
/// definition that uses no new option must hash the same bytes, or old shards would not be found.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedDefinition {
    coordinates: Vec<String>,
    color: Vec<String>,
    weight: Option<String>,
    /// Shannon, and then the others in ascending order.
    orders: Vec<Order>,
    method: Method,
    t: Option<f64>,
    epsilon: Option<f64>,
    approximate: bool,
}

stored! {
    SavedDefinition {
        1 => coordinates: Vec<String>,
        2 => color: Vec<String>,
        3 => weight: Option<String>,
        4 => orders: Vec<Order>,
        5 => method: Method,
        6 => t: Option<f64>,
        7 => epsilon: Option<f64>,
        8 => approximate: bool,
    }
}

/// What can be known of a saved index without loading it.
#[derive(Clone, Debug)]
pub(crate) struct Header {
    pub(crate) definition: SavedDefinition,
    /// The text from `SourceVersion::describe`, which lists the files that the index was built from and
    /// how they were read. It is `None` if files alone do not decide the table's rows.
    pub(crate) files: Option<String>,
    /// A hash of the values in the indexed columns, which is the same for any order of rows.
    pub(crate) digest: u64,
    pub(crate) rows: usize,
    pub(crate) colors: usize,
    /// The memory that the index takes once it is loaded.
    pub(crate) bytes: usize,
    /// For each coordinate, an array of its least and its greatest value. The array is empty if the
    /// coordinate has no value but NULL.
    pub(crate) extremes: Vec<ArrayRef>,
}

stored! {
    Header {
        1 => definition: SavedDefinition,
        2 => files: Option<String>,
        3 => digest: u64,
        4 => rows: usize,
        5 => colors: usize,
        6 => bytes: usize,
        7 => extremes: Vec<ArrayRef>,
    }
}

impl SavedDefinition {
    pub(crate) fn of(definition: &Definition) -> Self {
        let IndexSpec { coordinates, color, weight, method, t, epsilon, approximate, .. } =
            definition.spec.clone();
        let mut orders = definition.orders.clone();
        orders[1..].sort_by(|a, b| a.alpha().total_cmp(&b.alpha()));
        Self { coordinates, color, weight, orders, method, t, epsilon, approximate }
    }

    /// The request that gives this definition, for an index called `name`.
    pub(crate) fn spec(self, name: &str) -> IndexSpec {
        let Self { coordinates, color, weight, orders, method, t, epsilon, approximate } = self;
        let spec = IndexSpec::new(name, coordinates, color)
            .with_alphas(orders.iter().skip(1).map(|order| order.alpha()));
        IndexSpec { weight, method, t, epsilon, approximate, ..spec }
    }
}

impl Header {
    pub(crate) fn of(
        definition: &Definition,
        index: &ValueIndex,
        files: Option<String>,
        digest: u64,
    ) -> Result<Self> {
        Ok(Self {
            definition: SavedDefinition::of(definition),
            files,
            digest,
            rows: index.axes.rows as usize,
            colors: index.ranks.colors(),
            bytes: index.reservation.size(),
            extremes: index.axes.extremes()?,
        })
    }

    /// Whether the index was built from just the `files` that are described, and so has the table's rows.
    /// With no description, that cannot be known.
    pub(super) fn is_of_files(&self, files: Option<&str>) -> bool {
        files.is_some() && self.files.as_deref() == files
    }
}

/// Why a saved index does not fit a definition, in words to follow its path. It is `None` if it fits.
pub(in crate::storage) fn mismatch(
    header: &Header,
    definition: &Definition,
) -> Option<&'static str> {
    mismatch_by(header, definition, DataType::eq)
}

/// As [`mismatch`], where `type_fits` compares the saved type of each coordinate with the definition's.
pub(super) fn mismatch_by(
    header: &Header,
    definition: &Definition,
    type_fits: impl Fn(&DataType, &DataType) -> bool,
) -> Option<&'static str> {
    let own_types = &definition.coordinate_types;
    let types_fit = header.extremes.len() == own_types.len()
        && zip(&header.extremes, own_types).all(|(saved, own)| type_fits(saved.data_type(), own));
    if header.definition != SavedDefinition::of(definition) || !types_fit {
        return Some("was built with other columns or options");
    }
    let is_too_large = definition.spec.max_bytes.is_some_and(|most| header.bytes > most);
    is_too_large.then_some("is larger than max_bytes")
}
