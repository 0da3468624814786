//! What a partition or a grid needs of an index in shards, beside lookups.
//!
//! A partition makes hundreds of thousands of lookups, each of which depends on those before it. Adding
//! up shards for each would take far longer than building one index of all their rows, so that is done
//! instead. A grid needs only the range of each coordinate, which the shards' headers mostly have.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, new_empty_array};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::datasource::provider_as_source;
use datafusion::functions_aggregate::expr_fn::{max, min};
use datafusion::logical_expr::{self, Expr, LogicalPlanBuilder, UNNAMED_TABLE, ident, lit};
use datafusion::physical_plan::collect;

use super::IndexedTable;
use crate::columns::convert;
use crate::explore::ShardedGrid;
use crate::lookup::{Definition, IndexSpec, ValueIndex};
use crate::runtime::in_background;
use crate::storage::{ShardOptions, Shards, SourceScan};

impl IndexedTable {
    /// The definition and the current shards of an index, or `None` if it is not in shards.
    pub(crate) async fn current_shards(
        &self,
        state: &dyn Session,
        name: &str,
    ) -> Result<Option<(Arc<Definition>, Arc<Shards>)>> {
        if self.index(name).is_none_or(|index| index.definition.spec.shards.is_none()) {
            return Ok(None);
        }
        let index = self.current(state, name).await?;
        Ok(Some((Arc::clone(&index.definition), Arc::clone(index.shards()?))))
    }

    /// Builds one index of the rows of all the shards, and returns it with its definition. The table
    /// does not keep it.
    pub(super) async fn build_whole_index(
        &self,
        state: &dyn Session,
        definition: &Definition,
        shards: Arc<Shards>,
    ) -> Result<(Arc<Definition>, Arc<ValueIndex>)> {
        // `max_bytes` limits each shard, and so does not apply to an index of them all.
        let spec = IndexSpec { shards: None, max_bytes: None, ..definition.spec.clone() };
        let whole = Arc::new(Definition::new(spec, &definition.schema)?);
        let _reader = self.lock_readers_shared().await;
        let (scan, _) = SourceScan::of_table(state, &**self.source(), &whole).await?;
        let index = in_background(move |cancel| shards.build_whole(&scan, cancel)).await?;
        Ok((whole, Arc::new(index)))
    }

    /// A grid over some shards, with this many cells along each coordinate.
    pub(crate) async fn sharded_grid(
        &self,
        state: &dyn Session,
        definition: Arc<Definition>,
        shards: Arc<Shards>,
        cells: &[usize],
    ) -> Result<ShardedGrid> {
        let mut values = Vec::new();
        for axis in 0..definition.coordinates.len() {
            let extremes = shards.extremes(&definition, axis)?;
            let are_extremes_enough = !extremes.data_type().is_string() && are_finite(&extremes)?;
            values.push(if are_extremes_enough {
                extremes
            } else {
                self.scan_coordinate(state, &definition, axis).await?
            });
        }
        ShardedGrid::new(definition, shards, &values, cells, Arc::clone(state.config().options()))
    }

    /// Scans the table for the values that decide a coordinate's cells, where the shards' extremes are
    /// not enough. Text needs all of its distinct values. Floats whose extremes are infinite or NaN
    /// need their least and greatest finite values.
    async fn scan_coordinate(
        &self,
        state: &dyn Session,
        definition: &Definition,
        axis: usize,
    ) -> Result<ArrayRef> {
        let data_type = &definition.coordinate_types[axis];
        let column = ident(&definition.spec.coordinates[axis]);
        let source = provider_as_source(Arc::clone(self.source()));
        let rows = LogicalPlanBuilder::scan(UNNAMED_TABLE, source, None)?;
        let plan = if data_type.is_string() {
            rows.aggregate([column], Vec::<Expr>::new())?
        } else {
            let value = logical_expr::cast(column, DataType::Float64);
            let finite = rows.filter(value.clone().between(lit(f64::MIN), lit(f64::MAX)))?;
            finite.aggregate(Vec::<Expr>::new(), [min(value.clone()), max(value)])?
        };
        let scanning = ShardOptions::with_aggregates_scanned(super::session_state(state)?.clone());
        let batches =
            collect(scanning.create_physical_plan(&plan.build()?).await?, state.task_ctx()).await?;
        let mut values = vec![new_empty_array(data_type)];
        for column in batches.iter().flat_map(RecordBatch::columns) {
            values.push(convert(column, data_type)?);
        }
        Ok(concat(&values.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }
}

/// Whether none of some values is NaN or infinite.
fn are_finite(values: &ArrayRef) -> Result<bool> {
    if !values.data_type().is_floating() {
        return Ok(true);
    }
    let floats = cast(values, &DataType::Float64)?;
    Ok(floats.as_primitive::<Float64Type>().values().iter().all(|value| value.is_finite()))
}
