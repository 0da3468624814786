//! Indexes in files. `docs/saved-indexes.md` has the format.

mod file;
mod open;

#[cfg(test)]
mod tests;

use std::path::Path;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use tempfile::NamedTempFile;

pub(crate) use self::file::SavedFile;
use self::file::Unusable;
pub(super) use self::open::mismatch;
pub(crate) use self::open::{load, open, peek};
use super::atomic;
use crate::columns::{Axes, convert, digest};
use crate::index::{Method, RankIndex};
use crate::lookup::{Definition, IndexSpec, ValueIndex};
use crate::measure::Order;
use crate::runtime::CancelToken;
use crate::stored::{LoadError, Stored, Writer, stored};

/// All that decides what an index holds, but for its rows.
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
    pub(crate) recipe: SavedDefinition,
    /// The files that it was built from, and how they were read. `None` if that is not known.
    pub(crate) files: Option<String>,
    /// Of the indexed columns, in any order of rows.
    pub(crate) digest: u64,
    pub(crate) rows: usize,
    pub(crate) colors: usize,
    /// In memory.
    pub(crate) bytes: usize,
    /// Each coordinate's least and greatest value, or none if it has no value.
    pub(crate) extremes: Vec<ArrayRef>,
}

stored! {
    Header {
        1 => recipe: SavedDefinition,
        2 => files: Option<String>,
        3 => digest: u64,
        4 => rows: usize,
        5 => colors: usize,
        6 => bytes: usize,
        7 => extremes: Vec<ArrayRef>,
    }
}

type Body = (Axes, (RankIndex, ArrayRef));

impl SavedDefinition {
    pub(crate) fn of(definition: &Definition) -> Self {
        let IndexSpec { coordinates, color, weight, method, t, epsilon, approximate, .. } =
            definition.spec.clone();
        let mut orders = definition.orders.clone();
        orders[1..].sort_by(|a, b| a.alpha().total_cmp(&b.alpha()));
        Self { coordinates, color, weight, orders, method, t, epsilon, approximate }
    }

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
        base: &ValueIndex,
        files: Option<String>,
        digest: u64,
    ) -> Result<Self> {
        Ok(Self {
            recipe: SavedDefinition::of(definition),
            files,
            digest,
            rows: base.axes.rows as usize,
            colors: base.ranks.colors(),
            bytes: base.reservation.size(),
            extremes: base.axes.extremes()?,
        })
    }
}

impl SavedFile {
    /// `reservation` has been grown to the index's size.
    pub(crate) fn load(
        &self,
        definition: &Definition,
        reservation: MemoryReservation,
    ) -> Result<ValueIndex, Unusable> {
        let (axes, (ranks, colors)) = self.body()?;
        if axes.known().len() != definition.coordinates.len() || colors.len() != ranks.colors() {
            return Err(LoadError::Malformed.into());
        }
        let colors = retyped(colors, &definition.color_type).ok_or(Unusable::OtherColors)?;
        Ok(ValueIndex::new(axes, ranks, colors, reservation))
    }
}

/// Saved colors in the type that the table now gives them, if that changes none of their bytes.
///
/// The same text has several Arrow types, and which one a scan gives is a setting. But a digest
/// knows no types, so it does not tell 1,000 seconds from 1,000 milliseconds.
fn retyped(colors: ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    if colors.data_type() == data_type {
        return Some(colors);
    }
    let converted = convert(&colors, data_type).ok()?;
    (digest::of_colors(&converted).ok()? == digest::of_colors(&colors).ok()?).then_some(converted)
}

fn cannot_save(path: &Path) -> impl Fn(std::io::Error) -> DataFusionError {
    move |error| exec_datafusion_err!("cannot save the index to {}: {error}", path.display())
}

pub(super) fn refuse(path: &Path, why: &Unusable) -> DataFusionError {
    exec_datafusion_err!(
        "{} {why}, and is left as it is: name another path, or remove the file",
        path.display()
    )
}

/// A place to save an index, which it takes only once it is whole.
pub(crate) struct Draft<'a> {
    path: &'a Path,
    file: NamedTempFile,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(path: &'a Path) -> Result<Self> {
        Ok(Self { path, file: atomic::draft_for(path).map_err(cannot_save(path))? })
    }

    pub(crate) fn save(
        self,
        header: &Header,
        base: &ValueIndex,
        cancel: &CancelToken,
    ) -> Result<()> {
        let (Self { path, file }, mut body) = (self, Writer::of(&base.axes));
        base.ranks.store(&mut body);
        base.colors.store(&mut body);
        file::write(header, &body, file.as_file(), || cancel.check()).map_err(cannot_save(path))?;
        // Something else may have been put there during the build.
        match SavedFile::open(path) {
            Err(why) if !why.is_replaceable() => Err(refuse(path, &why)),
            _ => atomic::publish(file, path, true).map_err(cannot_save(path)),
        }
    }
}
