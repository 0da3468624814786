//! The optimizer rule that answers aggregates over a box from an index.
//!
//! It turns
//!
//! ```text
//! Aggregate: groupBy=[[]], aggr=[[entropy(t.c), count(1)]]
//!   Filter: t.x >= 1 AND t.x < 5
//!     TableScan: t
//! ```
//!
//! into a scan of a one-row table, which needs no query planner of its own:
//!
//! ```text
//! Projection: entropy(t.c), count(1)
//!   TableScan: EntropyLookup: index=by_x, method=auto, box=[x >= 1 AND x < 5]
//! ```
//!
//! 1. [`input`] checks that the aggregate reads one table, and traces expressions to its columns.
//! 2. [`conditions`] reads the predicates as a box.
//! 3. [`planned_lookup`] reads what each call measures, and chooses an index for it.
//! 4. [`exec`] has the one-row table. For an index in shards, [`shards`] makes another plan.
//!
//! Every step accepts only the shapes that it knows to be a box, and declines all else, which leaves the
//! aggregate to a scan. The lookup itself waits until the plan runs.

mod conditions;
mod exec;
mod input;
mod planned_lookup;
mod shards;

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, TableReference};
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Aggregate, LogicalPlan, LogicalPlanBuilder, Projection, ident};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use self::exec::LookupTable;
use self::input::AggregateInput;
use self::planned_lookup::{LookupRequest, PlannedLookup, is_entropy};
#[cfg(feature = "cluster")]
pub(crate) use self::shards::ShardTable;
use super::expr::with_names_of;
use crate::sql::catalog::Catalog;
use crate::table::{EntropyOptions, IndexedTable};

/// Replaces an aggregate with no `GROUP BY` by lookups, if indexes can answer every call in it. One of
/// the calls must be an entropy, so a `count` alone is left to DataFusion.
#[derive(Debug)]
pub(in crate::sql) struct UseIndexes(pub(in crate::sql) Catalog);

impl OptimizerRule for UseIndexes {
    fn name(&self) -> &'static str {
        "use_entropy_indexes"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Aggregate(aggregate) = &plan else { return Ok(Transformed::no(plan)) };
        // `PREPARE` has no start time. Its plan has not been analyzed, and `EXECUTE` optimizes again.
        if config.query_execution_start_time().is_none() {
            return Ok(Transformed::no(plan));
        }
        let Some((table, lookups)) = self.plan_lookups(aggregate, &config.options()) else {
            return Ok(Transformed::no(plan));
        };
        let sharded = lookups.iter().filter(|lookup| lookup.index.spec.shards.is_some()).count();
        if sharded == 0 {
            scan_of_lookups(table, lookups, &aggregate.schema).map(Transformed::yes)
        } else if sharded == lookups.len() {
            shards::plan(&table, &lookups, &aggregate.schema).map(Transformed::yes)
        } else {
            // Neither plan can mix indexes in memory with indexes in shards.
            Ok(Transformed::no(plan))
        }
    }
}

impl UseIndexes {
    /// The table that an aggregate reads, and a lookup for each of its calls. It is `None` if the
    /// aggregate has to be left to a scan.
    fn plan_lookups(
        &self,
        aggregate: &Aggregate,
        options: &ConfigOptions,
    ) -> Option<(IndexedTable, Vec<PlannedLookup>)> {
        if !aggregate.group_expr.is_empty()
            || !aggregate.aggr_expr.iter().any(is_entropy)
            || !EntropyOptions::of(options).rewrite
        {
            return None;
        }
        let Self(catalog) = self;
        let input = AggregateInput::of(&aggregate.input)?;
        let table = catalog.table_of(&input.scan.table_name, &input.scan.source, options)?;
        let requests = aggregate
            .aggr_expr
            .iter()
            .map(|call| LookupRequest::of(call, &input))
            .collect::<Option<Vec<_>>>()?;
        let lookups = PlannedLookup::assign(requests, &table.indexes())?;
        Some((table, lookups))
    }
}

/// A plan that scans a [`LookupTable`], and has the columns of `output`, one for each lookup.
fn scan_of_lookups(
    table: IndexedTable,
    lookups: Vec<PlannedLookup>,
    output: &DFSchema,
) -> Result<LogicalPlan> {
    let lookup_table = LookupTable::new(table, lookups, Arc::clone(output.inner()));
    // The name shows the lookups in `EXPLAIN`, and keeps DataFusion from taking two scans for one.
    let name = TableReference::bare(format!("EntropyLookup: {lookup_table}"));
    let source = provider_as_source(Arc::new(lookup_table));
    let scan = LogicalPlanBuilder::scan(name, source, None)?.build()?;
    let columns = output.fields().iter().map(|field| ident(field.name()));
    Projection::try_new(with_names_of(columns, output), Arc::new(scan)).map(LogicalPlan::Projection)
}
