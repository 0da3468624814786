//! The indexed columns of some rows, on their way to ranks and color numbers.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, StructArray, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use datafusion::common::{Result, resources_err};

use super::definition::Definition;
use crate::columns::{
    Axes, CoordinateBuilder, Palette, coordinate_builder, digest, fully_plain_type, read_weights,
};
use crate::index::{NO_COLOR, Points, gather, heap_bytes, invert};

/// Ranks are 32 bits, and so is the one after the last.
const MAX_ROWS: usize = u32::MAX as usize - 1;

/// Keys, color numbers and weights. No batch is kept.
pub(super) struct Columns {
    definition: Arc<Definition>,
    coordinates: Vec<Box<dyn CoordinateBuilder>>,
    colors: Vec<u32>,
    weights: Option<Vec<f64>>,
}

/// The color column of an index: its one column, or a struct of several.
fn color_column(color: &[usize], column: impl Fn(usize) -> ArrayRef) -> ArrayRef {
    match *color {
        [only] => column(only),
        ref joint => {
            let columns: Vec<_> = joint.iter().map(|&at| column(at)).collect();
            // A field is named for its place in the color, whatever its place in the table.
            let field = |(place, values): (usize, &ArrayRef)| {
                Field::new(place.to_string(), values.data_type().clone(), true)
            };
            let fields: Fields = columns.iter().enumerate().map(field).collect();
            Arc::new(StructArray::new(fields, columns, None))
        }
    }
}

/// The type of a color's values, for a color of these columns.
pub(crate) fn color_type(color: &[usize], schema: &Schema) -> DataType {
    let colors = color_column(color, |column| new_empty_array(schema.field(column).data_type()));
    fully_plain_type(colors.data_type())
}

pub(super) fn check_rows(rows: usize) -> Result<()> {
    if rows > MAX_ROWS {
        return resources_err!(
            "an index holds at most {MAX_ROWS} rows: split the table into files, and index it WITH (shards = 'folder')"
        );
    }
    Ok(())
}

/// Checks the weights of whole rows of the table.
pub(crate) fn check_weights(definition: &Definition, rows: &RecordBatch) -> Result<()> {
    if let (Some(column), Some(name)) = (definition.weight, &definition.spec.weight) {
        let colors = color_column(&definition.color, |column| Arc::clone(rows.column(column)));
        read_weights(name, rows.column(column), colors.logical_nulls().as_ref())?;
    }
    Ok(())
}

impl Columns {
    pub(crate) fn new(definition: &Arc<Definition>) -> Result<Self> {
        let coordinates = definition.coordinate_types.iter().map(coordinate_builder);
        let (coordinates, weights) =
            (coordinates.collect::<Result<_>>()?, definition.weight.map(|_| Vec::new()));
        Ok(Self { definition: Arc::clone(definition), coordinates, colors: Vec::new(), weights })
    }

    pub(crate) fn len(&self) -> usize {
        self.colors.len()
    }

    /// `batch` holds the columns of [`Definition::projection`].
    pub(crate) fn push(&mut self, batch: &RecordBatch, palette: &mut Palette) -> Result<()> {
        check_rows(self.len() + batch.num_rows())?;
        let (definition, projection) = (&*self.definition, self.definition.projection());
        let column = |column: usize| {
            Arc::clone(batch.column(projection.partition_point(|&read| read < column)))
        };
        for (coordinate, &at) in self.coordinates.iter_mut().zip(&definition.coordinates) {
            coordinate.push(&column(at))?;
        }
        let colors = color_column(&definition.color, column);
        let (first, nulls) = (self.len(), colors.logical_nulls());
        self.colors.extend(palette.number(&colors)?.0.iter().map(|&number| number as u32));
        if let Some(nulls) = &nulls {
            (!nulls.inner()).set_indices().for_each(|row| self.colors[first + row] = NO_COLOR);
        }
        if let (Some(weights), Some(at), Some(name)) =
            (&mut self.weights, definition.weight, &definition.spec.weight)
        {
            weights.extend(
                read_weights(name, &column(at), nulls.as_ref())?
                    .iter()
                    .map(Option::unwrap_or_default),
            );
        }
        Ok(())
    }

    /// The sum of the rows' digests. `colors` has the value of each color number.
    pub(crate) fn digest(&self, colors: &ArrayRef) -> Result<u64> {
        let colors = digest::of_colors(colors)?;
        let of_color = |&color: &u32| colors.get(color as usize).copied().unwrap_or(0);
        let mut rows: Vec<u64> = self.colors.iter().map(of_color).collect();
        for (row, weight) in rows.iter_mut().zip(self.weights.iter().flatten()) {
            *row = digest::mix(*row, weight.to_bits());
        }
        self.coordinates.iter().for_each(|coordinate| coordinate.digest(&mut rows));
        Ok(rows.into_iter().fold(0, u64::wrapping_add))
    }

    /// Sorts each coordinate, telling `progress` how many it has done.
    pub(crate) fn rank(self, progress: impl Fn(usize)) -> (Axes, Points) {
        let rows = self.len();
        let mut points = Points {
            ranks: Vec::new(),
            colors: self.colors,
            weights: self.weights,
            universe: rows,
        };
        let (mut sorted, mut first_order) = (Vec::new(), Vec::new());
        for (axis, coordinate) in self.coordinates.into_iter().enumerate() {
            progress(axis);
            let (coordinate, order) = coordinate.sort();
            sorted.push(coordinate);
            if axis == 0 {
                points.ranks.push((0..rows as u32).collect());
                points.colors = gather(&points.colors, &order);
                points.weights = points.weights.map(|weights| gather(&weights, &order));
                first_order = order;
            } else {
                points.ranks.push(gather(&invert(&order), &first_order));
            }
        }
        (Axes::new(sorted, rows as u32), points)
    }

    pub(crate) fn bytes(&self) -> usize {
        let coordinates: usize = self.coordinates.iter().map(|coordinate| coordinate.bytes()).sum();
        coordinates + heap_bytes(&self.colors) + self.weights.as_ref().map_or(0, heap_bytes)
    }
}
