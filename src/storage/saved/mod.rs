//! Saving an index in a file, and loading it again. `docs/saved-indexes.md` has the format.
//!
//! A file has a small [`Header`], which says what the index is of, and then a body, which is the index
//! as it lies in memory. Whether the file suits a table is decided from the header, without loading the
//! body.
//!
//! Start at [`open`](mod@open), which chooses between loading and building. [`file`](mod@file) reads
//! and writes the bytes around the two parts. A save goes through a [`Draft`], so a process that is
//! killed while it saves leaves the old file as it was.

mod file;
mod header;
mod open;

#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use tempfile::NamedTempFile;

pub(crate) use self::file::SavedFile;
pub(crate) use self::file::Unusable;
pub(crate) use self::header::Header;
pub(super) use self::header::{SavedDefinition, mismatch};
pub(crate) use self::open::{RowSource, load, open, peek};
use super::atomic;
use crate::columns::{Axes, convert, digest};
use crate::index::RankIndex;
use crate::lookup::{Definition, HeldMemory, ValueIndex};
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
        let color_types = match (&spec.color[..], body.colors.data_type()) {
            ([_, _, ..], DataType::Struct(fields)) => {
                fields.iter().map(|field| field.data_type()).collect()
            }
            (_, only) => vec![only],
        };
        // A column may have two roles. As a color it has its own type, which as a coordinate it may not.
        let colors = spec.color.iter().zip(color_types);
        let coordinates =
            spec.coordinates.iter().zip(self.header.extremes.iter().map(Array::data_type));
        let mut fields: Vec<Field> = Vec::new();
        for (name, data_type) in
            colors.chain(coordinates).chain(spec.weight.iter().zip([&DataType::Float64]))
        {
            if fields.iter().all(|field| field.name() != name) {
                fields.push(Field::new(name, data_type.clone(), true));
            }
        }
        let definition = Definition::new(spec, &Arc::new(Schema::new(fields)))
            .map_err(|_| LoadError::Malformed)?;
        let index = body.into_index(&definition, memory)?;
        Ok((definition, index))
    }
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
        let colors = retyped(colors, &definition.color_type).ok_or(Unusable::OtherColors)?;
        Ok(ValueIndex::new(axes, ranks, colors, memory))
    }
}

/// Converts saved colors to the type that the table now gives them, or returns `None` if that would
/// change the digest of any color.
///
/// The same text has several Arrow types, and a setting decides which one a scan gives, so a different
/// type must be allowed. But the table's digest knows no types, and does not tell 1,000 seconds from
/// 1,000 milliseconds. Converting one to the other changes the number, and so is caught here.
fn retyped(colors: ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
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

fn cannot_save(path: &Path) -> impl Fn(std::io::Error) -> DataFusionError {
    move |error| exec_datafusion_err!("cannot save the index to {}: {error}", path.display())
}

/// The error for a path that holds something that must not be overwritten.
pub(super) fn refuse(path: &Path, why: &Unusable) -> DataFusionError {
    exec_datafusion_err!(
        "{} {why}, and is left as it is: name another path, or remove the file",
        path.display()
    )
}

/// A temporary file beside `path` in which to save an index. It is renamed to `path` only once it is
/// whole.
pub(crate) struct Draft<'a> {
    path: &'a Path,
    file: NamedTempFile,
}

impl<'a> Draft<'a> {
    /// Makes an empty draft beside `path`, and so fails at once if that folder cannot be written to.
    pub(crate) fn new(path: &'a Path) -> Result<Self> {
        Ok(Self { path, file: atomic::draft_for(path).map_err(cannot_save(path))? })
    }

    /// Writes the index, and renames the draft to its path. It fails if by then the path holds
    /// something that must not be replaced, such as a file that is not a saved index.
    pub(crate) fn save(
        self,
        header: &Header,
        index: &ValueIndex,
        cancel: &CancelToken,
    ) -> Result<()> {
        let Self { path, file } = self;
        write_index(header, index, file.as_file(), cancel).map_err(cannot_save(path))?;
        // Something else may have been put there during the build.
        match SavedFile::open(path) {
            Err(why) if !why.is_replaceable() => Err(refuse(path, &why)),
            _ => atomic::publish(file, path, true).map_err(cannot_save(path)),
        }
    }
}
