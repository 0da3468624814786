//! The indexed columns of some rows, on their way from Arrow batches to ranks.
//!
//! A rank depends on every row, so it is known only at the end. Until then each coordinate is kept as
//! keys, each color as its number and each weight as a float, which is far smaller than the batches.

use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::common::{Result, resources_err};
use rayon::prelude::*;

use super::definition::Definition;
use crate::columns::{
    Axes, CoordinateBuilder, Palette, color_column, coordinate_builder, digest, read_weights,
};
use crate::index::{NO_COLOR, Points, gather, heap_bytes, invert};

/// A rank has 32 bits, and the rank that comes after the last row must fit in them too.
const MAX_ROWS: usize = u32::MAX as usize - 1;

/// Refuses more rows than an index can rank.
pub(super) fn check_row_count(rows: usize) -> Result<()> {
    if rows > MAX_ROWS {
        return resources_err!(
            "an index holds at most {MAX_ROWS} rows: split the table into files, and index it WITH (shards = 'folder')"
        );
    }
    Ok(())
}

/// Refuses rows whose weights the index could not take. `rows` must have all of the table's
/// columns, and not only those of [`Definition::projection`].
pub(crate) fn check_weights(definition: &Definition, rows: &RecordBatch) -> Result<()> {
    if let Some((position, name)) = definition.weight_column() {
        let colors = color_column(&definition.color, |at| Arc::clone(rows.column(at)));
        read_weights(name, rows.column(position), colors.logical_nulls().as_ref())?;
    }
    Ok(())
}

/// Keys, color numbers and weights, with one entry in each for every row that was pushed.
pub(super) struct IndexedColumns {
    definition: Arc<Definition>,
    coordinates: Vec<Box<dyn CoordinateBuilder>>,
    /// A row whose color is NULL has [`NO_COLOR`].
    colors: Vec<u32>,
    /// A row whose weight or color is NULL has 0. `None` for an index with no weight column.
    weights: Option<Vec<f64>>,
}

impl IndexedColumns {
    pub(super) fn new(definition: &Arc<Definition>) -> Result<Self> {
        let coordinates = definition.coordinate_types.iter().map(coordinate_builder);
        Ok(Self {
            definition: Arc::clone(definition),
            coordinates: coordinates.collect::<Result<_>>()?,
            colors: Vec::new(),
            weights: definition.weight.map(|_| Vec::new()),
        })
    }

    /// Makes room for this many more rows, so that no column is copied as it grows.
    pub(super) fn reserve(&mut self, rows: usize) {
        self.coordinates.iter_mut().for_each(|coordinate| coordinate.reserve(rows));
        self.colors.reserve_exact(rows);
        self.weights.iter_mut().for_each(|weights| weights.reserve_exact(rows));
    }

    /// The number of rows.
    pub(super) fn len(&self) -> usize {
        self.colors.len()
    }

    /// The number of each row's color, in the order in which the rows were pushed.
    pub(super) fn colors(&self) -> &[u32] {
        &self.colors
    }

    /// Adds rows that have the columns of [`Definition::projection`]. `palette` numbers their colors.
    pub(super) fn push(&mut self, batch: &RecordBatch, palette: &mut Palette) -> Result<()> {
        let first_row = self.len();
        check_row_count(first_row + batch.num_rows())?;
        let definition = &*self.definition;
        let column_at = definition.column_finder(batch);

        for (coordinate, &position) in self.coordinates.iter_mut().zip(&definition.coordinates) {
            coordinate.push(&column_at(position))?;
        }

        let colors = color_column(&definition.color, &column_at);
        let has_color = colors.logical_nulls();
        let (numbers, _) = palette.number(&colors)?;
        self.colors.extend(numbers.iter().map(|&number| number as u32));
        if let Some(has_color) = &has_color {
            for row in (!has_color.inner()).set_indices() {
                self.colors[first_row + row] = NO_COLOR;
            }
        }

        if let Some(weights) = &mut self.weights
            && let Some((position, name)) = definition.weight_column()
        {
            let more = read_weights(name, &column_at(position), has_color.as_ref())?;
            weights.extend(more.iter().map(Option::unwrap_or_default));
        }
        Ok(())
    }

    /// The sum of the rows' digests. `color_digests` has the digest of each color, by its number.
    pub(super) fn digest(&self, color_digests: &[u64]) -> u64 {
        let of_color = |&color: &u32| color_digests.get(color as usize).copied().unwrap_or(0);
        let mut row_digests: Vec<u64> = self.colors.iter().map(of_color).collect();
        for (row, weight) in row_digests.iter_mut().zip(self.weights.iter().flatten()) {
            *row = digest::mix(*row, weight.to_bits());
        }
        for coordinate in &self.coordinates {
            coordinate.digest(&mut row_digests);
        }
        row_digests.into_iter().fold(0, u64::wrapping_add)
    }

    /// Sorts each coordinate. Returns their sorted values, and the rows as ranks in the order of
    /// the first coordinate. Before each sort, `progress` is told how many coordinates have been
    /// sorted.
    pub(super) fn rank(self, progress: impl Fn(usize)) -> Result<(Axes, Points)> {
        let rows = self.len();
        let mut points = Points {
            ranks: Vec::new(),
            colors: self.colors,
            weights: self.weights,
            universe: rows,
        };
        let mut sorted = Vec::new();
        // Where a row has nothing but its color to carry along, the sort can put the colors in
        // order itself.
        let is_color_alone = self.coordinates.len() == 1 && points.weights.is_none();
        // The rank of each row in the first coordinate, which is its place among the points.
        let mut places = None;
        for (axis, coordinate) in self.coordinates.into_iter().enumerate() {
            progress(axis);
            let labels = if is_color_alone { Some(&points.colors) } else { places.as_ref() };
            let (coordinate, by_rank) = coordinate.sort(labels.map(Vec::as_slice))?;
            sorted.push(coordinate);
            if is_color_alone {
                points.colors = by_rank;
            } else if axis == 0 {
                points.colors = gather(&points.colors, &by_rank);
                points.weights = points.weights.map(|weights| gather(&weights, &by_rank));
                places = (self.definition.coordinates.len() > 1).then(|| invert(&by_rank));
            } else {
                points.ranks.push(invert(&by_rank));
            }
        }
        drop(places);
        points.ranks.insert(0, (0..rows as u32).into_par_iter().collect());
        Ok((Axes::new(sorted, rows as u32), points))
    }

    pub(super) fn bytes(&self) -> usize {
        let keys: usize = self.coordinates.iter().map(|coordinate| coordinate.bytes()).sum();
        keys + heap_bytes(&self.colors) + self.weights.as_ref().map_or(0, heap_bytes)
    }
}
