//! Measures, divergences and counts by color, of one box or of many.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;

use super::EntropyIndex;
use super::bounds::{Bounds, common_length};
use super::error::{Error, Result};
use super::measure::Measure;
use crate::columns::convert;
use crate::lookup::color_columns;
use crate::measure::Divergence;

/// An index scales its weights down if they add up to nearly the largest float.
const MAX_UNSCALED_WEIGHT: f64 = 1e300;

impl EntropyIndex {
    /// A measure of the rows in one box. It is exact, and is `None` if they have no weight.
    ///
    /// # Errors
    /// If a bound does not fit its coordinate, the bounds are of several boxes, or the order is not valid.
    pub fn measure(&self, bounds: &Bounds, measure: Measure) -> Result<Option<f64>> {
        check_is_one_box(bounds, "measures")?;
        Ok(self.measure_each(bounds, measure)?[0])
    }

    /// As [`Self::measure`], for each of many boxes, on all cores. That is several times quicker for each.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
    /// # use datafusion_range_entropy::{Bounds, EntropyIndex, IndexSpec, Measure};
    /// # let x: ArrayRef = Arc::new(Int32Array::from_iter_values(0..10));
    /// # let rows = RecordBatch::try_from_iter([("x", x.clone()), ("c", x)])?;
    /// # let index = EntropyIndex::build(IndexSpec::new("i", ["x"], ["c"]), &[rows])?;
    /// // The rows have an `x` from 0 to 9, and each has a color of its own.
    /// let boxes = Bounds::all().between("x", 2, vec![1, 5, 100]);
    /// let colors = index.measures(&boxes, Measure::hill_number(0.0))?;
    /// assert_eq!(Vec::from_iter(&colors), [None, Some(4.0), Some(8.0)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a bound does not fit its coordinate, or the order is not valid.
    pub fn measures(&self, bounds: &Bounds, measure: Measure) -> Result<Float64Array> {
        Ok(self.measure_each(bounds, measure)?.into())
    }

    fn measure_each(&self, bounds: &Bounds, measure: Measure) -> Result<Vec<Option<f64>>> {
        let diversity = measure.diversity()?;
        let boxes = bounds.for_index(&self.definition, &self.current())?;
        let index = self.ready_for(&boxes)?;
        self.monitor.run(|cancel| Ok(index.diversities(diversity, None, &boxes, cancel)?))
    }

    /// How far the mix of colors in box `p` is from that in box `q`. It is `None` if either has no weight.
    ///
    /// # Errors
    /// If a bound does not fit its coordinate, or the bounds are of several boxes.
    pub fn divergence(&self, p: &Bounds, q: &Bounds, method: Divergence) -> Result<Option<f64>> {
        check_is_one_box(p, "divergences")?;
        check_is_one_box(q, "divergences")?;
        Ok(self.divergences(p, q, method)?.iter().next().flatten())
    }

    /// As [`Self::divergence`], for each of many pairs of boxes, on all cores. A side of one box is
    /// compared with every box of the other, and is looked up only once.
    ///
    /// # Errors
    /// If a bound does not fit its coordinate, or the sides have different numbers of boxes.
    pub fn divergences(&self, p: &Bounds, q: &Bounds, method: Divergence) -> Result<Float64Array> {
        common_length(p.lengths().chain(q.lengths()))?;
        let sides = [
            &p.for_index(&self.definition, &self.current())?,
            &q.for_index(&self.definition, &self.current())?,
        ];
        self.ready_for(sides[0])?;
        let index = self.ready_for(sides[1])?;
        self.monitor.run(|cancel| Ok(index.divergences(method, sides, cancel)?.into()))
    }

    /// The colors in a box, from the heaviest down. The columns are those of the color, and then `weight`,
    /// which in an index with no weight column is a whole number of rows. NULL is no color.
    ///
    /// If any bound is an array, a first column, `box`, has the place of each row's box, from 0. Where the
    /// color has a column named `box` or `weight`, ours gains an underscore.
    ///
    /// # Errors
    /// If a bound does not fit its coordinate, or the weights add up to over 1e300.
    pub fn counts(&self, bounds: &Bounds) -> Result<RecordBatch> {
        if self.current().most_weight() > MAX_UNSCALED_WEIGHT {
            return Err(Error::invalid("the weights are too large to add up: divide them by 1e10"));
        }
        let boxes = bounds.for_index(&self.definition, &self.current())?;
        let index = self.ready_for(&boxes)?;
        let totals = self.monitor.run(|cancel| Ok(index.color_totals(&boxes, cancel)?))?;

        let mut columns: Vec<(String, ArrayRef)> = Vec::new();
        if bounds.lengths().next().is_some() {
            let places = totals.iter().map(|total| (total.place as u64).cast_signed());
            columns.push((self.unused_name("box"), Arc::new(Int64Array::from_iter_values(places))));
        }
        let numbers = UInt32Array::from_iter_values(totals.iter().map(|total| total.color));
        let colors = take(&index.color_values()?, &numbers, None)?;
        columns.extend(self.color().iter().cloned().zip(color_columns(&self.definition, &colors)));
        let weights = Float64Array::from_iter_values(totals.iter().map(|total| total.weight));
        let weight_type = if self.weight().is_some() { DataType::Float64 } else { DataType::Int64 };
        columns
            .push((self.unused_name("weight"), convert(&(Arc::new(weights) as _), &weight_type)?));
        let nullable = columns.into_iter().map(|(name, column)| (name, column, true));
        Ok(RecordBatch::try_from_iter_with_nullable(nullable)?)
    }

    /// A name for a column of ours, which no column of the color has.
    fn unused_name(&self, name: &str) -> String {
        let mut name = name.to_owned();
        while self.color().contains(&name) {
            name.push('_');
        }
        name
    }
}

/// Refuses the bounds of many boxes, and names the method that takes those.
fn check_is_one_box(bounds: &Bounds, method: &str) -> Result<()> {
    match common_length(bounds.lengths())? {
        1 => Ok(()),
        count => {
            Err(Error::invalid(format!("these are the bounds of {count} boxes: call {method}")))
        }
    }
}
