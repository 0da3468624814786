//! The optimizer rule that brings the index of a `box_` function up to date before its statement runs.
//!
//! A scalar function cannot await a rebuild, and one that blocked could not be cancelled. A table
//! can await, while its scan is planned. So where a call's index may be stale, this rule turns
//!
//! ```text
//! Projection: box_shannon('i', lo, hi)
//!   TableScan: boxes
//! ```
//!
//! into a join with a table of one row and no columns, which changes no result:
//!
//! ```text
//! Projection: box_shannon('i', lo, hi)
//!   Cross Join:
//!     TableScan: refresh_entropy_indexes
//!     TableScan: boxes
//! ```
//!
//! A call to [`RowLookup`], the function that answers a subquery for each row, gets the same join.
//!
//! It is the last rule, so it puts back a join that another rule has pruned away.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result, TableReference};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::expr::{inner_name, with_names_of};
use super::use_indexes::RowLookup;
use crate::sql::functions::{BoxFunction, string_literal};
use crate::table::IndexedTable;

/// What `EXPLAIN` calls a [`RefreshTable`].
const TABLE_NAME: &str = "refresh_entropy_indexes";

/// Puts a [`RefreshTable`] below each node that calls a `box_` function whose index may be stale.
#[derive(Debug)]
pub(in crate::sql) struct RefreshIndexes;

/// An index that has to be checked, and perhaps rebuilt, before a call is evaluated.
#[derive(Clone, Debug)]
pub(super) struct StaleIndex {
    table: IndexedTable,
    name: String,
}

impl StaleIndex {
    /// The indexes that may be stale, among those of the `box_` calls in `expr`. The expression must have
    /// been simplified, since that is when a call checks its index.
    pub(super) fn all_in(expr: &Expr) -> Result<Vec<Self>> {
        let mut stale = Vec::new();
        expr.apply(|expr| {
            stale.extend(Self::of_call(expr));
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(stale)
    }

    /// The index of a `box_` call or a [`RowLookup`], if `expr` is one and its index may be stale.
    fn of_call(expr: &Expr) -> Option<Self> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let function = call.func.inner();
        let (table, name) = match function.downcast_ref::<BoxFunction>() {
            Some(function) => (function.table_to_refresh()?, string_literal(call.args.first()?)?),
            None => function.downcast_ref::<RowLookup>()?.index_to_refresh()?,
        };
        Some(Self { table: table.clone(), name: name.to_owned() })
    }

    /// Checks the index against its table, and rebuilds it if the table has changed.
    pub(super) async fn refresh(&self, state: &dyn Session) -> Result<()> {
        self.table.current(state, &self.name).await.map(|_| ())
    }
}

impl PartialEq for StaleIndex {
    fn eq(&self, other: &Self) -> bool {
        self.table.identity() == other.table.identity() && self.name == other.name
    }
}

impl OptimizerRule for RefreshIndexes {
    fn name(&self) -> &'static str {
        "refresh_entropy_indexes"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let indexes = stale_indexes_of(&plan)?;
        if indexes.is_empty() {
            return Ok(Transformed::no(plan));
        }
        if let LogicalPlan::Values(_) = plan {
            return refresh_before_values(plan, indexes).map(Transformed::yes);
        }
        join_refresh_to_first_leaf(plan, &indexes)
    }
}

/// The distinct indexes that may be stale in one node's own expressions.
fn stale_indexes_of(node: &LogicalPlan) -> Result<Vec<StaleIndex>> {
    let mut indexes = Vec::new();
    node.apply_expressions(|expr| {
        for index in StaleIndex::all_in(expr)? {
            if !indexes.contains(&index) {
                indexes.push(index);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(indexes)
}

/// Moves a `VALUES` node inside a [`RefreshTable`]. Its expressions are evaluated while it is planned,
/// so a join would not make them wait.
fn refresh_before_values(values: LogicalPlan, indexes: Vec<StaleIndex>) -> Result<LogicalPlan> {
    // DataFusion takes two scans of one name for the same table.
    let exprs: Vec<_> = values.expressions().iter().map(ToString::to_string).collect();
    let name = format!("{TABLE_NAME}: {exprs:?}");
    let schema = Arc::clone(values.schema());
    let rename = |column: Column| {
        let name = inner_name(&column.name);
        Expr::Column(column).alias(name)
    };
    let rows =
        LogicalPlanBuilder::from(values).project(schema.columns().into_iter().map(rename))?;
    let scan = RefreshTable { indexes, rows: rows.build()? }.into_scan(&name)?.build()?;
    let columns = with_names_of(scan.schema().columns().into_iter().map(Expr::Column), &schema);
    Projection::try_new(columns, Arc::new(scan)).map(LogicalPlan::Projection)
}

/// Joins a [`RefreshTable`] of one row to the first leaf of `plan`, unless that leaf is one already.
/// The join goes at the bottom because one above a sort would lose its order.
fn join_refresh_to_first_leaf(
    plan: LogicalPlan,
    indexes: &[StaleIndex],
) -> Result<Transformed<LogicalPlan>> {
    let joined = plan.transform_up(|leaf| {
        if is_refresh_of(&leaf, indexes) {
            return Ok(Transformed::new(leaf, false, TreeNodeRecursion::Stop));
        }
        let one_row = LogicalPlanBuilder::empty(true).build()?;
        let refresh = RefreshTable { indexes: indexes.to_vec(), rows: one_row };
        let join = refresh.into_scan(TABLE_NAME)?.cross_join(leaf)?.build()?;
        Ok(Transformed::new(join, true, TreeNodeRecursion::Stop))
    })?;
    // The `Stop` was for the walk above, and must not end the optimizer's own.
    Ok(Transformed::new_transformed(joined.data, joined.transformed))
}

/// Whether a plan is a scan that an earlier pass put in for these indexes.
fn is_refresh_of(plan: &LogicalPlan, indexes: &[StaleIndex]) -> bool {
    let LogicalPlan::TableScan(scan) = plan else { return false };
    let Ok(table) = source_as_provider(&scan.source) else { return false };
    let covers =
        |refresh: &RefreshTable| indexes.iter().all(|index| refresh.indexes.contains(index));
    table.downcast_ref().is_some_and(covers)
}

/// A table of some constant rows, which are planned only once the indexes are up to date.
#[derive(Debug)]
struct RefreshTable {
    indexes: Vec<StaleIndex>,
    rows: LogicalPlan,
}

impl RefreshTable {
    fn into_scan(self, name: &str) -> Result<LogicalPlanBuilder> {
        LogicalPlanBuilder::scan(
            TableReference::bare(name),
            provider_as_source(Arc::new(self)),
            None,
        )
    }
}

#[async_trait]
impl TableProvider for RefreshTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.rows.schema().inner())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        for index in &self.indexes {
            index.refresh(state).await?;
        }
        let mut rows = LogicalPlanBuilder::from(self.rows.clone());
        if let Some(columns) = projection {
            rows = rows.select(columns.iter().copied())?;
        }
        DefaultPhysicalPlanner::default().create_physical_plan(&rows.build()?, state).await
    }
}
