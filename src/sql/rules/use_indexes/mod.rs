//! The planner rule: aggregates over a box become lookups.

mod conditions;
mod exec;
mod input;
mod planned_lookup;
mod shards;

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, TableReference};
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

/// Turns
///
/// ```text
/// Aggregate: groupBy=[[]], aggr=[[entropy(t.c), count(1)]]
///   Filter: t.x >= 1 AND t.x < 5
///     TableScan: t
/// ```
///
/// into a scan of a one-row table, which needs no query planner of its own:
///
/// ```text
/// Projection: entropy(t.c), count(1)
///   TableScan: EntropyLookup: index=by_x, method=auto, box=[x >= 1 AND x < 5]
/// ```
///
/// Every step accepts only the shapes that it knows to be a box, and declines all else. The lookup
/// itself waits until the plan runs.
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
        // `PREPARE` has no start time. Its plan has not been analyzed, and `EXECUTE` optimizes again.
        if let LogicalPlan::Aggregate(aggregate) = &plan
            && config.query_execution_start_time().is_some()
            && let Some((table, lookups)) = self.lookup(aggregate, &config.options())
        {
            match lookups.iter().filter(|lookup| lookup.index.spec.shards.is_some()).count() {
                0 => {}
                all if all == lookups.len() => {
                    return shards::plan(&table, &lookups, &aggregate.schema).map(Transformed::yes);
                }
                _ => return Ok(Transformed::no(plan)),
            }
            let lookup = LookupTable::new(table, lookups, Arc::clone(aggregate.schema.inner()));
            let name = TableReference::bare(format!("EntropyLookup: {lookup}"));
            let columns = aggregate.schema.fields().iter().map(|field| ident(field.name()));
            let outputs = with_names_of(columns, &aggregate.schema);
            let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(lookup)), None)?
                .build()?;
            let projection = Projection::try_new(outputs, Arc::new(scan))?;
            return Ok(Transformed::yes(LogicalPlan::Projection(projection)));
        }
        Ok(Transformed::no(plan))
    }
}

impl UseIndexes {
    fn lookup(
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
        let source = AggregateInput::of(&aggregate.input)?;
        let table = self.0.table_of(&source.scan.table_name, &source.scan.source, options)?;
        let requests = aggregate
            .aggr_expr
            .iter()
            .map(|call| LookupRequest::of(call, &source))
            .collect::<Option<Vec<_>>>()?;
        let lookups = PlannedLookup::assign(requests, &table.indexes())?;
        Some((table, lookups))
    }
}
