//! The table functions `entropy_partition` and `entropy_grid`, which divide an index's space into
//! buckets and give a row for each.
//!
//! The work is done in [`crate::explore`]. It can be long, and a call can be kept in a view while its
//! index changes, so a call goes through three steps:
//!
//! 1. When the SQL is planned, [`PartitionFunction`] or [`GridFunction`] checks the arguments.
//! 2. For each statement, [`BucketTable`] finds the index.
//! 3. When the physical plan runs, [`BucketStream`] computes the buckets.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, TableReference, exec_err, plan_datafusion_err, plan_err};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::arguments::{literal, number, string_literal};
use crate::explore::{PartitionSpec, bucket_schema, check_cells};
use crate::partition::Objective;
use crate::sql::catalog::{Catalog, FoundIndex};
use crate::table::{IndexedTable, session_state};

const PARTITION_USAGE: &str =
    "entropy_partition('index', k [, objective [, epsilon [, min_rows]]])";
const GRID_USAGE: &str = "entropy_grid('index', cells_x [, cells_y ...])";

/// The table function `entropy_partition`.
#[derive(Debug)]
pub(in crate::sql) struct PartitionFunction(pub(in crate::sql) Catalog);

/// The table function `entropy_grid`.
#[derive(Debug)]
pub(in crate::sql) struct GridFunction(pub(in crate::sql) Catalog);

/// How a call divides its index's space into buckets. Its `Debug` form names the scan in `EXPLAIN`.
#[derive(Clone, Debug)]
enum Bucketing {
    /// Buckets that are chosen to meet an objective.
    Partition(PartitionSpec),
    /// A grid with this many cells along each coordinate.
    Grid(Vec<usize>),
}

impl TableFunctionImpl for PartitionFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (found, args) = split_off_index(&self.0, args.exprs(), PARTITION_USAGE)?;
        if !(1..=4).contains(&args.len()) {
            return plan_err!(
                "entropy_partition has the wrong number of arguments: write {PARTITION_USAGE}"
            );
        }
        let mut spec = PartitionSpec::new(read_positive_integer("k", &args[0])?);
        if let Some(given) = args.get(1) {
            spec = spec.with_objective(read_objective(given)?);
        }
        if let Some(given) = args.get(2) {
            spec = spec.with_epsilon(read_epsilon(given)?);
        }
        if let Some(given) = args.get(3) {
            spec = spec.with_min_rows(read_positive_integer("min_rows", given)?);
        }
        // A `spec` that is not valid is reported now, and not when the plan runs.
        spec.goal()?;
        BucketTable::view(&self.0, &found, Bucketing::Partition(spec))
    }
}

impl TableFunctionImpl for GridFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (found, args) = split_off_index(&self.0, args.exprs(), GRID_USAGE)?;
        let cells = args.iter().map(|cells| read_positive_integer("the number of cells", cells));
        let cells = cells.collect::<Result<Vec<_>>>()?;
        check_cells(&found.index.definition, &cells)?;
        BucketTable::view(&self.0, &found, Bucketing::Grid(cells))
    }
}

/// The index that a call names first, and the call's other arguments.
fn split_off_index<'a>(
    catalog: &Catalog,
    args: &'a [Expr],
    usage: &str,
) -> Result<(FoundIndex, &'a [Expr])> {
    let Some(name) = args.first().and_then(string_literal) else {
        return plan_err!("the name of an index comes first, as a constant string: write {usage}");
    };
    Ok((catalog.index(name)?, &args[1..]))
}

/// Reads the argument `name`, which must be a constant whole number of 1 or more.
fn read_positive_integer(name: &str, given: &Expr) -> Result<usize> {
    match literal(given).and_then(number) {
        Some(value) if value >= 1.0 && value.fract() == 0.0 => Ok(value as usize),
        _ => {
            plan_err!("{name} is {}: use a constant whole number, 1 or more", given.human_display())
        }
    }
}

