//! Saving an index in a file, and loading it again. `docs/saved-indexes.md` has the format.
//!
//! A file has a small [`Header`], which says what the index is of, and then a body, which is the index
//! as it lies in memory. Whether the file suits a table is decided from the header, without loading the
//! body.
//!
//! Start at [`open`](mod@open), which chooses between loading and building. [`file`](mod@file) reads
//! and writes the bytes around the two parts. A save goes through a [`Draft`], so a process that is
//! killed while it saves leaves the old file as it was.

mod draft;
mod file;
mod header;
mod migration;
mod open;

#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;

pub(crate) use self::draft::Draft;
pub(crate) use self::file::{SavedFile, Unusable};
pub(crate) use self::header::Header;
pub(super) use self::header::{SavedDefinition, mismatch};
pub(super) use self::open::matching_header;
pub(crate) use self::open::{MustSave, RowSource, load, load_or_build};
use crate::columns::{Axes, convert, digest};
use crate::index::RankIndex;
use crate::lookup::{Definition, HeldMemory, IndexSpec, ValueIndex};
use crate::runtime::CancelToken;
use crate::stored::{ArraySource, LoadError, Stored, Writer, stored};

/// What follows the header: the parts of a [`ValueIndex`]. [`write_index`] writes them in this order.
struct Body {
    axes: Axes,
    ranks: RankIndex,
    colors: ArrayRef,
}

stored! {
    Body {
        1 => axes: Axes,
        2 => ranks: RankIndex,
        3 => colors: ArrayRef,
    }
}

impl<A: ArraySource> SavedFile<A> {
    /// Reads the index itself. The caller has grown `memory` to the size that the header gives.
    pub(crate) fn load(
        &self,
        definition: &Definition,
        memory: HeldMemory,
    ) -> Result<ValueIndex, Unusable> {
        self.body()?.into_index(definition, memory)
    }

    /// As [`Self::load`], with no table to check it against. It also gives a definition, whose schema has
    /// just the indexed columns.
    pub(crate) fn load_alone(
        &self,
        name: &str,
        memory: HeldMemory,
    ) -> Result<(Definition, ValueIndex), Unusable> {
        let body = self.body()?;
        let spec = self.header.definition.clone().spec(name);
        let schema = indexed_columns(&spec, &self.header, body.colors.data_type());
        let definition =
            Definition::new(spec, &Arc::new(schema)).map_err(|_| LoadError::Malformed)?;
        let index = body.into_index(&definition, memory)?;
        Ok((definition, index))
    }
}

/// A schema of just the columns that a saved index was built from, as far as the index shows their types.
fn indexed_columns(spec: &IndexSpec, header: &Header, color_type: &DataType) -> Schema {
    let color_types = match (&spec.color[..], color_type) {
        // A color of several columns is kept as a struct of them.
        ([_, _, ..], DataType::Struct(fields)) => {
            fields.iter().map(|field| field.data_type()).collect()
        }
        (_, only) => vec![only],
    };
    let colors = spec.color.iter().zip(color_types);
    let coordinates = spec.coordinates.iter().zip(header.extremes.iter().map(Array::data_type));
    let weight = spec.weight.iter().zip([&DataType::Float64]);
    // One column may be both a color and a coordinate. The colors come first, because they keep the
    // column's own type, which a coordinate may not.
    let mut fields: Vec<Field> = Vec::new();
    for (name, data_type) in colors.chain(coordinates).chain(weight) {
        if fields.iter().all(|field| field.name() != name) {
            fields.push(Field::new(name, data_type.clone(), true));
        }
    }
    Schema::new(fields)
}

impl Body {
    fn into_index(
        self,
        definition: &Definition,
        memory: HeldMemory,
    ) -> Result<ValueIndex, Unusable> {
        let Self { axes, ranks, colors } = self;
        if axes.non_null_spans().len() != definition.coordinates.len()
            || colors.len() != ranks.colors()
        {
            return Err(LoadError::Malformed.into());
        }
        let colors = convert_colors(colors, &definition.color_type).ok_or(Unusable::OtherColors)?;
        Ok(ValueIndex::new(axes, ranks, colors, memory))
    }
}

/// Converts saved colors to the type that the table now gives them, or returns `None` if that would
/// change the digest of any color.
///
/// The same text has several Arrow types, and a setting decides which one a scan gives, so a different
/// type must be allowed. But the table's digest knows no types, and does not tell 1,000 seconds from
/// 1,000 milliseconds. Converting one to the other changes the number, and so is caught here.
fn convert_colors(colors: ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    if colors.data_type() == data_type {
        return Some(colors);
    }
    let converted = convert(&colors, data_type).ok()?;
    (digest::of_colors(&converted).ok()? == digest::of_colors(&colors).ok()?).then_some(converted)
}

/// Writes all the bytes of a saved index.
pub(crate) fn write_index(
    header: &Header,
    index: &ValueIndex,
    to: impl Write,
    cancel: &CancelToken,
) -> io::Result<()> {
    let mut body = Writer::of(&index.axes);
    index.ranks.store(&mut body);
    index.colors.store(&mut body);
    file::write(header, &body, to, || cancel.check())
}
