//! Partitions and grids of an index, as rows of boxes with their entropies.

mod costs;
mod grid;
#[cfg(feature = "cli")]
mod map;
mod spec;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use self::costs::Costs;
pub(crate) use self::grid::{Grid, check_cells};
#[cfg(feature = "cli")]
pub(crate) use self::map::Chart;
pub use self::spec::PartitionSpec;
use crate::columns::plain_type;
use crate::estimate::Guarantee;
use crate::index::{Method, Region};
use crate::lookup::Definition;
use crate::measure::Tolerance;
use crate::partition::{self, BoxCosts, Goal, TooSlow};
use crate::runtime::{CancelToken, in_background};
use crate::table::IndexedTable;

/// The columns of a partition or a grid of an index on a table with this schema.
pub(crate) fn bucket_schema(definition: &Definition, table: &Schema) -> SchemaRef {
    let bounds =
        definition.coordinates.iter().map(|&column| table.field(column)).flat_map(|field| {
            let data_type = plain_type(field.data_type());
            ["lo", "hi"]
                .map(|end| Field::new(format!("{}_{end}", field.name()), data_type.clone(), false))
        });
    let measures = [
        Field::new("rows", DataType::Int64, false),
        Field::new("entropy", DataType::Float64, true),
        Field::new("expected_entropy", DataType::Float64, true),
    ];
    let bucket = Field::new("bucket", DataType::Int64, false);
    Arc::new(Schema::new([bucket].into_iter().chain(bounds).chain(measures).collect::<Vec<_>>()))
}

/// Rows of [`bucket_schema`], numbered on from `before`. Their entropies are exact.
fn describe(
    schema: &SchemaRef,
    costs: &Costs,
    before: usize,
    bounds: Vec<ArrayRef>,
    regions: &[Region],
) -> Result<RecordBatch> {
    let numbers = (before..before + regions.len()).map(|at| i64::from(at as u32 + 1));
    let answers = costs.exact(regions);
    let rows = regions.iter().map(|region| i64::from(costs.rows(region)));
    let expected = answers.iter().map(|answer| answer.bits.map(|_| costs.expected(answer)));
    let mut columns: Vec<ArrayRef> = vec![Arc::new(Int64Array::from_iter_values(numbers))];
    columns.extend(bounds);
    columns.push(Arc::new(Int64Array::from_iter_values(rows)));
    columns.push(Arc::new(answers.iter().map(|answer| answer.bits).collect::<Float64Array>()));
    columns.push(Arc::new(expected.collect::<Float64Array>()));
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}

impl IndexedTable {
    /// Splits an index's rows into buckets, as `entropy_partition` does, and with its columns.
    /// Dropping the future stops the search.
    ///
    /// # Errors
    /// If there is no such index, `spec` is out of range, or the search would take hours.
    pub async fn partition(
        &self,
        state: &dyn Session,
        index: &str,
        spec: PartitionSpec,
    ) -> Result<RecordBatch> {
        let mut goal = spec.goal()?;
        let (definition, base) = self.merged(state, index).await?;
        let schema = bucket_schema(&definition, &self.schema());
        let (failure, seed) = crate::table::EntropyOptions::of(state.config_options()).chance();
        let guarantee = share_epsilon(&mut goal, &definition).map(|tolerance| Guarantee {
            tolerance,
            failure: (failure / MOST_ESTIMATES).max(f64::MIN_POSITIVE),
            seed,
        });
        let search = move |cancel: &CancelToken| {
            let costs = Costs::new(&base, base.axes.known(), cancel).with(guarantee, spec.is_plain);
            let search = if spec.is_plain { partition::by_tree } else { partition::partition };
            let regions = search(&costs, &goal).map_err(|slow| explain(&slow, &spec))?;
            let bounds = (0..costs.spans().len()).flat_map(|axis| {
                let ends = regions.iter().map(|at| (at[axis].start, at[axis].end - 1));
                let ranks: [Vec<u32>; 2] = ends.unzip::<_, _, Vec<_>, Vec<_>>().into();
                ranks.map(|ranks| base.axes.coordinate(axis).values(&ranks))
            });
            describe(&schema, &costs, 0, bounds.collect::<Result<_>>()?, &regions)
        };
        in_background(search).await
    }
}

/// More than a search makes in its hour. The chance of failure is shared among this many.
const MOST_ESTIMATES: f64 = 1e11;

/// On an index that estimates, gives half of `epsilon` to the costs. Their error counts twice: the
/// buckets that are found may look better than they are, and the best ones worse.
fn share_epsilon(goal: &mut Goal, definition: &Definition) -> Option<Tolerance> {
    if goal.epsilon == 0.0
        || !matches!(definition.spec.method, Method::Sampling | Method::Staircase)
    {
        return None;
    }
    let factor = goal.epsilon.ln_1p();
    // In the tree, `epsilon` is a number of quantiles and no promise.
    if definition.coordinates.len() == 1 {
        goal.epsilon = (factor / 2.0).exp_m1();
    }
    Some(Tolerance::Relative((factor / 4.0).exp_m1()))
}

fn explain(slow: &TooSlow, spec: &PartitionSpec) -> DataFusionError {
    let need = match slow.hours {
        Some(hours) if hours < 1.5 => "over an hour".to_owned(),
        Some(hours) => format!("about {hours:.0} hours"),
        None => "over 1 GB of memory".to_owned(),
    };
    let (k, objective) = (spec.buckets, spec.objective);
    if spec.epsilon == 0.0 {
        return exec_datafusion_err!(
            "the optimum of '{objective}' for {k} buckets would take {need} on this many distinct values: use epsilon = 0.1"
        );
    }
    exec_datafusion_err!(
        "'{objective}' for {k} buckets at epsilon = {} would take {need}: use epsilon = {} or more, or fewer buckets",
        spec.epsilon,
        (spec.epsilon * 10.0).max(0.1)
    )
}
