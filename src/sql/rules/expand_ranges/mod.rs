//! The rule that spells out `range_` functions.

mod call;
mod lineage;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Aggregate, AggregateUDF, Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use self::call::RangeCall;
use self::lineage::lineages;
use super::expr::call_of;
use crate::sql::catalog::Catalog;
use crate::sql::functions::{EntropyFunction, RangeFunction};

/// With an index on `t (x) INCLUDE (c)`, turns
///
/// ```text
/// Aggregate: range_shannon(1, 5)
/// ```
///
/// into
///
/// ```text
/// Aggregate: shannon_entropy(t.c) FILTER (WHERE t.x BETWEEN 1 AND 5) AS range_shannon(1, 5)
/// ```
///
/// It must come before DataFusion's optimizer rules: `PREPARE` skips the analyzer, and those drop the
/// columns that nothing names yet.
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
                // `PREPARE` leaves the choice of table to `EXECUTE`: there are no columns to lose.
                if config.query_execution_start_time().is_none() {
                    return Ok(Transformed::no(plan));
                }
                self.without_from(aggregate, &config.options())?
            }
            _ => {
                let names = NamePreserver::new(&plan);
                let expand = |call: Expr| {
                    let name = names.save(&call);
                    Ok(Transformed::yes(name.restore(self.expand(
                        call,
                        &input,
                        &config.options(),
                    )?)))
                };
                plan.map_expressions(expand)?.data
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
    /// With no `FROM`, each call reads the table of the one index that fits it.
    fn without_from(&self, aggregate: &Aggregate, options: &ConfigOptions) -> Result<LogicalPlan> {
        let mut joined = LogicalPlanBuilder::empty(true);
        for (at, expr) in aggregate.aggr_expr.iter().enumerate() {
            let input = match call_of::<RangeFunction>(expr) {
                None => Arc::clone(&aggregate.input),
                Some((function, arguments)) => {
                    let indexes = self
                        .0
                        .indexes()
                        .into_iter()
                        .map(|found| (Arc::clone(&found.index.definition), found));
                    let (_, found) = RangeCall::new(function, arguments)?
                        .choose(indexes.collect(), "this session")?;
                    Arc::new(
                        LogicalPlanBuilder::scan(
                            found.table_name,
                            provider_as_source(Arc::new(found.table.confirmed())),
                            None,
                        )?
                        .build()?,
                    )
                }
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

    /// `expr`, spelled out over the columns of `input` if it is a `range_` call.
    fn expand(&self, expr: Expr, input: &LogicalPlan, options: &ConfigOptions) -> Result<Expr> {
        let Some((function, arguments)) = call_of::<RangeFunction>(&expr) else { return Ok(expr) };
        let call = RangeCall::new(function, arguments)?;
        let lineages = lineages(input);
        let mut indexes = Vec::new();
        for lineage in &lineages {
            if let Some(table) =
                self.0.table_of(&lineage.scan.table_name, &lineage.scan.source, options)
            {
                indexes.extend(
                    table.indexes().iter().map(|index| (Arc::clone(&index.definition), lineage)),
                );
            }
        }
        let (definition, lineage) = call.choose(indexes, "the FROM clause")?;
        let (arguments, within) = call.spell_out(&definition, lineage, input.schema())?;

        let function = Arc::new(AggregateUDF::from(EntropyFunction::new(
            function.family,
            Some(definition.name().to_owned()),
        )));

        let filter = |own: Option<Box<Expr>>| {
            conjunction(own.map(|own| *own).into_iter().chain(within)).map(Box::new)
        };
        let mut expr = expr.unalias();
        match &mut expr {
            Expr::AggregateFunction(call) => {
                (call.func, call.params.args) = (function, arguments);
                call.params.filter = filter(call.params.filter.take());
            }
            Expr::WindowFunction(call) => {
                (call.fun, call.params.args) = (function.into(), arguments);
                call.params.filter = filter(call.params.filter.take());
            }
            _ => {}
        }
        Ok(expr)
    }
}
