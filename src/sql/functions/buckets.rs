//! `entropy_partition` and `entropy_grid`.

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

use super::arguments::{literal, number, text};
use crate::explore::{PartitionSpec, bucket_schema, check_cells};
use crate::partition::Objective;
use crate::sql::catalog::{Catalog, Found};
use crate::table::{IndexedTable, session_state};

const PARTITION: &str = "entropy_partition('index', k [, objective [, epsilon [, min_rows]]])";
const GRID: &str = "entropy_grid('index', cells_x [, cells_y ...])";

#[derive(Debug)]
pub(crate) struct PartitionFunction(pub(crate) Catalog);

#[derive(Debug)]
pub(crate) struct GridFunction(pub(crate) Catalog);

#[derive(Clone, Debug)]
enum Layout {
    Partition(PartitionSpec),
    Grid(Vec<usize>),
}

impl TableFunctionImpl for PartitionFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (found, args) = find(&self.0, args.exprs(), PARTITION)?;
        if !(1..=4).contains(&args.len()) {
            return plan_err!(
                "entropy_partition has the wrong number of arguments: write {PARTITION}"
            );
        }
        let mut spec = PartitionSpec::new(count("k", &args[0])?);
        if let Some(given) = args.get(1) {
            let is_named = |objective: &Objective| {
                text(given).is_some_and(|name| name.eq_ignore_ascii_case(objective.name()))
            };
            let known = Objective::ALL.map(|objective| format!("'{objective}'")).join(", ");
            let objective = Objective::ALL.into_iter().find(is_named);
            spec = spec.with_objective(objective.ok_or_else(|| {
                plan_datafusion_err!(
                    "the objective is {}: use one of {known}",
                    given.human_display()
                )
            })?);
        }
        if let Some(given) = args.get(2) {
            spec = spec.with_epsilon(literal(given).and_then(number).ok_or_else(|| {
                plan_datafusion_err!(
                    "epsilon is {}: use a constant such as 0.1",
                    given.human_display()
                )
            })?);
        }
        if let Some(given) = args.get(3) {
            spec = spec.with_min_rows(count("min_rows", given)?);
        }
        spec.goal()?;
        Buckets::of(&self.0, &found, Layout::Partition(spec))
    }
}

impl TableFunctionImpl for GridFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (found, args) = find(&self.0, args.exprs(), GRID)?;
        let cells = args.iter().map(|cells| count("the number of cells", cells));
        let cells = cells.collect::<Result<Vec<_>>>()?;
        check_cells(&found.index.definition, &cells)?;
        Buckets::of(&self.0, &found, Layout::Grid(cells))
    }
}

/// The index that a call names first, and the call's other arguments.
fn find<'a>(catalog: &Catalog, args: &'a [Expr], usage: &str) -> Result<(Found, &'a [Expr])> {
    let Some(name) = args.first().and_then(text) else {
        return plan_err!("the name of an index comes first, as a constant string: write {usage}");
    };
    Ok((catalog.index(name)?, &args[1..]))
}

fn count(name: &str, given: &Expr) -> Result<usize> {
    let count =
        literal(given).and_then(number).filter(|count| *count >= 1.0 && count.fract() == 0.0);
    count.map(|count| count as usize).ok_or_else(|| {
        plan_datafusion_err!(
            "{name} is {}: use a constant whole number, 1 or more",
            given.human_display()
        )
    })
}

/// Finds its index again for each statement, so that a view of it stays current.
#[derive(Clone, Debug)]
pub(crate) struct Buckets {
    catalog: Catalog,
    index: String,
    layout: Layout,
    schema: SchemaRef,
    /// The index's table, once a statement has found it.
    table: Option<IndexedTable>,
}

fn schema_of(found: &Found) -> SchemaRef {
    bucket_schema(&found.index.definition)
}

impl Buckets {
    /// DataFusion names the scan of a call for its function alone, and takes two scans of one name
    /// for the same table. So the result is a view, of a scan that has the arguments in its name.
    fn of(catalog: &Catalog, found: &Found, layout: Layout) -> Result<Arc<dyn TableProvider>> {
        let index = found.name().to_owned();
        let name = TableReference::bare(format!("{layout:?} of {index:?}"));
        let schema = schema_of(found);
        let buckets = Self { catalog: catalog.clone(), index, layout, schema, table: None };
        let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(buckets)), None)?;
        Ok(Arc::new(ViewTable::new(scan.build()?, None)))
    }

    /// These buckets, of the table that has the index now, wherever that table goes afterwards.
    pub(crate) fn with_table(&self) -> Result<Self> {
        Ok(Self { table: Some(self.table()?), ..self.clone() })
    }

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
impl TableProvider for Buckets {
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
        let search = Search {
            table: self.table()?,
            state: session_state(state)?.clone(),
            index: self.index.clone(),
            layout: self.layout.clone(),
            schema: self.schema(),
        };
        let plan = StreamingTableExec::try_new(
            self.schema(),
            vec![Arc::new(search)],
            projection,
            [],
            false,
            limit,
        )?;
        Ok(Arc::new(plan))
    }
}

/// Does nothing until its plan runs, so `EXPLAIN` is quick and dropping the stream stops it.
#[derive(Clone, Debug)]
struct Search {
    table: IndexedTable,
    state: SessionState,
    index: String,
    layout: Layout,
    schema: SchemaRef,
}

impl Search {
    async fn run(self) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let Self { table, state, index, layout, .. } = self;
        Ok(match layout {
            Layout::Partition(spec) => {
                stream::iter([table.partition(&state, &index, spec).await]).boxed()
            }
            Layout::Grid(cells) => {
                let grid = table.grid(&state, &index, cells).await?;
                grid.batches(state.config().batch_size()).boxed()
            }
        })
    }
}

impl PartitionStream for Search {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::once(self.clone().run()).try_flatten();
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}