/// Reads the name of an objective, in upper or lower case.
fn read_objective(given: &Expr) -> Result<Objective> {
    let is_named = |objective: &Objective| {
        string_literal(given).is_some_and(|name| name.eq_ignore_ascii_case(objective.name()))
    };
    Objective::ALL.into_iter().find(is_named).ok_or_else(|| {
        let known = Objective::ALL.map(|objective| format!("'{objective}'")).join(", ");
        plan_datafusion_err!("the objective is {}: use one of {known}", given.human_display())
    })
}

fn read_epsilon(given: &Expr) -> Result<f64> {
    literal(given).and_then(number).ok_or_else(|| {
        plan_datafusion_err!("epsilon is {}: use a constant such as 0.1", given.human_display())
    })
}

/// The table that a call stands for. It holds its index by name, and finds it again for each
/// statement, so that a view of it stays current.
#[derive(Clone, Debug)]
pub(in crate::sql) struct BucketTable {
    catalog: Catalog,
    index: String,
    bucketing: Bucketing,
    schema: SchemaRef,
    /// The index's table, once a statement has found it.
    table: Option<IndexedTable>,
}

fn schema_of(found: &FoundIndex) -> SchemaRef {
    bucket_schema(&found.index.definition)
}

impl BucketTable {
    /// The provider for one call.
    ///
    /// DataFusion names the scan of a call for its function alone, and takes two scans of one name
    /// for the same table. So the result is a view, of a scan that has the arguments in its name.
    fn view(
        catalog: &Catalog,
        found: &FoundIndex,
        bucketing: Bucketing,
    ) -> Result<Arc<dyn TableProvider>> {
        let index = found.name().to_owned();
        let name = TableReference::bare(format!("{bucketing:?} of {index:?}"));
        let schema = schema_of(found);
        let buckets = Self { catalog: catalog.clone(), index, bucketing, schema, table: None };
        let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(buckets)), None)?;
        Ok(Arc::new(ViewTable::new(scan.build()?, None)))
    }

    /// A copy that keeps the table that has the index now, even if that table then leaves the catalog.
    pub(in crate::sql) fn pinned(&self) -> Result<Self> {
        Ok(Self { table: Some(self.table()?), ..self.clone() })
    }

    /// The pinned table, or else the one that has the index now. That index must give the columns that
    /// the call was planned with.
    fn table(&self) -> Result<IndexedTable> {
        if let Some(table) = &self.table {
            return Ok(table.clone());
        }
        let found = self.catalog.index(&self.index)?;
        if schema_of(&found) != self.schema {
            return exec_err!(
                "index \"{}\" now has other coordinates: create this view or prepared statement again",
                self.index
            );
        }
        Ok(found.table)
    }
}

#[async_trait]
impl TableProvider for BucketTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let buckets = BucketStream {
            table: self.table()?,
            state: session_state(state)?.clone(),
            index: self.index.clone(),
            bucketing: self.bucketing.clone(),
            schema: self.schema(),
        };
        let plan = StreamingTableExec::try_new(
            self.schema(),
            vec![Arc::new(buckets)],
            projection,
            [],
            false,
            limit,
        )?;
        Ok(Arc::new(plan))
    }
}

/// Computes the buckets of one scan. It does nothing until its plan runs, so `EXPLAIN` is quick, and
/// dropping the stream stops the work.
#[derive(Clone, Debug)]
struct BucketStream {
    table: IndexedTable,
    state: SessionState,
    index: String,
    bucketing: Bucketing,
    schema: SchemaRef,
}

impl BucketStream {
    async fn run(self) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let Self { table, state, index, bucketing, .. } = self;
        Ok(match bucketing {
            Bucketing::Partition(spec) => {
                stream::iter([table.partition(&state, &index, spec).await]).boxed()
            }
            Bucketing::Grid(cells) => table.grid(&state, &index, cells).await?,
        })
    }
}

impl PartitionStream for BucketStream {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::once(self.clone().run()).try_flatten();
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}
