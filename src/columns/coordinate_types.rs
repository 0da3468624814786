//! Which types a coordinate can have, and which kind of [`Coordinate`] holds each.

use datafusion::arrow::datatypes::{DataType, i256};
use datafusion::common::{Result, internal_err};

use super::coordinate::{Coordinate, CoordinateBuilder};
use super::encoding::plain_type;
use super::keyed::{KeyedBuilder, KeyedCoordinate};
use super::keys::KeyKind;
use super::text::{TEXT, TextBuilder, TextCoordinate};
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// The type of the values of a coordinate whose column has the type `column`, or `None` if such a
/// column cannot be a coordinate.
pub(crate) fn coordinate_type(column: &DataType) -> Option<DataType> {
    match plain_type(column) {
        text if text.is_string() => Some(TEXT),
        // DataFusion tells -0.0 from 0.0 inside an encoded column, but not in a plain one.
        float if float.is_floating() && float != column => None,
        other => KeyKind::of(other).map(|_| other.clone()),
    }
}

/// An empty builder for a coordinate whose values have this type.
pub(crate) fn coordinate_builder(data_type: &DataType) -> Result<Box<dyn CoordinateBuilder>> {
    Ok(match KeyKind::of(data_type) {
        Some(KeyKind::I64) => Box::new(KeyedBuilder::<i64>::new(data_type)),
        Some(KeyKind::I128) => Box::new(KeyedBuilder::<i128>::new(data_type)),
        Some(KeyKind::I256) => Box::new(KeyedBuilder::<i256>::new(data_type)),
        None if *data_type == TEXT => Box::new(TextBuilder::new()?),
        None => return internal_err!("{data_type} is not a coordinate type"),
    })
}

impl Stored for Box<dyn Coordinate> {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        Coordinate::store(&**self, to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let data_type = from.read()?;
        if data_type == TEXT {
            return Ok(Box::new(TextCoordinate::load(from)?));
        }
        Ok(match KeyKind::of(&data_type).ok_or(LoadError::Malformed)? {
            KeyKind::I64 => Box::new(KeyedCoordinate::<i64> { data_type, sorted: from.read()? }),
            KeyKind::I128 => Box::new(KeyedCoordinate::<i128> { data_type, sorted: from.read()? }),
            KeyKind::I256 => Box::new(KeyedCoordinate::<i256> { data_type, sorted: from.read()? }),
        })
    }
}
