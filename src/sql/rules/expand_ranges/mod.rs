//! The optimizer rule that spells out `range_` calls as plain aggregates.
//!
//! With an index on `t (x) INCLUDE (c)`, it turns
//!
//! ```text
//! Aggregate: range_shannon(1, 5)
//!   TableScan: t
//! ```
//!
//! into
//!
//! ```text
//! Aggregate: shannon_entropy(t.c) FILTER (WHERE t.x BETWEEN 1 AND 5) AS range_shannon(1, 5)
//!   TableScan: t
//! ```
//!
//! [`lineage`] finds the tables below the call, and what their columns are named by the time that they
//! reach it. [`call`] chooses among those tables' indexes, and writes the call's *long form*, which is
//! the aggregate with its `FILTER`.
//!
//! It must be an optimizer rule, because `PREPARE` skips the analyzer. It must come before DataFusion's
//! own, because they drop the columns that nothing names yet.

mod call;
mod lineage;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Aggregate, AggregateUDF, Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use self::call::{LongForm, RangeCall};
use self::lineage::lineages;
use super::expr::{call_of, map_keeping_names};
use crate::sql::catalog::Catalog;
use crate::sql::functions::{EntropyFunction, RangeFunction};

/// Rewrites each `range_` call in an aggregate or a window, and keeps the name of its result.
#[derive(Debug)]
pub(in crate::sql) struct ExpandRanges(pub(in crate::sql) Catalog);

impl OptimizerRule for ExpandRanges {
    fn name(&self) -> &'static str {
        "expand_entropy_ranges"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let (calls, input) = match &plan {
            LogicalPlan::Aggregate(aggregate) => (&aggregate.aggr_expr, &aggregate.input),
            LogicalPlan::Window(window) => (&window.window_expr, &window.input),
            _ => return Ok(Transformed::no(plan)),
        };
        if !calls.iter().any(|call| call_of::<RangeFunction>(call).is_some()) {
            return Ok(Transformed::no(plan));
        }
        let input = Arc::clone(input);
        let expanded = match &plan {
            LogicalPlan::Aggregate(aggregate)
                if has_no_from(&input) && aggregate.group_expr.is_empty() =>
            {
                // Under `PREPARE`, the choice of a table is left to `EXECUTE`. That is safe here, since
                // there is no scan yet whose columns the optimizer could drop.
                if config.query_execution_start_time().is_none() {
                    return Ok(Transformed::no(plan));
                }
                self.expand_without_from(aggregate, &config.options())?
            }
            _ => {
                let expand =
                    |call| self.expand(call, &input, &config.options()).map(Transformed::yes);
                map_keeping_names(plan, expand)?.data
            }
        };
        Ok(Transformed::yes(expanded))
    }
}

/// Whether this is the input of a query with no `FROM`. `PREPARE` may have put projections on it.
fn has_no_from(input: &LogicalPlan) -> bool {
    match input {
        LogicalPlan::Projection(projection) => has_no_from(&projection.input),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}

impl ExpandRanges {
    /// Expands an aggregate that has no `FROM`, where each call reads the table of the one index that
    /// fits it. The result is a cross join of one-row aggregates, one for each expression.
    fn expand_without_from(
        &self,
        aggregate: &Aggregate,
        options: &ConfigOptions,
    ) -> Result<LogicalPlan> {
        let mut joined = LogicalPlanBuilder::empty(true);
        for (at, expr) in aggregate.aggr_expr.iter().enumerate() {
            let input = match call_of::<RangeFunction>(expr) {
                None => Arc::clone(&aggregate.input),
                Some((function, arguments)) => Arc::new(self.scan_for(function, arguments)?),
            };
            let (qualifier, field) = aggregate.schema.qualified_field(at);
            let expr = self
                .expand(expr.clone(), &input, options)?
                .unalias()
                .alias_qualified(qualifier.cloned(), field.name());
            let part = LogicalPlan::Aggregate(Aggregate::try_new(input, Vec::new(), vec![expr])?);
            joined = if at == 0 { part.into() } else { joined.cross_join(part)? };
        }
        joined.build()
    }

    /// A scan of the table whose index fits a call, out of all the indexes in the session.
    fn scan_for(&self, function: &RangeFunction, arguments: &[Expr]) -> Result<LogicalPlan> {
        let Self(catalog) = self;
        let indexes =
            catalog.indexes().into_iter().map(|found| (Arc::clone(&found.index.definition), found));
        let (_, found) =
            RangeCall::new(function, arguments)?.choose(indexes.collect(), "this session")?;
        let source = provider_as_source(Arc::new(found.table.confirmed()));
        LogicalPlanBuilder::scan(found.table_name, source, None)?.build()
    }

    /// Spells out a `range_` call over the columns of `input`. Any other expression is returned as it is.
    fn expand(&self, expr: Expr, input: &LogicalPlan, options: &ConfigOptions) -> Result<Expr> {
        let Some((function, arguments)) = call_of::<RangeFunction>(&expr) else { return Ok(expr) };
        let call = RangeCall::new(function, arguments)?;
        let Self(catalog) = self;
        let lineages = lineages(input);
        let mut indexes = Vec::new();
        for lineage in &lineages {
            let scan = lineage.scan;
            let Some(table) = catalog.table_of(&scan.table_name, &scan.source, options) else {
                continue;
            };
            for index in table.indexes().iter() {
                indexes.push((Arc::clone(&index.definition), lineage));
            }
        }
        let (definition, lineage) = call.choose(indexes, "the FROM clause")?;
        let LongForm { arguments, conditions } =
            call.spell_out(&definition, lineage, input.schema())?;

        let function = EntropyFunction::new(function.family, Some(definition.name().to_owned()));
        let function = Arc::new(AggregateUDF::from(function));

        // The call may have a `FILTER` of its own, which the box's conditions are added to.
        let filter = |own: Option<Box<Expr>>| {
            conjunction(own.map(|own| *own).into_iter().chain(conditions)).map(Box::new)
        };
        let mut expr = expr.unalias();
        match &mut expr {
            Expr::AggregateFunction(call) => {
                call.func = function;
                call.params.args = arguments;
                call.params.filter = filter(call.params.filter.take());
            }
            Expr::WindowFunction(call) => {
                call.fun = function.into();
                call.params.args = arguments;
                call.params.filter = filter(call.params.filter.take());
            }
            _ => {}
        }
        Ok(expr)
    }
}
